"""Observed subtypes: copy each node once for each subtype that can be built, and use the plain chart on that."""

from typing import NamedTuple

import numpy as np

from lveg.forest.forests import EDGE, NODE, PASS, Forests
from lveg.native.compile import kernel
from lveg.weights.family import Annotated, Tensors


class Expansion(NamedTuple):
    """Forests whose rules are the combinations of an `Annotated` form, and which have one symbol."""

    forests: Forests
    origin: np.ndarray  # [edges] the edge that each is a copy of
    form: Tensors


def expand(form: Annotated, forests: Forests) -> Expansion:
    room = 8 * len(forests.edges)
    while True:
        copies = Forests(forests.first_node * 0, forests.first_edge * 0, np.empty(room, NODE), np.empty(room, EDGE))
        origin = np.empty(room, np.int64)
        if _expand(form, forests, copies, origin):
            break
        room *= 4
    count, edges = len(form.combinations), copies.first_edge[-1]
    plain = Tensors(
        form.values, np.arange(count + 1), np.ones(1, np.int32), np.zeros((count, 3), np.int32), np.zeros(count, bool)
    )
    return Expansion(
        copies._replace(nodes=copies.nodes[: copies.first_node[-1]], edges=copies.edges[:edges]), origin[:edges], plain
    )


def derivation_scores(form: Annotated, forests: Forests) -> np.ndarray:
    """Score each edge by the log ratio of the best derivation through it to the best of all, which is 0 on that one."""
    copies, origin, _ = expand(form, forests)
    score = np.full(len(forests.edges), -1e6, np.float32)
    _best_through(copies, np.log(np.maximum(form.values, 1e-38)), origin, score)
    return score


@kernel
def _expand(form: Annotated, forests: Forests, copies: Forests, origin: np.ndarray) -> bool:
    """Return whether the copies fit. They may include nodes that no whole tree uses, which does no harm."""
    found, next_found = np.empty((len(origin), 4), np.int32), np.empty(len(origin), np.int32)
    subtype_list = np.full(form.subtypes.max(), -1, np.int32)
    for sentence in range(len(forests.first_node) - 1):
        nodes = forests.nodes[forests.first_node[sentence] : forests.first_node[sentence + 1]]
        edges, offset = forests.edges[forests.first_edge[sentence] :], copies.first_edge[sentence]
        new_nodes, new_edges = copies.nodes[copies.first_node[sentence] :], copies.edges[offset:]
        first = np.zeros(len(nodes) + 1, np.int64)
        for n in range(len(nodes)):
            first[n + 1] = first[n] + form.subtypes[nodes[n].symbol]
        copy = np.full(first[-1], -1, np.int32)  # of each node's each subtype
        node_count = edge_count = 0
        for n in range(len(nodes)):
            count, subtypes = 0, first[n + 1] - first[n]
            for e in range(nodes[n].last - 1, nodes[n].first - 1, -1):  # the lists reverse the order again
                rule, left, right = edges[e].rule, edges[e].left, edges[e].right
                for c in range(
                    0 if rule == PASS else form.offsets[rule], subtypes if rule == PASS else form.offsets[rule + 1]
                ):
                    x, y = (
                        (c, c)
                        if rule == PASS
                        else (np.int64(form.combinations[c, 0]), np.int64(form.combinations[c, 1]))
                    )
                    b = copy[first[left] + y] if left >= 0 else -1
                    if left >= 0 and b < 0:
                        continue
                    d = copy[first[right] + form.combinations[c, 2]] if right >= 0 else -1
                    if right >= 0 and d < 0:
                        continue
                    if edge_count + count == len(new_edges):
                        return False
                    found[count, 0], found[count, 1], found[count, 2], found[count, 3] = (
                        PASS if rule == PASS else c,
                        b,
                        d,
                        e,
                    )
                    next_found[count], subtype_list[x] = subtype_list[x], count
                    count += 1
            for x in range(subtypes):
                f, subtype_list[x] = subtype_list[x], -1
                if f >= 0:
                    new_nodes[node_count] = nodes[n]
                    new_nodes[node_count].symbol, new_nodes[node_count].first = 0, edge_count
                    while f >= 0:
                        edge = new_edges[edge_count]
                        edge.rule, edge.left, edge.right, edge.gold = found[f, 0], found[f, 1], found[f, 2], False
                        origin[offset + edge_count] = forests.first_edge[sentence] + found[f, 3]
                        f, edge_count = next_found[f], edge_count + 1
                    new_nodes[node_count].last, copy[first[n] + x] = edge_count, node_count
                    node_count += 1
        if not len(nodes) or copy[-1] < 0:  # the root has one subtype
            node_count = edge_count = 0
        copies.first_node[sentence + 1] = copies.first_node[sentence] + node_count
        copies.first_edge[sentence + 1] = offset + edge_count
    return True


@kernel
def _best_through(copies: Forests, log_weight: np.ndarray, origin: np.ndarray, score: np.ndarray) -> None:
    """Inside-outside with max for sum."""
    for sentence in range(len(copies.first_node) - 1):
        nodes, offset = (
            copies.nodes[copies.first_node[sentence] : copies.first_node[sentence + 1]],
            copies.first_edge[sentence],
        )
        inside, regret = np.zeros(len(nodes) + 1), np.full(len(nodes) + 1, -np.inf)  # the last is a missing child
        through = np.empty(copies.first_edge[sentence + 1] - offset)
        for n in range(len(nodes)):
            inside[n] = -np.inf
            for e in range(nodes[n].first, nodes[n].last):
                edge = copies.edges[offset + e]
                through[e] = nodes[n].bias + inside[edge.left] + inside[edge.right]
                through[e] += 0 if edge.rule == PASS else log_weight[edge.rule]
                inside[n] = max(inside[n], through[e])
        regret[len(nodes) - 1] = 0
        for n in range(len(nodes) - 1, -1, -1):
            for e in range(nodes[n].first, nodes[n].last):
                edge, loss = copies.edges[offset + e], regret[n] + (through[e] - inside[n])
                regret[edge.left], regret[edge.right] = max(regret[edge.left], loss), max(regret[edge.right], loss)
                score[origin[offset + e]] = max(score[origin[offset + e]], loss)
