"""Run a dense layer in integers of 16 or 8 bits, of which a core multiplies two or four times as many as of floats.

Each output's weights and each row's inputs are rounded on a scale of their own: to about a part in 4,000 with 16 bits,
and a part in 100 with 8. The sums are exact, so a row's result is the same in any batch.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lveg.native.compile import inline, kernel
from lveg.native.lanes import (
    LANES,
    Pointer,
    alternate_pairs,
    largest,
    load,
    maximum,
    pointer,
    spread,
    sqrt,
    store,
    store_bytes,
    store_rounded,
    to_floats,
)
from lveg.native.stored import check_array, require
from lveg.native.tiles import (
    HAS_BYTE_PRODUCTS,
    HAS_VNNI,
    MOST_PANELS,
    OFFSET,
    PANEL,
    SEGMENT,
    TILE_PANELS,
    TILE_ROWS,
    sum_one_panel,
    sum_one_row,
    sum_whole_tile,
)

# No sum overflows: it is at most the largest input times the sum of the weights' sizes.
_LARGEST_INPUT = 2**12 - 1
_LARGEST_WEIGHT = 2**15 - 1
_WEIGHT_SUM = 2**19

# With 8 bits, every other pair of a segment's products goes into one sum of 16 bits. By Cauchy and Schwarz, that is at
# most the length of those inputs times the length of their weights. Rounding adds up to 3.5 to each of these lengths.
_INPUT_LENGTH = 150
_WEIGHT_LENGTH = 209
_LARGEST_BYTE_WEIGHT = 127
_BY_PEAK = (OFFSET - 1) ** -2  # from a square to that of the unit
_BY_LENGTH = _INPUT_LENGTH**-2

_LEAST_ALIGNED = 4096
_ROWS_IN_CACHE = 20 * TILE_ROWS
_WEIGHTS_IN_CACHE = 24_000  # groups; a tile of rows goes through so many, and writes its results in order
_MOST_LONE_ROWS = 2  # a block of so few rows would leave most of a tile idle


class Dense(NamedTuple):
    panels: np.ndarray  # [outputs / PANEL, groups, PANEL] as `tiles.py` lays them out
    unit: np.ndarray  # [outputs] what a weight of 1 stands for
    bias: np.ndarray  # [outputs]
    inputs: int
    is_bytes: bool = False

    @classmethod
    def of(cls, weight: np.ndarray, bias: np.ndarray | None = None, bits: int = 16) -> "Dense":
        """Round a layer's `weight`, which is [outputs, inputs] as in torch. With no AVX2, it always gets 16 bits.

        The outputs are padded to whole panels, and the inputs to whole lanes.
        """
        bias = np.zeros(len(weight)) if bias is None else bias
        more_outputs = -len(weight) % PANEL
        weight = np.pad(weight.astype(np.float64), ((0, more_outputs), (0, -weight.shape[1] % LANES)))
        is_bytes = bits == 8 and HAS_BYTE_PRODUCTS
        groups, unit = _in_bytes(weight) if is_bytes else _in_shorts(weight)
        panels = _aligned(groups.size, np.int32).reshape(-1, groups.shape[1], PANEL)
        panels[:] = groups.reshape(-1, PANEL, groups.shape[1]).transpose(0, 2, 1)
        return cls(
            panels=panels,
            unit=unit.astype(np.float32),
            bias=np.pad(bias, (0, more_outputs)).astype(np.float32),
            inputs=weight.shape[1],
            is_bytes=is_bytes,
        )

    @classmethod
    def stored(cls, panels: np.ndarray, unit: np.ndarray, shape: Sequence[int], bias: np.ndarray | None) -> "Dense":
        """Make a layer of 16 bits that shares the stored arrays of a weight of this shape, if those fit it."""
        outputs, inputs = shape
        padded_outputs = outputs + -outputs % PANEL
        expected = (padded_outputs // PANEL, (inputs + -inputs % LANES) // 2, PANEL)
        require(panels.dtype == np.int32 and panels.shape == expected, "the type or the shape of a rounded weight")
        check_array(unit, "a rounded weight's unit", np.float32, (padded_outputs,))
        padded_bias = np.zeros(padded_outputs, np.float32)
        padded_bias[:outputs] = 0 if bias is None else bias
        panels = np.require(panels, requirements=["C", "W"])
        return cls(panels=panels, unit=unit.copy(), bias=padded_bias, inputs=2 * panels.shape[1])

    def weight(self) -> np.ndarray:
        """Return the weight that the layer multiplies by, as [padded outputs, padded inputs]."""
        by_output = np.ascontiguousarray(self.panels.transpose(0, 2, 1)).reshape(len(self.unit), -1)
        if self.is_bytes:
            whole = np.delete(by_output, slice(None, None, SEGMENT + 1), 1).copy().view(np.int8)
        else:
            whole = by_output.view(np.int16)
        return whole * self.unit[:, None]

    def __call__(self, rows: np.ndarray, result: np.ndarray | None = None) -> np.ndarray:
        """Apply the layer to a contiguous array of rows, and return [rows, padded outputs], in any given `result`.

        Only the first columns are read, as many as the layer's padded inputs.
        """
        assert rows.shape[1] >= self.inputs, "a row must have the padding too"
        if result is None:
            result = _aligned(len(rows) * len(self.bias), np.float32).reshape(len(rows), len(self.bias))
        _apply(self, rows, result)
        return result


class RoundedRows(NamedTuple):
    """The block of rows that is being multiplied is kept here, rounded to integers."""

    groups: np.ndarray  # [rows, groups]
    unit: np.ndarray  # [rows, 1] what an input of 1 stands for
    sums: np.ndarray  # [TILE_ROWS, MOST_PANELS * PANEL] of the tile at hand


def _in_shorts(weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the rounded weights as [outputs, groups], and each output's unit."""
    size = np.abs(weight)
    room = _WEIGHT_SUM - weight.shape[1] / 2  # for rounding up
    unit = np.maximum(size.max(1) / _LARGEST_WEIGHT, size.sum(1) / room) + 1e-30
    return np.rint(weight / unit[:, None]).astype(np.int16).view(np.int32), unit


