"""The loss and its gradient (equation 11): log Z(forest) - log Z(gold tree), or the second term alone."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lveg.chart.inside_outside import inside_outside
from lveg.forest.forests import PASS, Forests
from lveg.forest.subforests import restrict
from lveg.models.member import Member
from lveg.native.table import Gradient
from lveg.weights.forms import Form


class Examples(NamedTuple):
    """Some training sentences."""

    sentences: Sequence[Sequence[str]]
    forests: Forests  # with the gold edges marked
    seeds: np.ndarray  # [sentences] for dropout


class Loss(NamedTuple):
    value: float  # summed over the sentences
    components: np.ndarray  # [2] as in `Marginals`


def loss_of(member: Member, form: Form, examples: Examples, conditional: bool, gradients: dict[str, Gradient]) -> Loss:
    """Also add to whichever `gradients` are given: by the values of `form`, and by the anchor's parameters."""
    forests = examples.forests
    chart = member.settings.chart
    gradient = gradients.get("weights")
    anchored = member.anchor.weigh(examples.sentences, forests, examples.seeds) if member.anchor else None
    edge_weights = anchored.log_weight if anchored else np.zeros(len(forests.edges), form.values.dtype)

    gold_trees, gold_edges = restrict(forests, forests.edges["gold"])
    of_gold = inside_outside(
        form,
        gold_trees,
        chart,
        edge_weights=edge_weights[gold_edges],
        outside=bool(gradients),
        gradient=gradient,
        sign=-1,
    )
    if not conditional:
        return Loss(value=-float(of_gold.log_z.sum()), components=of_gold.components)

    margin = member.settings.train.margin
    if margin:  # softmax-margin (Gimpel and Smith 2010): each wrong rule must lose by this much
        is_wrong_rule = ~forests.edges["gold"] & (forests.edges["rule"] != PASS)
        edge_weights = edge_weights + np.float32(margin) * is_wrong_rule
    of_all = inside_outside(form, forests, chart, edge_weights=edge_weights, gradient=gradient)
    if anchored and gradients:
        by_edge_weight = of_all.posterior
        by_edge_weight[gold_edges] -= of_gold.posterior
        anchored.backward(by_edge_weight, gradients)
    return Loss(value=float(of_all.log_z.sum()) - float(of_gold.log_z.sum()), components=of_all.components)
