"""Run inside-outside for Gaussian mixtures in torch. `fused/mixtures.py` has the formulas.

Here each distinct overlap of the batch is computed once, before the first level. A level's messages are then one sparse
matrix product, done by `embedding_bag`.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import embedding_bag

from lveg.chart.batched.chart import BatchedChart
from lveg.chart.batched.layout import Level, counted_within
from lveg.chart.batched.mixture_index import Entries, Terms, index_entries, index_messages, index_overlaps
from lveg.chart.batched.overlaps import PairOverlaps
from lveg.chart.request import KEEP_ALL, LEAST_WEIGHT, Request
from lveg.forest.forests import Forests
from lveg.weights.forms import Mixtures


class _SparseSums:
    """Each target is a sum over its terms, of the term's overlap matrix times the vector of the term's source."""

    def __init__(self, chart: "MixtureChart", terms: Terms, first_target: np.ndarray) -> None:
        """Put the terms on the chart's device.

        `first_target` is [nodes + 1], and says where each node's targets start.
        """
        layout = chart.layout
        first_term = terms.first[first_target]  # by node
        self.targets = layout.by_level(first_target)
        self._terms = layout.by_level(first_term)
        self.target = chart.put(terms.target)
        self.source = chart.put(terms.source)
        self.rows = chart.put(terms.rows)
        starts = counted_within(terms.first[:-1], self.targets, self._terms)
        self._starts = chart.put((chart.k * starts).astype(np.int32))

    def at_level(self, level: int, overlaps: Tensor, vectors: Tensor) -> Tensor:
        terms = self._terms[level]
        weights = vectors.index_select(0, self.source[terms]).view(-1)
        starts = self._starts[self.targets[level]]
        return embedding_bag(self.rows[terms].view(-1), overlaps, starts, mode="sum", per_sample_weights=weights)


class MixtureChart(BatchedChart):
    """The torch chart for `Mixtures` pads every rule to `k` components, with components that weigh nothing."""

    @staticmethod
    def numbers_per_edge(form: Any) -> int:
        fields = len(form.means) + len(form.variances)
        return max(2, fields // 4) * int(form.components.max()) ** 2

    def __init__(self, form: Mixtures, forests: Forests, request: Request, device: str) -> None:
        super().__init__(form, forests, request, device)
        layout = self.layout
        self.k = int(form.components.max())
        entries = index_entries(layout)
        messages = index_messages(layout, entries)
        overlaps = index_overlaps(layout, entries, messages, self.k)
        self._to_messages = _SparseSums(self, overlaps.inside, messages.first)
        self._to_entries = _SparseSums(self, overlaps.outside, entries.first)
        self._overlap_gaussians = self.put(overlaps.gaussians)
        self._read_parameters(entries)

        self._rule = self.put(entries.rule)
        self._source = self.put(entries.source)
        self._passing_edge = self.put(entries.passing_edge)
        self._spared = self.put(entries.spared)
        self._node = self.put(entries.node)
        entry_levels = self._to_entries.targets
        self._node_in_level = self.put(counted_within(entries.node, entry_levels, layout.node_levels))
        self._entry_of_edge = self.put(counted_within(entries.of_edge, layout.edge_levels, entry_levels))
        self._message_of_use = self.put(messages.of_use)
        self._users = self.put(messages.users)
        self._users_by_level = layout.by_level(messages.first_user[messages.first])
        first_user = counted_within(messages.first_user[:-1], self._to_messages.targets, self._users_by_level)
        self._first_user = self.put(first_user)
        self._first_component = self.put(self.k * counted_within(entries.first[:-1], layout.node_levels, entry_levels))
        self.components[0] = int(form.components[entries.grammar_rules[entries.rule]].sum())

        self._value = self.zeros(len(entries.node) + 1, self.k)
        self._edge_sum = self.zeros(len(entries.node), self.k)
        self._edge = self.zeros(len(layout.parent), self.k)  # its term in `_edge_sum`, and after `outside` its mass
        self._message = self.zeros(len(messages.sender) + 2, self.k)
        self._message[-2] = 1

    def inside(self) -> Tensor:
        gaussians = self._parameters[:, 1:].unflatten(1, (3, -1))
        self._overlaps = PairOverlaps(gaussians, self._overlap_gaussians, len(self.form.means))
        overlaps = self._overlaps.values.view(-1, self.k)
        for number, level in enumerate(self.layout.levels):
            entries = self._to_entries.targets[number]
            self._combine_messages(level, entries)
            if self.request.pruning != KEEP_ALL:
                self._prune(level, entries)
            messages = self._to_messages.targets[number]
            if messages.stop > messages.start:
                self._message[messages] = self._to_messages.at_level(number, overlaps, self._value)
        self._node_sum = self.zeros(self.layout.size).index_add_(0, self._node, self._value[:-1].sum(1))
        return self.scale[self.roots] + self._node_sum[self.roots].log()

    def outside(self, root_weights: Tensor) -> None:
        k = self.k
        tiny = torch.finfo(self.dtype).tiny  # only so that a mass of 0 over a sum of 0 is 0
        root_outside = torch.zeros_like(self._node_sum)
        root_outside[self.roots] = root_weights / self._node_sum[self.roots].clamp_min(LEAST_WEIGHT)
        self._mass = torch.cat([self._value[:-1] * root_outside[self._node, None], self.zeros(1, k)])
        self._message_outside = torch.zeros_like(self._message)
        transposed = self._overlaps.transposed().view(-1, k)
        for number, level in reversed(list(enumerate(self.layout.levels))):
            entries = self._to_entries.targets[number]
            messages = self._to_messages.targets[number]
            mass = self._mass[entries]
            if messages.stop > messages.start:
                message_mass = self._mass_of_messages(number)
                message = self._message[messages].clamp_min(tiny)
                torch.div(message_mass, message, out=self._message_outside[messages])
                entry_outside = self._to_entries.at_level(number, transposed, self._message_outside)
                mass.addcmul_(entry_outside, self._value[entries])
            self._mass.index_add_(0, self._source[entries], mass.clone())
            ratio = mass / self._edge_sum[entries].clamp_min(tiny)
            edge_mass = self._edge[level.edges]
            edge_mass *= ratio.index_select(0, self._entry_of_edge[level.edges])
        posterior = torch.cat([self._edge.sum(1), self.zeros(1)])
        posterior.index_add_(0, self._passing_edge, self._mass[:-1].sum(1))
        self.posterior = posterior[:-1]

    def gradient(self) -> tuple[np.ndarray, np.ndarray]:
        negligible = self.request.negligible
        terms = self._to_messages
        entry_is_heavy = self._mass.sum(1).abs() > negligible
        message_is_heavy = (self._message_outside * self._message).sum(1).abs() > negligible
        is_heavy = message_is_heavy.index_select(0, terms.target) & entry_is_heavy.index_select(0, terms.source)
        by_parameter = torch.zeros_like(self._parameters)
        by_parameter[:, 1:] = self._by_gaussians(is_heavy.nonzero()[:, 0]).flatten(1, 2)
        counted = self._is_own & entry_is_heavy[:-1]
        by_parameter[:, 0].index_add_(0, self._rule, self._mass[:-1] * counted[:, None])
        return self._places[self._is_real], by_parameter.cpu().numpy()[self._is_real]

    def _by_gaussians(self, chosen: Tensor) -> Tensor:
        """Return the gradient by the means and log variances, through the `chosen` terms only.

        The derivative by an overlap is the sum over its terms of the entry's value times the message's outside score.
        """
        terms = self._to_messages
        first_rows, order = terms.rows[:, 0].index_select(0, chosen).sort(stable=True)
        chosen = chosen.index_select(0, order)
        first_rows, counts = first_rows.unique_consecutive(return_counts=True)
        starts = (counts.cumsum(0) - counts).int()
        messages = terms.target.index_select(0, chosen)
        values = self._value.index_select(0, terms.source.index_select(0, chosen))
        by_overlap = [
            embedding_bag(messages, self._message_outside, starts, mode="sum", per_sample_weights=of_component)
            for of_component in values.T.contiguous()
        ]
        return self._overlaps.gradient(first_rows // self.k, by_overlap, self.request.negligible)

    def _read_parameters(self, entries: Entries) -> None:
        """Copy the parameters of the batch's rules to the device, padded to [rules, fields, K]."""
        form = self.form
        rules = entries.grammar_rules
        fields = 1 + 3 * (len(form.means) + len(form.variances))
        count = form.components[rules][:, None, None]
        component = np.arange(self.k)
        self._places = form.offsets[rules, None, None] + np.arange(fields)[:, None] * count + component
        self._is_real = (component < count) & (self._places < form.offsets[rules + 1, None, None])
        self._parameters = self.put(form.values[self._places * self._is_real] * self._is_real)
        is_own = entries.source == len(entries.source)
        self._is_own = self.put(is_own)
        rho = torch.cat([self._parameters[:, 0].exp() * self.put(self._is_real[:, 0]), self.zeros(1, self.k)])
        self._rho = rho.index_select(0, self.put(np.where(is_own, entries.rule, len(rules))))

    def _mass_of_messages(self, level: int) -> Tensor:
        """Return the mass of each of the level's messages: the sum over the edges that use it, all at higher levels."""
        users = self._users[self._users_by_level[level]]
        return embedding_bag(users, self._edge, self._first_user[self._to_messages.targets[level]], mode="sum")

    def _combine_messages(self, level: Level, entries: slice) -> None:
        """Make the level's entries, and scale each node's largest value to 1."""
        left, right = self._message_of_use[:, level.edges]
        edge = self._edge[level.edges]
        torch.mul(self._message.index_select(0, left), self.scale_edges(level)[:, None], out=edge)
        edge *= self._message.index_select(0, right)
        edge_sum = self._edge_sum[entries].index_add_(0, self._entry_of_edge[level.edges], edge)

        value = self._value[entries]
        inherited = self._value.index_select(0, self._source[entries])
        torch.mul(inherited, self.factor.index_select(0, self._passing_edge[entries])[:, None], out=value)
        value.addcmul_(edge_sum, self._rho[entries])

        node = self._node_in_level[entries]
        peak = value.new_full((level.nodes.stop - level.nodes.start,), LEAST_WEIGHT)
        peak.scatter_reduce_(0, node, value.amax(1), "amax")
        value /= peak.index_select(0, node)[:, None]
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
