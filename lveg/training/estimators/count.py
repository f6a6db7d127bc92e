"""Count an unlexicalized PCFG, with Markovization and tag splits as in Jhamtani's report on Klein and Manning."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lveg.grammar.binarize import REST, ROOT, TAG
from lveg.grammar.grammar import Grammar
from lveg.registry import ESTIMATORS, SECTIONS
from lveg.settings.fields import number
from lveg.settings.sections import Section
from lveg.training.estimators.estimator import OneShot
from lveg.training.estimators.tree_nodes import TreeNodes
from lveg.weights.family import Weights
from lveg.weights.markov import MarkovWeights, plain_combinations

# Subtype 0 of every symbol is the plain treebank grammar. The root reaches it with this weight, so that a sentence
# that the sparse annotated grammar cannot derive still has a tree.
_PLAIN_WEIGHT = 1e-12
# A word takes no subtype of its tag that is less likely than this, unless that subtype would have no word.
_LEAST_FRACTION = 1e-3

_BE = ("be", "am", "is", "are", "was", "were", "been", "being", "'m", "'re")
_HAVE = ("have", "has", "had", "having", "'ve")
_PREPOSITIONS = dict.fromkeys(("in", "at", "on"), "place") | dict.fromkeys(("for", "since", "after", "before"), "time")


@SECTIONS.register("markov")
@dataclass(frozen=True)
class MarkovSettings(Section):
    vertical: int = number(1, 0)
    horizontal: int = number(2, 0)
    least_count: int = number(20, 0)
    tag_parent: bool = True
    unary_internal: bool = True
    unary_dt: bool = True
    unary_rb: bool = False
    split_in: bool = True
    split_aux: bool = True
    split_cc: bool = True


class _Annotation(NamedTuple):
    """An annotation is a node's symbol with the context that makes its subtype."""

    symbol: int
    ancestors: tuple[str, ...]  # nearest first
    siblings: tuple[str, ...]  # to its left, nearest first
    marks: tuple[object, ...]  # which are never dropped

    @property
    def history(self) -> int:
        return len(self.ancestors) + len(self.siblings)

    def shortened(self) -> "_Annotation":
        if len(self.siblings) > len(self.ancestors):
            return self._replace(siblings=self.siblings[:-1])
        return self._replace(ancestors=self.ancestors[:-1])


