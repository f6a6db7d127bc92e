"""Hierarchical splitting and merging (Petrov et al. 2006). An epoch is one cycle: split, EM, merge, EM."""

from collections.abc import Sequence

import numpy as np

from lveg.chart.fused.tensors import node_scores
from lveg.grammar.grammar import Derivation
from lveg.models.member import Member
from lveg.training.estimators.em import ExpectationMaximization
from lveg.weights.subtypes import SubtypeWeights
from lveg.weights.table import Gradient, Table

# The share of a cycle's passes that come before its merge.
_BEFORE_MERGING = 0.7


class SplitMerge(ExpectationMaximization):
    def __init__(self, member: Member, examples: Sequence[Derivation], steps_per_pass: int) -> None:
        super().__init__(member, examples, steps_per_pass)
        self._merge_now = np.zeros(1, bool)

    def begin_pass(self, epoch: int, number: int, random: np.random.Generator) -> None:
        super().begin_pass(epoch, number, random)
        if number == 0:
            self._split(random)
        self._merge_now[0] = number == int(_BEFORE_MERGING * (self.settings.train.passes - 1))

    def end_pass(self) -> None:
        if self._merge_now[0]:
            self._merge(self.counts())
        else:
            super().end_pass()

    def state(self) -> dict[str, np.ndarray]:
        return super().state() | {"merge_now": self._merge_now}

    def _split(self, random: np.random.Generator) -> None:
        """Subtype x becomes 2x and 2x + 1, alike but for noise. The root stays whole."""
        old = self.member.weights
        assert isinstance(old, SubtypeWeights)
        new = SubtypeWeights.blank(old.grammar, old.settings, np.append(2 * old.sizes[:-1], 1))
        for rule, (before, after) in enumerate(zip(old.shapes, new.shapes, strict=True)):
            x, y, z = after // before
            halves = old.table.row(rule).reshape(before[0], 1, before[1], 1, before[2], 1) / (y * z)
            new.table.row(rule).reshape(before[0], x, before[1], y, before[2], z)[:] = halves
        new.table.used[:] *= 1 + old.settings.spread * (2 * random.random(len(new.table.used), np.float32) - 1)
        self.member, self._sum = Member(self.settings, new), Gradient.of(new.table)

    def _merge(self, counts: np.ndarray) -> None:
        """Undo the `train.merge` share of the splits that the likelihood would miss least."""
        weights = self.member.weights
        assert isinstance(weights, SubtypeWeights)
        table, symbols = Table(counts, weights.table.offsets), weights.grammar.rules.symbols
        arrays = [table.row(rule).reshape(shape) for rule, shape in enumerate(weights.shapes)]
        frequency = np.full((len(weights.sizes), weights.sizes.max()), 1e-30)
        for parent, array in zip(symbols[:, 0], arrays, strict=True):
            frequency[parent, : len(array)] += array.sum((1, 2))
        loss = self._losses(frequency)
        loss[np.arange(loss.shape[1]) >= weights.sizes[:, None] // 2] = np.inf
        merged = np.zeros(loss.shape, bool)
        merged.flat[
            np.argsort(loss, None, kind="stable")[: round(self.settings.train.merge * np.isfinite(loss).sum())]
        ] = True
        # Each new subtype's first old one. The last list answers for a missing child.
        firsts = [
            [x for x in range(size) if not (x % 2 and merged[s, x // 2])] for s, size in enumerate(weights.sizes)
        ] + [[0]]
        for rule, own in enumerate(symbols):
            for axis, symbol in enumerate(own):
                arrays[rule] = np.add.reduceat(arrays[rule], firsts[symbol], axis)
        self.adopt(np.concatenate([array.ravel() for array in arrays]), np.array([*map(len, firsts[:-1])]))

    def _losses(self, frequency: np.ndarray) -> np.ndarray:
        """[symbols, pairs] the log likelihood lost by merging a pair at one node at a time, summed over the nodes.

        A merged inside score is the pair's mean by frequency, and a merged outside score is their sum (section 2.2).
        """
        weights = self.member.weights
        assert isinstance(weights, SubtypeWeights)
        share = frequency.reshape(len(frequency), -1, 2)
        share, loss = share / share.sum(2, keepdims=True), np.zeros(share.shape[:2])
        for forests in self.gold_batches():
            scores = node_scores(weights.form(), forests)
            inside, outside = (own.astype(np.float64).reshape(len(own), -1, 2) for own in scores)
            symbol, apart = forests.nodes["symbol"], (inside * outside).sum(2)
            change = ((inside * share[symbol]).sum(2) * outside.sum(2) - apart) / np.maximum(
                apart.sum(1, keepdims=True), 1e-300
            )
            np.add.at(loss, symbol, -np.log(np.maximum(1 + change, 1e-30)))
        return loss
