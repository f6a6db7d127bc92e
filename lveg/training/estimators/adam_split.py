"""This variant of Adam also learns how many components each rule has (Zhao et al. 2018, section 5)."""

import heapq

import numpy as np

from lveg.chart.inside_outside import inside_outside
from lveg.native.table import Gradient
from lveg.registry import ESTIMATORS
from lveg.training.estimators.adam import Adam
from lveg.weights.family import Weights
from lveg.weights.forms import Mixtures
from lveg.weights.gaussian import GaussianWeights

# A component is idle if the training trees use it less than this, in all.
_IDLE = 1.0
_NUDGE = 0.3


@ESTIMATORS.register("adam-split")
class SplittingAdam(Adam):
    """Between the epochs of the first half of training, idle components are dropped and the busiest are split."""

    can_be_averaged = False

    @classmethod
    def can_estimate(cls, family: type[Weights]) -> bool:
        return family is GaussianWeights

    def begin_pass(self, epoch: int, pass_number: int, random: np.random.Generator) -> None:
        if pass_number or not 0 < epoch <= max(1, self.settings.train.epochs // 2):
            return
        old = self.member.weights
        assert isinstance(old, GaussianWeights)
        form = old.form()
        sources = self._choose(self._usage(old, form))
        new = GaussianWeights(self.grammar, self.settings, np.array([len(source) for source in sources]))
        places = []
        for rule, source in enumerate(sources):
            old_places = np.arange(form.offsets[rule], form.offsets[rule + 1]).reshape(-1, old.sizes[rule])
            copied_places = old_places[:, source]  # [fields, components]
            row = np.ascontiguousarray(form.values[copied_places])
            _separate_copies(form, row, source, random)
            new.table.row(rule)[:] = row.ravel()
            places.append(copied_places.ravel())
        new.subtract_bases()
        self.reshape(new, np.concatenate(places))

    def _usage(self, weights: GaussianWeights, form: Mixtures) -> list[np.ndarray]:
        """Return, by rule, each component's expected count in the training trees: the gradient by its log weight."""
        counts = Gradient.of(weights.table)
        for forests in self.gold_batches():
            inside_outside(form, forests, self.settings.chart, gradient=counts)
        return [counts.table.row(rule)[:components] for rule, components in enumerate(weights.sizes)]

    def _choose(self, usage: list[np.ndarray]) -> list[list[int]]:
        """Return, by rule, the old component that each new one copies. A rule's busiest component always stays."""
        model = self.settings.model
        sources = []
        for used in usage:
            is_kept = used >= _IDLE
            is_kept[used.argmax()] = True
            sources.append(np.flatnonzero(is_kept).tolist())
        # Usage is negated, so that the busiest component sorts first.
        kept = [(-usage[rule][k], rule, k) for rule, source in enumerate(sources) for k in source]
        spare = int(model.mean_components * len(usage)) - len(kept)
        if spare < 0:
            droppable = [(negated, rule, k) for negated, rule, k in kept if k != usage[rule].argmax()]
            for _, rule, k in heapq.nlargest(-spare, droppable):
                sources[rule].remove(k)
        for _, rule, k in sorted(kept):
            if spare > 0 and usage[rule][k] >= 2 * _IDLE and len(sources[rule]) < model.max_components:
                sources[rule].append(k)
                spare -= 1
        return sources


def _separate_copies(form: Mixtures, row: np.ndarray, source: list[int], random: np.random.Generator) -> None:
    """Divide each component's weight among its copies, and spread their means. `row` is [fields, components]."""
    copies = np.bincount(source)[source]
    if copies.max() == 1:
        return
    d = len(form.means)
    means = row[1:].reshape(-1, d + len(form.variances), len(source))[:, :d]
    nudge = random.normal(0, _NUDGE, means.shape)
    mean_over_copies = np.equal.outer(source, source) / copies
    means += nudge - nudge @ mean_over_copies
    row[0] -= np.log(copies)