@ESTIMATORS.register("count")
class MarkovCounts(OneShot):
    usual_ranges = ("markov.vertical=0:3", "markov.horizontal=0:3", "markov.least_count=1:200:log")

    @classmethod
    def can_estimate(cls, family: type[Weights]) -> bool:
        return family is MarkovWeights

    def estimate(self, random: np.random.Generator) -> Weights:
        grammar = self.grammar
        markov = self.settings.of(MarkovSettings)
        nodes = TreeNodes.of(grammar, list(self.derivations))
        words = [word for derivation in self.derivations for word in ("", *derivation.words)]
        subtype = np.append(_number(_annotate(grammar, nodes, words, markov), markov.least_count), 0)
        subtype[nodes.symbol == grammar.root_symbol] = 0

        # A combination is a rule and the subtypes of its three symbols.
        by_node = np.stack([nodes.rule, subtype, subtype[nodes.left], subtype[nodes.right]], 1)[:-1]
        seen, counts = np.unique(by_node, axis=0, return_counts=True)
        parent_subtypes = (grammar.rules.parent[seen[:, 0]], seen[:, 1])
        totals = np.zeros((len(grammar.symbols), subtype.max() + 1))
        np.add.at(totals, parent_subtypes, counts)
        is_lexical = seen[:, 0] >= grammar.first_lexical_rule

        plain = grammar.rules.probability * np.where(grammar.rules.parent == grammar.root_symbol, _PLAIN_WEIGHT, 1)
        frequency = counts / totals[parent_subtypes]
        tag_totals = totals[: len(grammar.tags), : subtype[nodes.symbol < len(grammar.tags)].max() + 1]
        lexical, lexical_weights = self._lexical_combinations(seen[is_lexical], counts[is_lexical], tag_totals)
        combinations = np.concatenate([plain_combinations(grammar), seen[~is_lexical], lexical])
        values = np.concatenate([plain, frequency[~is_lexical], lexical_weights])

        order = np.argsort(combinations[:, 0], kind="stable")
        weights = MarkovWeights(grammar, self.settings, combinations[order])
        weights.table.used[:] = values[order]
        return weights

    def _lexical_combinations(
        self, seen: np.ndarray, counts: np.ndarray, tag_totals: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Weigh words by P(subtype | rule) / P(subtype | tag), which turns P(word | tag) into P(word | subtype)."""
        first_lexical = self.grammar.first_lexical_rule
        given_tag = tag_totals / np.maximum(tag_totals.sum(1, keepdims=True), 1)
        tag_of_rule = self.grammar.rules.parent[first_lexical:]
        given_tag = given_tag[tag_of_rule]  # [lexical rules, subtypes]
        given_rule = (self.settings.train.lexical_smoothing + 1e-9) * given_tag
        given_rule[seen[:, 0] - first_lexical, seen[:, 1]] += counts
        given_rule /= np.maximum(given_rule.sum(1, keepdims=True), 1e-30)
        is_kept = given_rule >= _LEAST_FRACTION
        has_word = np.zeros(tag_totals.shape, bool)
        np.logical_or.at(has_word, tag_of_rule, is_kept)
        wordless = seen[~has_word[tag_of_rule[seen[:, 0] - first_lexical], seen[:, 1]]]
        is_kept[wordless[:, 0] - first_lexical, wordless[:, 1]] = True
        rule, subtype = np.nonzero(is_kept)
        no_child = np.zeros_like(subtype)
        combinations = np.stack([first_lexical + rule, subtype, no_child, no_child], 1)
        return combinations, given_rule[rule, subtype] / given_tag[rule, subtype]


def _annotate(grammar: Grammar, nodes: TreeNodes, words: list[str], settings: MarkovSettings) -> list[_Annotation]:
    """Return each node's annotation. Ancestors and siblings are passed from the roots down."""
    symbols = nodes.symbol.tolist()
    rules = nodes.rule.tolist()
    lefts = nodes.left.tolist()
    rights = nodes.right.tolist()
    starts = nodes.start.tolist()
    is_only_child = (nodes.right[nodes.parent] < 0).tolist()
    ancestors: list[tuple[str, ...]] = [()] * len(symbols)
    siblings: list[tuple[str, ...]] = [()] * len(symbols)
    annotations = []
    for n in range(len(symbols) - 2, -1, -1):
        kind, label = grammar.symbols[symbols[n]]
        if kind == TAG:
            parent = ancestors[n][:1] if settings.tag_parent else ()
            marks = _tag_marks(label, words[starts[n]].lower(), is_only_child[n], settings)
            annotations.append(_Annotation(symbol=symbols[n], ancestors=parent, siblings=(), marks=marks))
            continue
        left = lefts[n]
        right = rights[n]
        marks = (settings.unary_internal and right < 0 and kind != ROOT,)
        own_ancestors = ancestors[n][: settings.vertical]
        annotations.append(_Annotation(symbol=symbols[n], ancestors=own_ancestors, siblings=siblings[n], marks=marks))

        chain = reversed(grammar.productions[rules[n]].middle)
        ancestors[left] = (*chain, label, *ancestors[n])[: max(settings.vertical, 1)]
        ancestors[right] = ancestors[left]
        if right >= 0 and grammar.symbols[symbols[right]].kind == REST:
            ancestors[right] = ancestors[n]
            siblings[right] = (grammar.symbols[symbols[left]].label, *siblings[n])[: settings.horizontal]
    return annotations[::-1]


def _tag_marks(tag: str, word: str, is_only_child: bool, settings: MarkovSettings) -> tuple[object, ...]:
    """Return the marks that split a tag. They name Penn tags and English words, so other treebanks get none."""
    if (tag == "DT" and settings.unary_dt) or (tag == "RB" and settings.unary_rb):
        return (is_only_child,)
    if tag == "IN" and settings.split_in:
        return (word == "of", _PREPOSITIONS.get(word))
    if tag.startswith(("VB", "AUX")) and settings.split_aux:
        return (word in _BE, word in _HAVE)
    if tag == "CC" and settings.split_cc:
        return (word == "but", word == "&")
    return ()


def _number(annotations: list[_Annotation], least_count: int) -> np.ndarray:
    """Shorten each rare annotation until it is common. Then number each symbol's annotations from 1."""
    counts = Counter(annotations)
    shortened: dict[_Annotation, _Annotation] = {}
    for history in range(max(annotation.history for annotation in counts), 0, -1):
        rare = [annotation for annotation, n in counts.items() if n < least_count and annotation.history == history]
        for annotation in rare:
            shortened[annotation] = annotation.shortened()
            counts[shortened[annotation]] += counts.pop(annotation)
    subtypes: dict[int, int] = defaultdict(int)  # by symbol
    subtype_of = {}
    for annotation, _ in counts.most_common():
        subtypes[annotation.symbol] += 1
        subtype_of[annotation] = subtypes[annotation.symbol]
    for annotation in reversed(shortened):
        subtype_of[annotation] = subtype_of[shortened[annotation]]
    return np.array([subtype_of[annotation] for annotation in annotations])
