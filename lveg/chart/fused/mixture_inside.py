"""The Gaussian chart's inside pass takes these steps at each node. `mixtures.py` has the formulas."""

import numpy as np

from lveg.chart.fused.mixture_workspace import Workspace, component_range, gather_node, gather_slot, overlap, padded
from lveg.chart.request import LEAST_WEIGHT, ComponentPruning
from lveg.forest.forests import PASS
from lveg.native.compile import inline
from lveg.native.lanes import LANES, count_from, exp, first, largest, load, maximum, pointer, prefetch, spread, store
from lveg.weights.forms import Mixtures


@inline
def link_uses(nodes: int, edges: np.ndarray, work: Workspace) -> None:
    """Begin a sentence: list each node's uses as a child."""
    for n in range(nodes):
        work.first_use[n] = -1
    for use in range(2 * len(edges)):
        edge = edges[use >> 1]
        child = edge.right if use & 1 else edge.left
        work.use_message[use] = 0
        if child >= 0 and edge.rule != PASS:
            work.next_use[use] = work.first_use[child]
            work.first_use[child] = use
    work.first_entry[0] = 0
    work.entry_start[0] = 0
    work.first_message[0] = 0
    work.message_start[0] = work.ones


@inline
def prefetch_rules(form: Mixtures, node: np.record, edges: np.ndarray) -> None:
    """Fetch the start of the node's first rule, which for a word's node is a row that is seldom in the cache."""
    at = form.offsets[edges[node.first].rule]
    for line in range(4):
        prefetch(form.values, at + 16 * line)


@inline
def combine_messages(form: Mixtures, node: np.record, edges: np.ndarray, work: Workspace, n: int) -> float:
    """Make the node's entries from the messages of its edges, and return the largest value."""
    value = pointer(work.value)
    message = pointer(work.message)
    factor = pointer(work.factor)
    use_message = pointer(work.use_message)
    entry = work.first_entry[n]
    at = work.entry_start[entry]
    e = node.first
    peak = spread(value, 0)
    if edges[e].rule == PASS:  # inherit the lower node's entries
        lower = edges[e].left
        source, source_end = component_range(work, lower)
        count = source_end - source
        for k in range(0, count, LANES):
            inherited = first(load(value, source + k) * factor[e], count - k)
            store(value, at + k, inherited)
            peak = maximum(peak, inherited)
        for other in range(work.first_entry[lower], work.first_entry[lower + 1]):
            work.entry_rule[entry] = work.entry_rule[other]
            work.entry_edge[entry] = e
            work.entry_gold[entry] = edges[e].gold and work.entry_gold[other] != 0
            work.entry_start[entry] = at + work.entry_start[other] - source
            entry += 1
        at += count
        e += 1
    while e < node.last:
        rule = edges[e].rule
        run_end = e
        has_gold = False
        while run_end < node.last and edges[run_end].rule == rule:
            has_gold |= edges[run_end].gold
            run_end += 1
        count = form.components[rule]
        for k in range(0, count, LANES):
            summed = spread(value, 0)
            for j in range(e, run_end):
                left = load(message, use_message[2 * j] + k)
                right = load(message, use_message[2 * j + 1] + k)
                summed += left * factor[j] * right
            store(work.edge_sum, at + k, summed)
            rho = exp(load(form.values, form.offsets[rule] + k))
            weighted = first(summed * rho, count - k)
            store(value, at + k, weighted)
            peak = maximum(peak, weighted)
        work.entry_rule[entry] = rule
        work.entry_edge[entry] = e
        work.entry_gold[entry] = has_gold
        work.entry_start[entry] = at
        entry += 1
        at += count
        e = run_end
    work.first_entry[n + 1] = entry
    work.entry_start[entry] = at
    return largest(peak)


@inline
def prune_components(work: Workspace, n: int, pruning: ComponentPruning) -> int:
    """Zero all but the node's heaviest components, sparing those of the gold tree. Return how many were zeroed.

    `ComponentPruning` gives the formula for how many are kept.
    """
    value = pointer(work.value)
    start, end = component_range(work, n)
    store(value, end, 0)
    present = 0
    for c in range(start, end, LANES):
        present += count_from(load(value, c), LEAST_WEIGHT)
    allowed = min(pruning.k_min + int(present**pruning.theta), pruning.k_max)
    if present <= max(allowed, pruning.k_min):
        return 0

    # Bisect for the threshold: at least `allowed` components reach `low`, and fewer reach `high`.
    low = LEAST_WEIGHT
    high = 2.0
    for _ in range(60):
        middle = np.sqrt(low * high)
        reached = 0
        for c in range(start, end, LANES):
            reached += count_from(load(value, c), middle)
        if reached >= allowed:
            low = middle
        else:
            high = middle
        if reached == allowed:
            break
    work.node_gaussians[0] = low  # by way of memory, to compare in the precision in which we counted
    threshold = work.node_gaussians[0]

    pruned = 0
    for entry in range(work.first_entry[n], work.first_entry[n + 1]):
        if not work.entry_gold[entry]:
            for c in range(work.entry_start[entry], work.entry_start[entry + 1]):
                pruned += (value[c] < threshold) & (value[c] > 0)
                value[c] *= value[c] >= threshold
    return pruned


@inline
def send_messages(form: Mixtures, edges: np.ndarray, work: Workspace, n: int) -> None:
    """Compute node `n`'s message to each slot that some edge fills with it."""
    m = work.first_message[n]
    start = work.message_start[m]
    end = start
    use = work.first_use[n]
    while use >= 0:
        rule = edges[use >> 1].rule
        slot = 2 * rule + (use & 1)
        if not work.slot_message[slot]:
            work.slot_message[slot] = end
            work.message_slot[m] = slot
            work.message_start[m] = end
            m += 1
            end += form.components[rule]
        work.use_message[use] = work.slot_message[slot]
        use = work.next_use[use]
    work.first_message[n + 1] = m
    work.message_start[m] = end
    if end == start:
        return

    own = pointer(work.node_gaussians)
    slots = pointer(work.slot_gaussians)
    own_stride = gather_node(form, work, n)
    slot_stride = padded(end - start)
    for m in range(work.first_message[n], work.first_message[n + 1]):
        work.slot_message[work.message_slot[m]] = 0
        gather_slot(form, work.message_slot[m], slots, work.message_start[m] - start, slot_stride)

    value = pointer(work.value)
    unpruned = pointer(work.unpruned)
    first_component, last_component = component_range(work, n)
    count = 0
    for c in range(last_component - first_component):
        unpruned[count] = c
        count += value[first_component + c] > 0
    for j in range(0, end - start, LANES):
        summed = spread(value, 0)
        for i in range(count):
            c = unpruned[i]
            overlaps, _ = overlap(form, own, c, own_stride, slots, j, slot_stride)
            summed += overlaps * value[first_component + c]
        store(work.message, start + j, summed)
        store(work.message_mass, start + j, 0)
