"""Lay out the Gaussian chart's memory, gather Gaussians into it, and compute their overlaps.

`mixtures.py` defines the terms.
"""

import threading
from typing import NamedTuple

import numpy as np

from lveg.chart.request import FLOOR
from lveg.forest.forests import Forests
from lveg.native.compile import inline
from lveg.native.lanes import LANES, Lanes, Pointer, decay, exp, load, pointer, spread, sqrt, store
from lveg.weights.forms import Mixtures

PARENT = 0  # a rule's Gaussians are its parent's and then each child's

_USUAL_EDGES = 4096
_KEPT = threading.local()


class Workspace(NamedTuple):
    """The workspace serves one sentence at a time.

    A *use* is a child of an edge, and is numbered 2 * edge + side. A slot is numbered 2 * rule + side.
    """

    ones: int  # the messages start with this many ones, which a missing child sends
    first_use: np.ndarray  # [nodes] the start of a linked list of the node's uses
    next_use: np.ndarray  # [uses]
    use_message: np.ndarray  # [uses] where its message starts
    first_entry: np.ndarray  # [nodes + 1]
    entry_rule: np.ndarray  # [entries]
    entry_edge: np.ndarray  # [entries] its first edge
    entry_gold: np.ndarray  # [entries]
    entry_start: np.ndarray  # [entries + 1] where its components start
    first_message: np.ndarray  # [nodes + 1]
    message_slot: np.ndarray  # [messages]
    message_start: np.ndarray  # [messages + 1]
    slot_message: np.ndarray  # [slots] where the message of the node in hand starts, and otherwise 0
    unpruned: np.ndarray  # [components of a node] those that are not zero
    scale: np.ndarray  # [nodes + 1]
    is_unambiguous: np.ndarray  # [nodes + 1] whether it has only one tree; the last stands for a missing child
    whole_mass: np.ndarray  # [nodes + 1] an unambiguous node's mass from its unambiguous parents
    factor: np.ndarray  # [edges]
    value: np.ndarray  # [components]
    edge_sum: np.ndarray  # [components] the value before rho and scaling
    mass: np.ndarray  # [components]
    message: np.ndarray  # [components of messages]
    message_mass: np.ndarray  # [components of messages]
    node_gaussians: np.ndarray  # [fields, components of a node] means and half variances
    node_gradient: np.ndarray  # likewise
    slot_gaussians: np.ndarray  # [fields, components of a node's messages]


def workspace_for(form: Mixtures, forests: Forests) -> Workspace:
    """Return a workspace that is large enough for any of the sentences. A thread reuses one of the usual size."""
    edges = len(forests.edges) if forests.size == 1 else int(np.diff(forests.first_edge).max())
    sizes = (len(form.components), int(form.components.max()), len(form.means) + len(form.variances), form.values.dtype)
    if edges > _USUAL_EDGES:
        return _blank_workspace(edges + 1, *sizes)
    if getattr(_KEPT, "sizes", None) != sizes:
        _KEPT.work = _blank_workspace(_USUAL_EDGES + 1, *sizes)
        _KEPT.sizes = sizes
    return _KEPT.work


def _blank_workspace(edges: int, rules: int, most_components: int, fields: int, dtype: np.dtype) -> Workspace:
    """Nothing checks these sizes later, so the arrays that are read by lanes have spare ones at their ends."""
    nodes = edges  # since each has an edge
    uses = 2 * edges  # which also bounds the entries, since one is inherited at most once, and the messages
    slots = 2 * rules
    components = (uses + 1) * most_components + 2 * LANES
    node_components = min(uses, slots) * most_components + 3 * LANES
    work = Workspace(
        ones=most_components + LANES,
        first_use=np.empty(nodes, np.int32),
        next_use=np.empty(uses, np.int32),
        use_message=np.empty(uses, np.int32),
        first_entry=np.empty(nodes, np.int32),
        entry_rule=np.empty(uses, np.int32),
        entry_edge=np.empty(uses, np.int32),
        entry_gold=np.empty(uses, np.int32),
        entry_start=np.empty(uses, np.int32),
        first_message=np.empty(nodes, np.int32),
        message_slot=np.empty(uses, np.int32),
        message_start=np.empty(uses, np.int32),
        slot_message=np.zeros(slots, np.int32),
        unpruned=np.empty(node_components, np.int32),
        scale=np.zeros(nodes),
        is_unambiguous=np.empty(nodes, bool),
        whole_mass=np.zeros(nodes, dtype),
        factor=np.empty(edges + LANES, dtype),
        value=np.empty(components, dtype),
        edge_sum=np.empty(components, dtype),
        mass=np.empty(components, dtype),
        message=np.empty(components, dtype),
        message_mass=np.empty(components, dtype),
        node_gaussians=np.empty(fields * node_components, dtype),
        node_gradient=np.empty(fields * node_components, dtype),
        slot_gaussians=np.empty(fields * node_components, dtype),
    )
    work.message[: work.ones] = 1
    return work


