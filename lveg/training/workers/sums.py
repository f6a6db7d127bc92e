"""The one thing that training asks of a model: sums over sentences."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lveg.chart.inside_outside import inside_outside
from lveg.forest.forests import PASS, Forests, restrict
from lveg.models.member import Member
from lveg.weights.family import Form
from lveg.weights.table import Gradient, Rows


class Demand(NamedTuple):
    """What an estimator needs of its member."""

    conditional: bool
    gradient: bool
    key: int  # from the run's seed, the epoch, the pass and the member


class Sums(NamedTuple):
    """One member's sums."""

    loss: float
    components: np.ndarray  # [2] as in `Marginals`
    gradient: dict[str, Rows]  # by table


def sentence_seeds(key: int, sentences: np.ndarray) -> np.ndarray:
    """Each sentence's randomness, which is the same on whichever worker it lands."""
    mixed = (sentences.astype(np.uint64) + np.uint64(key)) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(31))) * np.uint64(0xBF58476D1CE4E5B9)
    return (mixed >> np.uint64(33)).astype(np.int64)


def add_batch(
    member: Member,
    form: Form,
    sentences: Sequence[Sequence[str]],
    forests: Forests,
    seeds: np.ndarray,
    conditional: bool,
    gradients: dict[str, Gradient],
) -> tuple[float, np.ndarray]:
    """Return the summed loss and the count of components, and add to whichever `gradients` are given.

    loss = log Z(forest) - log Z(gold tree) (equation 11), or the second term alone if it is not `conditional`.
    """
    train, chart = member.settings.train, member.settings.chart
    gold, origin = restrict(forests, forests.edges["gold"])
    reading = member.anchor.read(sentences, forests, seeds) if member.anchor else None
    anchored = reading.log_weight if reading else np.zeros(len(forests.edges), form.values.dtype)
    gradient = gradients.get("weights")
    right = inside_outside(
        form, gold, chart, anchored=anchored[origin], outside=bool(gradients), gradient=gradient, sign=-1
    )
    if not conditional:
        return -right.log_z.sum(), right.components
    if train.margin:  # softmax-margin (Gimpel and Smith 2010): each wrong rule must lose by this much
        anchored = anchored + np.float32(train.margin) * (~forests.edges["gold"] & (forests.edges["rule"] != PASS))
    whole = inside_outside(form, forests, chart, anchored=anchored, gradient=gradient)
    if reading and gradients:
        whole.posterior[origin] -= right.posterior
        reading.backward(whole.posterior, gradients["anchor"])
    return float(whole.log_z.sum()) - float(right.log_z.sum()), whole.components
