"""Narayan and Cohen's (2015) estimator: cluster each symbol's projected nodes, and count with clusters as subtypes."""

import warnings

import numpy as np
from scipy.cluster.vq import kmeans2

from lveg.models.member import Member
from lveg.training.estimators.em import maximize
from lveg.training.estimators.estimator import OneShot
from lveg.training.estimators.projection import Projection, project
from lveg.training.estimators.spectral import moments
from lveg.weights.subtypes import wanted_subtypes

_NODES_PER_CLUSTER = 30


class Clustering(OneShot):
    def estimate(self, random: np.random.Generator) -> Member:
        grammar, settings = self.member.weights.grammar, self.settings
        found = project(grammar, self.examples, settings.spectral.rank)
        wanted = wanted_subtypes(grammar, settings.model)
        # Each symbol has its own randomness, so that changing one's count leaves the others' clusters alone.
        chosen = [_one_hot(*own) for own in zip(found.by_symbol, wanted, random.spawn(len(wanted)), strict=True)]
        # The moments of one-hot vectors are relative frequencies, and their back-off smooths them.
        weights = moments(grammar, settings, found, chosen, chosen)
        counts = np.append(
            grammar.counts,
            np.bincount(found.nodes.rule[:-1], minlength=len(weights.shapes))[len(grammar.counts) :] + 1e-3,
        )
        weights.table.used[:] *= np.repeat(counts, np.diff(weights.table.offsets))
        maximize(weights, settings.train.smoothing, 0.0)
        return Member(settings, weights)


def _one_hot(projection: Projection, wanted: int, random: np.random.Generator) -> np.ndarray:
    """[nodes, clusters] by k-means on the directions of the inside and the outside vectors, side by side."""
    count = min(wanted, len(projection.inside) // _NODES_PER_CLUSTER)
    if count < 2:
        return np.ones((len(projection.inside), 1), np.float32)
    sides = projection.inside * projection.singular, projection.outside * projection.singular**2
    points = np.hstack([side / np.maximum(np.linalg.norm(side, axis=1, keepdims=True), 1e-20) for side in sides])
    distinct = np.unique(points[random.permutation(len(points))[: 20 * count]].round(4), axis=0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # of an empty cluster, which we drop
        labels = kmeans2(points, random.permutation(distinct)[:count], iter=20, minit="matrix")[1]
    used, labels = np.unique(labels, return_inverse=True)
    return np.eye(len(used), dtype=np.float32)[labels]
