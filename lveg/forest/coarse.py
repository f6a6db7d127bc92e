"""Inside-outside with the treebank grammar, over all spans, to decide what to prune.

    lower[A, span] = sum over rules A -> B C of P(rule) * sum over splits of upper[B, left] * upper[C, right]
    upper[A, span] = lower[A, span] + sum over chains A -> B of P(chain) * lower[B, span]

The products of child pairs are summed over splits first, and the rules are applied once a span. Eight neighbouring
spans of one width fill the lanes of a vector (Hall 2015, chapter 7). Each span's scores are divided by their largest,
whose log is kept, so that float32 serves any length. An outside score is the derivative of log Z by the scaled inside
score, which makes their product a posterior.
"""

from typing import NamedTuple

import numpy as np

from lveg.grammar.grammar import Grammar
from lveg.native.compile import inline, kernel
from lveg.native.lanes import (
    LANES,
    Lanes,
    Pointer,
    add_to,
    count_from,
    exp,
    first,
    flush,
    load,
    maximum,
    pointer,
    spread,
    store,
)

TINY = 1e-18  # smaller scores become zero, so that no product of two is denormal, which some processors find slow
NEVER = -1e30  # the log scale of a span with no score


class CoarseGrammar(NamedTuple):
    """The binary rules are grouped by parent, and within that by the narrowest span that is too wide for them."""

    tags: int
    symbols: int
    blocks: np.ndarray  # [blocks * 5] a phrase as left child and four as right; block b has the pairs 4b to 4b + 3
    pair_left: np.ndarray  # [pairs] the pairs in blocks, then those with one tag, then those with two
    pair_right: np.ndarray  # [pairs]
    wide_pairs: int  # how many pairs can cover more than two words
    first_rule: np.ndarray  # [symbols + 1]
    last_wide_rule: np.ndarray  # [symbols]
    rule_pair: np.ndarray  # [binary rules] times LANES
    rule_probability: np.ndarray  # [binary rules]
    chain_parent: np.ndarray  # [chains] those over a phrase first
    chain_child: np.ndarray  # [chains]
    chain_probability: np.ndarray  # [chains]
    chain_rule: np.ndarray  # [chains] the number in the grammar
    wide_chains: int


class Mask(NamedTuple):
    """What each span may hold. A row has a column for each lower symbol, each symbol with no chain, and each chain."""

    kind: np.ndarray  # [length + 1, length + LANES] the row for (width, start); empty if everything is allowed
    allowed: np.ndarray  # [kinds, 2 * symbols + chains] 0 or 1


NO_MASK = Mask(np.zeros((0, 0), np.int32), np.zeros((0, 0), np.float32))


class CoarseChart(NamedTuple):
    """Symbol s on (start, width) is at `base[width] + s * (length - width + 1) + start`. Tags have width 1 only."""

    length: int
    base: np.ndarray  # [length + 1]
    lower: np.ndarray
    upper: np.ndarray
    lower_outside: np.ndarray
    upper_outside: np.ndarray
    scale: np.ndarray  # [length + 1, length + LANES] by (width, start)


