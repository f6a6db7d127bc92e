"""An unlexicalized PCFG by counting: Markovization and tag splits as in Jhamtani's report on Klein and Manning."""

from collections import Counter, defaultdict

import numpy as np

from lveg.grammar.binarize import REST, ROOT, TAG
from lveg.grammar.grammar import Grammar
from lveg.models.member import Member
from lveg.settings import MarkovSettings
from lveg.training.estimators.estimator import OneShot
from lveg.training.estimators.nodes import TreeNodes
from lveg.weights.markov import MarkovWeights

# Subtype 0 of every symbol is the plain treebank grammar. The root reaches it with this weight, so that a sentence
# that the sparse annotated grammar cannot derive still has a tree.
_PLAIN = 1e-12
# A word takes no subtype of its tag that is less likely than this.
_LEAST_SHARE = 1e-3

_BE = ("be", "am", "is", "are", "was", "were", "been", "being", "'m", "'re")
_HAVE = ("have", "has", "had", "having", "'ve")
_PREPOSITIONS = dict.fromkeys(("in", "at", "on"), "place") | dict.fromkeys(("for", "since", "after", "before"), "time")

# What is known of a node: its ancestors and its left siblings, both nearest first, and marks that are never dropped.
Mark = tuple[tuple[str, ...], tuple[str, ...], tuple[object, ...]]


class MarkovCounts(OneShot):
    def estimate(self, random: np.random.Generator) -> Member:
        grammar, settings = self.member.weights.grammar, self.settings
        nodes = TreeNodes.of(grammar, self.examples)
        words = [word for tree in self.examples for word in ("", *tree.words)]
        subtype = np.append(
            _number(
                nodes.symbol[:-1].tolist(), _marks(grammar, nodes, words, settings.markov), settings.markov.least_count
            ),
            0,
        )
        subtype[nodes.symbol == len(grammar.symbols) - 1] = 0
        seen, counts = np.unique(
            np.stack([nodes.rule, subtype, subtype[nodes.left], subtype[nodes.right]], 1)[:-1],
            axis=0,
            return_counts=True,
        )
        parents, lexical = grammar.rules.symbols[:, 0], len(grammar.productions)
        totals = np.zeros((len(grammar.symbols), subtype.max() + 1))
        np.add.at(totals, (parents[seen[:, 0]], seen[:, 1]), counts)

        plain = grammar.rules.probability * np.where(parents == len(grammar.symbols) - 1, _PLAIN, 1)
        inner = seen[:, 0] < lexical
        rows = [np.arange(len(plain))[:, None] * [1, 0, 0, 0], seen[inner]]
        values = [plain, counts[inner] / totals[parents[seen[inner, 0]], seen[inner, 1]]]
        # A lexical rule weighs P(subtype | rule) / P(subtype | tag), which turns P(word | tag) into P(word | subtype).
        usual = totals[: len(grammar.tags), : subtype[nodes.symbol < len(grammar.tags)].max() + 1]
        usual = (usual / np.maximum(usual.sum(1, keepdims=True), 1))[parents[lexical:]]
        share = (settings.train.lexical_smoothing + 1e-9) * usual
        share[seen[~inner, 0] - lexical, seen[~inner, 1]] += counts[~inner]
        share /= np.maximum(share.sum(1, keepdims=True), 1e-30)
        rule, x = np.nonzero(share >= _LEAST_SHARE)
        rows.append(np.stack([rule + lexical, x, 0 * x, 0 * x], 1))
        values.append(share[rule, x] / usual[rule, x])

        order = np.argsort(np.concatenate(rows)[:, 0], kind="stable")
        weights = MarkovWeights.blank(grammar, settings.model, np.concatenate(rows)[order])
        weights.table.used[:] = np.concatenate(values)[order]
        return Member(settings, weights)


def _marks(grammar: Grammar, nodes: TreeNodes, words: list[str], settings: MarkovSettings) -> list[Mark]:
    """Annotate from the roots down."""
    symbol, rule, left, right, start = (
        column.tolist() for column in (nodes.symbol, nodes.rule, nodes.left, nodes.right, nodes.start)
    )
    count, keep = len(symbol) - 1, max(settings.vertical, 1)
    above: list[tuple[str, ...]] = [()] * (count + 1)
    before: list[tuple[str, ...]] = [()] * (count + 1)
    marks: list[Mark] = [((), (), ())] * count
    only_child = (nodes.right[nodes.parent] < 0).tolist()
    for n in range(count - 1, -1, -1):
        kind, label = grammar.symbols[symbol[n]]
        if kind == TAG:
            marks[n] = (
                above[n][: settings.tag_parent],
                (),
                _tag_marks(label, words[start[n]].lower(), only_child[n], settings),
            )
            continue
        marks[n] = (
            above[n][: settings.vertical],
            before[n],
            (settings.unary_internal and right[n] < 0 and kind != ROOT,),
        )
        above[left[n]] = above[right[n]] = (*reversed(grammar.productions[rule[n]].middle), label, *above[n])[:keep]
        if right[n] >= 0 and grammar.symbols[symbol[right[n]]].kind == REST:
            above[right[n]] = above[n]
            before[right[n]] = (grammar.symbols[symbol[left[n]]].label, *before[n])[: settings.horizontal]
    return marks


def _tag_marks(tag: str, word: str, only_child: bool, settings: MarkovSettings) -> tuple[object, ...]:
    """These splits name Penn tags and English words, and do nothing to a treebank that has others."""
    if (tag == "DT" and settings.unary_dt) or (tag == "RB" and settings.unary_rb):
        return (only_child,)
    if tag == "IN" and settings.split_in:
        return (word == "of", _PREPOSITIONS.get(word))
    if tag.startswith(("VB", "AUX")) and settings.split_aux:
        return (word in _BE, word in _HAVE)
    if tag == "CC" and settings.split_cc:
        return (word == "but", word == "&")
    return ()


def _number(symbols: list[int], marks: list[Mark], least: int) -> np.ndarray:
    """Shorten each rare mark, longer list first, until it is common. Then number each symbol's marks from 1."""
    pairs = list(zip(symbols, marks, strict=True))
    counts = Counter(pairs)
    shorter: dict[tuple[int, Mark], tuple[int, Mark]] = {}
    for length in range(max(len(above) + len(before) for _, (above, before, _) in counts), 0, -1):
        for key in [key for key, n in counts.items() if n < least and len(key[1][0]) + len(key[1][1]) == length]:
            symbol, (above, before, fixed) = key
            shorter[key] = (
                symbol,
                (above, before[:-1], fixed) if len(before) > len(above) else (above[:-1], before, fixed),
            )
            counts[shorter[key]] += counts.pop(key)
    used: dict[int, int] = defaultdict(int)
    number = {}
    for key, _ in counts.most_common():
        used[key[0]] += 1
        number[key] = used[key[0]]
    for key in reversed(shorter):
        number[key] = number[shorter[key]]
    return np.array([number[key] for key in pairs])
