"""The layers of an encoder of BERT's design run in kernels, once it has finished learning.

The pieces of all windows lie end to end, so nothing is padded, and a window's states are the same in any batch. The
layers of transformers are the plain twin, and they serve every other design.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from lveg.native.compile import inline, kernel
from lveg.native.lanes import LANES, Lanes, Pointer, decay, first, load, maximum, pointer, spread, store, total
from lveg.native.tiles import PANEL
from lveg.networks.compact import rounded_layer_of

_KINDS = ("bert", "roberta", "xlm-roberta", "camembert", "electra")
_LEAST_POWER = -60.0  # of an exponential; products with anything smaller could be subnormal, which is slow


class _Norm(NamedTuple):
    scale: np.ndarray
    shift: np.ndarray
    epsilon: float

    @classmethod
    def of(cls, module: Any) -> "_Norm":
        return cls(module.weight.detach().numpy(), module.bias.detach().numpy(), module.eps)


def can_be_fused(model: Any) -> bool:
    """Say whether the model has BERT's layers, in sizes that fill whole lanes and panels."""
    config = model.config
    if config.model_type not in _KINDS or config.is_decoder or config.hidden_act != "gelu":
        return False
    if getattr(config, "position_embedding_type", "absolute") != "absolute":
        return False
    head_size = config.hidden_size // config.num_attention_heads
    return not (config.hidden_size % PANEL or config.intermediate_size % PANEL or head_size % LANES)


class FusedLayer:
    def __init__(self, layer: Any) -> None:
        """The `layer` is one of transformers, whose weights have been rounded."""
        attention = layer.attention.self
        self._heads = attention.num_attention_heads
        self._projections = [rounded_layer_of(own) for own in (attention.query, attention.key, attention.value)]
        self._after_attention = rounded_layer_of(layer.attention.output.dense)
        self._first_norm = _Norm.of(layer.attention.output.LayerNorm)
        self._widening = rounded_layer_of(layer.intermediate.dense)
        self._narrowing = rounded_layer_of(layer.output.dense)
        self._second_norm = _Norm.of(layer.output.LayerNorm)

    def __call__(self, states: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        """Return the next states [pieces, size], for windows of these lengths."""
        queries, keys, values = (projection(states) for projection in self._projections)
        attended = self._after_attention(_attend(queries, keys, values, lengths, self._heads))
        _add_and_normalize(attended, states, self._first_norm)
        wide = self._widening(attended)
        _apply_gelu(wide)
        result = self._narrowing(wide)
        _add_and_normalize(result, attended, self._second_norm)
        return result


@kernel
def _attend(queries: np.ndarray, keys: np.ndarray, values: np.ndarray, lengths: np.ndarray, heads: int) -> np.ndarray:
    """Return the scaled dot-product attention within each window. Each array is [pieces, heads * head size]."""
    pieces, size = queries.shape
    head_size = size // heads
    scale = np.float32(1 / math.sqrt(head_size))
    room = lengths.max() + LANES
    result = np.empty((pieces, size), np.float32)
    keys_across = np.zeros((head_size, room), np.float32)  # transposed, so that the lanes hold different pieces
    weights = np.empty((lengths.max(), room), np.float32)
    start = 0
    for length in lengths:
        for head in range(heads):
            corner = start * size + head * head_size
            for piece in range(length):
                for k in range(head_size):
                    pointer(keys_across)[k * room + piece] = pointer(keys)[corner + piece * size + k] * scale
            _multiply((queries, corner, size), (keys_across, 0, room), (weights, 0, room), (length, head_size, length))
            for piece in range(length):
                _apply_softmax(pointer(weights), piece * room, length)
            _multiply((weights, 0, room), (values, corner, size), (result, corner, size), (length, length, head_size))
        start += length
    return result


Matrix = tuple[np.ndarray, int, int]  # an array, the place of the matrix's first element, and the stride of its rows


@inline
def _multiply(left: Matrix, right: Matrix, result: Matrix, shape: tuple[int, int, int]) -> None:
    """Multiply [rows, inner] by [inner, columns], in whole lanes of columns.

    Four rows share each load of `right`. Where fewer are left, the last row is taken again.
    """
    rows, inner, columns = shape
    factors, first_factor, factor_stride = left
    terms, first_term, term_stride = right
    sums, first_sum, sum_stride = result
    for row in range(0, rows, 4):
        a, b, c, d = row, min(row + 1, rows - 1), min(row + 2, rows - 1), min(row + 3, rows - 1)
        for column in range(0, columns, LANES):
            of_a = of_b = of_c = of_d = spread(sums, 0)
            for k in range(inner):
                term = load(terms, first_term + k * term_stride + column)
                of_a += term * pointer(factors)[first_factor + a * factor_stride + k]
                of_b += term * pointer(factors)[first_factor + b * factor_stride + k]
                of_c += term * pointer(factors)[first_factor + c * factor_stride + k]
                of_d += term * pointer(factors)[first_factor + d * factor_stride + k]
            store(sums, first_sum + a * sum_stride + column, of_a)
            store(sums, first_sum + b * sum_stride + column, of_b)
            store(sums, first_sum + c * sum_stride + column, of_c)
            store(sums, first_sum + d * sum_stride + column, of_d)


@inline
def _apply_softmax(scores: Pointer, at: int, count: int) -> None:
    peak = scores[at]
    for k in range(count):
        peak = max(peak, scores[at + k])
    sums = spread(scores, 0)
    for k in range(0, count, LANES):
        weight = first(decay(load(scores, at + k) - peak, _LEAST_POWER), count - k)
        store(scores, at + k, weight)
        sums += weight
    scale = 1 / spread(scores, total(sums))
    for k in range(0, count, LANES):
        store(scores, at + k, load(scores, at + k) * scale)


@kernel
def _add_and_normalize(states: np.ndarray, residual: np.ndarray, norm: _Norm) -> None:
    """Replace each row of `states` with the layer norm of its sum with the `residual`."""
    rows, size = states.shape
    for at in range(0, rows * size, size):
        sums = spread(states, 0)
        for k in range(at, at + size, LANES):
            summed = load(states, k) + load(residual, k)
            store(states, k, summed)
            sums += summed
        mean = spread(states, total(sums) / size)
        squares = spread(states, 0)
        for k in range(at, at + size, LANES):
            centred = load(states, k) - mean
            squares += centred * centred
        scale = spread(states, 1 / math.sqrt(total(squares) / size + norm.epsilon))
        for k in range(0, size, LANES):
            store(states, at + k, (load(states, at + k) - mean) * scale * load(norm.scale, k) + load(norm.shift, k))


@kernel
def _apply_gelu(states: np.ndarray) -> None:
    """Replace each x with x times the standard normal's probability of less than x."""
    for k in range(0, states.size, LANES):
        value = load(states, k)
        size = maximum(value, 0 - value)
        store(states, k, maximum(value, 0) - size * _normal_tail(size))


@inline
def _normal_tail(x: Lanes) -> Lanes:
    """Return the standard normal's probability of more than x >= 0, to 1e-7 (Abramowitz and Stegun 1964, 26.2.17)."""
    t = 1 / (1 + 0.2316419 * x)
    series = t * (0.319381530 + t * (-0.356563782 + t * (1.781477937 + t * (-1.821255978 + t * 1.330274429))))
    return series * decay(-0.5 * x * x, _LEAST_POWER) * (2 * math.pi) ** -0.5
