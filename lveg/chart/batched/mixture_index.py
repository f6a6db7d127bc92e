"""A batch's entries, messages and distinct overlaps, as host arrays. `fused/mixtures.py` defines the terms.

Entries and messages are sorted by node. Rules are numbered among those that the batch uses, and a slot is
2 * rule + side.
"""

from typing import NamedTuple

import numpy as np

from lveg.chart.batched.layout import Layout, offsets, ranges
from lveg.forest.forests import PASS


class Entries(NamedTuple):
    """A node's entries are those that it inherits, and then one for each run."""

    first: np.ndarray  # [nodes + 1]
    node: np.ndarray  # [entries]
    rule: np.ndarray  # [entries]
    source: np.ndarray  # [entries] the entry that it inherits, or the one after the last
    passing_edge: np.ndarray  # [entries] the edge by which it does, or the one after the last
    spared: np.ndarray  # [entries] from component pruning: the gold tree's and the roots'
    of_edge: np.ndarray  # [edges]
    grammar_rules: np.ndarray  # [rules] each one's number in the grammar


class Messages(NamedTuple):
    """After the last come one of ones, for a missing child, and one of zeros, for an edge that passes."""

    first: np.ndarray  # [nodes + 1]
    sender: np.ndarray  # [messages] the node
    slot: np.ndarray  # [messages]
    of_use: np.ndarray  # [2, edges] the message from each child


class Terms(NamedTuple):
    """The terms of some sums, in order of sum. Each term joins a message and an entry of the node that sends it."""

    first: np.ndarray  # [sums + 1]
    target: np.ndarray  # [terms] its sum: a message's in the inside pass, and an entry's in the outside pass
    source: np.ndarray  # [terms] the other of the two

    @classmethod
    def of(cls, node_of_target: np.ndarray, first_source: np.ndarray) -> "Terms":
        counts = np.diff(first_source)[node_of_target]
        return cls(
            first=offsets(counts),
            target=np.repeat(np.arange(len(node_of_target)), counts),
            source=ranges(first_source[node_of_target], counts),
        )


class Overlaps(NamedTuple):
    """The distinct pairs of a slot and a rule that fills it."""

    gaussians: np.ndarray  # [2, overlaps] the rule's parent's and the slot's, where a rule has three
    of_inside_term: np.ndarray  # [terms]
    of_outside_term: np.ndarray  # [terms]


def index_entries(layout: Layout) -> Entries:
    passes = layout.rule == PASS
    opens_entry = layout.opens_run & ~passes
    heirs = layout.head[passes]
    lowers = layout.children[0, passes]
    own_counts = np.bincount(layout.head[opens_entry], minlength=layout.size)
    inherited_counts = np.zeros(layout.size, np.int64)
    inherited_counts[heirs] = own_counts[lowers]
    first = offsets(own_counts + inherited_counts)
    count = first[-1]
    own = ranges(first[:-1] + inherited_counts, own_counts)
    inherited = ranges(first[heirs], own_counts[lowers])

    source = np.full(count, count)
    source[inherited] = ranges(first[lowers], own_counts[lowers])
    passing_edge = np.full(count, len(passes))
    passing_edge[inherited] = np.repeat(np.flatnonzero(passes), own_counts[lowers])
    rule = np.empty(count, np.int64)
    rule[own] = layout.rule[opens_entry]
    rule[inherited] = rule[source[inherited]]
    of_edge = np.where(passes, first[layout.head], own[np.cumsum(opens_entry) - 1])

    spared = np.zeros(count, bool)
    spared[of_edge[layout.gold & ~passes]] = True
    spared[inherited] = spared[source[inherited]] & layout.gold[passing_edge[inherited]]
    spared[ranges(first[layout.roots], np.diff(first)[layout.roots])] = True

    grammar_rules, rule_in_batch = np.unique(rule, return_inverse=True)
    return Entries(
        first=first,
        node=np.repeat(np.arange(layout.size), np.diff(first)),
        rule=rule_in_batch,
        source=source,
        passing_edge=passing_edge,
        spared=spared,
        of_edge=of_edge,
        grammar_rules=grammar_rules,
    )


def index_messages(layout: Layout, entries: Entries) -> Messages:
    passes = layout.rule == PASS
    slots = 2 * len(entries.grammar_rules)
    slot_of_use = 2 * entries.rule[entries.of_edge] + [[0], [1]]
    sends = (layout.children < layout.size) & ~passes
    keys, message = np.unique((layout.children * slots + slot_of_use)[sends], return_inverse=True)
    of_use = np.broadcast_to(len(keys) + passes, sends.shape).copy()
    of_use[sends] = message
    sender, slot = np.divmod(keys, slots)
    return Messages(first=np.searchsorted(sender, np.arange(layout.size + 1)), sender=sender, slot=slot, of_use=of_use)


def index_overlaps(layout: Layout, entries: Entries, messages: Messages, inside: Terms, outside: Terms) -> Overlaps:
    """Number them without sorting: a slot has a cell for each rule whose parent is the slot's symbol."""
    rules = len(entries.grammar_rules)
    parent = np.zeros(rules, np.int64)
    parent[entries.rule] = layout.symbol[entries.node]
    slot_symbol = np.full(2 * rules, -1)
    slot_symbol[messages.slot] = layout.symbol[messages.sender]

    rules_by_parent = np.argsort(parent, kind="stable")
    rule_counts = np.append(np.bincount(parent), 0)  # by parent; the last answers for an unused slot
    first_rule = offsets(rule_counts)
    rank = np.empty_like(rules_by_parent)  # among the rules of its parent
    rank[rules_by_parent] = np.arange(rules) - first_rule[parent[rules_by_parent]]

    cell_counts = rule_counts[slot_symbol]
    first_cell = offsets(cell_counts)
    message_cell = first_cell[messages.slot]
    entry_rank = rank[entries.rule]
    inside_cells = message_cell[inside.target] + entry_rank[inside.source]
    outside_cells = message_cell[outside.source] + entry_rank[outside.target]
    is_used = np.zeros(first_cell[-1], bool)
    is_used[inside_cells] = True
    number = np.cumsum(is_used, dtype=np.int32) - 1

    used = np.flatnonzero(is_used)
    slot = np.repeat(np.arange(2 * rules), cell_counts)[used]
    rule = rules_by_parent[first_rule[slot_symbol[slot]] + used - first_cell[slot]]
    return Overlaps(
        gaussians=np.stack([3 * rule, 3 * (slot // 2) + 1 + slot % 2]),
        of_inside_term=number[inside_cells],
        of_outside_term=number[outside_cells],
    )
