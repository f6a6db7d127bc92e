"""Turn the posteriors of edges into those of the labelled spans that a reader sees in the finished tree."""

from typing import NamedTuple

import numpy as np

from lveg.forest.forests import PASS, Forests
from lveg.grammar.binarize import PHRASE, TAG, Symbol
from lveg.grammar.grammar import Grammar
from lveg.native.compile import inline, kernel


class RuleLabels(NamedTuple):
    """This table lists the labels that each rule puts on its span, lowest first."""

    names: list[Symbol]
    first: np.ndarray  # [rules + 1]
    label: np.ndarray  # positions in `names`
    most: int  # of any rule

    @classmethod
    def of(cls, grammar: Grammar) -> "RuleLabels":
        by_production = []
        for parent, _, middle in grammar.productions:
            labels = [Symbol(PHRASE, label) for label in reversed(middle)]
            if parent.kind in (TAG, PHRASE):
                labels.append(parent)
            by_production.append(labels)
        phrases = sorted({label for labels in by_production for label in labels})
        names = grammar.symbols[: len(grammar.tags)] + phrases
        index = {label: i for i, label in enumerate(names)}
        phrasal = np.array([index[label] for labels in by_production for label in labels], np.int64)
        lexical = grammar.lexicon.rule_tags()
        counts = [len(labels) for labels in by_production] + [1] * len(lexical)
        return cls(
            names=names, first=np.cumsum([0, *counts]), label=np.concatenate([phrasal, lexical]), most=max(counts)
        )


class LabelPosteriors(NamedTuple):
    """These arrays have one element for each label that an edge puts on its span, in the order of the edges."""

    edge: np.ndarray
    label: np.ndarray
    posterior: np.ndarray  # of that label on that span, by whichever edge


def label_posteriors(labels: RuleLabels, forests: Forests, posterior: np.ndarray) -> LabelPosteriors:
    capacity = len(forests.edges) * labels.most
    found = LabelPosteriors(
        edge=np.empty(capacity, np.int64), label=np.empty(capacity, np.int64), posterior=np.empty(capacity, np.float32)
    )
    count = _collect(labels.first, labels.label, forests, posterior, np.zeros(len(labels.names)), found)
    return LabelPosteriors(edge=found.edge[:count], label=found.label[:count], posterior=found.posterior[:count])


@kernel
def _collect(
    first: np.ndarray,
    label: np.ndarray,
    forests: Forests,
    posterior: np.ndarray,
    sums: np.ndarray,
    found: LabelPosteriors,
) -> int:
    """Fill `found`, and return how many elements it has. The nodes that label one span must be consecutive."""
    count = 0
    span_first = 0  # the first element of the span in hand
    for sentence in range(len(forests.first_node) - 1):
        offset = forests.first_edge[sentence]
        start = -1
        end = -1
        for n in range(forests.first_node[sentence], forests.first_node[sentence + 1]):
            node = forests.nodes[n]
            for e in range(offset + node.first, offset + node.last):
                rule = forests.edges[e].rule
                if rule == PASS or first[rule] == first[rule + 1]:
                    continue
                if node.start != start or node.end != end:
                    _close_span(found, span_first, count, sums)
                    span_first = count
                    start = node.start
                    end = node.end
                for i in range(first[rule], first[rule + 1]):
                    found.edge[count] = e
                    found.label[count] = label[i]
                    sums[label[i]] += posterior[e]
                    count += 1
    _close_span(found, span_first, count, sums)
    return count


@inline
def _close_span(found: LabelPosteriors, first: int, last: int, sums: np.ndarray) -> None:
    """Give each element of one span its label's sum, and clear the sums."""
    for i in range(first, last):
        found.posterior[i] = min(abs(sums[found.label[i]]), 1.0)  # a spectral estimate may have either sign
    for i in range(first, last):
        sums[found.label[i]] = 0
