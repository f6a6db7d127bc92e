"""The torch charts for mixtures and for tensors have one base class."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import torch
from torch import Tensor

from lveg.chart.batched.layout import Layout, Level, counted_within
from lveg.chart.request import Request
from lveg.forest.forests import Forests
from lveg.native.devices import has_float64


class BatchedChart(ABC):
    """A batched chart holds a batch's layout on the device, and each node's log scale.

    All tensors are made before the first level, so that nothing crosses to or from the host between levels.
    """

    posterior: Tensor  # [edges] after `outside`

    def __init__(self, form: Any, forests: Forests, request: Request, device: str) -> None:
        layout = Layout(forests)
        self.form = form
        self.request = request
        self.device = device
        self.layout = layout
        self.dtype = torch.from_numpy(form.values[:0].copy()).dtype
        self.children = self.put(layout.children)
        self.bias = self.put(layout.bias)
        self.roots = self.put(layout.roots)
        self.edge_weights = self.put(request.edge_weights[layout.origin])
        self.parent = self.put(counted_within(layout.parent, layout.edge_levels, layout.node_levels))
        self.widest = torch.float64 if has_float64(device) else torch.float32
        self.scale = torch.zeros(layout.size + 1, dtype=self.widest, device=device)
        self.factor = self.zeros(len(layout.parent) + 1)
        self.components = self.put(np.zeros(2, np.int64))  # as in `Marginals`

    def put(self, array: np.ndarray) -> Tensor:
        return torch.from_numpy(np.ascontiguousarray(array)).to(self.device)

    def zeros(self, *shape: int) -> Tensor:
        return torch.zeros(shape, dtype=self.dtype, device=self.device)

    def scale_edges(self, level: Level) -> Tensor:
        """Give each node the largest log scale among its edges, and return each edge's factor relative to that."""
        parent = self.parent[level.edges]
        node_scale = self.scale[level.nodes]
        edge_scale = self.scale[self.children[:, level.edges]].sum(0) + self.edge_weights[level.edges]
        node_scale.scatter_reduce_(0, parent, edge_scale, "amax", include_self=False)
        self.factor[level.edges] = (edge_scale - node_scale.index_select(0, parent)).exp()
        node_scale += self.bias[level.nodes]
        return self.factor[level.edges]

    @staticmethod
    @abstractmethod
    def numbers_per_edge(form: Any) -> int:
        """Return about how many numbers the chart's largest tensor holds for each edge."""

    @abstractmethod
    def inside(self) -> Tensor:
        """Run the inside pass, and return log Z for each sentence that has a tree, as a tensor [roots]."""

    @abstractmethod
    def outside(self, root_weights: Tensor) -> None:
        """Run the outside pass and set `posterior`. Each sentence's posteriors are multiplied by its root's weight."""

    @abstractmethod
    def gradient(self) -> tuple[np.ndarray, np.ndarray]:
        """Return distinct places in the form's values, and the gradient of the summed log Z at those places."""