def compile_grammar(grammar: Grammar) -> CoarseGrammar:
    tags, symbols = len(grammar.tags), len(grammar.symbols)
    table, probability = grammar.rules.symbols, grammar.rules.probability.astype(np.float32)
    binary, chains = np.flatnonzero(grammar.rules.arity == 2), np.flatnonzero(grammar.rules.arity == 1)
    uses = np.zeros((symbols, symbols))
    np.add.at(uses, (table[binary, 1], table[binary, 2]), grammar.rules.count[binary])
    blocks = []
    for left in range(tags, symbols):  # rare pairs share their blocks, which the outside pass can then skip
        rights = sorted((tags + np.flatnonzero(uses[left, tags:])).tolist(), key=uses[left].__getitem__, reverse=True)
        blocks += [[left, *(rights[i : i + 4] + rights[-1:] * 3)[:4]] for i in range(0, len(rights), 4)]
    pairs = [(left, right) for left, *rights in blocks for right in rights]
    with_tag = [(left, right) for left, right in np.argwhere(uses).tolist() if min(left, right) < tags]
    with_tag.sort(key=sum)  # neighbours then differ in both children, so that one addition need not wait for another
    pairs += [pair for pair in with_tag if max(pair) >= tags]
    wide_pairs = len(pairs)
    pairs += [pair for pair in with_tag if max(pair) < tags]
    pair_left, pair_right = np.array(pairs, np.int32).reshape(-1, 2).T.copy()
    pair_index = np.zeros((symbols, symbols), np.int32)
    pair_index[pair_left, pair_right] = np.arange(len(pairs))
    pair, parent = pair_index[table[binary, 1], table[binary, 2]], table[binary, 0]
    order = np.lexsort((pair, parent))
    first_rule = np.searchsorted(parent[order], np.arange(symbols + 1))
    chains = chains[np.argsort(table[chains, 1] < tags, kind="stable")]
    return CoarseGrammar(
        tags,
        symbols,
        np.array(blocks, np.int32).ravel(),
        pair_left,
        pair_right,
        wide_pairs,
        first_rule,
        first_rule[:-1] + np.bincount(parent[pair < wide_pairs], minlength=symbols),
        pair[order] * np.int32(LANES),
        probability[binary[order]],
        table[chains, 0],
        table[chains, 1],
        probability[chains],
        chains.astype(np.int32),
        int((table[chains, 1] >= tags).sum()),
    )


def coarse_chart(grammar: CoarseGrammar, weights: np.ndarray, mask: Mask, negligible: float) -> CoarseChart:
    """Run both passes over one sentence's tag `weights`. Posteriors below `negligible` are not passed down."""
    chart, room = make_room(grammar, len(weights))
    _inside(grammar, weights, mask, chart, room)
    _outside(grammar, mask, chart, room, max(negligible, TINY))
    return chart


def make_room(grammar: CoarseGrammar, length: int) -> "tuple[CoarseChart, _Room]":
    base, size = _lay_out(length, grammar.tags, grammar.symbols)
    lower, upper, lower_outside, upper_outside = np.zeros((4, size), np.float32)
    scale = np.zeros((length + 1, length + LANES), np.float32)
    chart = CoarseChart(length, base, lower, upper, lower_outside, upper_outside, scale)
    room = _Room(
        *_aligned(4, grammar.symbols * length * LANES),
        *_aligned(1, len(grammar.pair_left) * LANES),
        *_aligned(4, grammar.symbols * LANES),
        *_aligned(1, length * LANES),
        *_aligned(1, (2 * grammar.symbols + len(grammar.chain_rule)) * LANES),
    )
    room.allowed[:] = 1
    return chart, room


class _Room(NamedTuple):
    """Working space for eight spans. Every element named here is a vector of lanes."""

    left: np.ndarray  # [symbols, splits] the left child's score, times the split's scale
    right: np.ndarray  # [symbols, splits]
    left_outside: np.ndarray  # [symbols, splits]
    right_outside: np.ndarray  # [symbols, splits]
    pair: np.ndarray  # [pairs] inside or outside score
    lower: np.ndarray  # [symbols] inside or outside score
    upper: np.ndarray  # [symbols]
    left_sum: np.ndarray  # [symbols] over the splits
    right_largest: np.ndarray  # [symbols] over the splits
    factor: np.ndarray  # [splits]
    allowed: np.ndarray  # [columns of the mask]


def _aligned(rows: int, size: int) -> np.ndarray:
    memory = np.empty(rows * size + LANES, np.float32)
    skip = -memory.__array_interface__["data"][0] // 4 % LANES
    return memory[skip : skip + rows * size].reshape(rows, size)


@kernel
def _lay_out(length: int, tags: int, symbols: int) -> tuple[np.ndarray, int]:
    base, size = np.zeros(length + 1, np.int64), symbols * length
    for width in range(2, length + 1):
        base[width] = size - tags * (length - width + 1)
        size += (symbols - tags) * (length - width + 1)
    return base, size + LANES


@inline
def _read_mask(mask: Mask, width: int, start: int, allowed: Pointer) -> None:
    if len(mask.kind):
        for lane in range(LANES):
            row = mask.kind[width, start + lane]
            for column in range(mask.allowed.shape[1]):
                allowed[column * LANES + lane] = mask.allowed[row, column]


