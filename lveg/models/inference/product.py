"""The members of a model together (Petrov 2010), and its pruner if that has scores. One alone is a product too."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from lveg.chart.inside_outside import inside_outside
from lveg.decoders.decoder import Vote
from lveg.forest.builder import BuiltForests
from lveg.forest.posteriors import edge_posteriors
from lveg.forest.subforests import Subforests
from lveg.models.member import Member


class Product:
    def __init__(self, members: Iterable[Member]) -> None:
        self._members = list(members)

    def votes(self, sentences: Sequence[Sequence[str]], built: BuiltForests) -> list[Vote]:
        """Each member's posteriors, for a decoder to multiply."""
        votes = []
        for member in self._members:
            marginals = member.marginals(sentences, built.forests)
            weight = member.settings.model.vote
            votes.append(Vote(weight=weight, form=member.form, log_z=marginals.log_z, posterior=marginals.posterior))
        if built.scores:
            log_z = np.zeros(len(sentences))  # it gives weight to every tree that it kept
            votes.append(Vote(weight=built.scores.vote, form=None, log_z=log_z, posterior=built.scores.posterior))
        return votes

    def log_probabilities(
        self, sentences: Sequence[Sequence[str]], built: BuiltForests, trees: Subforests, sentence_of_tree: np.ndarray
    ) -> np.ndarray:
        """Equation 23: log P(tree | words) for forests of one tree each, with no component pruned.

        A product's probability is the mean of its members', weighted by their votes: their product has no exact sum.
        """
        forests = built.forests
        votes = [member.settings.model.vote for member in self._members]
        by_member = []
        for member in self._members:
            exact = replace(member.settings.chart, component_pruning="none")
            edge_weights = member.edge_weights(sentences, forests)
            tree_weights = None if edge_weights is None else edge_weights[trees.origin]
            log_z = inside_outside(member.form, forests, exact, edge_weights=edge_weights, outside=False).log_z
            log_weight = inside_outside(
                member.form, trees.forests, exact, edge_weights=tree_weights, outside=False
            ).log_z
            log_z[~np.isfinite(log_z)] = 0
            by_member.append(log_weight - log_z[sentence_of_tree])
        if built.scores:
            log_z, _ = edge_posteriors(forests, built.scores.log_weight)
            log_weight, _ = edge_posteriors(trees.forests, built.scores.log_weight[trees.origin])
            by_member.append(log_weight - log_z[sentence_of_tree])
            votes.append(built.scores.vote)
        log_shares = np.log(np.array(votes) / sum(votes))
        log_mean = np.logaddexp.reduce(np.array(by_member) + log_shares[:, None])
        return np.minimum(log_mean, 0)
