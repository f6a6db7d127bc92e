"""Run a dense layer in 16-bit integers, of which a core multiplies twice as many as it does floats.

Each output's weights and each row's inputs are rounded on a scale of their own, to about a part in 4,000. The sums are
exact, so a row's result is the same in any batch.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lveg.native.compile import inline, kernel
from lveg.native.lanes import (
    LANES,
    Pointer,
    largest,
    load,
    maximum,
    pointer,
    spread,
    store,
    store_rounded,
    to_floats,
)
from lveg.native.stored import check_array, require
from lveg.native.tiles import PANEL, TILE_PANELS, TILE_ROWS, sum_one_panel, sum_whole_tile

# No sum overflows: it is at most the largest input times the sum of the weights' sizes.
_LARGEST_INPUT = 2**12 - 1
_LARGEST_WEIGHT = 2**15 - 1
_WEIGHT_SUM = 2**19

_ROWS_IN_CACHE = 20 * TILE_ROWS


class Dense(NamedTuple):
    panels: np.ndarray  # [outputs / PANEL, inputs / 2, PANEL] an element is the weights of two neighbouring inputs
    unit: np.ndarray  # [outputs] what a weight of 1 stands for
    bias: np.ndarray  # [outputs]

    @classmethod
    def of(cls, weight: np.ndarray, bias: np.ndarray | None = None) -> "Dense":
        """Round a layer's `weight`, which is [outputs, inputs] as in torch.

        The outputs are padded to whole panels, and the inputs to whole lanes.
        """
        bias = np.zeros(len(weight)) if bias is None else bias
        more_outputs = -len(weight) % PANEL
        weight = np.pad(weight.astype(np.float64), ((0, more_outputs), (0, -weight.shape[1] % LANES)))
        inputs = weight.shape[1]
        size = np.abs(weight)
        room = _WEIGHT_SUM - inputs / 2  # for rounding up
        unit = np.maximum(size.max(1) / _LARGEST_WEIGHT, size.sum(1) / room) + 1e-30
        pairs = np.rint(weight / unit[:, None]).astype(np.int16).view(np.int32)
        panels = _aligned(pairs.size, np.int32).reshape(-1, inputs // 2, PANEL)
        panels[:] = pairs.reshape(-1, PANEL, inputs // 2).transpose(0, 2, 1)
        return cls(panels=panels, unit=unit.astype(np.float32), bias=np.pad(bias, (0, more_outputs)).astype(np.float32))

    @classmethod
    def stored(cls, panels: np.ndarray, unit: np.ndarray, shape: Sequence[int], bias: np.ndarray | None) -> "Dense":
        """Make a layer that shares the stored arrays of a weight of this shape. Others raise a `DamageError`."""
        outputs, inputs = shape
        padded_outputs = outputs + -outputs % PANEL
        expected = (padded_outputs // PANEL, (inputs + -inputs % LANES) // 2, PANEL)
        require(panels.dtype == np.int32 and panels.shape == expected, "the type or the shape of a rounded weight")
        check_array(unit, "a rounded weight's unit", np.float32, (padded_outputs,))
        padded_bias = np.zeros(padded_outputs, np.float32)
        padded_bias[:outputs] = 0 if bias is None else bias
        return cls(panels=np.require(panels, requirements=["C", "W"]), unit=unit.copy(), bias=padded_bias)

    def weight(self) -> np.ndarray:
        """Return the weight that the layer multiplies by, as [padded outputs, padded inputs]."""
        by_output = np.ascontiguousarray(self.panels.transpose(0, 2, 1)).reshape(len(self.unit), -1)
        return by_output.view(np.int16) * self.unit[:, None]

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        """Apply the layer to a contiguous array of rows, and return [rows, padded outputs].

        Only the first columns are read, as many as the layer's padded inputs.
        """
        assert rows.shape[1] >= 2 * self.panels.shape[1], "a row must have the padding too"
        result = _aligned(len(rows) * len(self.bias), np.float32).reshape(len(rows), len(self.bias))
        _apply(self, rows, result)
        return result


class RoundedRows(NamedTuple):
    """The block of rows that is being multiplied is kept here, rounded to 16-bit integers."""

    pairs: np.ndarray  # [rows, inputs / 2]
    unit: np.ndarray  # [rows] what an input of 1 stands for
    sums: np.ndarray  # [TILE_ROWS, TILE_PANELS, PANEL] of the tile at hand


def in_whole_lanes(rows: np.ndarray) -> np.ndarray:
    """Return the rows contiguous and padded with zeros to whole lanes, as a `Dense` layer takes them."""
    padding = -rows.shape[1] % LANES
    return np.pad(rows, ((0, 0), (0, padding))) if padding else np.ascontiguousarray(rows)


def _aligned(size: int, dtype: type) -> np.ndarray:
    """Return an uninitialized array that starts on a cache line and has spare lanes after its end."""
    memory: np.ndarray = np.empty(size + PANEL + LANES, dtype)
    skip = -memory.ctypes.data // memory.itemsize % PANEL
    return memory[skip : skip + size]


@kernel
def blank_rounded(layer: Dense) -> RoundedRows:
    return RoundedRows(
        pairs=np.empty((_ROWS_IN_CACHE, layer.panels.shape[1]), np.int32),
        unit=np.empty(_ROWS_IN_CACHE, np.float32),
        sums=np.empty((TILE_ROWS, TILE_PANELS, PANEL), np.int32),
    )


@kernel
def _apply(layer: Dense, rows: np.ndarray, result: np.ndarray) -> None:
    multiply(layer, pointer(rows), rows.shape[1], len(rows), blank_rounded(layer), pointer(result))


@inline
def multiply(layer: Dense, source: Pointer, stride: int, rows: int, rounded: RoundedRows, result: Pointer) -> None:
    """Apply the layer within a kernel.

    The rows of `source` are `stride` apart, and those of `result` lie end to end.
    """
    panels, pairs, _ = layer.panels.shape
    weights = pointer(layer.panels)
    inputs = pointer(rounded.pairs)
    for block in range(0, rows, _ROWS_IN_CACHE):
        count = min(_ROWS_IN_CACHE, rows - block)
        for row in range(count):
            _round_row(source, (block + row) * stride, rounded, row)
        panel = 0
        while panel < panels:
            is_whole = TILE_PANELS > 1 and panel + TILE_PANELS <= panels
            end = panel + (TILE_PANELS if is_whole else 1)
            for row in range(0, count, TILE_ROWS):
                if is_whole:
                    sum_whole_tile(weights, panel * pairs * PANEL, inputs, row * pairs, pairs, pointer(rounded.sums))
                else:
                    sum_one_panel(weights, panel * pairs * PANEL, inputs, row * pairs, pairs, pointer(rounded.sums))
                own_rows = (row, min(row + TILE_ROWS, count))
                _store_tile(layer, (panel * PANEL, end * PANEL), rounded, own_rows, result, block)
            panel = end


@inline
def _round_row(source: Pointer, at: int, rounded: RoundedRows, row: int) -> None:
    pairs = rounded.pairs.shape[1]
    sizes = spread(source, 1e-30)
    for k in range(0, 2 * pairs, LANES):
        value = load(source, at + k)
        sizes = maximum(sizes, maximum(value, 0 - value))
    size = largest(sizes)
    rounded.unit[row] = size / _LARGEST_INPUT
    scale = spread(source, _LARGEST_INPUT / size)
    for k in range(0, 2 * pairs, LANES):
        store_rounded(rounded.pairs, row * pairs + k // 2, load(source, at + k) * scale)


@inline
def _store_tile(
    layer: Dense, columns: tuple[int, int], rounded: RoundedRows, rows: tuple[int, int], result: Pointer, block: int
) -> None:
    """Scale the sums of a tile into the result. Those of any rows past the block's last are left out."""
    first_column, end_column = columns
    first_row, end_row = rows
    for row in range(first_row, end_row):
        at = (block + row) * len(layer.bias)
        of_row = (row - first_row) * TILE_PANELS * PANEL - first_column
        for column in range(first_column, end_column, LANES):
            unit = load(layer.unit, column) * pointer(rounded.unit)[row]
            store(result, at + column, to_floats(load(rounded.sums, of_row + column)) * unit + load(layer.bias, column))
