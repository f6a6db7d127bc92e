"""A batch's nodes and edges in order of level, as host arrays."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from lveg.forest.forests import Forests


def ranges(starts: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The ranges from each start, of each count, end to end."""
    return np.arange(counts.sum()) + np.repeat(starts - np.cumsum(counts) + counts, counts)


def offsets(counts: np.ndarray) -> np.ndarray:
    return np.concatenate([[0], np.cumsum(counts)])


class Level(NamedTuple):
    nodes: slice
    edges: slice


class Layout:
    """The node after the last stands for a missing child."""

    def __init__(self, forests: Forests) -> None:
        order = np.argsort(forests.nodes["level"], kind="stable")
        self.size = len(order)
        new_number = np.empty_like(order)
        new_number[order] = np.arange(self.size)
        sentence = forests.node_sentences()[order]
        edge_counts = (forests.nodes["last"] - forests.nodes["first"])[order]

        # [nodes]
        self.symbol = forests.nodes["symbol"][order]
        self.bias = forests.nodes["bias"][order]

        # [edges]
        self.origin = ranges(forests.first_edge[sentence] + forests.nodes["first"][order], edge_counts)
        self.head = np.repeat(np.arange(self.size), edge_counts)
        self.rule = forests.edges["rule"][self.origin]
        self.gold = forests.edges["gold"][self.origin]
        # A run is the edges of one node and one rule.
        self.opens_run = np.append(True, (np.diff(self.head) != 0) | (np.diff(self.rule) != 0))
        children = np.stack([forests.edges["left"][self.origin], forests.edges["right"][self.origin]])
        children_in_batch = forests.first_node[sentence[self.head]] + children
        self.children = np.where(children < 0, self.size, new_number[children_in_batch])  # [2, edges]

        self.parsed = np.flatnonzero(np.diff(forests.first_node))  # the sentences that have a tree
        self.roots = new_number[forests.first_node[self.parsed + 1] - 1]

        level_starts = np.flatnonzero(np.diff(forests.nodes["level"][order], prepend=-1))
        self._level_bounds = np.append(level_starts, self.size)
        node_slices = self.by_level(np.arange(self.size + 1))
        edge_slices = self.by_level(offsets(edge_counts))
        self.levels = [Level(nodes=nodes, edges=edges) for nodes, edges in zip(node_slices, edge_slices, strict=True)]

    def by_level(self, first_by_node: np.ndarray) -> list[slice]:
        """Each level's share of something that is sorted by node."""
        bounds = first_by_node[self._level_bounds].tolist()
        return [slice(start, end) for start, end in pairwise(bounds)]

    def within_level(self, first_by_node: np.ndarray, node: np.ndarray, index: np.ndarray) -> np.ndarray:
        """Count `index`, which belongs to `node`, from the start of its level."""
        first_by_level = first_by_node[self._level_bounds[:-1]]
        return index - np.repeat(first_by_level, np.diff(self._level_bounds))[node]

    def node_within_level(self, node: np.ndarray) -> np.ndarray:
        return self.within_level(np.arange(self.size + 1), node, node)
