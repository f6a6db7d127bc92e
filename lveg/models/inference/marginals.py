"""The marginals of a sentence are the posteriors of all the labelled spans and tags in its forest."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lveg.corpus.tree import Tree
from lveg.decoders.labels import RuleLabels, label_posteriors
from lveg.forest.forests import Forests
from lveg.grammar.binarize import PHRASE
from lveg.grammar.grammar import Grammar

Span = tuple[str, int, int]  # as in `Tree.spans`

_SMOOTHING = 0.01  # the share of each decision's probability that is spread evenly over its outcomes


class SpanMarginals(NamedTuple):
    phrases: dict[Span, float]
    tags: dict[Span, float]


def span_marginals(names: RuleLabels, forests: Forests, posterior: np.ndarray) -> list[SpanMarginals]:
    """Sum the posteriors of the edges into those of each sentence's labelled spans."""
    labels = label_posteriors(names, forests, posterior)
    nodes = forests.parents()[labels.edge]
    keys = [forests.node_sentences()[nodes], forests.nodes["start"][nodes], -forests.nodes["end"][nodes], labels.label]
    order = np.lexsort(keys[::-1])
    is_first = np.diff(np.array(keys)[:, order], prepend=-1).any(0)
    chosen = order[is_first]
    found = [SpanMarginals(phrases={}, tags={}) for _ in range(forests.size)]
    columns = [column[chosen].tolist() for column in (*keys, labels.posterior)]
    for sentence, start, negated_end, label, own in zip(*columns, strict=True):
        kind, name = names.names[label]
        (found[sentence].phrases if kind == PHRASE else found[sentence].tags)[name, start, -negated_end] = own
    return found


def independent_log_prob(tree: Tree, marginals: SpanMarginals, grammar: Grammar) -> float:
    """Return the log probability of drawing just this tree, if each tag and each labelled span is drawn by itself.

    Each has its posterior, smoothed. A span that is drawn is drawn once more with the smoothing's probability, and
    the labels of one span are put in a random order. So the result is finite for any tree over the grammar's labels.
    """
    tags = tree.tags()
    spans = Counter(tree.spans()[1:])
    if any(grammar.tag_number(tag) < 0 for tag in tags) or any(
        label not in grammar.phrase_labels for label, *_ in spans
    ):
        return -math.inf
    possible = max(len(grammar.phrase_labels), 1) * len(tags) * (len(tags) + 1) // 2
    floor = _SMOOTHING / possible

    def chance(span: Span) -> float:
        return (1 - _SMOOTHING) * marginals.phrases.get(span, 0.0) + floor

    absent = marginals.phrases.keys() - spans.keys()
    terms = [math.log(chance(span) * (1 - floor)) + (times - 1) * math.log(floor) for span, times in spans.items()]
    terms += [math.log1p(-chance(span)) for span in absent]
    terms.append((possible - len(spans) - len(absent)) * math.log1p(-floor))
    terms += [-math.lgamma(labels + 1) for labels in Counter(span[1:] for span in spans.elements()).values()]
    return math.fsum([*terms, *_log_probs_of_tags(tags, marginals, len(grammar.tags))])


def _log_probs_of_tags(tags: Sequence[str], marginals: SpanMarginals, tag_count: int) -> list[float]:
    posteriors = [marginals.tags.get((tag, word, word + 1), 0.0) for word, tag in enumerate(tags)]
    return [math.log((1 - _SMOOTHING) * own + _SMOOTHING / tag_count) for own in posteriors]
