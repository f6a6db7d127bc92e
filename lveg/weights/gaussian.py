"""The GM-LVeG: each rule weighs subtypes with a mixture of Gaussians (Zhao, Zhang and Tu 2018)."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Self

import numpy as np

from lveg.grammar.grammar import Grammar
from lveg.native.compile import kernel
from lveg.native.lanes import LANES, add_to, first, load
from lveg.settings import ModelSettings
from lveg.weights.family import Form, Mixtures, Weights
from lveg.weights.table import Gradient


def _variances(settings: ModelSettings) -> int:
    return 1 if settings.covariance == "spherical" else settings.dimension


class GaussianWeights(Weights):
    """With `sharing`, a word's row is a difference from its tag's default row, so rare words stay near their tag."""

    @classmethod
    def row_sizes(cls, grammar: Grammar, settings: ModelSettings, sizes: np.ndarray) -> np.ndarray:
        return sizes * (1 + (1 + grammar.rules.arity) * (settings.dimension + _variances(settings)))

    @classmethod
    def initial(cls, grammar: Grammar, settings: ModelSettings, random: np.random.Generator) -> Self:
        """Section 3.3: rho = alpha P(rule), unit variances and small random means.

        With `alpha` 0, rho is whatever makes a tree weigh about what it does in the treebank grammar.
        """
        rules, d = grammar.rules, settings.dimension
        weights = cls.blank(grammar, settings, np.full(len(rules.symbols), settings.components))
        log_weight = np.log(rules.probability / settings.components)
        if settings.alpha:
            log_weight = np.log(settings.alpha * rules.probability) - rules.arity * d / 2 * math.log(4 * math.pi)
        for numbers, places in weights.blocks():
            weights.table.values[places[:, 0]] = log_weight[numbers, None]
            means = places[:, 1:].reshape(len(numbers), -1, d + _variances(settings), places.shape[2])[:, :, :d]
            weights.table.values[means] = random.uniform(-settings.spread, settings.spread, means.shape)
        if settings.sharing:
            weights.table.used[weights.table.offsets[len(grammar.productions) + len(grammar.tags)] :] = 0
        return weights

    def blocks(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the rules of each shape: their numbers, and their places as [rules, fields, components]."""
        offsets = self.table.offsets
        shapes = np.stack([np.diff(offsets) // self.sizes, self.sizes], 1)
        for shape in np.unique(shapes, axis=0):
            numbers = np.flatnonzero((shapes == shape).all(1))
            yield numbers, offsets[numbers, None, None] + np.arange(shape.prod()).reshape(shape)

    @cached_property
    def bases(self) -> np.ndarray:
        """[rules] the row that is added to each rule's own, or -1."""
        grammar = self.grammar
        bases = np.full(len(self.sizes), -1, np.int32)
        if self.settings.sharing:
            words = len(grammar.productions) + len(grammar.tags)
            bases[words:] = len(grammar.productions) + grammar.rules.symbols[words:, 0]
        return bases

    def form(self) -> Mixtures:
        values, offsets = self.table
        if self.settings.sharing:
            values = values.copy()
            _share(values, offsets, self.sizes, self.bases, np.ones(len(self.bases), bool), 1.0, False)
        return Mixtures(values, offsets, self.sizes, (0,) * self.settings.dimension, (0,) * _variances(self.settings))

    def pull_back(self, form: Form, gradient: Gradient) -> None:
        if self.settings.sharing:
            _share(gradient.values, gradient.offsets, self.sizes, self.bases, gradient.touched, 1.0, True)

    def subtract_bases(self) -> None:
        """Turn a table that holds the values of the form into parameters."""
        _share(*self.table, self.sizes, self.bases, np.ones(len(self.bases), bool), -1.0, False)

    def describe(self) -> dict[str, np.ndarray]:
        values, d = self.form().values, self.settings.dimension
        found: dict[str, list[np.ndarray]] = {"log_weights": [], "means": [], "variances": []}
        for numbers, places in self.blocks():
            fields = values[places[:, 1:]].reshape(len(numbers), -1, d + _variances(self.settings), places.shape[2])
            parts = values[places[:, 0]], fields[:, :, :d], np.exp(fields[:, :, d:])
            for kept, part in zip(found.values(), parts, strict=True):
                kept.append(part.ravel())
        return {name: np.concatenate(parts) for name, parts in found.items()}

    def positions(self) -> np.ndarray:
        """The mean of each rule's mixture over its parent's subtype."""
        values, d = self.form().values, self.settings.dimension
        positions = np.empty((len(self.sizes), d))
        for numbers, places in self.blocks():
            share = np.exp(values[places[:, :1]].astype(np.float64))
            positions[numbers] = (share * values[places[:, 1 : 1 + d]]).sum(2) / share.sum(2)
        return positions


@kernel
def _share(
    values: np.ndarray,
    offsets: np.ndarray,
    sizes: np.ndarray,
    bases: np.ndarray,
    touched: np.ndarray,
    sign: float,
    backward: bool,
) -> None:
    """Add each base to its rows, or `backward`, each touched row to its base, in the components that both have."""
    for row in range(len(bases)):
        if bases[row] >= 0 and touched[row]:
            source, target = (row, np.int64(bases[row])) if backward else (np.int64(bases[row]), row)
            touched[target], count = True, min(sizes[source], sizes[target])
            for field in range((offsets[row + 1] - offsets[row]) // sizes[row]):
                for k in range(0, count, LANES):
                    shared = load(values, offsets[source] + field * sizes[source] + k) * sign
                    add_to(values, offsets[target] + field * sizes[target] + k, first(shared, count - k))
