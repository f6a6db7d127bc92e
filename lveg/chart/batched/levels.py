"""A batch's nodes, edges and entries in order of level, and the log scales that both forms keep."""

from abc import ABC, abstractmethod
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from lveg.chart.request import Request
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
    """Host arrays. The node after the last stands for a missing child."""

    def __init__(self, forests: Forests) -> None:
        order = np.argsort(forests.nodes["level"], kind="stable")
        sentence, self.size = forests.node_sentences()[order], len(order)
        place = np.empty_like(order)
        place[order] = np.arange(self.size)
        counts = (forests.nodes["last"] - forests.nodes["first"])[order]
        self.symbol, self.bias = forests.nodes["symbol"][order], forests.nodes["bias"][order]
        self.origin = ranges(forests.first_edge[sentence] + forests.nodes["first"][order], counts)  # [edges]
        self.head, self.rule = np.repeat(np.arange(self.size), counts), forests.edges["rule"][self.origin]
        self.gold, base = forests.edges["gold"][self.origin], forests.first_node[sentence[self.head]]
        children = np.stack([forests.edges["left"][self.origin], forests.edges["right"][self.origin]])
        self.children = np.where(children < 0, self.size, place[base + children])  # [2, edges]
        self.parsed = np.flatnonzero(np.diff(forests.first_node))  # the sentences that have a tree
        self.roots = place[forests.first_node[self.parsed + 1] - 1]
        # A run is the edges of one node and one rule.
        self.opens_run = np.append(True, (np.diff(self.head) != 0) | (np.diff(self.rule) != 0))
        self.node_bounds = np.append(np.flatnonzero(np.diff(forests.nodes["level"][order], prepend=-1)), self.size)
        self.first_edge = offsets(counts)
        self.levels = [
            Level(*pair)
            for pair in zip(self.slices(np.arange(self.size + 1)), self.slices(self.first_edge), strict=True)
        ]

    def slices(self, first_by_node: np.ndarray) -> list[slice]:
        """Each level's share of something that is sorted by node."""
        bounds = first_by_node[self.node_bounds].tolist()
        return [slice(*pair) for pair in pairwise(bounds)]

    def within_level(self, first_by_node: np.ndarray, node: np.ndarray, index: np.ndarray) -> np.ndarray:
        """Count `index`, which belongs to `node`, from the start of its level."""
        return index - np.repeat(first_by_node[self.node_bounds[:-1]], np.diff(self.node_bounds))[node]


class Sweep(ABC):
    """Device tensors, all made before the first level, so that nothing crosses to or from the host between levels."""

    posterior: Tensor  # [edges] after `outside`
    components: Tensor  # [2]

    def __init__(self, form: Any, forests: Forests, request: Request, device: str) -> None:
        self.form, self.request, self.device, self.layout = form, request, device, Layout(forests)
        layout, self.dtype = self.layout, torch.from_numpy(form.values[:0].copy()).dtype
        self.children, self.bias = self.put(layout.children), self.put(layout.bias)
        self.anchored, self.roots = self.put(request.anchored[layout.origin]), self.put(layout.roots)
        self.head = self.put(layout.within_level(np.arange(layout.size + 1), layout.head, layout.head))
        self.scale = torch.zeros(layout.size + 1, dtype=torch.float64, device=device)
        self.factor, self.components = self.zeros(len(layout.head) + 1), self.put(np.zeros(2, np.int64))

    def put(self, array: np.ndarray) -> Tensor:
        return torch.from_numpy(np.ascontiguousarray(array)).to(self.device)

    def zeros(self, *shape: int) -> Tensor:
        return torch.zeros(shape, dtype=self.dtype, device=self.device)

    def scale_edges(self, level: Level) -> Tensor:
        """Give each node the largest log scale among its edges, and return each edge's factor relative to that."""
        head, scale = self.head[level.edges], self.scale[level.nodes]
        power = self.scale.take(self.children[:, level.edges]).sum(0) + self.anchored[level.edges]
        scale.scatter_reduce_(0, head, power, "amax", include_self=False)
        self.factor[level.edges] = (power - scale.take(head)).exp()
        scale += self.bias[level.nodes]
        return self.factor[level.edges]

    @staticmethod
    @abstractmethod
    def cost(form: Any) -> int:
        """About how many numbers the largest tensor holds for each edge."""

    @abstractmethod
    def inside(self) -> Tensor:
        """Return [roots] log Z."""

    @abstractmethod
    def outside(self) -> None:
        """Set `posterior`."""

    @abstractmethod
    def gradient(self) -> tuple[np.ndarray, np.ndarray]:
        """Return places in the form's values, each once, and the gradient of the summed log Z by them."""
