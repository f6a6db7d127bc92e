"""Inside-outside for Gaussian mixtures. `fused/mixtures.py` has the formulas.

Here each distinct overlap of the batch is computed once, before the first level. A *product* is a message and one
entry of the node that sends it, and a level's products are one sparse matrix product, done by `embedding_bag`.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import embedding_bag

from lveg.chart.batched.levels import Level, Sweep, offsets, ranges
from lveg.chart.request import FLOOR, KEEP_ALL, LEAST, Request
from lveg.forest.forests import PASS, Forests
from lveg.weights.family import Mixtures

_CPU_CHUNK = 200_000  # overlaps at a time, so that the steps of the formula stay in the cache


def overlap(own: Tensor, slot: Tensor, d: int) -> Tensor:
    """(4 pi)^(d/2) N(mean - mean'; variance + variance'), as [K, K', pairs].

    Both arguments are [fields, K, pairs]: the means, and then the half variances.
    """
    own, slot = own[:, :, None], slot[:, None]
    size = d // (len(own) - d)
    power = height = None
    for group, (variance, other) in enumerate(zip(own[d:], slot[d:], strict=True)):
        square = None
        for axis in range(group * size, group * size + size):
            gap = own[axis] - slot[axis]
            square = gap * gap if square is None else square.addcmul_(gap, gap)
        summed = variance + other
        power = square / summed if power is None else power.addcdiv_(square, summed)
        height = summed if height is None else height * summed
    assert power is not None and height is not None
    return (power * -0.25).clamp_min_(FLOOR).add_(height.log(), alpha=-size / 2).exp_()


class _Bags:
    """For each bag, the sum over its products of the product's overlap matrix times its source's vector."""

    def __init__(self, sweep: Sweep, node: np.ndarray, first_bag: np.ndarray, first_source: np.ndarray, k: int) -> None:
        counts = np.diff(first_source)[node]
        first = offsets(counts)
        self.bag, self.source = np.repeat(np.arange(len(node)), counts), ranges(first_source[node], counts)
        self._k, self._source = k, sweep.put(self.source)
        self._starts = sweep.put((k * sweep.layout.within_level(first[first_bag], node, first[:-1])).astype(np.int32))
        self.bags, self._products = sweep.layout.slices(first_bag), sweep.layout.slices(first[first_bag])

    def pair_with(self, pair: Tensor) -> None:
        self.pair = pair
        self._rows = self.pair[:, None] * self._k + torch.arange(self._k, dtype=torch.int32, device=self.pair.device)

    def sum(self, level: int, overlaps: Tensor, vectors: Tensor) -> Tensor:
        products = self._products[level]
        weights = vectors.index_select(0, self._source[products]).view(-1)
        starts = self._starts[self.bags[level]]
        return embedding_bag(self._rows[products].view(-1), overlaps, starts, mode="sum", per_sample_weights=weights)


class MixtureSweep(Sweep):
    """Entries and messages are sorted by node. Rules with fewer components are padded with weightless ones."""

    @staticmethod
    def cost(form: Any) -> int:
        return 4 * int(form.components.max()) ** 2

    def __init__(self, form: Mixtures, forests: Forests, request: Request, device: str) -> None:
        super().__init__(form, forests, request, device)
        layout, self.k = self.layout, int(form.components.max())
        passes = layout.rule == PASS

        # A node's entries are those that it inherits, and then one for each run.
        runs = np.flatnonzero(layout.opens_run & ~passes)
        own, inherited = np.bincount(layout.head[runs], minlength=layout.size), np.zeros(layout.size, np.int64)
        heirs, lower = layout.head[passes], layout.children[0, passes]
        inherited[heirs] = own[lower]
        first_entry = offsets(own + inherited)
        entries, node = first_entry[-1], np.repeat(np.arange(layout.size), own + inherited)
        of_run, copies = ranges(first_entry[:-1] + inherited, own), ranges(first_entry[heirs], own[lower])
        rule, source, via = np.empty(entries, np.int64), np.full(entries, entries), np.full(entries, len(passes))
        source[copies], via[copies] = (
            ranges(first_entry[lower], own[lower]),
            np.repeat(np.flatnonzero(passes), own[lower]),
        )
        rule[of_run] = layout.rule[runs]
        rule[copies] = rule[source[copies]]
        of_edge = np.where(passes, first_entry[layout.head], of_run[np.cumsum(layout.opens_run & ~passes) - 1])
        spared = np.zeros(entries, bool)
        spared[of_edge[layout.gold & ~passes]] = True
        spared[copies] = spared[source[copies]] & layout.gold[via[copies]]
        spared[ranges(first_entry[layout.roots], np.diff(first_entry)[layout.roots])] = True

        # After the messages come one of ones, for a missing child, and one of zeros, for an edge that passes.
        self.rules, used = np.unique(rule, return_inverse=True)
        slots = 2 * len(self.rules)
        sends = (layout.children < layout.size) & ~passes
        keys, message = np.unique(
            (layout.children * slots + 2 * used[of_edge] + [[0], [1]])[sends], return_inverse=True
        )
        uses = np.broadcast_to(len(keys) + passes, sends.shape).copy()
        uses[sends] = message
        sender, slot = np.divmod(keys, slots)
        first_message = np.searchsorted(sender, np.arange(layout.size + 1))

        self.sent = _Bags(self, sender, first_message, first_entry, self.k)
        self.received = _Bags(self, node, first_entry, first_message, self.k)
        self._pair_up(used, slot, layout.symbol[node], layout.symbol[sender])
        self._read_parameters(used, source == entries)
        self.used, self.uses, self.source, self.via = map(self.put, (used, uses, source, via))
        self.of_edge = self.put(layout.within_level(first_entry, layout.head, of_edge))
        self.node, self.spared = self.put(node), self.put(spared)
        self.local_node = self.put(layout.within_level(np.arange(layout.size + 1), node, node))
        self.first_component = self.put(
            self.k * layout.within_level(first_entry, np.arange(layout.size), first_entry[:-1])
        )
        self.components[0] = int(form.components[rule].sum())
        self.value, self.edge_sum = self.zeros(entries + 1, self.k), self.zeros(entries, self.k)
        self.message, self.edge = self.zeros(len(keys) + 2, self.k), self.zeros(len(passes), self.k)
        self.message[-2] = 1

    def _pair_up(self, used: np.ndarray, slot: np.ndarray, entry_symbol: np.ndarray, slot_symbol: np.ndarray) -> None:
        """Number the distinct (slot, rule) pairs, without sorting: a slot has a cell for each rule of its symbol."""
        parent, filler = np.zeros(len(self.rules), np.int64), np.full(2 * len(self.rules), -1)
        parent[used], filler[slot] = entry_symbol, slot_symbol
        by_parent, counts = np.argsort(parent, kind="stable"), np.append(np.bincount(parent), 0)
        rank = np.empty_like(by_parent)
        rank[by_parent] = np.arange(len(parent)) - offsets(counts)[parent[by_parent]]
        first_cell = offsets(counts[filler])
        cells, seen = first_cell[slot][self.sent.bag] + rank[used][self.sent.source], np.zeros(first_cell[-1], bool)
        seen[cells] = True
        number, distinct = np.cumsum(seen, dtype=np.int32) - 1, np.flatnonzero(seen)
        self.sent.pair_with(self.put(number[cells]))
        self.received.pair_with(
            self.put(number[first_cell[slot][self.received.source] + rank[used][self.received.bag]])
        )
        pair_slot = np.repeat(np.arange(len(filler)), counts[filler])[distinct]
        pair_rule = by_parent[offsets(counts)[filler[pair_slot]] + distinct - first_cell[pair_slot]]
        self.pairs = self.put(
            np.stack([3 * pair_rule, 3 * (pair_slot // 2) + 1 + pair_slot % 2])
        )  # among the Gaussians

    def _read_parameters(self, used: np.ndarray, own: np.ndarray) -> None:
        form, lanes = self.form, np.arange(self.k)
        fields, count = 1 + 3 * (len(form.means) + len(form.variances)), form.components[self.rules][:, None, None]
        self.places = form.offsets[self.rules, None, None] + np.arange(fields)[:, None] * count + lanes
        self.real = (lanes < count) & (self.places < form.offsets[self.rules + 1, None, None])
        self.parameters = self.put(form.values[self.places * self.real] * self.real)  # [rules, fields, K]
        keep = self.real[used, 0] & own[:, None]
        self.own = self.put(own)
        self.rho = self.parameters[:, 0].exp().index_select(0, self.put(used)) * self.put(keep)

    def _gaussians(self, parameters: Tensor) -> Tensor:
        """[3 rules, fields * K] for each rule's parent and children."""
        fields = parameters[:, 1:].reshape(3 * len(parameters), -1, self.k)
        d = len(self.form.means)
        return torch.cat([fields[:, :d], fields[:, d:].exp() / 2], 1).flatten(1)

    def _overlaps(self, gaussians: Tensor, pairs: Tensor) -> Tensor:
        own, slot = (gaussians.index_select(0, side).T.contiguous().unflatten(0, (-1, self.k)) for side in pairs)
        return overlap(own, slot, len(self.form.means))

    def _chunks(self, count: int) -> list[slice]:
        step = max(1, _CPU_CHUNK // self.k**2 if self.device == "cpu" else count)
        return [slice(start, start + step) for start in range(0, count, step)]

    def inside(self) -> Tensor:
        gaussians, k = self._gaussians(self.parameters), self.k
        self.overlaps = self.parameters.new_empty(self.pairs.shape[1], k * k)
        for chunk in self._chunks(len(self.overlaps)):
            self.overlaps[chunk] = self._overlaps(gaussians, self.pairs[:, chunk]).flatten(0, 1).T
        for number, level in enumerate(self.layout.levels):
            entries, messages, uses = self.received.bags[number], self.sent.bags[number], self.uses[:, level.edges]
            edge, value, node = self.edge[level.edges], self.value[entries], self.local_node[entries]
            torch.mul(self.message.index_select(0, uses[0]), self.scale_edges(level)[:, None], out=edge)
            edge *= self.message.index_select(0, uses[1])
            summed = self.edge_sum[entries].index_add_(0, self.of_edge[level.edges], edge)
            torch.mul(
                self.value.index_select(0, self.source[entries]),
                self.factor.take(self.via[entries])[:, None],
                out=value,
            )
            value.addcmul_(summed, self.rho[entries])
            peak = value.new_full((level.nodes.stop - level.nodes.start,), LEAST).scatter_reduce_(
                0, node, value.amax(1), "amax"
            )
            value /= peak.take(node)[:, None]
            self.scale[level.nodes] += peak.log()
            if self.request.pruning != KEEP_ALL:
                self._prune(level, entries, value)
            if messages.stop > messages.start:
                self.message[messages] = self.sent.sum(number, self.overlaps.view(-1, k), self.value)
        self.whole = self.zeros(self.layout.size).index_add_(0, self.node, self.value[:-1].sum(1))
        return self.scale[self.roots] + self.whole[self.roots].log()

    def _prune(self, level: Level, entries: slice, value: Tensor) -> None:
        (k_min, k_max, theta), node, first = (
            self.request.pruning,
            self.local_node[entries],
            self.first_component[level.nodes],
        )
        present = torch.zeros_like(first).index_add_(0, node, (value >= LEAST).sum(1))
        allowed = (k_min + (present.double() ** theta).long()).clamp_max(k_max)
        falling, order = value.flatten().sort(descending=True)
        by_node = falling[node[order // self.k].sort(stable=True).indices]
        least = by_node[first + (allowed.minimum(present) - 1).clamp_min(0)] * (present > allowed.clamp_min(k_min))
        pruned = (value < least[node, None]) & (value > 0) & ~self.spared[entries, None]
        self.components[1] += pruned.sum()
        value.masked_fill_(pruned, 0)

    def outside(self) -> None:
        k, share = self.k, torch.zeros_like(self.whole)
        share[self.roots] = 1 / self.whole[self.roots].clamp_min(LEAST)
        self.mass = torch.cat([self.value[:-1] * share[self.node, None], self.zeros(1, k)])
        self.message_mass, self.pull = torch.zeros_like(self.message), torch.zeros_like(self.message)
        transposed = self.overlaps.view(-1, k, k).transpose(1, 2).reshape(-1, k)
        for number, level in reversed(list(enumerate(self.layout.levels))):
            entries, messages, uses = self.received.bags[number], self.sent.bags[number], self.uses[:, level.edges]
            mass, edge = self.mass[entries], self.edge[level.edges]
            if messages.stop > messages.start:
                torch.div(self.message_mass[messages], self.message[messages].clamp_min(LEAST), out=self.pull[messages])
                mass.addcmul_(self.received.sum(number, transposed, self.pull), self.value[entries])
            self.mass.index_add_(0, self.source[entries], mass.clone())
            edge *= (mass / self.edge_sum[entries].clamp_min(LEAST)).index_select(0, self.of_edge[level.edges])
            self.message_mass.index_add_(0, uses[0], edge).index_add_(0, uses[1], edge)
        self.posterior = torch.cat([self.edge.sum(1), self.zeros(1)]).index_add_(0, self.via, self.mass[:-1].sum(1))[
            :-1
        ]

    def gradient(self) -> tuple[np.ndarray, np.ndarray]:
        """The derivative by an overlap is the sum over its products of value x pull; autograd does the rest."""
        message, entry = self.put(self.sent.bag), self.put(self.sent.source)
        least = self.request.negligible
        heavy = (self.message_mass.sum(1) > least).take(message) & (self.mass.sum(1) > least).take(entry)
        heavy = heavy.nonzero()[:, 0]
        pairs, pair = self.sent.pair[heavy].unique(return_inverse=True)
        outer = (
            self.value.index_select(0, entry[heavy])[:, :, None] * self.pull.index_select(0, message[heavy])[:, None]
        )
        by_overlap = self.zeros(len(pairs), self.k**2).index_add_(0, pair, outer.flatten(1))
        with torch.enable_grad():
            parameters = self.parameters.detach().requires_grad_()
            gaussians = self._gaussians(parameters)
            leaf = gaussians.detach().requires_grad_()
            leaf.grad = torch.zeros_like(leaf)
            for chunk in self._chunks(len(pairs)):
                self._overlaps(leaf, self.pairs[:, pairs[chunk]]).flatten(0, 1).backward(
                    by_overlap[chunk].T.contiguous()
                )
            (slope,) = torch.autograd.grad(gaussians, parameters, leaf.grad)
        counted = self.own & (self.mass[:-1].sum(1) > least)
        slope[:, 0].index_add_(0, self.used, self.mass[:-1] * counted[:, None])
        return self.places[self.real], slope.cpu().numpy()[self.real]
