"""The Gaussian chart's outside pass takes these steps at each node, and finds the gradient on the way.

`mixtures.py` has the formulas and defines the terms.
"""

import numpy as np

from lveg.chart.fused.mixture_workspace import Workspace, component_range, gather_node, gather_slot, overlap
from lveg.chart.request import FLOOR, LEAST_WEIGHT, Request
from lveg.forest.forests import PASS
from lveg.native.compile import inline
from lveg.native.lanes import (
    EXP_LIMIT,
    LANES,
    add_to,
    count_from,
    first,
    load,
    maximum,
    pointer,
    registers,
    spread,
    store,
    total,
    where_within,
)
from lveg.native.table import Gradient
from lveg.weights.forms import Mixtures


@inline
def mark_unambiguous(nodes: np.ndarray, edges: np.ndarray, work: Workspace) -> None:
    work.is_unambiguous[-1] = True
    for n in range(len(nodes)):
        edge = edges[nodes[n].first]
        has_one_edge = nodes[n].last - nodes[n].first == 1
        work.is_unambiguous[n] = has_one_edge and work.is_unambiguous[edge.left] and work.is_unambiguous[edge.right]
        work.whole_mass[n] = 0


@inline
def pass_whole_mass(node: np.record, edges: np.ndarray, work: Workspace, n: int, posterior: np.ndarray) -> None:
    """Run the outside pass at a node that has only one tree, by handing its total mass to its edge and children.

    This shortcut is valid only when no gradient is wanted.
    """
    summed = spread(work.mass, 0)
    start, end = component_range(work, n)
    for c in range(start, end, LANES):
        summed += first(load(work.mass, c), end - c)
    end = work.message_start[work.first_message[n + 1]]
    for c in range(work.message_start[work.first_message[n]], end, LANES):
        summed += first(load(work.message_mass, c), end - c)
    mass = work.whole_mass[n] + total(summed)
    posterior[node.first] = mass
    work.whole_mass[edges[node.first].left] += mass
    work.whole_mass[edges[node.first].right] += mass


@inline
def share_among_components(
    form: Mixtures, request: Request, gradient: Gradient | None, work: Workspace, n: int
) -> None:
    """Share the mass of each of the node's messages among its components. This is `send_messages` taken backward."""
    message = pointer(work.message)
    message_mass = pointer(work.message_mass)
    fields = len(form.means) + len(form.variances)
    stride = 0  # until some message has mass enough to gather the node's Gaussians for
    for m in range(work.first_message[n], work.first_message[n + 1]):
        start = work.message_start[m]
        count = work.message_start[m + 1] - start
        heavy = 0
        for k in range(0, count, LANES):
            heavy += count_from(first(load(message_mass, start + k), count - k), max(request.negligible, LEAST_WEIGHT))
        if not heavy:
            continue
        if not stride:
            stride = gather_node(form, work, n)
            if gradient is not None:
                for j in range(0, fields * stride, LANES):
                    store(work.node_gradient, j, 0)
        slot = work.message_slot[m]
        gather_slot(form, slot, pointer(work.slot_gaussians), 0, count + LANES)
        for k in range(count):
            if message_mass[start + k] > request.negligible / count:
                outside = message_mass[start + k] / message[start + k]
                _share_message_component(form, request, gradient, work, n, slot, k, outside, stride)
    if gradient is not None and stride:
        _add_node_gradient(form, request, gradient, work, n, stride)


