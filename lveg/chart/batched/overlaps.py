"""Compute the overlaps of pairs of Gaussian mixtures, and their gradient.

    overlap = (4 pi)^(d/2) N(mean - mean'; variance + variance')

Each field of each mixture is first spread over the K * K pairs of components. The gaps and the summed variances of a
pair are then the sum of two rows, and every later step runs along K * K numbers that lie side by side.
"""

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import embedding_bag

from lveg.chart.request import FLOOR

_CPU_CHUNK = 60_000  # overlaps at a time, so that the steps of the formula stay in the cache


def _large(like: Tensor, *shape: int) -> Tensor:
    """Return an uninitialized tensor with the type and device of `like`.

    On the CPU its memory comes from numpy, which asks Linux for huge pages and so saves most page faults.
    """
    if like.device.type == "cpu":
        return torch.from_numpy(np.empty(shape, like.numpy().dtype))
    return like.new_empty(shape)


def _summed(terms: Tensor) -> Tensor:
    return terms[:, 0] if terms.shape[1] == 1 else terms.sum(1)


class PairOverlaps:
    def __init__(self, parameters: Tensor, pairs: Tensor, d: int) -> None:
        """Compute the overlaps of the `pairs`, into `values`.

        `parameters` is [rules, 3, fields, K]: the means and log variances of each rule's parent and children. `pairs`
        is [pairs, 2]: the numbers of a parent's mixture and of a child's, counting three mixtures for each rule.
        """
        _, _, self._fields, k = parameters.shape
        self._pairs = pairs
        self._d = d
        self._axes = d // (self._fields - d)  # how many axes share a variance
        self._signs = torch.tensor([1, -1, -1]).to(parameters)[:, None, None]
        self._half_variances = parameters[:, :, d:].exp() / 2
        terms = torch.cat([parameters[:, :, :d] * self._signs, self._half_variances], 2)

        identity = torch.eye(k).to(parameters)
        by_parent = identity.repeat_interleave(k, 1)
        by_child = identity.repeat(1, k)
        self._spreading = torch.cat([by_parent, by_child])  # [2 K, K * K]
        padded = terms.new_zeros(*terms.shape[:3], 2 * k)
        padded[:, 0, :, :k] = terms[:, 0]
        padded[:, 1:, :, k:] = terms[:, 1:]
        self._rows = _large(terms, 3 * len(terms), self._fields * k * k)
        torch.mm(padded.view(-1, 2 * k), self._spreading, out=self._rows.view(-1, k * k))

        self.values = _large(terms, len(pairs), k * k)  # [pairs, K * K] with the parent's component first
        for chunk in self._chunks(len(pairs)):
            gaps, variances = self._sums(pairs[chunk])
            volume = variances[:, 0] if variances.shape[1] == 1 else variances.prod(1)
            decay = _summed(self._exponents(gaps, variances)).clamp_min_(FLOOR).exp_()
            torch.mul(decay, volume.pow(-self._axes / 2), out=self.values[chunk])

    def transposed(self) -> Tensor:
        """Return the overlaps as [pairs, K * K], with the child's component as the first index."""
        k = len(self._spreading) // 2
        return _large(self.values, len(self.values), k, k).copy_(self.values.view(-1, k, k).mT).flatten(1)

    def gradient(self, chosen: Tensor, by_overlap: list[Tensor], negligible: float) -> Tensor:
        """Return the gradient by the parameters, given the gradient by the overlaps of the `chosen` pairs.

        `by_overlap` has a tensor [chosen, K] for each component of the parent. A pair of `negligible` mass is left out.
        """
        d = self._d
        k = len(by_overlap)
        by_term = self.values.new_zeros(len(self._rows), self._fields, 2 * k)
        masses = torch.cat(by_overlap, 1).mul_(self.values.index_select(0, chosen))
        heavy = (masses.sum(1).abs() > negligible).nonzero()[:, 0]
        pairs = self._pairs.index_select(0, chosen[heavy])
        by_component = _large(self.values, len(heavy), self._fields, 2 * k)
        for chunk in self._chunks(len(heavy)):
            gaps, variances = self._sums(pairs[chunk])
            mass = masses.index_select(0, heavy[chunk])
            exponents = self._exponents(gaps, variances)
            free_mass = torch.where(_summed(exponents) >= FLOOR, mass, 0)[:, None]
            by_sum = gaps.new_empty(len(gaps), self._fields, k * k)
            torch.mul(gaps, free_mass / variances * -0.5, out=by_sum[:, :d])
            by_log_variance = torch.addcmul(mass[:, None] * (-self._axes / 2), free_mass, exponents, value=-1)
            torch.div(by_log_variance, variances, out=by_sum[:, d:])
            torch.mm(by_sum.flatten(0, 1), self._spreading.T, out=by_component[chunk].flatten(0, 1))
        for mixtures in pairs.T:
            by_term.index_add_(0, mixtures, by_component)
        by_term = by_term.unflatten(0, (-1, 3))
        by_term = torch.cat([by_term[:, :1, :, :k], by_term[:, 1:, :, k:]], 1)
        return torch.cat([by_term[:, :, :d] * self._signs, by_term[:, :, d:] * self._half_variances], 2)

    def _sums(self, pairs: Tensor) -> tuple[Tensor, Tensor]:
        """Return the gaps between the pairs' means, and half the sums of their variances.

        The gaps are [pairs, d, K * K], and the variances are [pairs, 1 or d, K * K].
        """
        sums = embedding_bag(pairs, self._rows, mode="sum").unflatten(1, (self._fields, -1))
        return sums[:, : self._d], sums[:, self._d :]

    def _exponents(self, gaps: Tensor, variances: Tensor) -> Tensor:
        """Return the terms of each overlap's exponent, one for each variance, as [pairs, 1 or d, K * K]."""
        first, *others = gaps.unflatten(1, (-1, self._axes)).unbind(2)
        squares = first * first
        for gap in others:
            squares.addcmul_(gap, gap)
        return squares.div_(variances).mul_(-0.25)

    def _chunks(self, count: int) -> list[slice]:
        is_on_cpu = self._rows.device.type == "cpu"
        step = max(1, _CPU_CHUNK // self._spreading.shape[1] if is_on_cpu else count // self._fields + 1)
        return [slice(start, start + step) for start in range(0, count, step)]
