"""The treebank grammar: symbols, rules and their relative frequencies."""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lveg.grammar.binarize import START, STATE, TAG, Production, Step, Symbol
from lveg.grammar.lexicon import Lexicon
from lveg.settings import LexiconSettings

# The count that an HMM adds to every transition, so that any tag may follow any other.
UNSEEN_TRANSITION = 0.1


class Rules(NamedTuple):
    """All rules. Productions with children come first, sorted by parent; the lexical rules follow."""

    symbols: np.ndarray  # [rules, 3] parent, left child and right child; -1 for none
    probability: np.ndarray  # [rules] P(rule | parent); 1 for a lexical rule, whose weight the lexicon gives
    count: np.ndarray  # type: ignore[assignment]  # [rules] uses in the training data

    @property
    def arity(self) -> np.ndarray:
        return (self.symbols[:, 1:] >= 0).sum(1)


class Derivation(NamedTuple):
    """One tree in numbers, children before parents. A word's step holds its tag as `-1 - tag`."""

    words: Sequence[str]
    steps: np.ndarray  # [steps, 3] rule, start, end

    @property
    def tags(self) -> np.ndarray:
        return -1 - self.steps[self.steps[:, 0] < 0, 0]


class Grammar:
    """Symbols are numbered with the tags first and the root last."""

    def __init__(
        self, symbols: list[Symbol], productions: list[Production], counts: np.ndarray, lexicon: Lexicon, root: str
    ) -> None:
        self.symbols, self.productions, self.counts, self.lexicon, self.root = (
            symbols,
            productions,
            counts,
            lexicon,
            root,
        )
        self.symbol_index = {symbol: i for i, symbol in enumerate(symbols)}
        self.tags = [label for kind, label in symbols if kind == TAG]
        self.linear = any(kind == STATE for kind, _ in symbols)  # the right-linear grammar of a tagger

    @classmethod
    def count(
        cls, sentences: Sequence[Sequence[str]], trees: Sequence[list[Step]], settings: LexiconSettings, root: str = ""
    ) -> "Grammar":
        """Read a grammar off binarized trees or chained tags."""
        seen: Counter[Production] = Counter(step.production for steps in trees for step in steps)
        symbols = [*sorted({production.parent for production in seen} - {START}), START]
        counts: dict[Production, float] = {production: n for production, n in seen.items() if production.children}
        states = [symbol for symbol in symbols if symbol.kind == STATE]
        for state in states:
            emitted = Symbol(TAG, state.label)
            onward = [Production(state, (emitted, following)) for following in states]
            for production in (*onward, Production(state, (emitted,)), Production(START, (state,))):
                counts[production] = counts.get(production, 0) + UNSEEN_TRANSITION
        index = {symbol: i for i, symbol in enumerate(symbols)}
        productions = sorted(counts, key=lambda production: (index[production.parent], production))
        tags = [[index[step.production.parent] for step in steps if not step.production.children] for steps in trees]
        lexicon = Lexicon.count(sentences, tags, sum(kind == TAG for kind, _ in symbols), settings)
        return cls(symbols, productions, np.array([counts[p] for p in productions], np.float64), lexicon, root)

    @cached_property
    def rules(self) -> Rules:
        index, tags = self.symbol_index, self.lexicon.rule_tags()
        symbols = np.full((len(self.productions) + len(tags), 3), -1, np.int32)
        inner = symbols[: len(self.productions)]
        inner[:] = [[index[p.parent], *(index[c] for c in p.children), -1][:3] for p in self.productions]
        symbols[len(inner) :, 0] = tags
        probability = self.counts / np.bincount(inner[:, 0], self.counts)[inner[:, 0]]
        table = self.lexicon.counts
        count = np.concatenate([self.counts, table.total, table.count[table.rule >= 0]])
        return Rules(symbols, np.concatenate([probability, np.ones(len(tags))]), count)

    @cached_property
    def rule_productions(self) -> list[Production]:
        """The production of every rule, the lexical ones included."""
        lexical = [Production(symbol) for symbol in self.symbols[: len(self.tags)]]
        return self.productions + [lexical[tag] for tag in self.lexicon.rule_tags().tolist()]

    @cached_property
    def _step_index(self) -> dict[Production, int]:
        index = {production: i for i, production in enumerate(self.productions)}
        return index | {Production(Symbol(TAG, tag)): -1 - i for i, tag in enumerate(self.tags)}

    def number(self, words: Sequence[str], steps: list[Step]) -> Derivation | None:
        """Put a tree into numbers, or return None if it needs a rule or a tag that this grammar lacks."""
        index = self._step_index
        try:
            return Derivation(words, np.array([(index[rule], start, end) for rule, start, end in steps], np.int32))
        except KeyError:
            return None
