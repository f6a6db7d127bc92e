"""The hypergraph that every model scores and every decoder searches."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lveg.native.compile import kernel

NODE = np.dtype(
    [
        ("symbol", "i4"),
        ("start", "i4"),
        ("end", "i4"),
        ("level", "i4"),  # more than that of any child, so the nodes of one level can be computed together
        ("first", "i4"),  # its edges run from `first` up to `last`, with those of one rule side by side
        ("last", "i4"),
        ("bias", "f4"),  # a fixed log weight: the lexicon's, on a tag
    ]
)
EDGE = np.dtype([("rule", "i4"), ("left", "i4"), ("right", "i4"), ("gold", "?")])  # -1 for a missing child

# A span has two layers of nodes: before and after a unary chain. An edge with this in place of a rule takes no chain:
# the upper node inherits the lower node of its own symbol, subtype and all. It is always its node's first edge.
PASS = -1


class Forests(NamedTuple):
    """The forests of several sentences, end to end.

    Nodes and edges are numbered within their sentence. Children come before parents and the root is last. Every node
    is part of some whole tree, and a sentence with no tree has no nodes.
    """

    first_node: np.ndarray  # [sentences + 1]
    first_edge: np.ndarray  # [sentences + 1]
    nodes: np.ndarray  # [nodes] of NODE
    edges: np.ndarray  # [edges] of EDGE

    @property
    def size(self) -> int:
        return len(self.first_node) - 1

    def one(self, sentence: int) -> "Forest":
        nodes, edges = self.first_node[sentence : sentence + 2], self.first_edge[sentence : sentence + 2]
        return Forest(self.nodes[nodes[0] : nodes[1]], self.edges[edges[0] : edges[1]])

    def part(self, start: int, end: int) -> "Forests":
        """The sentences from `start` up to `end`."""
        nodes, edges = self.first_node[start : end + 1], self.first_edge[start : end + 1]
        return Forests(
            nodes - nodes[0], edges - edges[0], self.nodes[nodes[0] : nodes[-1]], self.edges[edges[0] : edges[-1]]
        )

    def node_sentences(self) -> np.ndarray:
        """[nodes] each node's sentence."""
        return np.repeat(np.arange(self.size), np.diff(self.first_node))

    def heads(self) -> np.ndarray:
        """[edges] the node that each edge builds, numbered across the batch."""
        return np.repeat(np.arange(len(self.nodes)), self.nodes["last"] - self.nodes["first"])

    def gold_tags(self) -> np.ndarray:
        """[tokens] the tags of the gold trees."""
        words = self.heads()[self.edges["gold"] & (self.edges["left"] < 0)]
        return self.nodes["symbol"][words[np.lexsort((self.nodes["start"][words], self.node_sentences()[words]))]]


class Forest(NamedTuple):
    nodes: np.ndarray
    edges: np.ndarray


def join(forests: Sequence[Forest]) -> Forests:
    def joined(parts: list[np.ndarray], dtype: np.dtype) -> tuple[np.ndarray, np.ndarray]:
        raw = np.concatenate([np.empty(0, np.uint8), *(part.view(np.uint8) for part in parts)])  # records copy slowly
        return np.cumsum([0, *map(len, parts)]), raw.view(dtype)

    first_node, nodes = joined([forest.nodes for forest in forests], NODE)
    first_edge, edges = joined([forest.edges for forest in forests], EDGE)
    return Forests(first_node, first_edge, nodes, edges)


def restrict(forests: Forests, keep: np.ndarray) -> tuple[Forests, np.ndarray]:
    """Keep the trees that use only edges marked in `keep`. Also return where each remaining edge came from."""
    kept = Forests(*(np.empty_like(array) for array in forests))
    origin = np.empty(len(forests.edges), np.int64)
    _restrict(forests, np.ascontiguousarray(keep), kept, origin)
    nodes, edges = kept.first_node[-1], kept.first_edge[-1]
    return kept._replace(nodes=kept.nodes[:nodes], edges=kept.edges[:edges]), origin[:edges]


def single_trees(forests: Forests, trees: Sequence[np.ndarray]) -> tuple[Forests, np.ndarray]:
    """Make a forest of each tree, given as its edges with children first. Also return where each edge came from."""
    first, origin = np.cumsum([0, *map(len, trees)]), np.concatenate(trees)
    owner = np.repeat(np.arange(len(trees)), np.diff(first))
    heads = forests.heads()[origin]
    nodes, edges, place = forests.nodes[heads], forests.edges[origin], np.arange(len(origin)) - first[owner]
    nodes["first"], nodes["last"] = place, place + 1
    # Name a node by its tree and its old number, and look each child up by that name.
    names = owner * len(forests.nodes) + heads - forests.first_node[forests.node_sentences()[heads]]
    order = np.argsort(names)
    for side in ("left", "right"):
        has = edges[side] >= 0
        edges[side][has] = place[
            order[np.searchsorted(names[order], owner[has] * len(forests.nodes) + edges[side][has])]
        ]
    return Forests(first, first, nodes, edges), origin


@kernel
def _restrict(forests: Forests, keep: np.ndarray, kept: Forests, origin: np.ndarray) -> None:
    kept.first_node[0] = kept.first_edge[0] = 0
    usable = np.empty(len(forests.edges), np.bool_)
    for sentence in range(len(forests.first_node) - 1):
        offset = forests.first_edge[sentence]
        nodes = forests.nodes[forests.first_node[sentence] : forests.first_node[sentence + 1]]
        edges = forests.edges[offset:]
        # The extra last element answers for a missing child.
        built, reached = np.zeros(len(nodes) + 1, np.bool_), np.zeros(len(nodes) + 1, np.bool_)
        renumbered = np.full(len(nodes) + 1, -1, np.int32)
        built[-1] = True
        for n in range(len(nodes)):
            for e in range(nodes[n].first, nodes[n].last):
                usable[e] = keep[offset + e] and built[edges[e].left] and built[edges[e].right]
                built[n] |= usable[e]
        if len(nodes):
            reached[len(nodes) - 1] = built[len(nodes) - 1]
        for n in range(len(nodes) - 1, -1, -1):
            if reached[n]:
                for e in range(nodes[n].first, nodes[n].last):
                    if usable[e]:
                        reached[edges[e].left] = reached[edges[e].right] = True
        new_nodes, new_edges = kept.nodes[kept.first_node[sentence] :], kept.edges[kept.first_edge[sentence] :]
        node_count = edge_count = 0
        for n in range(len(nodes)):
            if reached[n]:
                new_nodes[node_count] = nodes[n]
                new_nodes[node_count].first = edge_count
                for e in range(nodes[n].first, nodes[n].last):
                    if usable[e]:
                        new_edges[edge_count] = edges[e]
                        new_edges[edge_count].left = renumbered[edges[e].left]
                        new_edges[edge_count].right = renumbered[edges[e].right]
                        origin[kept.first_edge[sentence] + edge_count] = offset + e
                        edge_count += 1
                new_nodes[node_count].last = edge_count
                renumbered[n] = node_count
                node_count += 1
        kept.first_node[sentence + 1] = kept.first_node[sentence] + node_count
        kept.first_edge[sentence + 1] = kept.first_edge[sentence] + edge_count
