"""This part checks that the kernels use vector instructions, and how near each comes to the core's peak."""

import re
import time
from argparse import Namespace
from collections import Counter
from collections.abc import Sequence
from typing import Any
from unittest.mock import patch

import numba
import numpy as np

from benchmarks import measure
from benchmarks.parsing import model_of
from benchmarks.stages import stage_seconds
from lveg.chart.fused.mixtures import run_chart
from lveg.chart.inside_outside import inside_outside
from lveg.forest.coarse.chart import blank_chart, blank_workspace
from lveg.forest.coarse.inside import inside_pass
from lveg.forest.coarse.outside import outside_pass
from lveg.forest.coarse.rules import CoarseGrammar, compile_grammar
from lveg.forest.forests import PASS
from lveg.forest.masks import NO_MASK
from lveg.forest.query import Query
from lveg.forest.treebank import TreebankPruner
from lveg.grammar.grammar import Grammar
from lveg.models.model import Model
from lveg.models.model_file import read_model
from lveg.models.parser import Parser
from lveg.native.dense import Dense
from lveg.native.lanes import LANES, load, pointer, registers, store
from lveg.native.tiles import HAS_BYTE_PRODUCTS, PANEL, SEGMENT, TILE_PANELS, TILE_ROWS, sum_whole_tile
from lveg.stages.span_model.settings import SpanSettings

_ROUNDS = 100_000_000
_CHAINS = (0,) * 10  # independent multiply-adds, enough to keep every unit busy
_TILES = 500_000
_GROUPS = 100  # of inputs, in a tile
_OF_EXP = 15  # operations
_MULTIPLY_ADD = re.compile(r"\bvfn?m(?:add|sub)\d+([ps])[sd]\b|\bfml[as]\s+v")

Sentences = Sequence[Sequence[str]]


def report(args: Namespace) -> None:
    model = read_model(model_of(args))
    sentences = measure.dev_sentences(args.data)
    Parser(model).parse(sentences[0])
    TreebankPruner(model.grammar, model.settings).forests([Query(sentences[0])])
    measure.header("Kernel", "Vector multiply-adds", "Scalar multiply-adds")
    for name, kernel in {"coarse inside": inside_pass, "coarse outside": outside_pass, "mixtures": run_chart}.items():
        counts = _multiply_adds(kernel)
        measure.row(name, counts["vector"], counts["scalar"])

    floats = _peak_rate(_spin, np.float32, operations=2 * _ROUNDS * len(_CHAINS) * LANES)
    bits = model.settings.of(SpanSettings).bits if HAS_BYTE_PRODUCTS else 16
    integers = _peak_of_tiles(bits)
    seconds = stage_seconds(model_of(args), sentences)
    dense, steps = _network_operations(model, sentences)
    rates = {
        f"The core's peak in {bits}-bit integers": (integers, integers),
        "Dense layers": (dense / seconds["Dense layers"], integers),
        "The LSTM's steps, their products alone": (steps / seconds["The LSTM's steps"], integers),
        "The core's peak in float32": (floats, floats),
        "Span scores and the CRF": (_span_operations(model, sentences) / seconds["Span scores and the CRF"], floats),
        "The Gaussian chart's inside pass": (_gaussian_rate(model, sentences), floats),
        "The treebank grammar's inside pass": (_coarse_rate(model.grammar, sentences), floats),
    }
    measure.header("On dev", "Billion useful operations a second", "Share of the peak")
    for name, (rate, peak) in rates.items():
        measure.row(name, round(rate / 1e9), rate / peak)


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


@numba.njit
def _spin_tile(memory: np.ndarray, is_bytes: bool) -> None:
    """Multiply one tile again and again. It is small enough for the first-level cache."""
    for turn in range(_TILES):
        sum_whole_tile(pointer(memory), 0, pointer(memory), turn & 7, _GROUPS, pointer(memory), is_bytes)


def _peak_of_tiles(bits: int) -> float:
    """With 8 bits, the first group of each segment is no input, and so is not counted."""
    useful_groups = _GROUPS * SEGMENT // (SEGMENT + 1) if bits == 8 else _GROUPS
    products = _TILES * TILE_ROWS * TILE_PANELS * PANEL * useful_groups * (32 // bits)
    return _peak_rate(lambda memory: _spin_tile(memory, bits == 8), np.int32, operations=2 * products)


def _peak_rate(spin: Any, dtype: type, operations: int) -> float:
    """Return the operations a second, given those of one call."""
    memory = np.full(TILE_PANELS * _GROUPS * PANEL, 0.5).astype(dtype)
    times = []
    for _ in range(4):
        began = time.process_time()
        spin(memory.copy())
        times.append(time.process_time() - began)
    return operations / min(times)


def _network_operations(model: Model, sentences: Sentences) -> tuple[int, int]:
    """Count the multiplications and additions of the dense layers, and those of the LSTM's recurrence."""
    dense = 0
    apply = Dense.__call__

    def counted(layer: Dense, rows: np.ndarray, result: np.ndarray | None = None) -> np.ndarray:
        nonlocal dense
        dense += 2 * len(rows) * layer.inputs * len(layer.bias)
        return apply(layer, rows, result)

    with patch.object(Dense, "__call__", counted):
        Parser(model).predict(sentences)
    sizes = model.settings.of(SpanSettings)
    steps = sum(len(words) - 1 for words in sentences)
    return dense, steps * sizes.layers * 2 * (2 * 4 * sizes.width**2)


def _span_operations(model: Model, sentences: Sentences) -> int:
    """Count the operations of the scores and the inside pass. The outside pass is timed but not counted."""
    lengths = np.array([len(words) for words in sentences])
    spans = lengths * (lengths + 1) // 2
    splits = (lengths**3 - lengths) // 6
    return int(spans.sum()) * 2 * model.settings.of(SpanSettings).boundary + int(splits.sum()) * (5 + _OF_EXP)


def _gaussian_rate(model: Model, sentences: Sentences) -> float:
    """Return the rate of overlaps: one for each component of a node and each component of a slot that it fills."""
    forests = model.forest_builder.forests([Query(words) for words in sentences]).forests
    parents = forests.parents()
    first_node = forests.first_node[forests.node_sentences()[parents]]
    rule = forests.edges["rule"]
    has_rule = rule != PASS
    node_rules = np.unique(np.stack([parents, rule])[:, has_rule], axis=1)
    entries = np.bincount(node_rules[0], minlength=len(forests.nodes))
    entries[parents[~has_rule]] += entries[(first_node + forests.edges["left"])[~has_rule]]
    pairs = 0
    for side in ("left", "right"):
        child = forests.edges[side]
        slots = np.unique(np.stack([first_node + child, rule])[:, has_rule & (child >= 0)], axis=1)
        pairs += int(entries[slots[0]].sum())
    sizes = model.settings.model
    operations = pairs * sizes.components**2 * (3 * sizes.dimension + 8 + _OF_EXP)

    [member] = model.members.values()
    times = []
    for _ in range(4):
        began = time.process_time()
        inside_outside(member.form, forests, member.settings.chart, outside=False)
        times.append(time.process_time() - began)
    return operations / min(times)


def _coarse_rate(grammar: Grammar, sentences: Sentences) -> float:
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
    """Count the multiplications and additions that a sentence's inside pass needs, without padding or idle lanes."""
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
