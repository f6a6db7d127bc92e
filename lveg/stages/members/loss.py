"""Compute the members' loss and its gradient.

    loss = log (sum over the forest's trees of weight(tree) * exp(margin * wrong edges)) - log weight(gold tree)

With a margin of 0, this is -log P(gold tree | words), equation 11 of Zhao, Zhang and Tu (2018). The margin is the
softmax-margin of Gimpel and Smith (2010). A generative estimator, such as EM, uses the second term alone.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lveg.chart.inside_outside import inside_outside
from lveg.chart.request import Marginals
from lveg.forest.forests import PASS, Forests
from lveg.forest.subforests import restrict
from lveg.models.factor import Factor
from lveg.models.member import Member
from lveg.models.propagation import base_log_weights, propagate
from lveg.native.table import Gradient
from lveg.weights.forms import Form


class Examples(NamedTuple):
    """Examples are training sentences with their forests."""

    sentences: Sequence[Sequence[str]]
    forests: Forests  # with the gold edges marked
    numbers: np.ndarray  # [sentences] among all those of the training


class MemberInTraining(NamedTuple):
    member: Member
    form: Form
    conditional: bool  # whether it learns from the term for the whole forest
    gradients: dict[str, Gradient]  # to add to, by the values of `form` and the anchor's parameters; may be empty
    seed: int  # for dropout


class Loss(NamedTuple):
    value: float  # summed over the sentences
    components: np.ndarray  # [2] as in `Marginals`


def loss_of(members: Sequence[MemberInTraining], examples: Examples) -> Loss:
    """Return the loss of one member, or of several as the factors of one model, and add to their `gradients`."""
    forests = examples.forests
    terms = [_Terms(own, examples) for own in members]
    gold_log_z = sum(float(own.of_gold.log_z.sum()) for own in terms)
    if not any(own.conditional for own in members):
        return Loss(value=-gold_log_z, components=terms[0].of_gold.components)

    # Softmax-margin (Gimpel and Smith 2010): each wrong rule must lose by this much.
    is_wrong_rule = ~forests.edges["gold"] & (forests.edges["rule"] != PASS)
    margin = max(own.member.margin for own in members)
    costs = np.float32(margin) * is_wrong_rule
    if len(terms) == 1:
        log_z = terms[0].turn(costs, True).log_z
    else:
        member = members[0].member
        base = base_log_weights(member.weights.grammar, forests)
        log_z = propagate([own.turn for own in terms], forests, base, member.settings.product, costs).log_z
        gold_log_z -= (len(terms) - 1) * float(base[forests.edges["gold"]].sum())
    components = np.sum([own.components for own in terms], 0)
    return Loss(value=float(log_z.sum()) - gold_log_z, components=components)


class _Terms:
    """This class computes one member's two terms of the loss: the gold trees' at once, and the forests' in `turn`."""

    def __init__(self, own: MemberInTraining, examples: Examples) -> None:
        member = own.member
        self._own = own
        self._factor = Factor(form=own.form, chart=member.settings.chart, forests=examples.forests)
        self._anchored = None
        if member.anchor:
            seeds = _sentence_seeds(own.seed, examples.numbers)
            self._anchored = member.anchor.weigh(examples.sentences, examples.forests, seeds)
            self._factor = self._factor.anchored(self._anchored)
        self.components = np.zeros(2, np.int64)

        forests = self._factor.weighed
        gold_trees, self._gold_edges = restrict(forests, forests.edges["gold"])
        self.of_gold = inside_outside(
            own.form,
            gold_trees,
            member.settings.chart,
            edge_weights=self._anchored.log_weight[self._gold_edges] if self._anchored else None,
            outside=bool(own.gradients),
            gradient=own.gradients.get("weights"),
            sign=-1,
        )

    def turn(self, context: np.ndarray, is_last: bool) -> Marginals:
        """Run the chart on the whole forests, with `context` added to each edge's log weight.

        Only the last turn adds to the gradients.
        """
        gradients = self._own.gradients if is_last and self._own.conditional else {}
        of_all = self._factor.run(context, gradients.get("weights"))
        self.components = of_all.components
        if self._anchored and gradients:
            by_edge_weight = of_all.posterior.copy()
            by_edge_weight[self._gold_edges] -= self.of_gold.posterior
            self._anchored.backward(by_edge_weight, gradients)
        return self._factor.projected(of_all)


def _sentence_seeds(seed: int, sentences: np.ndarray) -> np.ndarray:
    """Return a seed for each sentence, which is the same whichever worker gets the sentence."""
    mixed = (sentences.astype(np.uint64) + np.uint64(seed)) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(31))) * np.uint64(0xBF58476D1CE4E5B9)
    return (mixed >> np.uint64(33)).astype(np.int64)