@inline
def component_range(work: Workspace, n: int) -> tuple[int, int]:
    """Return where the components of node `n` start and end."""
    starts = pointer(work.entry_start)
    first_entry = pointer(work.first_entry)
    return starts[first_entry[n]], starts[first_entry[n + 1]]


@inline
def padded(count: int) -> int:
    """Return the stride for fields of `count` elements. It is a whole number of vectors, of which one is spare."""
    return (count + 2 * LANES - 1) // LANES * LANES


@inline
def gather_rule(form: Mixtures, rule: int, gaussian: int, into: Pointer, at: int, stride: int) -> None:
    """Copy the means and half variances of one of the rule's Gaussians, for all its components."""
    d = len(form.means)
    fields = d + len(form.variances)
    count = form.components[rule]
    source = form.offsets[rule] + (1 + gaussian * fields) * count
    for k in range(0, count, LANES):
        for field in range(d):
            store(into, at + field * stride + k, load(form.values, source + field * count + k))
        for field in range(d, fields):
            store(into, at + field * stride + k, exp(load(form.values, source + field * count + k)) * 0.5)


@inline
def gather_slot(form: Mixtures, slot: int, into: Pointer, at: int, stride: int) -> None:
    gather_rule(form, slot >> 1, 1 + (slot & 1), into, at, stride)


@inline
def gather_node(form: Mixtures, work: Workspace, n: int) -> int:
    """Fill `node_gaussians` for node `n`, and return the stride between its fields."""
    gaussians = pointer(work.node_gaussians)
    starts = pointer(work.entry_start)
    start, end = component_range(work, n)
    stride = padded(end - start)
    for entry in range(work.first_entry[n], work.first_entry[n + 1]):
        gather_rule(form, work.entry_rule[entry], PARENT, gaussians, starts[entry] - start, stride)
    for field in range(len(form.means) + len(form.variances)):
        store(gaussians, field * stride + end - start, 1)  # the last lanes weigh nothing, but must be numbers
    return stride


@inline
def overlap(
    form: Mixtures, one: Pointer, i: int, one_stride: int, many: Pointer, j: int, many_stride: int
) -> tuple[Lanes, Lanes]:
    """Return the overlaps of Gaussian i of `one` with the eight Gaussians of `many` from j on, and their exponents.

        overlap = (4 pi)^(d/2) N(mean - mean'; variance + variance')

    In the overlaps an exponent below `FLOOR` is raised to it. The exponents are returned as they were before that.
    """
    d = len(form.means)
    axes = d // len(form.variances)  # how many axes share a variance
    height = spread(many, 1)
    odd_height = spread(many, 1)  # the square of the factor for an odd last axis
    distance = spread(many, -0.0)
    for group in range(len(form.variances)):
        precision = 1 / (load(many, j + (d + group) * many_stride) + one[i + (d + group) * one_stride])
        square = spread(many, -0.0)
        for axis in range(group * axes, group * axes + axes):
            gap = load(many, j + axis * many_stride) - one[i + axis * one_stride]
            square += gap * gap
        distance += square * precision
        for _ in range(axes // 2):
            height *= precision
        odd_height *= precision
    if axes % 2:
        height *= sqrt(odd_height)
    exponent = distance * -0.25
    return height * decay(exponent, FLOOR), exponent
