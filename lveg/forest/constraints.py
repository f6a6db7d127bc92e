"""Masks for the pruner: from another parser's k-best trees, or from brackets that a caller requires or forbids."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from lveg.corpus.tree import Tree
from lveg.errors import InputError
from lveg.forest.coarse import CoarseGrammar, Mask
from lveg.grammar.binarize import PHRASE, REST, ROOT, TAG, Symbol
from lveg.grammar.grammar import Grammar
from lveg.native.lanes import LANES


class Bracket(NamedTuple):
    """The words from `start` up to `end` as a phrase with this label, or with any if it is None."""

    start: int
    end: int
    label: str | None = None


class Masker:
    def __init__(self, grammar: Grammar, coarse: CoarseGrammar) -> None:
        chains = [grammar.productions[rule] for rule in coarse.chain_rule]
        # The symbols that each column of a mask puts on its span.
        columns = [{symbol} for symbol in grammar.symbols] * 2
        columns += [
            {parent, *children, *(Symbol(PHRASE, label) for label in middle)} for parent, children, middle in chains
        ]
        self._index = {symbol: i for i, symbol in enumerate(sorted(set().union(*columns)))}
        self._holds = np.zeros((len(self._index), len(columns)), bool)
        for column, symbols in enumerate(columns):
            self._holds[[self._index[symbol] for symbol in symbols], column] = True
        self._lower = np.arange(len(columns)) < len(grammar.symbols)

    def _holding(self, label: str | None) -> np.ndarray:
        rows = [i for symbol, i in self._index.items() if symbol.kind == PHRASE and label in (None, symbol.label)]
        return self._holds[rows].sum(0) > 0

    def check(self, length: int, require: Sequence[Bracket], forbid: Sequence[Bracket]) -> None:
        """Refuse brackets that no tree at all could obey."""
        for start, end, label in (*require, *forbid):
            if not 0 <= start < end <= length:
                raise InputError(f"the bracket ({start}, {end}) does not lie within the {length} words")
            if label is not None and Symbol(PHRASE, label) not in self._index:
                raise InputError(f"the grammar has no phrase label {label!r}")
        for one in require:
            if any(one.start < other.start < one.end < other.end for other in require):
                raise InputError(f"the required bracket ({one.start}, {one.end}) crosses another")
            if one in forbid or one._replace(label=None) in forbid:
                raise InputError(f"the bracket ({one.start}, {one.end}) is both required and forbidden")

    def mask(self, length: int, require: Sequence[Bracket], forbid: Sequence[Bracket], trees: Sequence[Tree]) -> Mask:
        """Obey the brackets and, if there are `trees`, allow only their constituents."""
        columns = len(self._lower)
        rows = [np.zeros(columns, bool), np.ones(columns, bool)]
        kind = np.full((length + 1, length + LANES), 0 if trees else 1, np.int32)

        def place(start: int, end: int, row: np.ndarray) -> None:
            kind[end - start, start] = len(rows)
            rows.append(row)

        for (start, end), symbols in _constituents(trees).items():
            absent = [i for symbol, i in self._index.items() if symbol not in symbols]
            place(start, end, self._holds[absent].sum(0) == 0)
        for start, end, label in forbid:
            place(start, end, rows[kind[end - start, start]] & ~self._holding(label))
        starts = np.arange(length + LANES)[None]
        ends = starts + np.arange(length + 1)[:, None]
        for start, end, label in require:
            # A binary tree in which nothing crosses a span has a node on that span.
            place(start, end, rows[kind[end - start, start]] & (self._lower | self._holding(label)))
            kind[
                ((starts < start) & (start < ends) & (ends < end)) | ((start < starts) & (starts < end) & (end < ends))
            ] = 0
        return Mask(kind, np.array(rows, np.float32))


def _constituents(trees: Iterable[Tree]) -> dict[tuple[int, int], set[Symbol]]:
    """The symbols that each span may have. Any tail of a listed phrase may be the rest of it."""
    phrases: set[tuple[Symbol, int, int]] = set()
    for tree in trees:
        (_, _, length), *below = tree.spans()
        phrases.add((Symbol(ROOT, ""), 0, length))
        phrases.update((Symbol(PHRASE, label), start, end) for label, start, end in below)
        phrases.update((Symbol(TAG, tag), i, i + 1) for i, tag in enumerate(tree.tags()))
    allowed: dict[tuple[int, int], set[Symbol]] = defaultdict(set)
    for symbol, start, end in phrases:
        allowed[start, end].add(symbol)
        for later in range(start + 1, end - 1):
            allowed[later, end].add(Symbol(REST, symbol.label))
    return allowed
