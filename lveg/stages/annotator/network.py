"""One small network makes all of the annotator's decisions.

hidden = max(0, sum over the decision's features f of vector[hash(f)])
P(choice) is proportional to exp(vector[choice] . hidden + bias[choice])

A pass calls these parts of a kernel in the same way to train and to predict. Given a gold choice, they also add to the
loss and its gradient.
"""

import math
from typing import NamedTuple

import numpy as np

from lveg.native.compile import inline
from lveg.native.lanes import LANES, add_to, load, maximum, pointer, spread, store, total
from lveg.native.table import Gradient, Table
from lveg.weights.hashed import mix

WIDTH = 32  # of the hidden layer
CHOICE_SIZE = WIDTH + LANES  # a choice's vector, its bias, and padding
MOST_CHOICES = 256  # of one decision
NO_GOLD = -1

_MOST_FEATURES = 160
_RESTING = 0.1  # a hidden unit's value with no features, so that it can learn from vectors that begin at zero
_NEGLIGIBLE = 2e-3  # a decision whose gold choice lacks less probability than this touches no weight


class Network(NamedTuple):
    """This holds the parameters, their gradient and the room to work in. A *slot* holds one hidden layer."""

    features: np.ndarray  # [rows * WIDTH]
    choices: np.ndarray  # [choices * CHOICE_SIZE]
    by_features: Gradient
    by_choices: Gradient
    is_training: bool
    dropout: float
    noise: np.ndarray  # [1] the state of the random numbers
    loss: np.ndarray  # [1]
    rows: np.ndarray  # [slots, _MOST_FEATURES] those of the features
    counts: np.ndarray  # [slots] how many features each has
    hidden: np.ndarray  # [slots, WIDTH]
    slope: np.ndarray  # [WIDTH] of the loss by a hidden layer
    chances: np.ndarray  # [MOST_CHOICES] of the last decision's choices

    @classmethod
    def of(
        cls, tables: dict[str, Table], gradients: dict[str, Gradient] | None = None, dropout: float = 0.0
    ) -> "Network":
        no_gradient = Gradient(np.zeros(0, np.float32), np.zeros(1, np.int64), np.zeros(0, bool))
        return cls(
            features=tables["features"].used,
            choices=tables["choices"].used,
            by_features=gradients["features"] if gradients else no_gradient,
            by_choices=gradients["choices"] if gradients else no_gradient,
            is_training=bool(gradients),
            dropout=float(dropout),
            noise=np.zeros(1, np.int64),
            loss=np.zeros(1),
            rows=np.empty((MOST_CHOICES, _MOST_FEATURES), np.int64),
            counts=np.zeros(MOST_CHOICES, np.int64),
            hidden=np.empty((MOST_CHOICES, WIDTH), np.float32),
            slope=np.empty(WIDTH, np.float32),
            chances=np.empty(MOST_CHOICES),
        )


@inline
def add_feature(network: Network, slot: int, role: int, value: int) -> None:
    """Give a slot the feature that has this value in this role, unless dropout takes it."""
    count = network.counts[slot]
    is_kept = count < _MOST_FEATURES
    if network.dropout:
        network.noise[0] = mix(network.noise[0], 1)
        is_kept &= (network.noise[0] >> 8) & 1023 >= 1024 * network.dropout
    if is_kept:
        network.rows[slot, count] = (mix(role, value) >> 8) & (len(network.features) // WIDTH - 1)
        network.counts[slot] = count + 1


@inline
def add_features(network: Network, slot: int, role: int, values: tuple[int, ...]) -> None:
    """Add one feature for each of the values. Each place in the tuple is a role of its own."""
    for place in range(len(values)):
        add_feature(network, slot, mix(role, place), values[place])


@inline
def encode(network: Network, slot: int) -> None:
    """Compute a slot's hidden layer from its features."""
    vectors = pointer(network.features)
    hidden = pointer(network.hidden)
    scale = 1 / (1 - network.dropout)
    for lane in range(0, WIDTH, LANES):
        summed = spread(vectors, 0)
        for i in range(network.counts[slot]):
            summed += load(vectors, network.rows[slot, i] * WIDTH + lane)
        store(hidden, slot * WIDTH + lane, maximum(summed * scale + _RESTING, 0))


@inline
def logit(network: Network, slot: int, choice: int) -> float:
    choices = pointer(network.choices)
    summed = spread(choices, 0)
    for lane in range(0, WIDTH, LANES):
        summed += load(choices, choice * CHOICE_SIZE + lane) * load(pointer(network.hidden), slot * WIDTH + lane)
    return total(summed) + choices[choice * CHOICE_SIZE + WIDTH]


@inline
def normalize(network: Network, count: int) -> int:
    """Turn the first `count` of the chances from logits into probabilities, and return the place of the greatest."""
    chances = network.chances
    best = 0
    for i in range(count):
        if chances[i] > chances[best]:
            best = i
    greatest = chances[best]
    summed = 0.0
    for i in range(count):
        chances[i] = math.exp(chances[i] - greatest)
        summed += chances[i]
    for i in range(count):
        chances[i] /= summed
    return best


@inline
def learn(network: Network, slot: int, first_choice: int, slopes: np.ndarray) -> None:
    """Add the gradient, given the `slopes` of the loss by the logits of some choices in a row."""
    by_choices = pointer(network.by_choices.values)
    by_hidden = pointer(network.slope)
    hidden = pointer(network.hidden)
    for unit in range(WIDTH):
        by_hidden[unit] = 0
    for i in range(len(slopes)):
        if abs(slopes[i]) > _NEGLIGIBLE / 10:
            at = (first_choice + i) * CHOICE_SIZE
            for lane in range(0, WIDTH, LANES):
                add_to(by_hidden, lane, load(pointer(network.choices), at + lane) * slopes[i])
                add_to(by_choices, at + lane, load(hidden, slot * WIDTH + lane) * slopes[i])
            by_choices[at + WIDTH] += slopes[i]
            network.by_choices.touched[first_choice + i] = True
    for unit in range(WIDTH):
        by_hidden[unit] *= (hidden[slot * WIDTH + unit] > 0) / (1 - network.dropout)
    for i in range(network.counts[slot]):
        row = network.rows[slot, i]
        network.by_features.touched[row] = True
        for lane in range(0, WIDTH, LANES):
            add_to(pointer(network.by_features.values), row * WIDTH + lane, load(by_hidden, lane))


@inline
def is_worth_learning(network: Network, chance_of_gold: float) -> bool:
    """Add a decision to the loss, and say whether its gradient is large enough to compute."""
    network.loss[0] -= math.log(max(chance_of_gold, 1e-30))
    return chance_of_gold < 1 - _NEGLIGIBLE


@inline
def decide(network: Network, first_choice: int, count: int, gold: int) -> int:
    """Return the likeliest of `count` choices in a row, by the features of slot 0, and empty that slot.

    With no `gold` choice, the choices' probabilities are left in `chances`.
    """
    encode(network, 0)
    for i in range(count):
        network.chances[i] = logit(network, 0, first_choice + i)
    best = first_choice + normalize(network, count)
    if gold != NO_GOLD and is_worth_learning(network, network.chances[gold - first_choice]):
        network.chances[gold - first_choice] -= 1
        learn(network, 0, first_choice, network.chances[:count])
    network.counts[0] = 0
    return best