@inline
def _split_scale(chart: CoarseChart, width: int, start: int, split: int) -> Lanes:
    stride = chart.scale.shape[1]
    return load(chart.scale, split * stride + start) + load(chart.scale, (width - split) * stride + start + split)


@inline
def _gather(grammar: CoarseGrammar, chart: CoarseChart, room: _Room, width: int, start: int, scale: Lanes) -> None:
    """Copy the children of eight spans into the room, with the left ones brought to the parents' `scale`."""
    length, splits, upper = chart.length, width - 1, pointer(chart.upper)
    left, right = pointer(room.left), pointer(room.right)
    for split in range(1, width):
        factor = first(exp(_split_scale(chart, width, start, split) - scale), length - width + 1 - start)
        factor = flush(factor, TINY)
        store(room.factor, (split - 1) * LANES, factor)
        at, stride = chart.base[split] + start, length - split + 1
        for symbol in range(0 if split == 1 else grammar.tags, grammar.symbols):
            store(left, (symbol * splits + split - 1) * LANES, flush(load(upper, at + symbol * stride) * factor, TINY))
        at, stride = chart.base[width - split] + start + split, length - width + split + 1
        for symbol in range(0 if split == splits else grammar.tags, grammar.symbols):
            store(right, (symbol * splits + split - 1) * LANES, load(upper, at + symbol * stride))


