"""A dense layer, as a matrix product whose sums have one order, so that a row's result is the same in any batch."""

from typing import NamedTuple

import numpy as np

from lveg.native.compile import inline, kernel
from lveg.native.lanes import LANES, Pointer, load, pointer, registers, store

# A tile of 6 rows and 16 columns has 12 sums, which with 2 weights and an input fill the 16 registers of AVX2.
_ROWS = 6
PANEL = 2 * LANES
_SUMS = (0,) * (2 * _ROWS)
_ROWS_IN_CACHE = 20 * _ROWS


class Dense(NamedTuple):
    panels: np.ndarray  # [outputs / PANEL, inputs, PANEL]
    bias: np.ndarray  # [outputs] padded to whole panels

    @classmethod
    def of(cls, weight: np.ndarray, bias: np.ndarray | None = None) -> "Dense":
        """`weight` is [outputs, inputs], as in torch."""
        outputs, inputs = weight.shape
        padding = -outputs % PANEL
        padded = np.pad(weight, ((0, padding), (0, 0))).reshape(-1, PANEL, inputs)
        panels = _aligned(padded.size).reshape(len(padded), inputs, PANEL)
        panels[:] = padded.transpose(0, 2, 1)
        bias = np.zeros(outputs) if bias is None else bias
        return cls(panels=panels, bias=np.pad(bias, (0, padding)).astype(np.float32))

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        """[rows, padded outputs] from the first `inputs` columns of a contiguous array."""
        result = _aligned(len(rows) * len(self.bias)).reshape(len(rows), len(self.bias))
        _apply(self, rows, result)
        return result


def _aligned(size: int) -> np.ndarray:
    """Starting on a cache line."""
    memory = np.empty(size + PANEL, np.float32)
    skip = -memory.ctypes.data // memory.itemsize % PANEL
    return memory[skip : skip + size]


@kernel
def _apply(layer: Dense, rows: np.ndarray, result: np.ndarray) -> None:
    multiply(layer, pointer(rows), rows.shape[1], len(rows), pointer(result))


@inline
def multiply(layer: Dense, source: Pointer, stride: int, rows: int, result: Pointer) -> None:
    """The rows of `source` are `stride` apart, and those of `result` end to end."""
    for block in range(0, rows, _ROWS_IN_CACHE):
        for panel in range(len(layer.panels)):
            for row in range(block, min(block + _ROWS_IN_CACHE, rows), _ROWS):
                _multiply_tile(layer, panel, source, stride, row, rows - 1, result)


@inline
def _multiply_tile(
    layer: Dense, panel: int, source: Pointer, stride: int, first_row: int, last_row: int, result: Pointer
) -> None:
    """A tile that reaches past the last row computes that one again."""
    weights = pointer(layer.panels)
    inputs = layer.panels.shape[1]
    column = panel * PANEL
    sums = registers(source, _SUMS)
    for i in range(_ROWS):
        store(sums, i * PANEL, load(layer.bias, column))
        store(sums, i * PANEL + LANES, load(layer.bias, column + LANES))
    for k in range(inputs):
        low = load(weights, (panel * inputs + k) * PANEL)
        high = load(weights, (panel * inputs + k) * PANEL + LANES)
        for i in range(_ROWS):
            value = source[min(first_row + i, last_row) * stride + k]
            store(sums, i * PANEL, load(sums, i * PANEL) + low * value)
            store(sums, i * PANEL + LANES, load(sums, i * PANEL + LANES) + high * value)
    for i in range(_ROWS):
        at = min(first_row + i, last_row) * len(layer.bias) + column
        store(result, at, load(sums, i * PANEL))
        store(result, at + LANES, load(sums, i * PANEL + LANES))
