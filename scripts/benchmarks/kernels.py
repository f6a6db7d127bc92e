"""Whether the kernels use vector instructions, and how near the coarse pass comes to the core's peak."""

import re
import time
from argparse import Namespace
from collections import Counter
from typing import Any

import numba
import numpy as np

from benchmarks import measure
from benchmarks.parsing import model_of
from lveg.chart.fused.mixtures import run_chart
from lveg.forest.coarse.chart import blank_chart, blank_workspace
from lveg.forest.coarse.inside import inside_pass
from lveg.forest.coarse.outside import outside_pass
from lveg.forest.coarse.rules import CoarseGrammar, compile_grammar
from lveg.forest.masks import NO_MASK
from lveg.grammar.grammar import Grammar
from lveg.models.model_file import read_model
from lveg.models.parser import Parser
from lveg.native.lanes import LANES, load, pointer, registers, store

_ROUNDS = 100_000_000
_CHAINS = (0,) * 10  # independent multiply-adds, enough to keep every unit busy
_MULTIPLY_ADD = re.compile(r"\bvfn?m(?:add|sub)\d+([ps])[sd]\b|\bfml[as]\s+v")


def report(args: Namespace) -> None:
    model = read_model(model_of(args))
    sentences = measure.dev_sentences(args.data)
    Parser(model).parse(sentences[0])
    measure.header("Kernel", "Vector multiply-adds", "Scalar multiply-adds")
    for name, kernel in {"coarse inside": inside_pass, "coarse outside": outside_pass, "mixtures": run_chart}.items():
        counts = _multiply_adds(kernel)
        measure.row(name, counts["vector"], counts["scalar"])

    peak = _peak_rate()
    coarse = _coarse_rate(model.grammar, sentences)
    measure.header("float32", "GFLOP/s", "Share of the peak")
    measure.row("the core's peak", peak / 1e9, 1.0)
    measure.row("coarse inside pass on dev", coarse / 1e9, coarse / peak)


def _multiply_adds(kernel: Any) -> Counter[str]:
    """Count packed and scalar multiply-adds. A kernel from the cache has no assembly, so compile it again."""
    fresh = numba.njit(kernel.signatures[:1], error_model="numpy")(kernel.py_func)
    kinds = _MULTIPLY_ADD.findall(fresh.inspect_asm(fresh.signatures[0]))
    return Counter("scalar" if kind == "s" else "vector" for kind in kinds)


@numba.njit
def _spin(memory: np.ndarray) -> None:
    factor = load(memory, 0)
    sums = registers(pointer(memory), _CHAINS)
    for chain in range(len(_CHAINS)):
        store(sums, chain * LANES, load(memory, chain))
    for _ in range(_ROUNDS):
        for chain in range(len(_CHAINS)):
            store(sums, chain * LANES, load(sums, chain * LANES) * factor + factor)
    for chain in range(len(_CHAINS)):
        store(memory, chain * LANES, load(sums, chain * LANES))


def _peak_rate() -> float:
    """Operations a second."""
    memory = np.full(len(_CHAINS) * LANES, 0.5, np.float32)
    _spin(memory.copy())
    began = time.process_time()
    _spin(memory)
    return _ROUNDS * len(_CHAINS) * LANES * 2 / (time.process_time() - began)


def _coarse_rate(grammar: Grammar, sentences: list[list[str]]) -> float:
    coarse = compile_grammar(grammar)
    operations = 0
    seconds = 0.0
    for words in sentences:
        tag_weights = grammar.lexicon.candidates([words]).weight
        chart = blank_chart(coarse, len(words))
        work = blank_workspace(coarse, len(words))
        began = time.perf_counter()
        inside_pass(coarse, tag_weights, NO_MASK, chart, work)
        seconds += time.perf_counter() - began
        operations += _operations(coarse, len(words))
    return operations / seconds


def _operations(grammar: CoarseGrammar, length: int) -> int:
    """The inside pass's multiplications and additions that a sentence needs: none for padding or for idle lanes."""
    all_pairs = zip(grammar.pair_left, grammar.pair_right, strict=True)
    phrasal_pairs = len({pair for pair in all_pairs if min(pair) >= grammar.tags})
    pairs_in_blocks = len(grammar.blocks) // 5 * 4
    wide_rules = int((grammar.last_wide_rule - grammar.first_rule[:-1]).sum())
    count = 0
    for width in range(2, length + 1):
        pairs = len(grammar.pair_left) if width == 2 else grammar.wide_pairs
        rules = len(grammar.rule_pair) if width == 2 else wide_rules
        of_pairs = 2 * phrasal_pairs * (width - 1) + pairs - pairs_in_blocks
        spans = length - width + 1
        count += spans * (of_pairs + 2 * rules + 2 * grammar.wide_chains)
    return count
