"""The experts of a model are its members, and its pruner if that has scores of its own.

Each member is an expert by itself (Petrov 2010), unless the members are the factors of one model, which is one expert.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from lveg.decoders.decoder import Expert
from lveg.forest.builder import BuiltForests
from lveg.forest.forests import Forests
from lveg.forest.posteriors import edge_posteriors
from lveg.forest.subforests import Subforests
from lveg.models.member import Member
from lveg.models.propagation import Approximation, base_log_weights, propagate


class Product:
    def __init__(self, members: Iterable[Member]) -> None:
        self._members = list(members)
        self._settings = self._members[0].settings.product
        self._is_joint = self._settings.joins(len(self._members))
        weights = [member.settings.model.vote for member in self._members]
        self._weights = [sum(weights)] if self._is_joint else weights

    def experts(self, sentences: Sequence[Sequence[str]], built: BuiltForests, exact: bool = False) -> list[Expert]:
        """Return each expert's weight and its posteriors of the edges, which a decoder combines.

        For `exact` ones, the members' charts prune no component and neglect no small posterior.
        """
        experts = []
        if self._is_joint:
            log_z, log_conditional = self._approximation(sentences, built.forests)
            _, posterior = edge_posteriors(built.forests, log_conditional)
            [weight] = self._weights
            experts.append(
                Expert(weight=weight, form=None, log_z=log_z, posterior=posterior, log_conditional=log_conditional)
            )
        else:
            for member, weight in zip(self._members, self._weights, strict=True):
                factor = member.factor(sentences, built.forests)
                log_z, posterior, _ = (factor.exact() if exact else factor).marginals()
                experts.append(Expert(weight=weight, form=member.form, log_z=log_z, posterior=posterior))
        if built.scores:
            log_z = np.zeros(len(sentences))  # it gives weight to every tree that it kept
            experts.append(Expert(weight=built.scores.weight, form=None, log_z=log_z, posterior=built.scores.posterior))
        return experts

    def log_probabilities(
        self,
        sentences: Sequence[Sequence[str]],
        built: BuiltForests,
        trees: Subforests,
        sentence_of_tree: np.ndarray,
        log_conditional: np.ndarray | None = None,
    ) -> np.ndarray:
        """Return log P(tree | words) for forests of one tree each. For a forest of several, P is their sum.

        The probability is the weighted mean of the experts' probabilities, because their product has no exact sum.
        For factors, the `log_conditional` of their expert saves propagating again.
        """
        forests = built.forests

        def under(log_weight: np.ndarray) -> np.ndarray:
            log_z, _ = edge_posteriors(forests, log_weight)
            of_trees, _ = edge_posteriors(trees.forests, log_weight[trees.origin])
            return of_trees - log_z[sentence_of_tree]

        weights = list(self._weights)
        if self._is_joint:
            if log_conditional is None:
                log_conditional = self._approximation(sentences, forests).log_conditional
            by_expert = [under(log_conditional)]
        else:
            factors = (member.factor(sentences, forests) for member in self._members)
            by_expert = [factor.log_probabilities(trees, sentence_of_tree) for factor in factors]
        if built.scores:
            by_expert.append(under(built.scores.log_weight))
            weights.append(built.scores.weight)
        log_weights = np.log(np.array(weights) / sum(weights))
        log_mean = np.logaddexp.reduce(np.array(by_expert) + log_weights[:, None])
        return np.minimum(log_mean, 0)

    def _approximation(self, sentences: Sequence[Sequence[str]], forests: Forests) -> Approximation:
        factors = [member.factor(sentences, forests) for member in self._members]
        turns = [lambda context, _, factor=factor: factor.marginals(context) for factor in factors]
        base = base_log_weights(self._members[0].weights.grammar, forests)
        return propagate(turns, forests, base, self._settings)
