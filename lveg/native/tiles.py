"""The innermost loop of a matrix product multiplies a tile of rows by some panels of weights, in 16-bit integers.

A tile's sums stay in registers throughout, so its size depends on the CPU. The sums are exact, so the result does not.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from lveg.native.instructions import cpu_has

PANEL = 16  # outputs, whose sums fill one register of AVX-512 or two of AVX2
TILE_ROWS = 6
# The sums take 24 of AVX-512's 32 registers, or 12 of AVX2's 16. The rest hold the weights and an input.
TILE_PANELS = 4 if cpu_has("avx512bw") else 1

_WHOLE = ir.IntType(32)
_SUMS = ir.VectorType(_WHOLE, PANEL)


def _add_pair_products(builder: Any, sums: Any, pairs: Any, others: Any) -> Any:
    """Emit sums + a a' + b b', where each lane of 32 bits holds (a, b) in `pairs` and (a', b') in `others`."""
    shorts = ir.VectorType(ir.IntType(16), 2 * PANEL)
    wide = ir.VectorType(_WHOLE, 2 * PANEL)
    left, right = (builder.sext(builder.bitcast(value, shorts), wide) for value in (pairs, others))
    products = builder.mul(left, right)
    even, odd = (builder.shuffle_vector(products, products, _SUMS(list(range(i, 2 * PANEL, 2)))) for i in (0, 1))
    return builder.add(sums, builder.add(even, odd))


def _tile_of(panels: int) -> Any:
    """Return a function for kernels that sums a tile of so many panels."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        weights, first_weight, inputs, first_input, pairs, result = values
        weights = builder.bitcast(builder.gep(weights, [first_weight]), _SUMS.as_pointer())
        inputs = builder.gep(inputs, [first_input])
        sums = [cgutils.alloca_once_value(builder, _SUMS(None)) for _ in range(TILE_ROWS * panels)]

        def element(memory: Any, line: int, pair: Any) -> Any:
            return builder.load(builder.gep(memory, [builder.add(builder.mul(pairs, pairs.type(line)), pair)]), align=4)

        with cgutils.for_range(builder, pairs) as loop:
            by_panel = [element(weights, panel, loop.index) for panel in range(panels)]
            for row in range(TILE_ROWS):
                in_first_lane = builder.insert_element(_SUMS(None), element(inputs, row, loop.index), _WHOLE(0))
                pair = builder.shuffle_vector(in_first_lane, in_first_lane, _SUMS(None))
                for panel, own in enumerate(by_panel):
                    place = sums[row * panels + panel]
                    builder.store(_add_pair_products(builder, builder.load(place), own, pair), place)
        result = builder.bitcast(result, _SUMS.as_pointer())
        for i, place in enumerate(sums):
            row, panel = divmod(i, panels)
            builder.store(builder.load(place), builder.gep(result, [_WHOLE(row * TILE_PANELS + panel)]), align=4)
        return context.get_dummy_value()

    def sum_tile(_: Any, weights: Any, weight: Any, inputs: Any, input_: Any, pairs: Any, sums: Any) -> Any:
        """Fill the first panels of `sums` [TILE_ROWS, TILE_PANELS, PANEL].

        The tile starts at one element of `weights` [panels, pairs, PANEL], and at one of `inputs` [rows, pairs].
        """
        return types.none(weights, types.intp, inputs, types.intp, types.intp, sums), emit

    return intrinsic(sum_tile)


sum_whole_tile = _tile_of(TILE_PANELS)
sum_one_panel = _tile_of(1)
