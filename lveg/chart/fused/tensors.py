"""Inside-outside for discrete subtypes.

    inside[node, x] = sum over rules of sum over y, z of weight[rule, x, y, z] * pairs[rule, y, z]
    pairs[rule, y, z] = sum over the rule's edges of inside[left, y] * inside[right, z]

Weights may be negative, as spectral estimates are, so nothing here takes the log of one. An outside score is the
derivative of log Z by the node's scaled inside score.
"""

from typing import NamedTuple

import numpy as np

from lveg.chart.fused.scaling import scale_edges
from lveg.chart.request import LEAST, Marginals, Request
from lveg.forest.forests import PASS, Forests
from lveg.native.compile import inline, kernel
from lveg.native.lanes import LANES, Pointer, add_to, first, load, pointer, spread, store, total
from lveg.weights.family import Tensors

# Smaller scores, relative to their node's largest, become zero: denormal numbers are slow on some processors.
_TINY = 1e-18


class _Room(NamedTuple):
    """Working space for one sentence. Node n is row n + 1, and row 0 answers for a missing child."""

    stride: int
    scale: np.ndarray  # [nodes + 1]
    peak: np.ndarray  # [nodes + 1] what the row was divided by
    factor: np.ndarray  # [edges]
    inside: np.ndarray  # [nodes + 1, stride]
    outside: np.ndarray  # [nodes + 1, stride]
    pairs: np.ndarray  # [y, z]
    pairs_outside: np.ndarray  # [y, z]


def sweep(form: Tensors, forests: Forests, request: Request, result: Marginals) -> None:
    _sweep(form, forests, request, result, _make_room(form, forests))


def node_scores(form: Tensors, forests: Forests) -> np.ndarray:
    """[2, nodes, subtypes] the inside and the outside scores, each up to a factor of its node."""
    room, request = _make_room(form, forests), Request.plain(len(forests.edges), form.values.dtype)
    result = Marginals(np.zeros(1), np.zeros_like(request.anchored), np.zeros(2, np.int64))
    scores = np.empty((2, len(forests.nodes), room.stride), form.values.dtype)
    for sentence in range(forests.size):
        _sweep(form, forests.part(sentence, sentence + 1), request, result, room)
        first, last = forests.first_node[sentence : sentence + 2]
        for kept, found in zip(scores, (room.inside, room.outside), strict=True):
            kept[first:last] = found[room.stride : (last - first + 1) * room.stride].reshape(-1, room.stride)
    return scores[:, :, : form.subtypes.max()]


