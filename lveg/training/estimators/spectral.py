"""The spectral L-PCFG of Cohen et al. (2013), as Peng (2021) describes it."""

from collections.abc import Sequence

import numpy as np

from lveg.grammar.grammar import Grammar
from lveg.models.member import Member
from lveg.settings import Settings
from lveg.training.estimators.estimator import OneShot
from lveg.training.estimators.nodes import group
from lveg.training.estimators.projection import Projections, project
from lveg.weights.subtypes import SubtypeWeights, wanted_subtypes


class Spectral(OneShot):
    def estimate(self, random: np.random.Generator) -> Member:
        grammar, settings = self.member.weights.grammar, self.settings
        wanted = wanted_subtypes(grammar, settings.model)
        found = project(grammar, self.examples, max(settings.spectral.rank, int(wanted.max())))
        inside = [own.inside[:, :states] for own, states in zip(found.by_symbol, wanted, strict=True)]
        outside = [own.outside[:, :states] for own, states in zip(found.by_symbol, wanted, strict=True)]
        weights = moments(grammar, settings, found, inside, outside)
        # Equations 3.8 and 3.9. A lexical rule's probability is already in the lexicon's weight.
        weights.table.used[:] *= np.repeat(grammar.rules.probability, np.diff(weights.table.offsets))
        return Member(settings, weights)


def moments(
    grammar: Grammar,
    settings: Settings,
    found: Projections,
    inside: Sequence[np.ndarray],
    outside: Sequence[np.ndarray],
) -> SubtypeWeights:
    """Fill each rule's array with the mean of Z(parent) x Y(left) x Y(right) over its uses (equation 3.7).

    A rare rule backs off to products of lower moments, and at last to its symbols' means (equations 3.11 to 3.16).
    """
    weights = SubtypeWeights.blank(grammar, settings.model, np.array([own.shape[1] for own in inside]))
    nodes, inside = found.nodes, [*inside, np.ones((1, 1), np.float32)]  # the last answers for a missing child
    usual_inside, usual_outside = (
        [own.mean(0) if len(own) else np.ones(own.shape[1]) for own in side] for side in (inside, outside)
    )
    for rule, uses in enumerate(group(nodes.rule, len(grammar.rules.symbols))):
        parent, left, right = grammar.rules.symbols[rule].tolist()
        z, count = outside[parent][found.place[uses]], len(uses)
        if left < 0:
            tokens = settings.train.lexical_smoothing + 1e-9
            weights.table.row(rule)[:] = (z.sum(0) + tokens * usual_outside[parent]) / (count + tokens)
            continue
        estimate = usual_outside[parent][:, None, None] * np.outer(usual_inside[left], usual_inside[right])
        if count:
            y, w = inside[left][found.place[nodes.left[uses]]], inside[right][found.place[nodes.right[uses]]]
            z1, y1, w1 = z.mean(0)[:, None, None], y.mean(0)[:, None], w.mean(0)
            second = ((z.T @ y)[:, :, None] * w1 + (z.T @ w)[:, None] * y1 + (y.T @ w) * z1) / (3 * count)
            third = (z.T @ (y[:, :, None] * w[:, None]).reshape(count, -1)).reshape(second.shape) / count
            trust = count**0.5 / (settings.spectral.smoothing + count**0.5)
            for higher in (z1 * y1 * w1, second, third):
                estimate = trust * higher + (1 - trust) * estimate
        weights.table.row(rule)[:] = estimate.ravel()
    return weights
