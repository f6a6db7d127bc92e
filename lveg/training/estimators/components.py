"""Adam that also learns how many components each rule has (Zhao et al. 2018, section 5)."""

import heapq

import numpy as np

from lveg.chart.inside_outside import inside_outside
from lveg.models.member import Member
from lveg.training.estimators.adam import Adam
from lveg.weights.gaussian import GaussianWeights
from lveg.weights.table import Gradient

# A component is idle if the training trees use it less than this, in all.
_IDLE = 1.0
_NUDGE = 0.3


class SplittingAdam(Adam):
    """Before each epoch of the first half but the first, drop the idle components and split the busiest."""

    def begin_pass(self, epoch: int, number: int, random: np.random.Generator) -> None:
        if number or not 0 < epoch <= max(1, self.settings.train.epochs // 2):
            return
        old = self.member.weights
        assert isinstance(old, GaussianWeights)
        sources = self._choose(self._usage(old))
        new = GaussianWeights.blank(old.grammar, old.settings, np.array([*map(len, sources)]))
        form, places, d = old.form(), [], old.settings.dimension
        for rule, source in enumerate(sources):
            own = np.arange(*old.table.offsets[rule : rule + 2]).reshape(-1, old.sizes[rule])[:, source]
            row = np.ascontiguousarray(form.values[own])
            copies = np.bincount(source)[source]
            if copies.max() > 1:
                means = row[1:].reshape(-1, d + len(form.variances), len(source))[:, :d]
                nudge = random.normal(0, _NUDGE, means.shape)
                means += nudge - nudge @ (np.equal.outer(source, source) / copies)  # a component's copies move apart
                row[0] -= np.log(copies)
            new.table.row(rule)[:] = row.ravel()
            places.append(own.ravel())
        new.subtract_bases()
        self.reshape(Member(self.settings, new, self.member.anchor), np.concatenate(places))

    def _usage(self, weights: GaussianWeights) -> list[np.ndarray]:
        """Each component's expected count in the training trees, which is the gradient by its log weight."""
        form, counts = weights.form(), Gradient.of(weights.table)
        for forests in self.gold_batches():
            inside_outside(form, forests, self.settings.chart, gradient=counts)
        return [counts.values[start : start + size] for start, size in zip(counts.offsets, weights.sizes, strict=False)]

    def _choose(self, usage: list[np.ndarray]) -> list[list[int]]:
        """For each rule, the old component that each new one is a copy of."""
        model = self.settings.model
        sources = [np.flatnonzero((used >= _IDLE) | (np.arange(len(used)) == used.argmax())).tolist() for used in usage]
        busiest = [(-usage[rule][k], rule, k) for rule, kept in enumerate(sources) for k in kept]
        spare = int(model.mean_components * len(usage)) - len(busiest)
        for _, rule, k in heapq.nlargest(max(-spare, 0), (one for one in busiest if usage[one[1]].argmax() != one[2])):
            sources[rule].remove(k)
        for used, rule, k in sorted(busiest):
            if spare > 0 and -used >= 2 * _IDLE and len(sources[rule]) < model.max_components:
                sources[rule].append(k)
                spare -= 1
        return sources
