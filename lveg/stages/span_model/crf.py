"""The span model is a CRF over binary trees without labels (Zhang, Zhou and Li 2020), computed in logs.

    P(tree)        = exp(the sum of its spans' scores) / Z
    inside[span]   = score[span] + log sum over splits of exp(inside[left] + inside[right])
    log Z          = inside[the whole sentence]
    marginal[span] = the derivative of log Z by score[span]

Arrays are [width, start] with spare lanes, so that eight neighbouring spans of one width fill a vector.
"""

from typing import NamedTuple

import numpy as np

from lveg.native.compile import inline, kernel
from lveg.native.lanes import LANES, add_to, count_from, exp, first, flush, load, maximum, pointer, spread, store

FORBIDDEN = -1e4  # the score of a span that no tree may have
_NEGLIGIBLE = 1e-12  # a marginal below this is not passed down to the span's children


class SpanChart(NamedTuple):
    score: np.ndarray
    inside: np.ndarray
    marginal: np.ndarray


def blank_span_chart(longest: int) -> SpanChart:
    return SpanChart(*np.zeros((3, longest + 2, longest + LANES), np.float32))


def batch_marginals(scores: np.ndarray) -> tuple[float, np.ndarray]:
    """Return the summed log Z and its gradient, the marginals. They and `scores` are [sentences, start, end]."""
    marginals = np.zeros_like(scores)
    return _fill_marginals(scores, blank_span_chart(scores.shape[1] - 1), marginals), marginals


@kernel
def _fill_marginals(scores: np.ndarray, chart: SpanChart, marginals: np.ndarray) -> float:
    length = scores.shape[1] - 1
    log_z = 0.0
    for sentence in range(len(scores)):
        for width in range(1, length + 1):
            for start in range(length - width + 1):
                chart.score[width, start] = scores[sentence, start, start + width]
        log_z += inside_outside(chart, length)
        for width in range(1, length + 1):
            for start in range(length - width + 1):
                marginals[sentence, start, start + width] = chart.marginal[width, start]
    return log_z


@inline
def inside_outside(chart: SpanChart, length: int) -> float:
    """Fill the chart's inside scores and marginals from its span scores, and return log Z."""
    score = pointer(chart.score)
    inside = pointer(chart.inside)
    marginal = pointer(chart.marginal)
    stride = chart.score.shape[1]
    for start in range(0, length, LANES):
        store(inside, stride + start, load(score, stride + start))
        store(marginal, stride + start, 0)
    for width in range(2, length + 1):
        spans = length - width + 1
        for start in range(0, spans, LANES):
            peak = spread(inside, -1e30)
            for split in range(1, width):
                children = load(inside, split * stride + start) + load(inside, (width - split) * stride + start + split)
                peak = maximum(peak, children)
            summed = spread(inside, 0)
            for split in range(1, width):
                children = load(inside, split * stride + start) + load(inside, (width - split) * stride + start + split)
                summed += exp(children - peak)
            at = width * stride + start
            store(marginal, at, summed)  # parked here, so that its lanes can be read one by one
            store(inside, at, first(load(score, at) + peak, spans - start))
            for lane in range(min(LANES, spans - start)):
                inside[at + lane] += np.log(marginal[at + lane])
            store(marginal, at, 0)

    marginal[length * stride] = 1
    for width in range(length, 1, -1):
        spans = length - width + 1
        for start in range(0, spans, LANES):
            at = width * stride + start
            parent = flush(first(load(marginal, at), spans - start), _NEGLIGIBLE)
            if not count_from(parent, _NEGLIGIBLE):
                continue
            all_splits = load(inside, at) - load(score, at)
            for split in range(1, width):
                left = split * stride + start
                right = (width - split) * stride + start + split
                split_marginal = parent * exp(maximum(load(inside, left) + load(inside, right) - all_splits, -50))
                add_to(marginal, left, split_marginal)
                add_to(marginal, right, split_marginal)
    return inside[length * stride]
