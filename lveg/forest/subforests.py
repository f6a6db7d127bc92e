"""Make forests from other forests, by keeping some of their trees or by copying their nodes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lveg.forest.forests import PASS, Forests
from lveg.forest.records import set_edge
from lveg.limits import check_chart
from lveg.native.compile import kernel
from lveg.native.lanes import pointer

_UNBUILT, _BUILT, _REACHED = -4, -3, -2  # what is known of a node until it gets its new number
_BYTES_PER_COPY = 100  # for one copy of an edge, with all that is then kept for it


class Subforests(NamedTuple):
    forests: Forests
    origin: np.ndarray  # [edges] where each edge came from

    def trimmed(self) -> "Subforests":
        """Return these forests without the space that a kernel left unfilled."""
        forests = self.forests.trimmed()
        return Subforests(forests=forests, origin=self.origin[: len(forests.edges)])

    def within(self, earlier: "Subforests") -> "Subforests":
        """Trace the origins of these forests, which were made from `earlier`, back to what `earlier` came from."""
        return self._replace(origin=earlier.origin[self.origin])

    def summed(self, by_copy: np.ndarray, originals: Forests) -> np.ndarray:
        """Sum a value for each edge here into a value for each edge of the `originals` that it came from."""
        return np.bincount(self.origin, by_copy, len(originals.edges)).astype(by_copy.dtype)


def blank_copies(forests: Forests, nodes: int, edges: int) -> Subforests:
    """Allocate space for a kernel to fill with copies, after checking it against the limit on a chart's memory."""
    check_chart(edges * _BYTES_PER_COPY, int(forests.nodes["end"].max(initial=0)))
    return Subforests(forests=Forests.blank(forests.size, nodes, edges), origin=np.empty(edges, np.int64))


def restrict(forests: Forests, keep: np.ndarray) -> Subforests:
    """Keep the trees that use only edges marked in `keep`."""
    kept = Forests.blank(forests.size, len(forests.nodes), len(forests.edges))
    origin = np.empty(len(forests.edges), np.int64)
    _restrict(forests, np.array(keep), np.empty(len(forests.nodes) + 1, np.int32), kept, origin)
    return Subforests(forests=kept, origin=origin).trimmed()


def bypass(forests: Forests, log_weight: np.ndarray) -> Subforests:
    """Leave out each node whose only edge passes. That edge's `log_weight` is added, in place, to the node's users."""
    kept = Forests.blank(forests.size, len(forests.nodes), len(forests.edges))
    origin = np.empty(len(forests.edges), np.int64)
    new_number = np.empty(len(forests.nodes) + 1, np.int32)
    _bypass(forests, log_weight, new_number, np.empty(len(new_number), np.float32), kept, origin)
    return Subforests(forests=kept, origin=origin).trimmed()


def single_trees(forests: Forests, trees: Sequence[np.ndarray]) -> Subforests:
    """Make a forest of each tree, given as its edges with children first."""
    first = np.cumsum([0, *map(len, trees)])
    origin = np.concatenate(trees)
    tree_of = np.repeat(np.arange(len(trees)), np.diff(first))
    parents = forests.parents()[origin]
    nodes = forests.nodes[parents]
    edges = forests.edges[origin]
    new_number = np.arange(len(origin)) - first[tree_of]  # of an edge and of the node that it builds
    nodes["first"] = new_number
    nodes["last"] = new_number + 1

    # Name a node by its tree and its old number, and look each child up by that name.
    old_number = parents - forests.first_node[forests.node_sentences()[parents]]
    names = tree_of * len(forests.nodes) + old_number
    order = np.argsort(names)
    for side in ("left", "right"):
        has_child = edges[side] >= 0
        child_names = tree_of[has_child] * len(forests.nodes) + edges[side][has_child]
        children = order[np.searchsorted(names[order], child_names)]
        edges[side][has_child] = new_number[children]
    return Subforests(forests=Forests(first_node=first, first_edge=first, nodes=nodes, edges=edges), origin=origin)


def copies_of_trees(refined: Subforests, trees: Subforests, sentence_of_tree: np.ndarray) -> Subforests:
    """Return each of the single `trees` as it is in `refined`, which refines the forests that the trees came from."""
    copies = []
    origins = []
    for tree, sentence in enumerate(sentence_of_tree.tolist()):
        edges = trees.origin[trees.forests.first_edge[tree] : trees.forests.first_edge[tree + 1]]
        start, end = refined.forests.first_edge[sentence : sentence + 2]
        copy = restrict(refined.forests.part(sentence, sentence + 1), np.isin(refined.origin[start:end], edges))
        copies.append(copy.forests.one(0))
        origins.append(start + copy.origin)
    return Subforests(forests=Forests.join(copies), origin=np.concatenate(origins))