@inline
def _sum_pairs(grammar: CoarseGrammar, room: _Room, width: int) -> None:
    left, right, pair, blocks = pointer(room.left), pointer(room.right), pointer(room.pair), pointer(grammar.blocks)
    row, phrasal = (width - 1) * LANES, len(grammar.blocks) // 5 * 4
    for block in range(phrasal // 4):
        at = blocks[5 * block] * row
        c0, c1 = blocks[5 * block + 1] * row, blocks[5 * block + 2] * row
        c2, c3 = blocks[5 * block + 3] * row, blocks[5 * block + 4] * row
        s0 = s1 = s2 = s3 = spread(pair, 0)
        for k in range(0, row, LANES):
            child = load(left, at + k)
            s0, s1 = s0 + child * load(right, c0 + k), s1 + child * load(right, c1 + k)
            s2, s3 = s2 + child * load(right, c2 + k), s3 + child * load(right, c3 + k)
        store(pair, 4 * block * LANES, s0)
        store(pair, (4 * block + 1) * LANES, s1)
        store(pair, (4 * block + 2) * LANES, s2)
        store(pair, (4 * block + 3) * LANES, s3)
    lefts, rights = pointer(grammar.pair_left), pointer(grammar.pair_right)
    for p in range(phrasal, len(grammar.pair_left) if width == 2 else grammar.wide_pairs):
        k = 0 if lefts[p] < grammar.tags else row - LANES  # a tag allows one split only
        store(pair, p * LANES, load(left, lefts[p] * row + k) * load(right, rights[p] * row + k))


@inline
def _apply_rules(grammar: CoarseGrammar, room: _Room, width: int) -> None:
    pair, where, weight = pointer(room.pair), pointer(grammar.rule_pair), pointer(grammar.rule_probability)
    for symbol in range(grammar.tags, grammar.symbols):
        r, last = (
            grammar.first_rule[symbol],
            grammar.first_rule[symbol + 1] if width == 2 else grammar.last_wide_rule[symbol],
        )
        s0 = s1 = s2 = s3 = spread(pair, 0)
        while r + 4 <= last:  # four sums, so that each need not wait for the one before
            s0, s1 = s0 + load(pair, where[r]) * weight[r], s1 + load(pair, where[r + 1]) * weight[r + 1]
            s2, s3 = s2 + load(pair, where[r + 2]) * weight[r + 2], s3 + load(pair, where[r + 3]) * weight[r + 3]
            r += 4
        for rest in range(r, last):
            s0 += load(pair, where[rest]) * weight[rest]
        store(room.lower, symbol * LANES, s0 + s1 + s2 + s3)


@kernel
def _inside(grammar: CoarseGrammar, weights: np.ndarray, mask: Mask, chart: CoarseChart, room: _Room) -> None:
    length, symbols = chart.length, grammar.symbols
    lower, upper, allowed = pointer(room.lower), pointer(room.upper), pointer(room.allowed)
    for width in range(1, length + 1):
        spans, lowest = length - width + 1, 0 if width == 1 else grammar.tags
        for start in range(0, spans, LANES):
            _read_mask(mask, width, start, allowed)
            if width == 1:
                scale = spread(lower, 0)
                for symbol in range(symbols):
                    store(lower, symbol * LANES, 0)
                for lane in range(min(LANES, spans - start)):
                    for tag in range(grammar.tags):
                        lower[tag * LANES + lane] = weights[start + lane, tag]
            else:
                scale = spread(lower, NEVER)
                for split in range(1, width):
                    scale = maximum(scale, _split_scale(chart, width, start, split))
                _gather(grammar, chart, room, width, start, scale)
                _sum_pairs(grammar, room, width)
                _apply_rules(grammar, room, width)
            peak = spread(lower, 0)
            for symbol in range(lowest, symbols):
                score = load(lower, symbol * LANES) * load(allowed, symbol * LANES)
                store(lower, symbol * LANES, score)
                store(upper, symbol * LANES, score * load(allowed, (symbols + symbol) * LANES))
                peak = maximum(peak, score)
            for c in range(len(grammar.chain_rule) if width == 1 else grammar.wide_chains):
                weight = load(allowed, (2 * symbols + c) * LANES) * grammar.chain_probability[c]
                add_to(upper, grammar.chain_parent[c] * LANES, load(lower, grammar.chain_child[c] * LANES) * weight)
            shrink = first(1 / maximum(peak, 1e-30), spans - start)
            for symbol in range(lowest, symbols):  # lanes past the last span put zeros on the next symbol's row
                at = chart.base[width] + symbol * spans + start
                add_to(chart.lower, at, flush(load(lower, symbol * LANES) * shrink, TINY))
                add_to(chart.upper, at, flush(load(upper, symbol * LANES) * shrink, TINY))
            store(lower, 0, peak)
            store(upper, 0, scale)
            for lane in range(min(LANES, spans - start)):
                chart.scale[width, start + lane] = upper[lane] + np.log(lower[lane]) if lower[lane] > 1e-30 else NEVER


@inline
def _unsum_pairs(grammar: CoarseGrammar, room: _Room, width: int, negligible: float) -> None:
    """Pass each pair's outside score to its two children at every split."""
    left, right, pair = pointer(room.left), pointer(room.right), pointer(room.pair)
    left_outside, right_outside = pointer(room.left_outside), pointer(room.right_outside)
    lefts, rights = pointer(grammar.pair_left), pointer(grammar.pair_right)
    row, phrasal = (width - 1) * LANES, len(grammar.blocks) // 5 * 4
    for symbol in range(grammar.tags):
        store(left_outside, symbol * row, 0)
        store(right_outside, symbol * row + row - LANES, 0)
    for symbol in range(grammar.tags, grammar.symbols):
        whole = peak = spread(pair, 0)
        for at in range(symbol * row, symbol * row + row, LANES):
            whole, peak = whole + load(left, at), maximum(peak, load(right, at))
            store(left_outside, at, 0)
            store(right_outside, at, 0)
        store(room.left_sum, symbol * LANES, whole)
        store(room.right_largest, symbol * LANES, peak)
    largest = pointer(room.right_largest)
    for p in range(0, phrasal, 4):
        o0, o1 = load(pair, p * LANES), load(pair, (p + 1) * LANES)
        o2, o3 = load(pair, (p + 2) * LANES), load(pair, (p + 3) * LANES)
        bound = o0 * load(largest, rights[p] * LANES) + o1 * load(largest, rights[p + 1] * LANES)
        bound += o2 * load(largest, rights[p + 2] * LANES) + o3 * load(largest, rights[p + 3] * LANES)
        if count_from(bound * load(room.left_sum, lefts[p] * LANES), negligible):
            b, c0, c1, c2, c3 = (
                lefts[p] * row,
                rights[p] * row,
                rights[p + 1] * row,
                rights[p + 2] * row,
                rights[p + 3] * row,
            )
            for k in range(0, row, LANES):
                child, summed = load(left, b + k), o0 * load(right, c0 + k) + o1 * load(right, c1 + k)
                add_to(left_outside, b + k, summed + o2 * load(right, c2 + k) + o3 * load(right, c3 + k))
                add_to(right_outside, c0 + k, o0 * child)
                add_to(right_outside, c1 + k, o1 * child)
                add_to(right_outside, c2 + k, o2 * child)
                add_to(right_outside, c3 + k, o3 * child)
    for p in range(phrasal, len(grammar.pair_left) if width == 2 else grammar.wide_pairs):
        k = 0 if lefts[p] < grammar.tags else row - LANES
        outside, b, c = load(pair, p * LANES), lefts[p] * row + k, rights[p] * row + k
        add_to(left_outside, b, outside * load(right, c))
        add_to(right_outside, c, outside * load(left, b))


@inline
def _scatter(grammar: CoarseGrammar, chart: CoarseChart, room: _Room, width: int, start: int) -> None:
    """The inverse of `_gather`, for outside scores."""
    length, splits, outside = chart.length, width - 1, pointer(chart.upper_outside)
    left, right = pointer(room.left_outside), pointer(room.right_outside)
    for split in range(1, width):
        factor = load(room.factor, (split - 1) * LANES)
        at, stride = chart.base[split] + start, length - split + 1
        for symbol in range(0 if split == 1 else grammar.tags, grammar.symbols):
            add_to(outside, at + symbol * stride, load(left, (symbol * splits + split - 1) * LANES) * factor)
        at, stride = chart.base[width - split] + start + split, length - width + split + 1
        for symbol in range(0 if split == splits else grammar.tags, grammar.symbols):
            add_to(outside, at + symbol * stride, load(right, (symbol * splits + split - 1) * LANES))


@kernel
def _outside(grammar: CoarseGrammar, mask: Mask, chart: CoarseChart, room: _Room, negligible: float) -> None:
    length, symbols = chart.length, grammar.symbols
    lower, upper, allowed, pair = pointer(room.lower), pointer(room.upper), pointer(room.allowed), pointer(room.pair)
    where, weight = pointer(grammar.rule_pair), pointer(grammar.rule_probability)
    root = chart.base[length] + symbols - 1
    if chart.upper[root] == 0:
        return
    chart.upper_outside[root] = 1 / chart.upper[root]
    for width in range(length, 0, -1):
        spans, lowest = length - width + 1, 0 if width == 1 else grammar.tags
        for start in range(0, spans, LANES):
            _read_mask(mask, width, start, allowed)
            for symbol in range(lowest, symbols):
                at = chart.base[width] + symbol * spans + start
                outside = flush(first(load(chart.upper_outside, at), spans - start), TINY)
                store(upper, symbol * LANES, outside)
                store(lower, symbol * LANES, outside * load(allowed, (symbols + symbol) * LANES))
            for c in range(len(grammar.chain_rule) if width == 1 else grammar.wide_chains):
                chain = load(allowed, (2 * symbols + c) * LANES) * grammar.chain_probability[c]
                add_to(lower, grammar.chain_child[c] * LANES, load(upper, grammar.chain_parent[c] * LANES) * chain)
            busy = False
            for symbol in range(lowest, symbols):
                at = chart.base[width] + symbol * spans + start
                inside, outside = load(chart.lower, at), load(lower, symbol * LANES)
                add_to(chart.lower_outside, at, outside)
                if width > 1 and count_from(inside * outside, negligible):
                    if not busy:
                        busy = True
                        for p in range(len(grammar.pair_left) if width == 2 else grammar.wide_pairs):
                            store(pair, p * LANES, 0)
                    # A symbol that has no inside score, be it masked or flushed, passes nothing down.
                    outside = flush(inside * outside, TINY) / maximum(inside, TINY)
                    last = grammar.first_rule[symbol + 1] if width == 2 else grammar.last_wide_rule[symbol]
                    for r in range(grammar.first_rule[symbol], last):
                        add_to(pair, where[r], outside * weight[r])
            if busy:
                scale = maximum(load(chart.scale, width * chart.scale.shape[1] + start), NEVER)
                _gather(grammar, chart, room, width, start, scale)
                _unsum_pairs(grammar, room, width, negligible)
                _scatter(grammar, chart, room, width, start)
