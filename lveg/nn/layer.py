"""`TagLVeG` and `TreeLVeG` share a base class, which holds the rules' mixtures and sums over a batch's forests."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import cross_entropy

from lveg.decoders.decoder import Expert
from lveg.decoders.max_rule_product import MaxRuleProduct
from lveg.errors import InputError
from lveg.forest.forests import Forests
from lveg.forest.subforests import restrict
from lveg.grammar.grammar import Grammar
from lveg.nn.autograd import Chart
from lveg.nn.words import Words
from lveg.settings.keys import apply
from lveg.settings.sections import LexiconSettings, Settings
from lveg.weights.gaussian import log_variance_bound

# The layer never sees a word, so each tag has one lexical rule.
NO_WORD_RULES = LexiconSettings(rule_count=10**18, shape_rule_count=10**18)
_LEAST_SCORE = -1e4  # stands for -inf
_LARGEST_PARAMETER = 1e9
_SMALLEST_MEAN = 1e-20


class Batch(NamedTuple):
    """A batch holds forests and a network's scores. Each edge's log weight is the sum of some of those scores."""

    forests: Forests
    scores: Tensor  # all of them, flat
    edge: np.ndarray  # [terms] the edge that each term of those sums belongs to
    place: np.ndarray  # [terms] and its place among the scores


class Layer(nn.Module):
    """A layer has, as its parameters, a Gaussian mixture for each rule over the subtypes of its parent and children."""

    def __init__(self, grammar: Grammar, components: int, dimension: int, covariance: str) -> None:
        super().__init__()
        sizes = {"model.components": components, "model.dimension": dimension, "model.covariance": covariance}
        self._settings = apply(Settings(), sizes)
        self._grammar = grammar
        rules = len(grammar.rules.symbols)
        variances = 1 if covariance == "spherical" else dimension
        self.log_weights = nn.Parameter(torch.empty(rules, components))
        self.means = nn.Parameter(torch.empty(rules, 3, dimension, components))
        self.log_variances = nn.Parameter(torch.empty(rules, 3, variances, components))
        self._may_be_unset = self.means.is_meta  # then whoever made it fills the parameters, or forgets to
        self.reset_parameters()

    @torch.no_grad()
    def reset_parameters(self) -> None:
        """Reset the mixtures to lie near the plain grammar, with unit variances and random means."""
        model = self._settings.model
        self.log_weights.copy_(torch.from_numpy(np.log(self._grammar.rules.probability / model.components))[:, None])
        self.means.uniform_(-model.spread, model.spread)
        self.log_variances.zero_()

    def extra_repr(self) -> str:
        model = self._settings.model
        sizes = f"components={model.components}, dimension={model.dimension}, covariance={model.covariance!r}"
        return f"tags={len(self._grammar.tags)}, {sizes}"

    def _log_z(self, batch: Batch) -> Tensor:
        values = self._values()
        return self._chart(batch.forests).log_z(values, self._edge_weights(batch, values))

    def _losses(self, batch: Batch) -> Tensor:
        """Return -log P(gold tree) for each sentence, given forests with their gold edges marked.

        The loss is inf for a forest that has no gold tree.
        """
        values = self._values()
        edge_weights = self._edge_weights(batch, values)
        gold_trees, gold_edges = restrict(batch.forests, batch.forests.edges["gold"])
        of_all = self._chart(batch.forests).log_z(values, edge_weights)
        of_gold = self._chart(gold_trees).log_z(values, edge_weights[self._put(gold_edges)])
        return torch.where(of_gold == -torch.inf, torch.inf, of_all - of_gold)

    def _pruning_losses(
        self, tag_scores: Tensor, words: Words, gold_tags: Sequence[np.ndarray], max_tags: int | None
    ) -> Tensor:
        """Return, for each sentence, the summed softmax loss of the words whose gold tag is not among their best.

        Without this loss the rules learn that an unlikely tag which is present is gold, and the scores never rise.
        """
        sentence = self._put(np.repeat(np.arange(len(gold_tags)), [len(own) for own in gold_tags]))
        word = self._put(
            np.concatenate([places[: len(own)] for places, own in zip(words.place, gold_tags, strict=True)])
        )
        gold = np.concatenate(gold_tags).astype(np.int64)
        scores = tag_scores[sentence, word].to(torch.promote_types(self.means.dtype, torch.float32))
        is_pruned = self._put(~likeliest(scores.detach().cpu(), max_tags, None)[np.arange(len(gold)), gold])
        losses = cross_entropy(scores.clamp_min(_LEAST_SCORE), self._put(gold), reduction="none") * is_pruned
        return losses.new_zeros(len(gold_tags)).index_add(0, sentence, losses)

    def _marginals(self, batch: Batch) -> Tensor:
        """Return the posterior that goes with each score, in the flat shape of `batch.scores`."""
        terms = self._posteriors(batch)[self._put(batch.edge)]
        return terms.new_zeros(len(batch.scores)).index_add(0, self._put(batch.place), terms)

    def _posteriors(self, batch: Batch) -> Tensor:
        """Return each edge's posterior, as a tensor [edges]."""
        values = self._values()
        return self._chart(batch.forests).posteriors(values, self._edge_weights(batch, values))

    @torch.no_grad()
    def _best_rules(self, batch: Batch) -> list[np.ndarray]:
        """Return the rules of each sentence's tree by max-rule-product, children first, or none if it has no tree."""
        posteriors = self._posteriors(batch).cpu().numpy()
        expert = Expert(weight=1.0, form=None, log_z=np.zeros(batch.forests.size), posterior=posteriors)
        found = MaxRuleProduct(self._grammar, self._settings).best(batch.forests, [expert])
        rules = [batch.forests.edges["rule"][edges] for [edges] in found]
        return [own[own >= 0] for own in rules]

    def _values(self) -> Tensor:
        """Return the parameters as the chart reads them: [rules, fields, components], in single precision or more."""
        self._check_parameters()
        bound = log_variance_bound(self._settings.model)
        gaussians = torch.cat([self.means, self.log_variances.clamp(-bound, bound)], 2).flatten(1, 2)
        values = torch.cat([self.log_weights[:, None], gaussians], 1)
        return values.to(torch.promote_types(values.dtype, torch.float32))

    def _check_parameters(self) -> None:
        """Refuse parameters that are not numbers, or that look like the memory that they were made in."""
        is_sane = all(
            bool((own < _LARGEST_PARAMETER).all()) for own in (self.log_weights, self.means.abs(), self.log_variances)
        )
        if not is_sane or (self._may_be_unset and not bool((self.means.abs() > _SMALLEST_MEAN).any())):
            raise InputError(
                "the layer's parameters were never initialized, or have diverged; a model from `from_pretrained` must"
                " call the layer's reset_parameters() if the checkpoint lacks them"
            )
        self._may_be_unset = False

    def _edge_weights(self, batch: Batch, values: Tensor) -> Tensor:
        terms = batch.scores[self._put(batch.place)].to(values.dtype).clamp_min(_LEAST_SCORE)
        return values.new_zeros(len(batch.forests.edges)).index_add(0, self._put(batch.edge), terms)

    def _chart(self, forests: Forests) -> Chart:
        return Chart(forests=forests, dimension=self._settings.model.dimension, device=str(self.means.device))

    def _put(self, array: np.ndarray) -> Tensor:
        return torch.from_numpy(array).to(self.means.device)


def likeliest(scores: Tensor, max_tags: int | None, gold: np.ndarray | None) -> np.ndarray:
    """Return whether each tag is among its token's `max_tags` best or is its gold one, as an array [tokens, tags]."""
    if (scores.isnan() | scores.isposinf()).any():
        raise InputError("a word has a score of nan or +inf")
    is_kept = torch.zeros(scores.shape, dtype=torch.bool)
    is_kept.scatter_(1, scores.topk(min(max_tags or scores.shape[1], scores.shape[1])).indices, True)
    if gold is not None:
        is_kept[np.arange(len(gold)), gold] = True
    return is_kept.numpy()


def reduced(losses: Tensor, reduction: str) -> Tensor:
    if reduction not in ("mean", "sum", "none"):
        raise InputError(f"reduction must be mean, sum or none, not {reduction!r}")
    return losses if reduction == "none" else getattr(losses, reduction)()


def check_max_tags(max_tags: int | None) -> None:
    if max_tags is not None and max_tags < 1:
        raise InputError(f"max_tags must be at least 1, or None for all, not {max_tags}")
