"""Inside-outside for discrete subtypes. `fused/tensors.py` has the formulas."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from lveg.chart.batched.levels import Level, Sweep
from lveg.chart.request import LEAST, Request
from lveg.forest.forests import PASS, Forests
from lveg.weights.family import Tensors


class TensorSweep(Sweep):
    """Every array is padded to the most subtypes. Passing, a tied rule and a word are special cases of one array."""

    @staticmethod
    def cost(form: Any) -> int:
        return max(int(form.subtypes.max()) ** 3 // 16, 16)

    def __init__(self, form: Tensors, forests: Forests, request: Request, device: str) -> None:
        super().__init__(form, forests, request, device)
        layout, size = self.layout, int(form.subtypes.max())
        runs = np.flatnonzero(layout.opens_run)
        first_run = np.searchsorted(layout.head[runs], np.arange(layout.size + 1))
        rules, used = np.unique(layout.rule[runs], return_inverse=True)
        self.runs, self.used = layout.slices(first_run), self.put(used)
        self.of_edge = self.put(layout.within_level(first_run, layout.head, np.cumsum(layout.opens_run) - 1))
        self.node = self.put(layout.within_level(np.arange(layout.size + 1), layout.head[runs], layout.head[runs]))

        xs, ys, zs = np.append(form.subtypes, 1)[form.symbols[rules]].T[:, :, None, None, None]
        x, y, z = np.ogrid[:size, :size, :size]
        tied = form.tied[rules, None, None, None]
        self.real = (x < xs) & (y < ys) & (z < zs) & (~tied | (x == y)) & (rules != PASS)[:, None, None, None]
        counts = self.real.sum((1, 2, 3))
        self.places = np.arange(counts.sum()) + np.repeat(form.offsets[rules] - np.cumsum(counts) + counts, counts)
        arrays = np.zeros(self.real.shape, form.values.dtype)
        arrays[self.real] = form.values[self.places]
        arrays[rules == PASS, :, :, 0] = np.eye(size)
        self.arrays = self.put(arrays.reshape(len(rules), size, size * size))
        self.scores, self.peak = self.zeros(layout.size + 1, size), self.zeros(layout.size, 1)
        self.scores[-1, 0] = 1

    def _pairs(self, level: Level, runs: slice) -> tuple[Tensor, Tensor, Tensor]:
        """Return each edge's left and right child, and each run's sum of their outer products as [runs, y z, 1]."""
        left, right = self.scores[self.children[:, level.edges]]
        outer = ((left * self.factor[level.edges, None])[:, :, None] * right[:, None]).flatten(1)
        pairs = self.zeros(runs.stop - runs.start, outer.shape[1]).index_add_(0, self.of_edge[level.edges], outer)
        return left, right, pairs[:, :, None]

    def inside(self) -> Tensor:
        for level, runs in zip(self.layout.levels, self.runs, strict=True):
            self.scale_edges(level)
            built = self.arrays.index_select(0, self.used[runs]) @ self._pairs(level, runs)[2]
            scores = self.scores[level.nodes].index_add_(0, self.node[runs], built[:, :, 0])
            self.peak[level.nodes] = scores.abs().amax(1, keepdim=True).clamp_min(LEAST)
            scores /= self.peak[level.nodes]
            self.scale[level.nodes] += self.peak[level.nodes, 0].log()
        return self.scale[self.roots] + self.scores[self.roots].sum(1).abs().log()

    def outside(self) -> None:
        outside, whole = torch.zeros_like(self.scores), self.scores[self.roots].sum(1, keepdim=True)
        outside[self.roots] = torch.where(whole == 0, 0, 1 / whole).expand(-1, outside.shape[1])
        self.posterior, self.slope = self.zeros(len(self.head)), torch.zeros_like(self.arrays)
        for level, runs in zip(reversed(self.layout.levels), reversed(self.runs), strict=True):
            left, right, pairs = self._pairs(level, runs)
            above = (outside[level.nodes] / self.peak[level.nodes])[self.node[runs], None]  # [runs, 1, x]
            back = (above @ self.arrays.index_select(0, self.used[runs]))[self.of_edge[level.edges], 0]
            back = (back * self.factor[level.edges, None]).unflatten(1, (-1, outside.shape[1]))  # [edges, y, z]
            to_left, to_right = (back * right[:, None]).sum(2), (back * left[:, :, None]).sum(1)
            outside.index_add_(0, self.children[0, level.edges], to_left).index_add_(
                0, self.children[1, level.edges], to_right
            )
            self.posterior[level.edges] = (to_left * left).sum(1)
            if self.request.sign:
                self.slope.index_add_(0, self.used[runs], (pairs * above).transpose(1, 2))

    def gradient(self) -> tuple[np.ndarray, np.ndarray]:
        return self.places, self.slope.cpu().numpy().reshape(self.real.shape)[self.real]