def _in_bytes(weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    outputs, inputs = weight.shape
    halves = np.pad(weight, ((0, 0), (0, -inputs % (4 * SEGMENT)))).reshape(outputs, -1, SEGMENT, 2, 2)
    length = np.sqrt(np.square(halves).sum((2, 4)).max((1, 2)))
    unit = np.maximum(np.abs(weight).max(1) / _LARGEST_BYTE_WEIGHT, length / _WEIGHT_LENGTH) + 1e-30
    whole = np.rint(halves / unit[:, None, None, None, None]).astype(np.int8)
    of_offset = -OFFSET * whole.sum((2, 4), dtype=np.int32)  # [outputs, segments, 2]
    starts = of_offset.sum(2, np.int32, keepdims=True) if HAS_VNNI else of_offset.astype(np.int16).view(np.int32)
    segments = np.concatenate([starts, whole.reshape(outputs, -1, 4 * SEGMENT).view(np.int32)], 2)
    return segments.reshape(outputs, -1)[:, : inputs // 4 + segments.shape[1]], unit


def in_whole_lanes(rows: np.ndarray) -> np.ndarray:
    """Return the rows contiguous and padded with zeros to whole lanes, as a `Dense` layer takes them."""
    count, columns = rows.shape
    if not columns % LANES:
        return np.ascontiguousarray(rows)
    padded = np.zeros((count, columns + -columns % LANES), rows.dtype)
    padded[:, :columns] = rows
    return padded


def _aligned(size: int, dtype: type) -> np.ndarray:
    """Return an uninitialized array that has spare lanes after its end. A large one starts on a cache line."""
    memory: np.ndarray = np.empty(size + PANEL + LANES, dtype)
    skip = -memory.ctypes.data // memory.itemsize % PANEL if size > _LEAST_ALIGNED else 0
    return memory[skip : skip + size]


@kernel
def blank_rounded(layer: Dense) -> RoundedRows:
    return RoundedRows(
        groups=np.empty((_ROWS_IN_CACHE, layer.panels.shape[1]), np.int32),
        unit=np.empty((_ROWS_IN_CACHE, 1), np.float32),
        sums=np.empty((TILE_ROWS, MOST_PANELS * PANEL), np.int32),
    )


@kernel
def _apply(layer: Dense, rows: np.ndarray, result: np.ndarray) -> None:
    multiply(layer, pointer(rows), rows.shape[1], len(rows), blank_rounded(layer), pointer(result))


@inline
def multiply(layer: Dense, source: Pointer, stride: int, rows: int, rounded: RoundedRows, result: Pointer) -> None:
    """Apply the layer within a kernel.

    The rows of `source` are `stride` apart, and those of `result` lie end to end.
    """
    panels, groups, _ = layer.panels.shape
    weights = pointer(layer.panels)
    inputs = pointer(rounded.groups)
    sums = pointer(rounded.sums)
    panels_in_cache = (_WEIGHTS_IN_CACHE // (groups * PANEL * MOST_PANELS) + 1) * MOST_PANELS
    for block in range(0, rows, _ROWS_IN_CACHE):
        count = min(_ROWS_IN_CACHE, rows - block)
        for row in range(count):
            if layer.is_bytes:
                _round_to_bytes(source, (block + row) * stride, layer.inputs, rounded, row)
            else:
                _round_to_shorts(source, (block + row) * stride, layer.inputs, rounded, row)
        height = 1 if count <= _MOST_LONE_ROWS else TILE_ROWS
        for first_panel in range(0, panels, panels_in_cache):
            last_panel = min(first_panel + panels_in_cache, panels)
            for row in range(0, count, height):
                panel = first_panel
                while panel < last_panel:
                    first_weight = panel * groups * PANEL
                    end = panel + MOST_PANELS
                    if height == 1 and end <= last_panel:
                        sum_one_row(weights, first_weight, inputs, row * groups, groups, sums, layer.is_bytes)
                    elif TILE_PANELS > 1 and end <= last_panel:
                        sum_whole_tile(weights, first_weight, inputs, row * groups, groups, sums, layer.is_bytes)
                    else:
                        sum_one_panel(weights, first_weight, inputs, row * groups, groups, sums, layer.is_bytes)
                        end = panel + 1
                    own_rows = (row, min(row + height, count))
                    _store_tile(layer, (panel * PANEL, end * PANEL), rounded, own_rows, result, block)
                    panel = end


@inline
def _round_to_shorts(source: Pointer, at: int, inputs: int, rounded: RoundedRows, row: int) -> None:
    sizes = spread(source, 1e-30)
    for k in range(0, inputs, LANES):
        value = load(source, at + k)
        sizes = maximum(sizes, maximum(value, 0 - value))
    size = largest(sizes)
    pointer(rounded.unit)[row] = size / _LARGEST_INPUT
    scale = spread(source, _LARGEST_INPUT / size)
    for k in range(0, inputs, LANES):
        store_rounded(rounded.groups, row * rounded.groups.shape[1] + k // 2, load(source, at + k) * scale)


@inline
def _round_to_bytes(source: Pointer, at: int, inputs: int, rounded: RoundedRows, row: int) -> None:
    """Scale the row as far as its largest input and the longest half of a segment allow."""
    peaks = spread(source, 1e-30)
    lengths = peaks
    for segment in range(0, inputs, 4 * SEGMENT):
        squares = spread(source, 0)
        for k in range(segment, min(segment + 4 * SEGMENT, inputs), LANES):
            square = load(source, at + k) * load(source, at + k)
            squares += square
            peaks = maximum(peaks, square)
        lengths = maximum(lengths, alternate_pairs(squares))
    unit = largest(sqrt(maximum(peaks * _BY_PEAK, lengths * _BY_LENGTH)))
    pointer(rounded.unit)[row] = unit
    scale = 1 / spread(source, unit)
    group = row * rounded.groups.shape[1]
    for segment in range(0, inputs, 4 * SEGMENT):
        group += 1
        for k in range(segment, min(segment + 4 * SEGMENT, inputs), LANES):
            store_bytes(rounded.groups, group, load(source, at + k) * scale + OFFSET)
            group += LANES // 4


@inline
def _store_tile(
    layer: Dense, columns: tuple[int, int], rounded: RoundedRows, rows: tuple[int, int], result: Pointer, block: int
) -> None:
    """Scale the sums of a tile into the result. Those of any rows past the block's last are left out."""
    first_column, end_column = columns
    first_row, end_row = rows
    for column in range(first_column, end_column, LANES):
        unit = load(layer.unit, column)
        bias = load(layer.bias, column)
        for row in range(first_row, end_row):
            sums = to_floats(load(rounded.sums, (row - first_row) * MOST_PANELS * PANEL + column - first_column))
            store(result, (block + row) * len(layer.bias) + column, sums * (unit * pointer(rounded.unit)[row]) + bias)
