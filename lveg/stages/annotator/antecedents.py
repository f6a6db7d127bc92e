"""The third pass chooses each trace's antecedent, or none.

The network scores each candidate by its label, and by the path that leads to it from the trace.
"""

from typing import NamedTuple

import numpy as np

from lveg.native.compile import inline, kernel
from lveg.stages.annotator.gaps import TEMPLATE
from lveg.stages.annotator.inventory import BOUND_BY, Choices, was_seen
from lveg.stages.annotator.network import (
    MOST_CHOICES,
    Network,
    add_features,
    encode,
    is_worth_learning,
    learn,
    logit,
    normalize,
)
from lveg.stages.annotator.nodes import (
    AFTER,
    BEFORE,
    CATEGORY,
    END,
    FIRST_CHILD,
    KEY,
    LABEL,
    LAST_CHILD,
    LEFT_HEAD,
    LOW_HEAD,
    PARENT,
    RIGHT_HEAD,
    ROOT,
    START,
    of_head,
    size_class,
)
from lveg.weights.hashed import mix

_REACH = 120  # candidates lie within this many rows of the trace's parent, or of the trace itself
_LONGEST_WAY_UP = 24  # nodes
_LONGEST_WAY_DOWN = 5
_TRACE, _CANDIDATE = range(-9, -7)  # the roles of features


class Chains(NamedTuple):
    """These are the gold indices, with 0 for none."""

    of_label: np.ndarray  # [nodes and insertions]
    wanted: np.ndarray  # [insertions] the index of each one's antecedent

    @classmethod
    def none(cls) -> "Chains":
        return cls(of_label=np.zeros(0, np.int64), wanted=np.zeros(0, np.int64))


@kernel
def bind_traces(nodes: np.ndarray, first_inserted: int, choices: Choices, network: Network, gold: Chains) -> np.ndarray:
    """Return the row of each insertion's antecedent, or 0. The rows of the insertions follow those of the nodes."""
    antecedents = np.zeros(len(nodes) - first_inserted, np.int64)
    candidates = np.zeros(MOST_CHOICES, np.int64)  # the first stands for none
    way_up = np.empty(_LONGEST_WAY_UP, np.int64)
    bound = np.zeros(len(nodes), np.int64)  # by node, the label of the last trace that it binds
    for trace in range(first_inserted, len(nodes)):
        if not choices.can_be_bound[nodes[trace, TEMPLATE]]:
            continue
        node = trace
        for step in range(_LONGEST_WAY_UP):
            node = way_up[step] = nodes[node, PARENT]
        count = _list_candidates(nodes, trace, first_inserted, choices, candidates)
        scored = 0
        for i in range(count):
            if _add_features(nodes, trace, candidates[i], way_up, bound, network, scored):
                encode(network, scored)
                network.chances[scored] = logit(network, scored, choices.of_antecedents)
                candidates[scored] = candidates[i]
                scored += 1
        antecedent = candidates[normalize(network, scored)]
        if network.is_training:
            antecedent = _learn(network, choices, candidates[:scored], trace, first_inserted, gold)
        network.counts[:scored] = 0
        antecedents[trace - first_inserted] = antecedent
        bound[antecedent] = nodes[trace, LABEL] if antecedent else 0
    return antecedents


