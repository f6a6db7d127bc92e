"""Inside-outside for Gaussian mixtures, in closed form.

Integrating out a rule's children leaves a number times its parent's Gaussian, so an inside score (equation 6) is
a weight for each component of each *entry*, an entry being a node and a rule:

    value[entry, k] = rho[rule, k] * sum over the entry's edges of message[left, k] * message[right, k]
    message[child, (rule, side), k] = sum over the child's components c of overlap((rule, side, k), c) * value[c]

Overlaps are computed where they are used. A table of them outgrows the cache, and reading one costs about as much.

The outside pass carries *mass*, a value times the derivative of log Z by it. Mass is a posterior, so it needs no
scaling, it is the gradient by a log weight, and where it is negligible the pass can stop.
"""

from typing import NamedTuple

import numpy as np

from lveg.chart.fused.scaling import scale_edges
from lveg.chart.request import FLOOR, LEAST, ComponentPruning, Marginals, Request
from lveg.forest.forests import PASS, Forests
from lveg.native.compile import inline, kernel
from lveg.native.lanes import (
    LANES,
    Lanes,
    Pointer,
    add_to,
    count_from,
    decay,
    exp,
    first,
    largest,
    load,
    maximum,
    pointer,
    registers,
    spread,
    sqrt,
    store,
    total,
)
from lveg.weights.family import Mixtures


class _Room(NamedTuple):
    """Working space for one sentence. A *use* is an edge's child, numbered 2 * edge + side."""

    first_use: np.ndarray  # [nodes] the head of a linked list of the node's uses
    next_use: np.ndarray  # [uses]
    use_message: np.ndarray  # [uses] where the message starts; 0, which holds ones, for a missing child
    first_entry: np.ndarray  # [nodes + 1]
    entry_rule: np.ndarray  # [entries]
    entry_edge: np.ndarray  # [entries] its first edge
    entry_gold: np.ndarray  # [entries]
    entry_value: np.ndarray  # [entries + 1] where its components start
    first_message: np.ndarray  # [nodes + 1]
    message_slot: np.ndarray  # [messages] 2 * rule + side
    message_start: np.ndarray  # [messages + 1]
    slot_node: np.ndarray  # [2 * rules] the last node that sent a message to the slot
    slot_message: np.ndarray  # [2 * rules] and where that message starts
    live: np.ndarray  # [components of a node] those that are not zero
    scale: np.ndarray  # [nodes + 1]
    factor: np.ndarray  # [edges]
    value: np.ndarray  # [components]
    edge_sum: np.ndarray  # [components] the value before rho and scaling
    mass: np.ndarray  # [components]
    message: np.ndarray  # [components of messages]
    message_mass: np.ndarray  # [components of messages]
    own: np.ndarray  # [fields, components of a node] means and half variances
    own_gradient: np.ndarray  # likewise
    slots: np.ndarray  # [fields, components of a node's messages]


def sweep(form: Mixtures, forests: Forests, request: Request, result: Marginals) -> None:
    nodes, edges = int(np.diff(forests.first_node).max()) + 1, int(np.diff(forests.first_edge).max()) + 1
    most, slots, dtype = int(form.components.max()), 2 * len(form.components), form.values.dtype
    components = (2 * edges + 1) * most + 2 * LANES
    at_node = min(2 * edges, slots) * most + 3 * LANES
    sizes = [nodes, 2 * edges, 2 * edges, nodes, *[2 * edges] * 4, nodes, 2 * edges, 2 * edges, slots, slots, at_node]
    room = _Room._make(
        [np.empty(size, np.int32) for size in sizes]
        + [np.empty(nodes), np.empty(edges + LANES, dtype)]
        + [np.empty(components, dtype) for _ in range(5)]
        + [np.empty(at_node * (len(form.means) + len(form.variances)), dtype) for _ in range(3)]
    )
    room.slot_node[:], room.scale[0], room.message[: most + LANES] = -1, 0, 1
    _sweep(form, forests, request, result, room, most + LANES)