def _make_room(form: Tensors, forests: Forests) -> _Room:
    nodes, edges = int(np.diff(forests.first_node).max()) + 1, int(np.diff(forests.first_edge).max())
    stride = -(-int(form.subtypes.max()) // LANES) * LANES
    sizes = [nodes, edges, nodes * stride, nodes * stride, stride * stride, stride * stride]
    room = _Room(stride, np.zeros(nodes), *(np.zeros(size + LANES, form.values.dtype) for size in sizes))
    room.inside[0] = 1
    return room


@inline
def _dot(a: Pointer, i: int, b: Pointer, j: int, count: int) -> float:
    if count == 1:
        return a[i] * b[j]
    even = odd = spread(a, 0)
    k = 0
    while k + 2 * LANES <= count:
        even += load(a, i + k) * load(b, j + k)
        odd += load(a, i + k + LANES) * load(b, j + k + LANES)
        k += 2 * LANES
    for rest in range(k, count, LANES):
        even += first(load(a, i + rest) * load(b, j + rest), count - rest)
    return total(even + odd)


@inline
def _add_scaled(target: Pointer, i: int, source: Pointer, j: int, weight: float, count: int) -> None:
    if count == 1:
        target[i] += weight * source[j]
        return
    whole = count // LANES * LANES
    for k in range(0, whole, LANES):
        add_to(target, i + k, load(source, j + k) * weight)
    if whole < count:
        add_to(target, i + whole, first(load(source, j + whole) * weight, count - whole))


@inline
def _child_sizes(form: Tensors, rule: int) -> tuple[int, int]:
    left, right = form.symbols[rule, 1], form.symbols[rule, 2]
    return form.subtypes[left] if left >= 0 else 1, form.subtypes[right] if right >= 0 else 1


@inline
def _sum_pairs(edges: np.ndarray, room: _Room, e: int, last: int, ys: int, zs: int) -> None:
    inside, pairs = pointer(room.inside), pointer(room.pairs)
    if zs == 1:
        for y in range(0, ys, LANES):
            summed = spread(pairs, 0)
            for j in range(e, last):
                weight = room.factor[j] * inside[(edges[j].right + 1) * room.stride]
                summed += load(inside, (edges[j].left + 1) * room.stride + y) * weight
            store(pairs, y, summed)
        return
    for j in range(e, last):
        left, right = (edges[j].left + 1) * room.stride, (edges[j].right + 1) * room.stride
        for y in range(ys):
            weight = room.factor[j] * inside[left + y]
            for z in range(0, zs, LANES):  # rows are zero past their last subtype
                if j == e:
                    store(pairs, y * zs + z, load(inside, right + z) * weight)
                else:
                    add_to(pairs, y * zs + z, load(inside, right + z) * weight)


@inline
def _run_end(node: np.record, edges: np.ndarray, e: int) -> int:
    last = e + 1
    while last < node.last and edges[last].rule == edges[e].rule:
        last += 1
    return last


@inline
def _inside(form: Tensors, node: np.record, edges: np.ndarray, room: _Room, n: int) -> float:
    inside, pairs, values = pointer(room.inside), pointer(room.pairs), pointer(form.values)
    at, xs, e = (n + 1) * room.stride, form.subtypes[node.symbol], node.first
    for x in range(0, room.stride, LANES):
        store(inside, at + x, 0)
        store(room.outside, at + x, 0)
    while e < node.last:
        rule, last = edges[e].rule, _run_end(node, edges, e)
        if rule == PASS:
            _add_scaled(inside, at, inside, (edges[e].left + 1) * room.stride, room.factor[e], xs)
        else:
            ys, zs = _child_sizes(form, rule)
            _sum_pairs(edges, room, e, last, ys, zs)
            size, shift = (zs, zs) if form.tied[rule] else (ys * zs, 0)
            for x in range(xs):
                inside[at + x] += _dot(values, form.offsets[rule] + x * size, pairs, x * shift, size)
        e = last
    peak = LEAST
    for x in range(xs):
        peak = max(peak, abs(inside[at + x]))
    for x in range(xs):
        inside[at + x] = 0 if abs(inside[at + x]) <= _TINY * peak else inside[at + x] / peak
    room.peak[n + 1] = peak
    return np.log(peak)


@inline
def _outside(
    form: Tensors, node: np.record, edges: np.ndarray, request: Request, room: _Room, n: int, posterior: np.ndarray
) -> None:
    inside, outside, values = pointer(room.inside), pointer(room.outside), pointer(form.values)
    pairs, back = pointer(room.pairs), pointer(room.pairs_outside)
    at, xs, e = (n + 1) * room.stride, form.subtypes[node.symbol], node.first
    mass = 0.0
    for x in range(xs):
        mass += abs(inside[at + x] * outside[at + x])
        outside[at + x] = 0 if abs(outside[at + x]) < _TINY else outside[at + x] / room.peak[n + 1]
    while e < node.last and mass > request.negligible:
        rule, last = edges[e].rule, _run_end(node, edges, e)
        if rule == PASS:
            lower = (edges[e].left + 1) * room.stride
            _add_scaled(outside, lower, outside, at, room.factor[e], xs)
            posterior[e] = room.factor[e] * _dot(outside, at, inside, lower, xs)
            e = last
            continue
        ys, zs = _child_sizes(form, rule)
        size, shift = (zs, zs) if form.tied[rule] else (ys * zs, 0)
        for i in range(0, ys * zs, LANES):
            store(back, i, 0)
        for x in range(xs):
            if outside[at + x] != 0:
                _add_scaled(back, x * shift, values, form.offsets[rule] + x * size, outside[at + x], size)
        heaviest = 0.0
        for j in range(e, last):
            left, right, summed = (edges[j].left + 1) * room.stride, (edges[j].right + 1) * room.stride, 0.0
            for y in range(ys):
                if inside[left + y] != 0:
                    toward = room.factor[j] * _dot(back, y * zs, inside, right, zs)
                    outside[left + y] += toward
                    summed += toward * inside[left + y]
                    _add_scaled(outside, right, back, y * zs, room.factor[j] * inside[left + y], zs)
            posterior[j], heaviest = summed, max(heaviest, abs(summed))
        if request.sign != 0 and heaviest > request.negligible:
            _sum_pairs(edges, room, e, last, ys, zs)
            request.gradient.touched[rule] = True
            for x in range(xs):
                if outside[at + x] != 0:
                    target = form.offsets[rule] + x * size
                    _add_scaled(
                        pointer(request.gradient.values), target, pairs, x * shift, request.sign * outside[at + x], size
                    )
        e = last


@kernel
def _sweep(form: Tensors, forests: Forests, request: Request, result: Marginals, room: _Room) -> None:
    scale = pointer(room.scale)
    for sentence in range(len(forests.first_node) - 1):
        nodes = forests.nodes[forests.first_node[sentence] : forests.first_node[sentence + 1]]
        begin, finish = forests.first_edge[sentence], forests.first_edge[sentence + 1]
        edges, anchored, posterior = (
            forests.edges[begin:finish],
            request.anchored[begin:finish],
            result.posterior[begin:finish],
        )
        if not len(nodes):
            continue
        for n in range(len(nodes)):
            scale[n + 1] = scale_edges(nodes[n], edges, anchored, scale, pointer(room.factor))
            scale[n + 1] += _inside(form, nodes[n], edges, room, n)
        root, count, whole = len(nodes) * room.stride, form.subtypes[nodes[-1].symbol], 0.0
        for x in range(count):
            whole += room.inside[root + x]
        result.log_z[sentence] = scale[len(nodes)] + np.log(abs(whole))
        if request.outside and whole != 0:
            for x in range(count):
                room.outside[root + x] = 1 / whole
            for n in range(len(nodes) - 1, -1, -1):
                _outside(form, nodes[n], edges, request, room, n, posterior)
