"""Find the spans whose marginals under the span CRF reach a threshold."""

from typing import NamedTuple

import numpy as np

from lveg.forest.masks import NOTHING, Mask
from lveg.native.compile import inline, kernel
from lveg.networks.spans.fused import span_score
from lveg.networks.spans.parameters import Fenceposts
from lveg.stages.span_model.crf import FORBIDDEN, SpanChart, blank_span_chart, inside_outside

SPAN = np.dtype(
    [
        ("start", "i4"),
        ("end", "i4"),
        ("score", "f4"),
        ("marginal", "f4"),
        # These fields describe the gold tree on this span, and are -1 where it has no such thing.
        ("gold_lower", "i4"),
        ("gold_rule", "i4"),
        ("gold_split", "i4"),
        ("gold_chain", "i4"),
    ]
)


class Spans(NamedTuple):
    """This record lists a batch's spans. Within a sentence, they are sorted by width and then by start."""

    first: np.ndarray  # [sentences + 1]
    spans: np.ndarray  # of SPAN
    fenceposts: np.ndarray  # [spans, 2] where each starts and ends, numbered across the batch


class GoldSteps(NamedTuple):
    """This record holds the gold trees that must survive pruning, end to end. A sentence with no steps has none."""

    first: np.ndarray  # [sentences + 1]
    steps: np.ndarray  # [steps, 3] as in `Derivation`
    rule_symbols: np.ndarray  # [rules, 3]


def likely_spans(
    posts: Fenceposts,
    lengths: np.ndarray,
    boundary: int,
    width_scores: np.ndarray,
    mask: Mask,
    gold: GoldSteps,
    threshold: float,
) -> Spans:
    """Return the spans whose marginals reach `threshold`, and those of the gold trees.

    A `mask` that is not empty applies to every sentence.
    """
    capacity = int(lengths @ (lengths + 1)) // 2
    found = Spans(
        first=np.zeros(len(lengths) + 1, np.int64),
        spans=np.empty(capacity, SPAN),
        fenceposts=np.empty((capacity, 2), np.int32),
    )
    chart = blank_span_chart(max(lengths.tolist()))
    gold_step = np.full(chart.score.shape, -1, np.int32)
    count = _find(posts, lengths, boundary, width_scores, mask, gold, threshold, chart, gold_step, found)
    return Spans(first=found.first, spans=found.spans[:count], fenceposts=found.fenceposts[:count])


@kernel
def _find(
    posts: Fenceposts,
    lengths: np.ndarray,
    boundary: int,
    width_scores: np.ndarray,
    mask: Mask,
    gold: GoldSteps,
    threshold: float,
    chart: SpanChart,
    gold_step: np.ndarray,
    found: Spans,
) -> int:
    """Fill `found`, and return its number of spans. `gold_step` is room for the step that makes each lower symbol."""
    first_post = 0
    count = 0
    for sentence in range(len(lengths)):
        length = lengths[sentence]
        for width in range(1, length + 1):
            for start in range(length - width + 1):
                if len(mask.row) and mask.row[width, start] == NOTHING:
                    chart.score[width, start] = FORBIDDEN
                else:
                    post = first_post + start
                    chart.score[width, start] = span_score(posts, post, post + width, boundary, width_scores)
        if length:
            inside_outside(chart, length)
        last_step = gold.first[sentence + 1] - 1
        for step in range(last_step, gold.first[sentence] - 1, -1):  # backwards, so a chain's child overwrites it
            gold_step[gold.steps[step, 2] - gold.steps[step, 1], gold.steps[step, 1]] = step

        for width in range(1, length + 1):
            for start in range(length - width + 1):
                step = gold_step[width, start]
                is_likely = chart.marginal[width, start] >= threshold and chart.score[width, start] > FORBIDDEN
                if not is_likely and step < 0:
                    continue
                span = found.spans[count]
                found.fenceposts[count, 0] = first_post + start
                found.fenceposts[count, 1] = first_post + start + width
                count += 1
                span.start = start
                span.end = start + width
                span.score = chart.score[width, start]
                span.marginal = chart.marginal[width, start]
                span.gold_lower = -1
                span.gold_rule = -1
                span.gold_split = -1
                span.gold_chain = -1
                if step >= 0:
                    gold_step[width, start] = -1
                    _mark_gold(span, gold, step, last_step)
        found.first[sentence + 1] = count
        first_post += length + 1
    return count


@inline
def _mark_gold(span: np.record, gold: GoldSteps, step: int, last_step: int) -> None:
    rule = gold.steps[step, 0]
    if rule < 0:
        span.gold_lower = -1 - rule
    else:
        span.gold_lower = gold.rule_symbols[rule, 0]
        span.gold_rule = rule
        span.gold_split = gold.steps[step - 1, 1]  # the step before is the right child
    if step < last_step and gold.steps[step + 1, 1] == span.start and gold.steps[step + 1, 2] == span.end:
        span.gold_chain = gold.steps[step + 1, 0]
