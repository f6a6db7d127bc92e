"""The treebank grammar: symbols, rules and their relative frequencies."""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lveg.grammar.binarize import PHRASE, START, STATE, TAG, Production, Step, Symbol
from lveg.grammar.lexicon import Lexicon
from lveg.settings.sections import LexiconSettings

# The count that an HMM adds to every transition, so that any tag may follow any other.
UNSEEN_TRANSITION = 0.1


class Rules(NamedTuple):
    """All rules. Productions with children come first, sorted by parent; the lexical rules follow."""

    symbols: np.ndarray  # [rules, 3] parent, left child and right child; -1 for none
    probability: np.ndarray  # [rules] P(rule | parent); 1 for a lexical rule, whose weight the lexicon gives
    uses: np.ndarray  # [rules] in the training data

    @property
    def parent(self) -> np.ndarray:
        return self.symbols[:, 0]

    @property
    def arity(self) -> np.ndarray:
        return (self.symbols[:, 1:] >= 0).sum(1)


class Derivation(NamedTuple):
    """One tree in numbers, children before parents. A word's step holds its tag as `-1 - tag`."""

    words: Sequence[str]
    steps: np.ndarray  # [steps, 3] rule, start, end

    @property
    def tags(self) -> np.ndarray:
        rules = self.steps[:, 0]
        return -1 - rules[rules < 0]


def tags_of(derivations: Sequence[Derivation]) -> np.ndarray:
    """[tokens] with the sentences end to end."""
    return np.concatenate([derivation.tags for derivation in derivations])


class Grammar:
    """Symbols are numbered with the tags first and the root last."""

    def __init__(
        self, symbols: list[Symbol], productions: list[Production], counts: np.ndarray, lexicon: Lexicon, root: str
    ) -> None:
        self.symbols = symbols
        self.productions = productions  # those with children
        self.counts = counts  # [productions]
        self.lexicon = lexicon
        self.root = root  # the treebank's label for it
        self.symbol_index = {symbol: i for i, symbol in enumerate(symbols)}
        self.tags = [label for kind, label in symbols if kind == TAG]
        self.is_linear = any(kind == STATE for kind, _ in symbols)  # the right-linear grammar of a tagger

    @classmethod
    def count(
        cls, sentences: Sequence[Sequence[str]], trees: Sequence[list[Step]], settings: LexiconSettings, root: str = ""
    ) -> "Grammar":
        """Read a grammar off binarized trees or chained tags."""
        seen = Counter(step.production for steps in trees for step in steps)
        symbols = [*sorted({production.parent for production in seen} - {START}), START]
        index = {symbol: i for i, symbol in enumerate(symbols)}
        counts: dict[Production, float] = {production: n for production, n in seen.items() if production.children}
        for transition in _all_transitions(symbols):
            counts[transition] = counts.get(transition, 0) + UNSEEN_TRANSITION
        productions = sorted(counts, key=lambda production: (index[production.parent], production))
        tags = [[index[step.production.parent] for step in steps if not step.production.children] for steps in trees]
        tag_count = sum(kind == TAG for kind, _ in symbols)
        return cls(
            symbols=symbols,
            productions=productions,
            counts=np.array([counts[production] for production in productions], np.float64),
            lexicon=Lexicon.count(sentences, tags, tag_count, settings),
            root=root,
        )

    @property
    def root_symbol(self) -> int:
        return len(self.symbols) - 1

    @property
    def first_lexical_rule(self) -> int:
        return len(self.productions)

    @cached_property
    def rules(self) -> Rules:
        index = self.symbol_index
        inner = []
        for parent, children, _ in self.productions:
            right = index[children[1]] if len(children) == 2 else -1
            inner.append((index[parent], index[children[0]], right))
        tags = self.lexicon.rule_tags()
        symbols = np.full((len(inner) + len(tags), 3), -1, np.int32)
        symbols[: len(inner)] = inner
        symbols[len(inner) :, 0] = tags
        parents = symbols[: len(inner), 0]
        probability = self.counts / np.bincount(parents, self.counts)[parents]
        table = self.lexicon.counts
        return Rules(
            symbols=symbols,
            probability=np.concatenate([probability, np.ones(len(tags))]),
            uses=np.concatenate([self.counts, table.total, table.count[table.rule >= 0]]),
        )

    @cached_property
    def rule_productions(self) -> list[Production]:
        """The production of every rule, the lexical ones included."""
        lexical = [Production(symbol) for symbol in self.symbols[: len(self.tags)]]
        return self.productions + [lexical[tag] for tag in self.lexicon.rule_tags().tolist()]

    @cached_property
    def phrase_labels(self) -> frozenset[str]:
        """Those inside unary chains too."""
        labels = {label for kind, label in self.symbols if kind == PHRASE}
        return frozenset(labels.union(*(production.middle for production in self.productions)))

    def tag_number(self, tag: str | None) -> int:
        """-1 for None, and for a tag that the grammar lacks."""
        return -1 if tag is None else self.symbol_index.get(Symbol(TAG, tag), -1)

    def number(self, words: Sequence[str], steps: list[Step]) -> Derivation | None:
        """Put a tree into numbers, or return None if it needs a rule or a tag that this grammar lacks."""
        index = self._step_index
        try:
            numbered = [(index[production], start, end) for production, start, end in steps]
        except KeyError:
            return None
        return Derivation(words=words, steps=np.array(numbered, np.int32))

    @cached_property
    def _step_index(self) -> dict[Production, int]:
        index = {production: i for i, production in enumerate(self.productions)}
        return index | {Production(Symbol(TAG, tag)): -1 - i for i, tag in enumerate(self.tags)}


def _all_transitions(symbols: list[Symbol]) -> list[Production]:
    """Every production that an HMM over these symbols could have. A parser's symbols have none."""
    states = [symbol for symbol in symbols if symbol.kind == STATE]
    transitions = []
    for state in states:
        emitted = Symbol(TAG, state.label)
        transitions += [Production(state, (emitted, following)) for following in states]
        transitions.append(Production(state, (emitted,)))
        transitions.append(Production(START, (state,)))
    return transitions
