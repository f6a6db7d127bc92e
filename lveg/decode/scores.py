"""A decoder is a score for each edge. The tree that it returns has the largest sum of them."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from lveg.decode.labels import Labels, label_posteriors
from lveg.forest.forests import PASS, Forests
from lveg.settings import DecodeSettings

# The chart reports 0 for a negligible posterior. In a product, one member's 0 should be a strong vote but no veto.
_LEAST = 1e-9


class Vote(NamedTuple):
    """One member's opinion of a batch."""

    posterior: np.ndarray  # [edges]
    weight: float
    derivation: Callable[[], np.ndarray]  # [edges] scores that single out the best derivation


def mean_posterior(votes: Sequence[Vote]) -> np.ndarray:
    """[edges] the posterior under the weighted mean of the members' distributions."""
    whole = sum(vote.weight for vote in votes)
    return np.asarray(sum(vote.weight / whole * vote.posterior for vote in votes), np.float32)


def max_rule_product(forests: Forests, votes: Sequence[Vote], labels: Labels, settings: DecodeSettings) -> np.ndarray:
    """Equation 10: the product of the rules' posteriors, over the members too (Petrov 2010)."""
    score = np.zeros(len(forests.edges), np.float32)
    for vote in votes:
        score += vote.weight * np.log(np.abs(vote.posterior) + _LEAST)
    return score * (forests.edges["rule"] != PASS)


def max_recall(forests: Forests, votes: Sequence[Vote], labels: Labels, settings: DecodeSettings) -> np.ndarray:
    """The expected number of right labels (Goodman 1996), less a cost for each, without which more is always better."""
    found = label_posteriors(labels, forests, mean_posterior(votes))
    gains = np.bincount(found.edge, found.posterior - settings.bracket_cost, len(forests.edges))
    return gains.astype(np.float32)


def viterbi(forests: Forests, votes: Sequence[Vote], labels: Labels, settings: DecodeSettings) -> np.ndarray:
    """The weight of the best derivation, which is that of the most probable tree where subtypes are observed."""
    return votes[0].derivation()


DECODERS = {"max-rule-product": max_rule_product, "max-recall": max_recall, "viterbi": viterbi}
