"""From the posteriors of edges to those of the labelled spans that a reader sees in the finished tree."""

from typing import NamedTuple

import numpy as np

from lveg.forest.forests import PASS, Forests
from lveg.grammar.binarize import PHRASE, TAG, Symbol
from lveg.grammar.grammar import Grammar
from lveg.native.compile import inline, kernel


class Labels(NamedTuple):
    """The labels that each rule puts on its span, lowest first."""

    names: list[Symbol]
    first: np.ndarray  # [rules + 1]
    label: np.ndarray  # positions in `names`

    @classmethod
    def of(cls, grammar: Grammar) -> "Labels":
        by_rule = [
            [Symbol(PHRASE, label) for label in reversed(middle)] + [parent] * (parent.kind in (TAG, PHRASE))
            for parent, _, middle in grammar.productions
        ]
        tags = grammar.symbols[: len(grammar.tags)]
        names = tags + sorted({label for labels in by_rule for label in labels})
        index = {label: i for i, label in enumerate(names)}
        lexical = grammar.lexicon.rule_tags()
        label = np.array([index[label] for labels in by_rule for label in labels], np.int64)
        return cls(names, np.cumsum([0, *map(len, by_rule), *[1] * len(lexical)]), np.concatenate([label, lexical]))


class Labelled(NamedTuple):
    """One element for each label that an edge puts on its span, in the order of the edges."""

    edge: np.ndarray
    label: np.ndarray
    posterior: np.ndarray  # of that label on that span, by whichever edge


def label_posteriors(labels: Labels, forests: Forests, posterior: np.ndarray) -> Labelled:
    room = len(forests.edges) * int(np.diff(labels.first).max())
    found = Labelled(np.empty(room, np.int64), np.empty(room, np.int64), np.empty(room, np.float32))
    count = _collect(labels.first, labels.label, forests, posterior, np.zeros(len(labels.names)), found)
    return Labelled(*(column[:count] for column in found))


@kernel
def _collect(
    first: np.ndarray, label: np.ndarray, forests: Forests, posterior: np.ndarray, sums: np.ndarray, found: Labelled
) -> int:
    """Relies on the nodes that label one span coming one after another."""
    count = settled = 0
    for sentence in range(len(forests.first_node) - 1):
        offset, start, end = forests.first_edge[sentence], -1, -1
        for n in range(forests.first_node[sentence], forests.first_node[sentence + 1]):
            node = forests.nodes[n]
            for e in range(offset + node.first, offset + node.last):
                rule = forests.edges[e].rule
                if rule == PASS or first[rule] == first[rule + 1]:
                    continue
                if node.start != start or node.end != end:
                    _settle(found, settled, count, sums)
                    settled, start, end = count, node.start, node.end
                for i in range(first[rule], first[rule + 1]):
                    found.edge[count], found.label[count] = e, label[i]
                    sums[label[i]] += posterior[e]
                    count += 1
    _settle(found, settled, count, sums)
    return count


@inline
def _settle(found: Labelled, start: int, end: int, sums: np.ndarray) -> None:
    for i in range(start, end):
        found.posterior[i] = min(abs(sums[found.label[i]]), 1.0)  # a spectral estimate may have either sign
    for i in range(start, end):
        sums[found.label[i]] = 0
