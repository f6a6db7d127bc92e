"""Inside-outside for Gaussian mixtures. `fused/mixtures.py` has the formulas.

Here each distinct overlap of the batch is computed once, before the first level. A level's messages are then one
sparse matrix product, done by `embedding_bag`.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import embedding_bag

from lveg.chart.batched.chart import BatchedChart
from lveg.chart.batched.layout import Level
from lveg.chart.batched.mixture_index import Entries, Terms, index_entries, index_messages, index_overlaps
from lveg.chart.request import FLOOR, KEEP_ALL, LEAST_WEIGHT, Request
from lveg.forest.forests import Forests
from lveg.weights.forms import Mixtures

_CPU_CHUNK = 200_000  # overlaps at a time, so that the steps of the formula stay in the cache


def overlap(own: Tensor, slot: Tensor, d: int) -> Tensor:
    """(4 pi)^(d/2) N(mean - mean'; variance + variance'), as [K, K', pairs].

    Both arguments are [fields, K, pairs]: the means, and then the half variances.
    """
    own = own[:, :, None]
    slot = slot[:, None]
    groups = len(own) - d
    axes = d // groups  # that share a variance
    distance = None
    volume = None
    for group in range(groups):
        gap = own[group * axes] - slot[group * axes]
        square = gap * gap
        for axis in range(group * axes + 1, group * axes + axes):
            gap = own[axis] - slot[axis]
            square.addcmul_(gap, gap)
        variance = own[d + group] + slot[d + group]
        distance = square / variance if distance is None else distance.addcdiv_(square, variance)
        volume = variance if volume is None else volume * variance
    assert distance is not None and volume is not None
    exponent = (distance * -0.25).clamp_min_(FLOOR)
    return exponent.add_(volume.log(), alpha=-axes / 2).exp_()


class _SparseSums:
    """For each target, the sum over its terms of the term's overlap matrix times its source's vector."""

    def __init__(
        self, chart: "MixtureChart", terms: Terms, node: np.ndarray, first_target: np.ndarray, overlap_of: np.ndarray
    ) -> None:
        """`node` is each target's, `first_target` each node's, and `overlap_of` each term's."""
        layout = chart.layout
        first_term = terms.first[first_target]  # by node
        self.targets = layout.by_level(first_target)
        self.overlap_of = chart.put(overlap_of)
        self._terms = layout.by_level(first_term)
        self._source = chart.put(terms.source)
        self._starts = chart.put((chart.k * layout.within_level(first_term, node, terms.first[:-1])).astype(np.int32))
        components = torch.arange(chart.k, dtype=torch.int32, device=chart.device)
        self._rows = self.overlap_of[:, None] * chart.k + components

    def at_level(self, level: int, overlaps: Tensor, vectors: Tensor) -> Tensor:
        terms = self._terms[level]
        weights = vectors.index_select(0, self._source[terms]).view(-1)
        starts = self._starts[self.targets[level]]
        return embedding_bag(self._rows[terms].view(-1), overlaps, starts, mode="sum", per_sample_weights=weights)


class MixtureChart(BatchedChart):
    """Rules with fewer components than `k` are padded with weightless ones."""

    @staticmethod
    def numbers_per_edge(form: Any) -> int:
        return 4 * int(form.components.max()) ** 2

    def __init__(self, form: Mixtures, forests: Forests, request: Request, device: str) -> None:
        super().__init__(form, forests, request, device)
        layout = self.layout
        self.k = int(form.components.max())
        entries = index_entries(layout)
        messages = index_messages(layout, entries)
        self._inside_terms = Terms.of(messages.sender, entries.first)
        outside_terms = Terms.of(entries.node, messages.first)
        overlaps = index_overlaps(layout, entries, messages, self._inside_terms, outside_terms)
        self._to_messages = _SparseSums(
            self, self._inside_terms, messages.sender, messages.first, overlaps.of_inside_term
        )
        self._to_entries = _SparseSums(self, outside_terms, entries.node, entries.first, overlaps.of_outside_term)
        self._overlap_gaussians = self.put(overlaps.gaussians)
        self._read_parameters(entries)

        self._rule = self.put(entries.rule)
        self._source = self.put(entries.source)
        self._passing_edge = self.put(entries.passing_edge)
        self._spared = self.put(entries.spared)
        self._node = self.put(entries.node)
        self._node_in_level = self.put(layout.node_within_level(entries.node))
        self._entry_of_edge = self.put(layout.within_level(entries.first, layout.head, entries.of_edge))
        self._message_of_use = self.put(messages.of_use)
        first_entry_in_level = layout.within_level(entries.first, np.arange(layout.size), entries.first[:-1])
        self._first_component = self.put(self.k * first_entry_in_level)
        self.components[0] = int(form.components[entries.grammar_rules[entries.rule]].sum())

        self._value = self.zeros(len(entries.node) + 1, self.k)
        self._edge_sum = self.zeros(len(entries.node), self.k)
        self._edge = self.zeros(len(layout.head), self.k)  # its term in `_edge_sum`, and after `outside` its mass
        self._message = self.zeros(len(messages.sender) + 2, self.k)
        self._message[-2] = 1

    def inside(self) -> Tensor:
        gaussians = self._gaussians(self._parameters)
        self._overlaps = self._parameters.new_empty(self._overlap_gaussians.shape[1], self.k**2)
        for chunk in self._chunks(len(self._overlaps)):
            self._overlaps[chunk] = self._compute_overlaps(gaussians, self._overlap_gaussians[:, chunk]).T
        for number, level in enumerate(self.layout.levels):
            entries = self._to_entries.targets[number]
            self._combine_messages(level, entries)
            if self.request.pruning != KEEP_ALL:
                self._prune(level, entries)
            messages = self._to_messages.targets[number]
            if messages.stop > messages.start:
                overlaps = self._overlaps.view(-1, self.k)
                self._message[messages] = self._to_messages.at_level(number, overlaps, self._value)
        self._node_sum = self.zeros(self.layout.size).index_add_(0, self._node, self._value[:-1].sum(1))
        return self.scale[self.roots] + self._node_sum[self.roots].log()

    def outside(self, root_weights: Tensor) -> None:
        k = self.k
        tiny = torch.finfo(self.dtype).tiny  # only so that a mass of 0 over a sum of 0 is 0
        root_outside = torch.zeros_like(self._node_sum)
        root_outside[self.roots] = root_weights / self._node_sum[self.roots].clamp_min(LEAST_WEIGHT)
        self._mass = torch.cat([self._value[:-1] * root_outside[self._node, None], self.zeros(1, k)])
        self._message_mass = torch.zeros_like(self._message)
        self._message_outside = torch.zeros_like(self._message)
        transposed = self._overlaps.view(-1, k, k).transpose(1, 2).reshape(-1, k)
        for number, level in reversed(list(enumerate(self.layout.levels))):
            entries = self._to_entries.targets[number]
            messages = self._to_messages.targets[number]
            mass = self._mass[entries]
            if messages.stop > messages.start:
                message = self._message[messages].clamp_min(tiny)
                torch.div(self._message_mass[messages], message, out=self._message_outside[messages])
                entry_outside = self._to_entries.at_level(number, transposed, self._message_outside)
                mass.addcmul_(entry_outside, self._value[entries])
            self._mass.index_add_(0, self._source[entries], mass.clone())
            share = mass / self._edge_sum[entries].clamp_min(tiny)
            edge_mass = self._edge[level.edges]
            edge_mass *= share.index_select(0, self._entry_of_edge[level.edges])
            for side in range(2):
                self._message_mass.index_add_(0, self._message_of_use[side, level.edges], edge_mass)
        posterior = torch.cat([self._edge.sum(1), self.zeros(1)])
        posterior.index_add_(0, self._passing_edge, self._mass[:-1].sum(1))
        self.posterior = posterior[:-1]

    def gradient(self) -> tuple[np.ndarray, np.ndarray]:
        """The derivative by an overlap is the sum over its terms of value x outside; autograd does the rest."""
        negligible = self.request.negligible
        message = self.put(self._inside_terms.target)
        entry = self.put(self._inside_terms.source)
        entry_is_heavy = self._mass.sum(1).abs() > negligible
        message_is_heavy = self._message_mass.sum(1).abs() > negligible
        heavy = (message_is_heavy.take(message) & entry_is_heavy.take(entry)).nonzero()[:, 0]
        overlaps, overlap_of = self._to_messages.overlap_of[heavy].unique(return_inverse=True)
        value = self._value.index_select(0, entry[heavy])
        outside = self._message_outside.index_select(0, message[heavy])
        by_term = (value[:, :, None] * outside[:, None]).flatten(1)
        by_overlap = self.zeros(len(overlaps), self.k**2).index_add_(0, overlap_of, by_term)
        with torch.enable_grad():
            parameters = self._parameters.detach().requires_grad_()
            gaussians = self._gaussians(parameters)
            leaf = gaussians.detach().requires_grad_()
            leaf.grad = torch.zeros_like(leaf)
            for chunk in self._chunks(len(overlaps)):
                recomputed = self._compute_overlaps(leaf, self._overlap_gaussians[:, overlaps[chunk]])
                recomputed.backward(by_overlap[chunk].T.contiguous())
            (by_parameter,) = torch.autograd.grad(gaussians, parameters, leaf.grad)
        counted = self._is_own & entry_is_heavy[:-1]
        by_parameter[:, 0].index_add_(0, self._rule, self._mass[:-1] * counted[:, None])
        return self._places[self._is_real], by_parameter.cpu().numpy()[self._is_real]

    def _read_parameters(self, entries: Entries) -> None:
        """Pad the rows of the batch's rules to [rules, fields, K]."""
        form = self.form
        rules = entries.grammar_rules
        fields = 1 + 3 * (len(form.means) + len(form.variances))
        count = form.components[rules][:, None, None]
        component = np.arange(self.k)
        self._places = form.offsets[rules, None, None] + np.arange(fields)[:, None] * count + component
        self._is_real = (component < count) & (self._places < form.offsets[rules + 1, None, None])
        self._parameters = self.put(form.values[self._places * self._is_real] * self._is_real)
        is_own = entries.source == len(entries.source)
        has_rho = self._is_real[entries.rule, 0] & is_own[:, None]
        self._is_own = self.put(is_own)
        self._rho = self._parameters[:, 0].exp().index_select(0, self.put(entries.rule)) * self.put(has_rho)

    def _gaussians(self, parameters: Tensor) -> Tensor:
        """[3 rules, fields * K] the means and half variances of each rule's parent and children."""
        d = len(self.form.means)
        fields = parameters[:, 1:].reshape(3 * len(parameters), -1, self.k)
        return torch.cat([fields[:, :d], fields[:, d:].exp() / 2], 1).flatten(1)

    def _compute_overlaps(self, gaussians: Tensor, pairs: Tensor) -> Tensor:
        """[K * K, pairs]"""
        own, slot = (gaussians.index_select(0, side).T.contiguous().unflatten(0, (-1, self.k)) for side in pairs)
        return overlap(own, slot, len(self.form.means)).flatten(0, 1)

    def _chunks(self, count: int) -> list[slice]:
        step = max(1, _CPU_CHUNK // self.k**2 if self.device == "cpu" else count)
        return [slice(start, start + step) for start in range(0, count, step)]

    def _combine_messages(self, level: Level, entries: slice) -> None:
        """Make the level's entries, and scale each node's largest value to 1."""
        left, right = self._message_of_use[:, level.edges]
        edge = self._edge[level.edges]
        torch.mul(self._message.index_select(0, left), self.scale_edges(level)[:, None], out=edge)
        edge *= self._message.index_select(0, right)
        edge_sum = self._edge_sum[entries].index_add_(0, self._entry_of_edge[level.edges], edge)

        value = self._value[entries]
        inherited = self._value.index_select(0, self._source[entries])
        torch.mul(inherited, self.factor.take(self._passing_edge[entries])[:, None], out=value)
        value.addcmul_(edge_sum, self._rho[entries])

        node = self._node_in_level[entries]
        peak = value.new_full((level.nodes.stop - level.nodes.start,), LEAST_WEIGHT)
        peak.scatter_reduce_(0, node, value.amax(1), "amax")
        value /= peak.take(node)[:, None]
        self.scale[level.nodes] += peak.log()

    def _prune(self, level: Level, entries: slice) -> None:
        pruning = self.request.pruning
        value = self._value[entries]
        node = self._node_in_level[entries]
        first = self._first_component[level.nodes]
        present = torch.zeros_like(first).index_add_(0, node, (value >= LEAST_WEIGHT).sum(1))
        allowed = (pruning.k_min + (present.to(self.widest) ** pruning.theta).long()).clamp_max(pruning.k_max)
        falling, order = value.flatten().sort(descending=True)
        falling_by_node = falling[node[order // self.k].sort(stable=True).indices]
        last_kept = first + (allowed.minimum(present) - 1).clamp_min(0)
        threshold = falling_by_node[last_kept] * (present > allowed.clamp_min(pruning.k_min))
        pruned = (value < threshold[node, None]) & (value > 0) & ~self._spared[entries, None]
        self.components[1] += pruned.sum()
        value.masked_fill_(pruned, 0)
