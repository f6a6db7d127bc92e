"""Whether the kernels use vector instructions, and how near the coarse pass comes to the core's peak."""

import re
import time
from argparse import Namespace
from collections import Counter
from typing import Any

import numba
import numpy as np

import lveg
from benchmarks import measure
from benchmarks.parsing import model_of
from lveg.chart.fused import mixtures
from lveg.forest import coarse
from lveg.native.lanes import LANES, load, store

_ROUNDS = 100_000_000


@numba.njit
def _spin(memory: np.ndarray) -> None:
    """Ten independent multiply-adds of eight lanes, which keep every unit busy."""
    a, b, c, d, e = load(memory, 0), load(memory, 1), load(memory, 2), load(memory, 3), load(memory, 4)
    f, g, h, i, j, x = (
        load(memory, 5),
        load(memory, 6),
        load(memory, 7),
        load(memory, 8),
        load(memory, 9),
        load(memory, 10),
    )
    for _ in range(_ROUNDS):
        a, b, c, d, e, f, g, h, i, j = (
            a * x + x,
            b * x + x,
            c * x + x,
            d * x + x,
            e * x + x,
            f * x + x,
            g * x + x,
            h * x + x,
            i * x + x,
            j * x + x,
        )
    store(memory, 0, a + b + c + d + e + f + g + h + i + j)


def _multiply_adds(kernel: Any) -> Counter[str]:
    """Count packed and scalar multiply-adds. A kernel from the cache has no assembly, so compile it again."""
    fresh = numba.njit(kernel.signatures[:1], error_model="numpy")(kernel.py_func)
    found = re.findall(r"\bvfn?m(?:add|sub)\d+([ps])[sd]\b|\bfml[as]\s+(v)", fresh.inspect_asm(fresh.signatures[0]))
    return Counter("scalar" if kind == "s" else "vector" for kind, _ in found)


def _operations(grammar: coarse.CoarseGrammar, length: int) -> int:
    """The inside pass's multiplications and additions that a sentence needs: none for padding or for idle lanes."""
    phrasal = len(
        {pair for pair in zip(grammar.pair_left, grammar.pair_right, strict=True) if min(pair) >= grammar.tags}
    )
    blocked, wide_rules = len(grammar.blocks) // 5 * 4, int((grammar.last_wide_rule - grammar.first_rule[:-1]).sum())
    count = 0
    for width in range(2, length + 1):
        pairs, rules = (
            (len(grammar.pair_left), len(grammar.rule_pair)) if width == 2 else (grammar.wide_pairs, wide_rules)
        )
        count += (length - width + 1) * (
            2 * phrasal * (width - 1) + pairs - blocked + 2 * rules + 2 * grammar.wide_chains
        )
    return count


def report(args: Namespace) -> None:
    parser, sentences = lveg.load(model_of(args)), measure.dev_sentences(args.data)
    parser.parse(sentences[0])
    measure.header("Kernel", "Vector multiply-adds", "Scalar multiply-adds")
    for name, kernel in {
        "coarse inside": coarse._inside,
        "coarse outside": coarse._outside,
        "mixtures": mixtures._sweep,
    }.items():
        counts = _multiply_adds(kernel)
        measure.row(name, counts["vector"], counts["scalar"])

    _spin(np.full(4 * LANES, 0.5, np.float32))
    began = time.process_time()
    _spin(np.full(4 * LANES, 0.5, np.float32))
    peak = _ROUNDS * 10 * LANES * 2 / (time.process_time() - began)
    grammar, operations, seconds = coarse.compile_grammar(parser.grammar), 0, 0.0
    for words in sentences:
        weights = parser.grammar.lexicon.candidates([words]).weight
        chart, room = coarse.make_room(grammar, len(words))
        began = time.perf_counter()
        coarse._inside(grammar, weights, coarse.NO_MASK, chart, room)
        seconds += time.perf_counter() - began
        operations += _operations(grammar, len(words))
    measure.header("float32", "GFLOP/s", "Share of the peak")
    for name, rate in (("the core's peak", peak), ("coarse inside pass on dev", operations / seconds)):
        measure.row(name, rate / 1e9, rate / peak)