@inline
def _overlap(form: Mixtures, one: Pointer, i: int, step: int, many: Pointer, j: int, stride: int) -> Lanes:
    """(4 pi)^(d/2) N(mean - mean'; variance + variance') for one Gaussian and eight others."""
    d = len(form.means)
    size = d // len(form.variances)
    height = odd = spread(many, 1)
    power = spread(many, -0.0)
    for group in range(len(form.variances)):
        sharpness = 1 / (load(many, j + (d + group) * stride) + one[i + (d + group) * step])
        square = spread(many, -0.0)
        for axis in range(group * size, group * size + size):
            gap = load(many, j + axis * stride) - one[i + axis * step]
            square += gap * gap
        power += square * sharpness
        for _ in range(size // 2):
            height *= sharpness
        odd *= sharpness
    if size % 2:
        height *= sqrt(odd)
    return height * decay(power * -0.25, FLOOR)


@inline
def _fetch(form: Mixtures, rule: int, side: int, into: Pointer, at: int, stride: int) -> None:
    """Copy the rule's means and half variances for its parent (side 0) or a child."""
    d, fields, count = len(form.means), len(form.means) + len(form.variances), form.components[rule]
    source = form.offsets[rule] + (1 + side * fields) * count
    for k in range(0, count, LANES):
        for field in range(d):
            store(into, at + field * stride + k, load(form.values, source + field * count + k))
        for field in range(d, fields):
            store(into, at + field * stride + k, exp(load(form.values, source + field * count + k)) * 0.5)


@inline
def _fetch_own(form: Mixtures, room: _Room, n: int) -> int:
    """Gather the Gaussians of the node's components, and return the stride between their fields."""
    own, starts = pointer(room.own), pointer(room.entry_value)
    start = starts[room.first_entry[n]]
    count = starts[room.first_entry[n + 1]] - start
    stride = (count + 2 * LANES - 1) // LANES * LANES
    for entry in range(room.first_entry[n], room.first_entry[n + 1]):
        _fetch(form, room.entry_rule[entry], 0, own, starts[entry] - start, stride)
    for field in range(len(form.means) + len(form.variances)):
        store(own, field * stride + count, 1)  # the last lanes weigh nothing, but must be numbers
    return stride


@inline
def _prune(room: _Room, n: int, pruning: ComponentPruning, result: Marginals) -> None:
    """Zero all but the node's heaviest components, sparing those of the gold tree."""
    value = pointer(room.value)
    start, end = room.entry_value[room.first_entry[n]], room.entry_value[room.first_entry[n + 1]]
    store(value, end, 0)
    present = 0
    for c in range(start, end, LANES):
        present += count_from(load(value, c), LEAST)
    allowed = min(pruning.k_min + int(present**pruning.theta), pruning.k_max)
    if present <= max(allowed, pruning.k_min):
        return
    low, high = LEAST, 2.0  # at least `allowed` reach `low`, and fewer reach `high`
    for _ in range(60):
        middle, reached = np.sqrt(low * high), 0
        for c in range(start, end, LANES):
            reached += count_from(load(value, c), middle)
        low, high = (middle, high) if reached >= allowed else (low, middle)
        if reached == allowed:
            break
    room.own[0] = low  # compare in the precision in which we counted
    least = room.own[0]
    for entry in range(room.first_entry[n], room.first_entry[n + 1]):
        if not room.entry_gold[entry]:
            for c in range(room.entry_value[entry], room.entry_value[entry + 1]):
                result.components[1] += (value[c] < least) & (value[c] > 0)
                value[c] *= value[c] >= least


@inline
def _combine(form: Mixtures, node: np.record, edges: np.ndarray, room: _Room, n: int) -> float:
    """Make the node's entries from the messages of its edges, and return the largest value."""
    value, message, factor, uses = (
        pointer(room.value),
        pointer(room.message),
        pointer(room.factor),
        pointer(room.use_message),
    )
    entry, e = room.first_entry[n], node.first
    at = room.entry_value[entry]
    peak = spread(value, 0)
    if edges[e].rule == PASS:
        lower = edges[e].left
        source = room.entry_value[room.first_entry[lower]]
        count = room.entry_value[room.first_entry[lower + 1]] - source
        for k in range(0, count, LANES):
            inherited = first(load(value, source + k) * factor[e], count - k)
            store(value, at + k, inherited)
            peak = maximum(peak, inherited)
        for other in range(room.first_entry[lower], room.first_entry[lower + 1]):
            room.entry_rule[entry], room.entry_edge[entry] = room.entry_rule[other], e
            room.entry_gold[entry] = edges[e].gold and room.entry_gold[other] != 0
            room.entry_value[entry] = at + room.entry_value[other] - source
            entry += 1
        at, e = at + count, e + 1
    while e < node.last:
        rule, last, gold = edges[e].rule, e, False
        while last < node.last and edges[last].rule == rule:
            gold, last = gold | edges[last].gold, last + 1
        count = form.components[rule]
        for k in range(0, count, LANES):
            summed = spread(value, 0)
            for j in range(e, last):
                summed += load(message, uses[2 * j] + k) * factor[j] * load(message, uses[2 * j + 1] + k)
            store(room.edge_sum, at + k, summed)
            summed *= exp(load(form.values, form.offsets[rule] + k))
            summed = first(summed, count - k)
            store(value, at + k, summed)
            peak = maximum(peak, summed)
        room.entry_rule[entry], room.entry_edge[entry], room.entry_gold[entry], room.entry_value[entry] = (
            rule,
            e,
            gold,
            at,
        )
        entry, at, e = entry + 1, at + count, last
    room.first_entry[n + 1], room.entry_value[entry] = entry, at
    return largest(peak)


@inline
def _send(form: Mixtures, edges: np.ndarray, room: _Room, n: int, stamp: int) -> None:
    """Compute the node's message to each slot that some edge fills with it."""
    m = room.first_message[n]
    start = at = room.message_start[m]
    use = room.first_use[n]
    while use >= 0:
        slot = 2 * edges[use >> 1].rule + (use & 1)
        if room.slot_node[slot] != stamp:
            room.slot_node[slot], room.slot_message[slot] = stamp, at
            room.message_slot[m], room.message_start[m] = slot, at
            m, at = m + 1, at + form.components[slot >> 1]
        room.use_message[use], use = room.slot_message[slot], room.next_use[use]
    room.first_message[n + 1], room.message_start[m] = m, at
    if at == start:
        return
    own, slots, value, live = pointer(room.own), pointer(room.slots), pointer(room.value), pointer(room.live)
    step, stride = _fetch_own(form, room, n), (at - start + 2 * LANES - 1) // LANES * LANES
    for m in range(room.first_message[n], room.first_message[n + 1]):
        slot = room.message_slot[m]
        _fetch(form, slot >> 1, 1 + (slot & 1), slots, room.message_start[m] - start, stride)
    base, count = room.entry_value[room.first_entry[n]], 0
    for c in range(room.entry_value[room.first_entry[n + 1]] - base):
        live[count] = c
        count += value[base + c] > 0
    for j in range(0, at - start, LANES):
        summed = spread(value, 0)
        for i in range(count):
            summed += _overlap(form, own, live[i], step, slots, j, stride) * value[base + live[i]]
        store(room.message, start + j, summed)
        store(room.message_mass, start + j, 0)


@inline
def _pull(form: Mixtures, request: Request, room: _Room, n: int, slot: int, k: int, weight: float, stride: int) -> None:
    """Share one message component's mass among the node's components, and add the gradient of those overlaps.

    With s = 2 / (variance + variance') and gap = mean - mean', the derivative of an overlap's log by mean' is
    gap s / 2, and by either half variance it is (gap^2 s - 2) s / 4 for each dimension that has that variance.
    """
    own, slots, moved = pointer(room.own), pointer(room.slots), pointer(room.own_gradient)
    d, groups, rule = len(form.means), len(form.variances), slot >> 1
    size, count = d // groups, form.components[rule]
    step = count + LANES
    start = room.entry_value[room.first_entry[n]]
    end = room.entry_value[room.first_entry[n + 1]]
    sums = registers(own, form.means + form.variances)
    for field in range(d + groups):
        store(sums, field * LANES, 0)
    for j in range(0, end - start, LANES):
        value = first(load(room.value, start + j) * weight, end - start - j)
        mass = _overlap(form, slots, k, step, own, j, stride) * value
        add_to(room.mass, start + j, mass)
        if request.sign != 0:
            for group in range(groups):
                sharpness = 1 / (load(own, j + (d + group) * stride) + slots[k + (d + group) * step])
                pull, square = mass * sharpness, spread(own, -0.0)
                for axis in range(group * size, group * size + size):
                    gap = load(own, j + axis * stride) - slots[k + axis * step]
                    square += gap * gap
                    add_to(sums, axis * LANES, pull * gap)
                    add_to(moved, j + axis * stride, pull * gap)
                widen = pull * (square * sharpness - 2 * size)
                add_to(sums, (d + group) * LANES, widen)
                add_to(moved, j + (d + group) * stride, widen)
    if request.sign != 0:
        at = form.offsets[rule] + (1 + (1 + (slot & 1)) * (d + groups)) * count + k
        for field in range(d + groups):
            chain = 0.5 if field < d else 0.25 * slots[k + field * step]
            request.gradient.values[at + field * count] += request.sign * chain * total(load(sums, field * LANES))
        request.gradient.touched[rule] = True


@inline
def _receive(form: Mixtures, request: Request, room: _Room, n: int) -> None:
    """The outside pass of `_send`."""
    message, message_mass, moved = pointer(room.message), pointer(room.message_mass), pointer(room.own_gradient)
    d, fields, stride = len(form.means), len(form.means) + len(form.variances), 0
    for m in range(room.first_message[n], room.first_message[n + 1]):
        start, count, heavy = room.message_start[m], room.message_start[m + 1] - room.message_start[m], 0
        for k in range(0, count, LANES):
            heavy += count_from(first(load(message_mass, start + k), count - k), max(request.negligible, LEAST))
        if heavy:
            if not stride:
                stride = _fetch_own(form, room, n)
                for j in range(0, fields * stride, LANES):
                    store(moved, j, 0)
            slot = room.message_slot[m]
            _fetch(form, slot >> 1, 1 + (slot & 1), pointer(room.slots), 0, count + LANES)
            for k in range(count):
                if message_mass[start + k] > request.negligible / count:
                    _pull(form, request, room, n, slot, k, message_mass[start + k] / message[start + k], stride)
    if stride and request.sign != 0:
        base = room.entry_value[room.first_entry[n]]
        for entry in range(room.first_entry[n], room.first_entry[n + 1]):
            rule, j = room.entry_rule[entry], room.entry_value[entry] - base
            count = form.components[rule]
            for k in range(0, count, LANES):
                if count_from(first(load(room.mass, base + j + k), count - k), max(request.negligible / count, LEAST)):
                    request.gradient.touched[rule] = True
                    for field in range(fields):
                        change = load(moved, j + k + field * stride) * request.sign
                        change *= spread(moved, -0.5) if field < d else load(room.own, j + k + field * stride) * 0.25
                        add_to(
                            request.gradient.values,
                            form.offsets[rule] + (1 + field) * count + k,
                            first(change, count - k),
                        )


@inline
def _distribute(
    form: Mixtures, node: np.record, edges: np.ndarray, request: Request, room: _Room, n: int, posterior: np.ndarray
) -> None:
    """The outside pass of `_combine`: share each entry's mass among its edges (equations 8 and 9)."""
    mass, message, uses = pointer(room.mass), pointer(room.message), pointer(room.use_message)
    base = room.entry_value[room.first_entry[n]]
    for entry in range(room.first_entry[n], room.first_entry[n + 1]):
        rule, at, e = room.entry_rule[entry], room.entry_value[entry], room.entry_edge[entry]
        count = form.components[rule]
        for k in range(0, count, LANES):
            own = first(load(mass, at + k), count - k)
            if not count_from(own, max(request.negligible / count, LEAST)):
                continue
            if edges[e].rule == PASS:
                add_to(mass, room.entry_value[room.first_entry[edges[e].left]] + at - base + k, own)
                posterior[e] += total(own)
                continue
            if request.sign != 0:
                add_to(request.gradient.values, form.offsets[rule] + k, own * request.sign)
                request.gradient.touched[rule] = True
            share, j = own / maximum(load(room.edge_sum, at + k), LEAST), e
            while j < node.last and edges[j].rule == rule:
                left, right = uses[2 * j] + k, uses[2 * j + 1] + k
                edge = first(load(message, left) * room.factor[j] * load(message, right) * share, count - k)
                add_to(room.message_mass, left, edge)
                add_to(room.message_mass, right, edge)
                posterior[j] += total(edge)
                j += 1


@kernel
def _sweep(form: Mixtures, forests: Forests, request: Request, result: Marginals, room: _Room, ones: int) -> None:
    value, scale = pointer(room.value), pointer(room.scale)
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
            room.first_use[n] = -1
        for use in range(2 * len(edges)):
            edge = edges[use >> 1]
            child, room.use_message[use] = edge.right if use & 1 else edge.left, 0
            if child >= 0 and edge.rule != PASS:
                room.next_use[use], room.first_use[child] = room.first_use[child], use
        room.first_entry[0] = room.entry_value[0] = room.first_message[0] = 0
        room.message_start[0] = ones

        start = end = 0
        for n in range(len(nodes)):
            scale[n + 1] = scale_edges(nodes[n], edges, anchored, scale, pointer(room.factor))
            peak = max(_combine(form, nodes[n], edges, room, n), LEAST)
            scale[n + 1] += np.log(peak)
            start, end = end, room.entry_value[room.first_entry[n + 1]]
            for c in range(start, end, LANES):
                store(value, c, load(value, c) * (1 / peak))
                store(room.mass, c, 0)
            result.components[0] += end - start
            if end - start > request.pruning.k_min and n < len(nodes) - 1:
                _prune(room, n, request.pruning, result)
            _send(form, edges, room, n, forests.first_node[sentence] + n)

        whole = 0.0  # the root's Gaussians integrate to one
        for c in range(start, end):
            whole += value[c]
        result.log_z[sentence] = scale[len(nodes)] + np.log(whole)
        if request.outside and whole > 0:
            for c in range(start, end):
                room.mass[c] = value[c] / whole
            for n in range(len(nodes) - 1, -1, -1):
                _receive(form, request, room, n)
                _distribute(form, nodes[n], edges, request, room, n, posterior)
