"""A forest is the hypergraph of a sentence's trees, which every model scores and every decoder searches."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

NODE = np.dtype(
    [
        ("symbol", "i4"),
        ("start", "i4"),
        ("end", "i4"),
        ("first", "i4"),  # its edges run from `first` up to `last`, with those of one rule side by side
        ("last", "i4"),
        ("bias", "f4"),  # a fixed log weight: the lexicon's, on a tag
    ]
)
EDGE = np.dtype([("rule", "i4"), ("left", "i4"), ("right", "i4"), ("gold", "?")])  # -1 for a missing child

# A span has two layers of nodes: before and after a unary chain. An edge with this in place of a rule takes no chain:
# the upper node inherits the lower node of its own symbol, subtype and all. It is always its node's first edge.
PASS = -1

# No forest has more edges than this: one that would is pruned harder, so that memory stays bounded.
MAX_EDGES = 2_000_000


class Forest(NamedTuple):
    """A forest holds the nodes and edges of one sentence."""

    nodes: np.ndarray
    edges: np.ndarray


class Forests(NamedTuple):
    """This record holds the forests of several sentences, end to end.

    Nodes and edges are numbered within their sentence. Children come before parents and the root is last. Every node is
    part of some whole tree, and a sentence with no tree has no nodes.
    """

    first_node: np.ndarray  # [sentences + 1]
    first_edge: np.ndarray  # [sentences + 1]
    nodes: np.ndarray  # [nodes] of NODE
    edges: np.ndarray  # [edges] of EDGE

    @classmethod
    def blank(cls, sentences: int, nodes: int, edges: int) -> "Forests":
        """Allocate forests for a kernel to fill. `trimmed` then drops the space that it did not need."""
        return cls(
            first_node=np.zeros(sentences + 1, np.int64),
            first_edge=np.zeros(sentences + 1, np.int64),
            nodes=np.empty(nodes, NODE),
            edges=np.empty(edges, EDGE),
        )

    @classmethod
    def join(cls, forests: Sequence[Forest]) -> "Forests":
        nodes = [forest.nodes for forest in forests]
        edges = [forest.edges for forest in forests]
        return cls(
            first_node=np.cumsum([0, *map(len, nodes)]),
            first_edge=np.cumsum([0, *map(len, edges)]),
            nodes=_concatenate(nodes, NODE),
            edges=_concatenate(edges, EDGE),
        )

    @property
    def size(self) -> int:
        return len(self.first_node) - 1

    def trimmed(self) -> "Forests":
        first_node, first_edge, nodes, edges = self
        return Forests(first_node, first_edge, nodes=nodes[: first_node[-1]], edges=edges[: first_edge[-1]])

    def one(self, sentence: int) -> Forest:
        return Forest(
            nodes=self.nodes[self.first_node[sentence] : self.first_node[sentence + 1]],
            edges=self.edges[self.first_edge[sentence] : self.first_edge[sentence + 1]],
        )

    def part(self, start: int, end: int) -> "Forests":
        """Return the forests of the sentences from `start` up to `end`."""
        first_node = self.first_node[start : end + 1]
        first_edge = self.first_edge[start : end + 1]
        return Forests(
            first_node=first_node - first_node[0],
            first_edge=first_edge - first_edge[0],
            nodes=self.nodes[first_node[0] : first_node[-1]],
            edges=self.edges[first_edge[0] : first_edge[-1]],
        )

    def node_sentences(self) -> np.ndarray:
        """Return the number of each node's sentence, as an array [nodes]."""
        return np.repeat(np.arange(self.size), np.diff(self.first_node))

    def parents(self) -> np.ndarray:
        """Return the node that each edge builds, numbered across the batch, as an array [edges]."""
        return np.repeat(np.arange(len(self.nodes)), self.nodes["last"] - self.nodes["first"])

    def gold_tags(self) -> np.ndarray:
        """Return each token's gold tag, as an array [tokens]."""
        is_gold_word = self.edges["gold"] & (self.edges["left"] < 0)
        tag_nodes = self.parents()[is_gold_word]
        order = np.lexsort((self.nodes["start"][tag_nodes], self.node_sentences()[tag_nodes]))
        return self.nodes["symbol"][tag_nodes[order]]


def _concatenate(parts: list[np.ndarray], dtype: np.dtype) -> np.ndarray:
    """Concatenate arrays of records as bytes, because numpy copies records slowly."""
    raw = [part.view(np.uint8) for part in parts]
    return np.concatenate([np.empty(0, np.uint8), *raw]).view(dtype)
