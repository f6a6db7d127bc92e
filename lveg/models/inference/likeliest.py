"""Find a forest's k likeliest trees.

A tree's probability sums over its subtypes, so no dynamic program finds the likeliest one (Sima'an 1996). Instead,
candidates are drawn in the order of the PCFG that has the forest's posteriors, and each gets its exact probability. Two
bounds end the search:

1. No tree is likelier than any of its edges, so an edge whose posterior is below the k-th probability is dropped.
2. No tree that was not drawn is likelier than all the probability that is left in the forest.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lveg.decoders.decoder import mean_posterior
from lveg.decoders.kbest import best_k_trees
from lveg.forest.builder import BuiltForests
from lveg.forest.subforests import restrict, single_trees
from lveg.models.inference.product import Product

_FIRST_CANDIDATES = 32
_MOST_CANDIDATES = 512  # or four times k, if that is more
_ROUNDING = 1e-5  # of a sum of probabilities
_EDGE_SLACK = 0.5  # the span model's posteriors are those from before its last pruning
_LEAST_POSTERIOR = 1e-35


class Likeliest(NamedTuple):
    trees: list[np.ndarray]  # each as its edges, and the likeliest first
    is_proven: bool  # whether the bounds ended the search, and not its limit


def likeliest_trees(product: Product, words: Sequence[str], built: BuiltForests, k: int) -> Likeliest:
    """Search the forest of one sentence."""
    forests = built.forests
    posterior = np.abs(mean_posterior(product.experts([words], built, exact=True))).astype(np.float64)
    posterior += _LEAST_POSTERIOR
    parents = forests.parents()
    log_conditional = np.log(posterior / np.bincount(parents, posterior)[parents])
    count = max(_FIRST_CANDIDATES, 4 * k)
    kth = 0.0
    while True:
        narrowed = restrict(forests, posterior >= _EDGE_SLACK * kth)
        drawn = best_k_trees(narrowed.forests.one(0), log_conditional[narrowed.origin], count)
        trees = [narrowed.origin[edges] for edges in drawn]
        log_probs = product.log_probabilities([words], built, single_trees(forests, trees), np.zeros(len(trees), int))
        [log_mass] = product.log_probabilities([words], built, narrowed, np.zeros(1, int))
        best = np.argsort(-log_probs, kind="stable")[:k]
        kth = float(np.exp(log_probs[best[-1]]))
        left = np.exp(log_mass) - np.exp(log_probs).sum()
        is_proven = len(trees) < count or left + _ROUNDING < kth
        if is_proven or count >= _MOST_CANDIDATES:
            return Likeliest(trees=[trees[place] for place in best], is_proven=bool(is_proven))
        count *= 4