@inline
def _share_message_component(
    form: Mixtures,
    request: Request,
    gradient: Gradient | None,
    work: Workspace,
    n: int,
    slot: int,
    k: int,
    outside: float,
    stride: int,
) -> None:
    """Share one message component's mass among the node's components, and add the gradient of those overlaps.

    With p = 2 / (variance + variance') and gap = mean - mean', the derivative of an overlap's log by mean' is
    gap p / 2, and by either half variance it is (gap^2 p - 2) p / 4 for each dimension that has that variance.
    An overlap that `FLOOR` holds up does not depend on its gap, and has these derivatives with a gap of 0.
    """
    own = pointer(work.node_gaussians)
    slots = pointer(work.slot_gaussians)
    own_gradient = pointer(work.node_gradient)
    d = len(form.means)
    groups = len(form.variances)
    axes = d // groups  # how many axes share a variance
    rule = slot >> 1
    count = form.components[rule]
    slot_stride = count + LANES
    start, end = component_range(work, n)
    slot_gradient = registers(own, form.means + form.variances)
    for field in range(d + groups):
        store(slot_gradient, field * LANES, 0)

    for j in range(0, end - start, LANES):
        weight = first(load(work.value, start + j) * outside, end - start - j)
        overlaps, exponent = overlap(form, slots, k, slot_stride, own, j, stride)
        mass = overlaps * weight
        add_to(work.mass, start + j, mass)
        if gradient is None:
            continue
        for group in range(groups):
            variance = d + group
            precision = 1 / (load(own, j + variance * stride) + slots[k + variance * slot_stride])
            slope = mass * precision
            square = spread(own, -0.0)
            for axis in range(group * axes, group * axes + axes):
                gap = load(own, j + axis * stride) - slots[k + axis * slot_stride]
                gap = where_within(gap, exponent, -FLOOR)
                square += gap * gap
                add_to(slot_gradient, axis * LANES, slope * gap)
                add_to(own_gradient, j + axis * stride, slope * gap)
            by_variance = slope * (square * precision - 2 * axes)
            add_to(slot_gradient, variance * LANES, by_variance)
            add_to(own_gradient, j + variance * stride, by_variance)

    if gradient is not None:
        gaussian = 1 + (slot & 1)
        at = form.offsets[rule] + (1 + gaussian * (d + groups)) * count + k
        for field in range(d + groups):
            factor = 0.5 if field < d else 0.25 * slots[k + field * slot_stride]  # the parameter is a log variance
            summed = total(load(slot_gradient, field * LANES))
            gradient.values[at + field * count] += request.sign * factor * summed
        gradient.touched[rule] = True


@inline
def _add_node_gradient(
    form: Mixtures, request: Request, gradient: Gradient, work: Workspace, n: int, stride: int
) -> None:
    """Add `node_gradient` to the `gradient`, at the parent's Gaussians in each of the node's rules."""
    own_gradient = pointer(work.node_gradient)
    d = len(form.means)
    start, _ = component_range(work, n)
    for entry in range(work.first_entry[n], work.first_entry[n + 1]):
        rule = work.entry_rule[entry]
        count = form.components[rule]
        j = work.entry_start[entry] - start
        for k in range(0, count, LANES):
            mass = first(load(work.mass, start + j + k), count - k)
            if not count_from(mass, max(request.negligible / count, LEAST_WEIGHT)):
                continue
            gradient.touched[rule] = True
            for field in range(d + len(form.variances)):
                at = j + k + field * stride
                factor = spread(own_gradient, -0.5) if field < d else load(work.node_gaussians, at) * 0.25
                change = load(own_gradient, at) * request.sign * factor
                add_to(gradient.values, form.offsets[rule] + (1 + field) * count + k, first(change, count - k))


@inline
def share_among_edges(
    form: Mixtures,
    node: np.record,
    edges: np.ndarray,
    request: Request,
    gradient: Gradient | None,
    work: Workspace,
    n: int,
    posterior: np.ndarray,
) -> None:
    """Share the mass of each of the node's entries among its edges. This is `combine_messages` taken backward.

    The edges' masses are the posteriors in equations 8 and 9 of Zhao, Zhang and Tu (2018).
    """
    message = pointer(work.message)
    use_message = pointer(work.use_message)
    node_start, _ = component_range(work, n)
    for entry in range(work.first_entry[n], work.first_entry[n + 1]):
        rule = work.entry_rule[entry]
        at = work.entry_start[entry]
        e = work.entry_edge[entry]
        count = form.components[rule]
        for k in range(0, count, LANES):
            mass = first(load(work.mass, at + k), count - k)
            if not count_from(mass, max(request.negligible / count, LEAST_WEIGHT)):
                continue
            if edges[e].rule == PASS:
                lower_start, _ = component_range(work, edges[e].left)
                add_to(work.mass, lower_start + at - node_start + k, mass)
                posterior[e] += total(mass)
                continue
            if gradient is not None:
                log_weight = form.offsets[rule] + k
                by_log_weight = where_within(mass, load(form.values, log_weight), EXP_LIMIT)
                add_to(gradient.values, log_weight, by_log_weight * request.sign)
                gradient.touched[rule] = True
            ratio = mass / maximum(load(work.edge_sum, at + k), LEAST_WEIGHT)
            j = e
            while j < node.last and edges[j].rule == rule:
                left = use_message[2 * j] + k
                right = use_message[2 * j + 1] + k
                edge_mass = first(load(message, left) * work.factor[j] * load(message, right) * ratio, count - k)
                add_to(work.message_mass, left, edge_mass)
                add_to(work.message_mass, right, edge_mass)
                posterior[j] += total(edge_mass)
                j += 1
