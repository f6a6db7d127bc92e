"""The innermost loop of a matrix product multiplies a tile of rows by some panels of weights, in integers.

A tile's sums stay in registers throughout, so its size depends on the CPU. The sums are exact, so the result does not.

An element of 32 bits holds a *group* of neighbouring inputs or weights: two of 16 bits, or four of 8. Inputs of 8 bits
are unsigned, and so have `OFFSET` added. They come in *segments*, and each segment's first group is no input: its
weights are what the sums start from, which takes the offset out again.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from lveg.native.instructions import cpu_has

PANEL = 16  # outputs, whose sums fill one register of AVX-512 or two of AVX2
TILE_ROWS = 6
MOST_PANELS = 4  # of any tile; one with a single row has this many
# The sums take 24 of AVX-512's 32 registers, or 12 of AVX2's 16. The rest hold the weights and an input.
TILE_PANELS = MOST_PANELS if cpu_has("avx512bw") else 1
SEGMENT = 24  # groups of inputs
OFFSET = 64

HAS_BYTE_PRODUCTS = cpu_has("avx2")
# VNNI adds four products to a sum of 32 bits. Without it, each half of that sum takes two products, and wraps around.
HAS_VNNI = cpu_has("avx512vnni" if cpu_has("avx512bw") else "avxvnni")

_WHOLE = ir.IntType(32)
_REGISTER = ir.VectorType(_WHOLE, PANEL if cpu_has("avx512bw") else PANEL // 2)
_SHORTS = ir.VectorType(ir.IntType(16), 2 * _REGISTER.count)
_BYTES = ir.VectorType(ir.IntType(8), 4 * _REGISTER.count)


def _add_pair_products(builder: Any, sums: Any, pairs: Any, others: Any) -> Any:
    """Emit sums + a a' + b b', where each lane of 32 bits holds (a, b) in `pairs` and (a', b') in `others`."""
    wide = ir.VectorType(_WHOLE, _SHORTS.count)
    left, right = (builder.sext(builder.bitcast(value, _SHORTS), wide) for value in (pairs, others))
    products = builder.mul(left, right)
    even, odd = (builder.shuffle_vector(products, products, _REGISTER([*range(i, wide.count, 2)])) for i in (0, 1))
    return builder.add(sums, builder.add(even, odd))


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    signature = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), values)


def _add_byte_products(builder: Any, sums: Any, weights: Any, inputs: Any) -> Any:
    if HAS_VNNI:
        return _call(builder, f"llvm.x86.avx512.vpdpbusd.{32 * _REGISTER.count}", _REGISTER, sums, inputs, weights)
    name = "llvm.x86.avx512.pmaddubs.w.512" if _REGISTER.count == PANEL else "llvm.x86.avx2.pmadd.ub.sw"
    products = _call(builder, name, _SHORTS, builder.bitcast(inputs, _BYTES), builder.bitcast(weights, _BYTES))
    return builder.bitcast(builder.add(builder.bitcast(sums, _SHORTS), products), _REGISTER)


def _add_segment(builder: Any, total: Any, sums: Any) -> Any:
    if HAS_VNNI:
        return builder.add(total, sums)
    return _add_pair_products(builder, total, sums, _SHORTS([1] * _SHORTS.count))


class _Tile:
    """This emits the loops of one tile. A *column* is as much of a panel as one register holds."""

    def __init__(self, builder: Any, values: Any, rows: int, panels: int) -> None:
        weights, first_weight, inputs, first_input, self._groups, result = values
        self._builder = builder
        self._weights = builder.bitcast(builder.gep(weights, [first_weight]), _REGISTER.as_pointer())
        self._inputs = builder.gep(inputs, [first_input])
        self._in_panel = PANEL // _REGISTER.count
        self._rows = rows
        self._columns = panels * self._in_panel
        places = [(row, column) for row in range(rows) for column in range(self._columns)]
        self._sums = {place: cgutils.alloca_once(builder, _REGISTER) for place in places}
        result = builder.bitcast(result, _REGISTER.as_pointer())
        row_size = MOST_PANELS * self._in_panel
        self._results = {
            (row, column): builder.gep(result, [_WHOLE(row * row_size + column)]) for row, column in places
        }

    def sum_shorts(self) -> None:
        builder = self._builder
        for own in self._sums.values():
            builder.store(_REGISTER(None), own)
        self._add_products(_add_pair_products, self._groups.type(0), self._groups)
        for place, own in self._sums.items():
            builder.store(builder.load(own), self._results[place], align=4)

    def sum_bytes(self) -> None:
        builder = self._builder
        index = self._groups.type
        for result in self._results.values():
            builder.store(_REGISTER(None), result, align=4)
        with cgutils.for_range_slice(builder, index(0), self._groups, index(SEGMENT + 1)) as (start, _):
            starts = self._weights_of(start)
            for (_, column), own in self._sums.items():
                builder.store(starts[column], own)
            end = builder.add(start, index(SEGMENT + 1))
            end = builder.select(builder.icmp_signed("<", end, self._groups), end, self._groups)
            self._add_products(_add_byte_products, builder.add(start, index(1)), end)
            for place, own in self._sums.items():
                total = builder.load(self._results[place], align=4)
                builder.store(_add_segment(builder, total, builder.load(own)), self._results[place], align=4)

    def _add_products(self, add: Callable[..., Any], start: Any, end: Any) -> None:
        builder = self._builder
        with cgutils.for_range(builder, end, start) as loop:
            weights = self._weights_of(loop.index)
            for row in range(self._rows):
                group = builder.load(builder.gep(self._inputs, [self._at(row, loop.index)]), align=4)
                in_first_lane = builder.insert_element(_REGISTER(None), group, _WHOLE(0))
                inputs = builder.shuffle_vector(in_first_lane, in_first_lane, _REGISTER(None))
                for column, own in enumerate(weights):
                    sums = self._sums[row, column]
                    builder.store(add(builder, builder.load(sums), own, inputs), sums)

    def _weights_of(self, group: Any) -> list[Any]:
        builder = self._builder
        index = self._groups.type
        weights = []
        for column in range(self._columns):
            panel, part = divmod(column, self._in_panel)
            at = builder.add(builder.mul(self._at(panel, group), index(self._in_panel)), index(part))
            weights.append(builder.load(builder.gep(self._weights, [at]), align=4))
        return weights

    def _at(self, line: int, group: Any) -> Any:
        return self._builder.add(self._builder.mul(self._groups, self._groups.type(line)), group)


def _tile_of(rows: int, panels: int) -> Any:
    """Return a function for kernels that sums a tile of so many rows and panels."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        *operands, is_bytes = values
        tile = _Tile(builder, operands, rows, panels)
        if not HAS_BYTE_PRODUCTS:
            tile.sum_shorts()
            return context.get_dummy_value()
        with builder.if_else(is_bytes) as (in_bytes, in_shorts):
            with in_bytes:
                tile.sum_bytes()
            with in_shorts:
                tile.sum_shorts()
        return context.get_dummy_value()

    def sum_tile(
        _: Any, weights: Any, weight: Any, inputs: Any, input_: Any, groups: Any, sums: Any, is_bytes: Any
    ) -> Any:
        """Fill the first rows and panels of `sums` [TILE_ROWS, MOST_PANELS, PANEL].

        The tile starts at one element of `weights` [panels, groups, PANEL], and at one of `inputs` [rows, groups].
        """
        return types.none(weights, types.intp, inputs, types.intp, types.intp, sums, types.boolean), emit

    return intrinsic(sum_tile)


sum_whole_tile = _tile_of(TILE_ROWS, TILE_PANELS)
sum_one_panel = _tile_of(TILE_ROWS, 1)
sum_one_row = _tile_of(1, MOST_PANELS)