@inline
def _list_candidates(nodes: np.ndarray, trace: int, first_inserted: int, choices: Choices, found: np.ndarray) -> int:
    """List 0 and then the nearby phrases and insertions of the trace's tree whose category can bind it."""
    count = 1
    parent = nodes[trace, PARENT]
    root = nodes[trace, ROOT]
    of_phrases = (max(parent - _REACH, root + 1), min(parent + _REACH, first_inserted))
    of_insertions = (max(trace - _REACH // 10, first_inserted), min(trace + _REACH // 10, len(nodes)))
    for first, end in (of_phrases, of_insertions):
        for node in range(first, end):
            is_word = nodes[node, LEFT_HEAD] == node
            if nodes[node, ROOT] != root or is_word or node == trace or count == MOST_CHOICES:
                continue
            if was_seen(choices, BOUND_BY, nodes[trace, CATEGORY], nodes[node, CATEGORY]):
                found[count] = node
                count += 1
    return count


@inline
def _is_right(candidate: int, trace: int, first_inserted: int, gold: Chains) -> bool:
    """Any member of the trace's chain is right, except a later trace that shares its index, which could form a loop."""
    wanted = gold.wanted[trace - first_inserted]
    if not (wanted and candidate):
        return not (wanted or candidate)
    return gold.of_label[candidate] == wanted and (candidate < trace or gold.of_label[trace] != wanted)


@inline
def _learn(network: Network, choices: Choices, found: np.ndarray, trace: int, first_inserted: int, gold: Chains) -> int:
    """Raise the summed probability of the right candidates, and return the likeliest of those."""
    chances = network.chances
    summed = 0.0
    best = -1
    for i in range(len(found)):
        if _is_right(found[i], trace, first_inserted, gold):
            summed += chances[i]
            best = i if best < 0 or chances[i] > chances[best] else best
    if best < 0:
        return 0
    if is_worth_learning(network, summed):
        for i in range(len(found)):
            if _is_right(found[i], trace, first_inserted, gold):
                chances[i] -= chances[i] / max(summed, 1e-30)
            if abs(chances[i]) > 1e-4:
                learn(network, i, choices.of_antecedents, chances[i : i + 1])
    return found[best]


@inline
def _add_features(
    nodes: np.ndarray, trace: int, candidate: int, way_up: np.ndarray, bound: np.ndarray, network: Network, slot: int
) -> bool:
    """Fill a slot with the features of a candidate, or return False if the way to it is too long."""
    up = -1  # the steps from the trace's parent to the lowest node that is above both, or is the candidate
    down = 0
    labels_down = 0
    top = candidate  # the node on the way down that is a child of that one
    node = candidate
    while candidate and up < 0:
        for step in range(len(way_up)):
            if way_up[step] == node:
                up = step
        if up < 0:
            labels_down = mix(labels_down, nodes[node, CATEGORY])
            top = node
            node = nodes[node, PARENT]
            down += 1
            if down > _LONGEST_WAY_DOWN or not node:
                return False
    labels_up = 0
    repeats = 0  # how often the way up passes the category at which it turns
    for step in range(up + 1):
        if step == 0 or nodes[way_up[step], CATEGORY] != nodes[way_up[step - 1], CATEGORY]:
            labels_up = mix(labels_up, nodes[way_up[step], CATEGORY])
            repeats += nodes[way_up[step], CATEGORY] == nodes[node, CATEGORY]
    parent = way_up[0]
    kind = nodes[trace, LABEL]
    label = nodes[candidate, LABEL]
    is_after = nodes[candidate, START] >= nodes[trace, START]
    distance = size_class(abs(nodes[candidate, START if is_after else END] - nodes[trace, START]))
    below = way_up[max(up - 1, 0)]
    context = (
        kind,
        nodes[parent, LABEL],
        nodes[way_up[1], LABEL],
        nodes[way_up[2], LABEL],
        nodes[way_up[3], LABEL],
        nodes[nodes[parent, BEFORE], LABEL],
        of_head(nodes, parent, LEFT_HEAD, KEY),
        of_head(nodes, parent, LEFT_HEAD, LABEL),
        of_head(nodes, parent, LOW_HEAD, KEY),
        of_head(nodes, way_up[1], LEFT_HEAD, KEY),
        of_head(nodes, way_up[1], LEFT_HEAD, LABEL),
        of_head(nodes, way_up[2], LEFT_HEAD, KEY),
        of_head(nodes, way_up[2], LEFT_HEAD, LABEL),
    )
    add_features(network, slot, mix(_TRACE, candidate > 0), context)
    if not candidate:
        return True
    pair = (
        label,
        mix(label, kind),
        mix(labels_up, kind),
        mix(labels_down, np.int64(is_after)),
        mix(mix(labels_up, labels_down), mix(label, kind)),
        mix(mix(labels_down, label), mix(repeats, np.int64(is_after))),
        mix(repeats, kind),
        mix(size_class(up), down),
        mix(down, kind),
        mix(distance, np.int64(is_after)),
        mix(distance, kind),
        mix(bound[candidate], kind),
        nodes[node, LABEL],
        nodes[top, LABEL],
        nodes[below, LABEL],
        np.int64(nodes[top, AFTER] == below) + 2 * np.int64(nodes[top, BEFORE] == below),
        nodes[nodes[candidate, PARENT], LABEL],
        nodes[nodes[candidate, BEFORE], LABEL],
        nodes[nodes[candidate, AFTER], LABEL],
        nodes[nodes[candidate, FIRST_CHILD], LABEL],
        nodes[nodes[candidate, LAST_CHILD], LABEL],
        of_head(nodes, candidate, RIGHT_HEAD, KEY),
        of_head(nodes, candidate, RIGHT_HEAD, LABEL),
        of_head(nodes, node, LOW_HEAD, KEY),
        of_head(nodes, below, LOW_HEAD, LABEL),
    )
    add_features(network, slot, _CANDIDATE, pair)
    return True