@kernel
def _restrict(forests: Forests, usable: np.ndarray, by_node: np.ndarray, kept: Forests, origin: np.ndarray) -> None:
    """`usable` starts as the edges to keep. `by_node` is room for a number for each node, and for a missing child."""
    state = pointer(by_node[1:])
    for sentence in range(len(forests.first_node) - 1):
        offset = forests.first_edge[sentence]
        nodes = forests.nodes[forests.first_node[sentence] : forests.first_node[sentence + 1]]
        edges = forests.edges[offset:]
        is_usable = usable[offset:]

        # Bottom up: which nodes can be built.
        state[-1] = _BUILT
        for n in range(len(nodes)):
            is_built = False
            for e in range(nodes[n].first, nodes[n].last):
                is_usable[e] &= (state[edges[e].left] == _BUILT) & (state[edges[e].right] == _BUILT)
                is_built |= is_usable[e]
            state[n] = _BUILT if is_built else _UNBUILT

        # Top down: which of them the root reaches.
        if len(nodes) and state[len(nodes) - 1] == _BUILT:
            state[len(nodes) - 1] = _REACHED
        for n in range(len(nodes) - 1, -1, -1):
            if state[n] == _REACHED:
                for e in range(nodes[n].first, nodes[n].last):
                    if is_usable[e]:
                        state[edges[e].left] = _REACHED
                        state[edges[e].right] = _REACHED

        state[-1] = -1
        new_nodes = kept.nodes[kept.first_node[sentence] :]
        new_offset = kept.first_edge[sentence]
        node_count = 0
        edge_count = 0
        for n in range(len(nodes)):
            if state[n] == _REACHED:
                new_nodes[node_count] = nodes[n]
                new_nodes[node_count].first = edge_count
                for e in range(nodes[n].first, nodes[n].last):
                    if is_usable[e]:
                        edge = edges[e]
                        copy = kept.edges[new_offset + edge_count]
                        set_edge(copy, rule=edge.rule, left=state[edge.left], right=state[edge.right], gold=edge.gold)
                        origin[new_offset + edge_count] = offset + e
                        edge_count += 1
                new_nodes[node_count].last = edge_count
                state[n] = node_count
                node_count += 1
        kept.first_node[sentence + 1] = kept.first_node[sentence] + node_count
        kept.first_edge[sentence + 1] = new_offset + edge_count


@kernel
def _bypass(
    forests: Forests,
    log_weight: np.ndarray,
    new_number: np.ndarray,
    carried: np.ndarray,
    kept: Forests,
    origin: np.ndarray,
) -> None:
    """`carried` is room for the log weight of a bypassed node's edge. Its last element is a missing child's."""
    new_number[-1] = -1
    carried[-1] = 0
    for sentence in range(len(forests.first_node) - 1):
        nodes = forests.nodes[forests.first_node[sentence] : forests.first_node[sentence + 1]]
        offset = forests.first_edge[sentence]
        new_nodes = kept.nodes[kept.first_node[sentence] :]
        new_offset = kept.first_edge[sentence]
        node_count = 0
        edge_count = 0
        for n in range(len(nodes)):
            first = offset + nodes[n].first
            if nodes[n].last - nodes[n].first == 1 and forests.edges[first].rule == PASS:
                new_number[n] = new_number[forests.edges[first].left]
                carried[n] = log_weight[first]
                continue
            carried[n] = 0
            new_number[n] = node_count
            new_nodes[node_count] = nodes[n]
            new_nodes[node_count].first = edge_count
            for e in range(first, offset + nodes[n].last):
                edge = forests.edges[e]
                log_weight[e] += carried[edge.left] + carried[edge.right]
                copy = kept.edges[new_offset + edge_count]
                set_edge(copy, rule=edge.rule, left=new_number[edge.left], right=new_number[edge.right], gold=edge.gold)
                origin[new_offset + edge_count] = e
                edge_count += 1
            new_nodes[node_count].last = edge_count
            node_count += 1
        kept.first_node[sentence + 1] = kept.first_node[sentence] + node_count
        kept.first_edge[sentence + 1] = new_offset + edge_count
