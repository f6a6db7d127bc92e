"""Run the span model's network in numba kernels, on sentences of any lengths."""

from typing import NamedTuple

import numpy as np

from lveg.native.compile import inline, kernel
from lveg.native.dense import Dense, blank_rounded, in_whole_lanes, multiply
from lveg.native.lanes import LANES, Lanes, exp, load, maximum, pointer, spread, store, total
from lveg.networks.spans.parameters import DIRECTIONS, LEAK, Fenceposts, Inputs, SpanSizes, width_classes

_SENTENCES_IN_STEP = 12  # few enough that their gates stay in the nearest cache
_LONGEST_WIDTH = 64  # all spans of this width or more have the last width class


class _Sentences(NamedTuple):
    lengths: np.ndarray
    first_token: np.ndarray
    longest_first: np.ndarray  # their numbers in that order


class FusedNetwork:
    def __init__(self, views: dict[str, np.ndarray], sizes: SpanSizes, bits: int = 16) -> None:
        """The large layers multiply in integers of so many `bits`. The scores of spans always have 16."""
        self.sizes = sizes
        self.projections = len(DIRECTIONS) * 4 * sizes.width  # of a token, for a layer's gates in both directions
        self.width_scores = views["width"][width_classes(_LONGEST_WIDTH)]
        self._embeddings = views["embeddings"]
        self._belief = Dense.of(views["belief"])
        self._pretrained = Dense.of(views["pretrained"]) if sizes.pretrained else None
        self._of_input = []
        self._of_state = []
        for layer in range(sizes.layers):
            names = [f"{direction}{layer}" for direction in DIRECTIONS]
            weight, bias = (np.concatenate([views[f"{name}.{part}"] for name in names]) for part in ("input", "bias"))
            self._of_input.append(Dense.of(weight, bias, bits))
            self._of_state.append(tuple(Dense.of(views[f"{name}.state"], bits=bits) for name in names))
        self._projection = Dense.of(views["projection"], views["projection.bias"], bits)
        self._biaffine = Dense.of(views["biaffine"], views["biaffine.bias"])
        self._labels = Dense.of(views["labels"], views["labels.bias"], bits)

    def fenceposts(self, inputs: Inputs) -> Fenceposts:
        """Return each fencepost's vectors. The first layer projects a row once, however many tokens share it."""
        states = self._embedded(inputs.features, inputs.beliefs)
        of_token = inputs.of_token
        if self._pretrained and inputs.pretrained is not None:
            states = states[of_token] + self._pretrained(in_whole_lanes(inputs.pretrained))
            of_token = np.arange(len(of_token))
        return self.fenceposts_from(self._of_input[0](states), of_token, inputs.lengths)

    def project_words(self, features: np.ndarray, beliefs: np.ndarray, projected: np.ndarray) -> None:
        """Fill `projected` [words, projections] for the first layer of a network that reads no encoder."""
        self._of_input[0](self._embedded(features, beliefs), projected)

    def fenceposts_from(self, projected: np.ndarray, of_token: np.ndarray, lengths: np.ndarray) -> Fenceposts:
        """Go on from the first layer's projections, given each token's row of those."""
        sentences = _Sentences(
            lengths=lengths, first_token=lengths.cumsum() - lengths, longest_first=(-lengths).argsort(kind="stable")
        )
        size = 2 * self.sizes.width
        for of_state, of_input in zip(self._of_state, self._of_input[1:], strict=False):
            states = np.empty((len(of_token), size), np.float32)
            _run_lstm(of_state, projected, of_token, sentences, False, states)
            projected = of_input(states)
            of_token = np.arange(len(of_token))
        posts = np.zeros((len(of_token) + len(lengths), size), np.float32)
        _run_lstm(self._of_state[-1], projected, of_token, sentences, True, posts)
        projections = self._projection(posts)
        _leak(projections, 2 * self.sizes.boundary)
        return Fenceposts(left=self._biaffine(projections), projections=projections)

    def label_scores(self, posts: Fenceposts, spans: np.ndarray) -> np.ndarray:
        """Return scores as [spans, labels or more], for `spans` [spans, 2] between fenceposts of the whole batch."""
        return self._labels(_span_vectors(posts.projections, spans, 2 * self.sizes.boundary, self.sizes.hidden))

    def _embedded(self, features: np.ndarray, beliefs: np.ndarray) -> np.ndarray:
        return _embed(self._embeddings, features, self._belief(in_whole_lanes(beliefs)))


@inline
def span_score(posts: Fenceposts, start: int, end: int, boundary: int, width_scores: np.ndarray) -> float:
    left = start * posts.left.shape[1]
    right = end * posts.projections.shape[1] + boundary
    summed = spread(posts.left, 0)
    for k in range(0, boundary, LANES):
        summed += load(posts.left, left + k) * load(posts.projections, right + k)
    return total(summed) + width_scores[min(end - start, _LONGEST_WIDTH)]


@kernel
def _embed(embeddings: np.ndarray, features: np.ndarray, of_beliefs: np.ndarray) -> np.ndarray:
    """Return [rows, 2 * embedding]: each word's embedding, beside the sum of its other features and its beliefs."""
    size = embeddings.shape[1]
    inputs = np.empty((len(features), 2 * size), np.float32)
    for row in range(len(features)):
        for k in range(0, size, LANES):
            store(inputs, 2 * row * size + k, load(embeddings, features[row, 0] * size + k))
            spelling = load(of_beliefs, row * of_beliefs.shape[1] + k)
            for feature in range(1, features.shape[1]):
                spelling += load(embeddings, features[row, feature] * size + k)
            store(inputs, (2 * row + 1) * size + k, spelling)
    return inputs


@inline
def _step(
    gates: np.ndarray, own: int, projected: np.ndarray, given: int, width: int, cell: Lanes
) -> tuple[Lanes, Lanes]:
    """Return the next cell and state of some units. A gate is 1 / (1 + exp(-x)), and tanh(x) is 2 gate(2 x) - 1."""
    input_gate = 1 / (1 + exp(0 - load(gates, own) - load(projected, given)))
    forget_gate = 1 / (1 + exp(0 - load(gates, own + width) - load(projected, given + width)))
    candidate = 2 / (1 + exp((load(gates, own + 2 * width) + load(projected, given + 2 * width)) * -2)) - 1
    output_gate = 1 / (1 + exp(0 - load(gates, own + 3 * width) - load(projected, given + 3 * width)))
    cell = forget_gate * cell + input_gate * candidate
    return cell, output_gate * (2 / (1 + exp(cell * -2)) - 1)


@kernel
def _run_lstm(
    of_state: tuple[Dense, Dense],
    projected: np.ndarray,
    of_token: np.ndarray,
    sentences: _Sentences,
    at_fenceposts: bool,
    outputs: np.ndarray,
) -> None:
    """Fill `outputs` with the forward and the backward states. Sentences of like length take each step together.

    The rows are the tokens', or else the fenceposts', which get the forward state before and the backward one after.
    """
    width = outputs.shape[1] // 2
    state = np.empty((_SENTENCES_IN_STEP, width), np.float32)
    cell = np.empty((_SENTENCES_IN_STEP, width), np.float32)
    gates = np.empty((_SENTENCES_IN_STEP, 4 * width), np.float32)
    rounded = blank_rounded(of_state[0])
    lengths = pointer(sentences.lengths)
    for backward in range(2):
        for first in range(0, len(sentences.lengths), _SENTENCES_IN_STEP):
            group = pointer(sentences.longest_first[first:])
            active = min(_SENTENCES_IN_STEP, len(sentences.lengths) - first)
            for k in range(0, active * width, LANES):
                store(cell, k, 0)
            for k in range(0, 4 * active * width, LANES):
                store(gates, k, 0)
            for step in range(lengths[group[0]]):
                while lengths[group[active - 1]] <= step:
                    active -= 1
                if step:
                    multiply(of_state[backward], pointer(state), width, active, rounded, pointer(gates))
                for i in range(active):
                    sentence = group[i]
                    token = sentences.first_token[sentence] + (lengths[sentence] - 1 - step if backward else step)
                    row = token + sentence + 1 - backward if at_fenceposts else token
                    given = (2 * of_token[token] + backward) * 4 * width
                    for k in range(0, width, LANES):
                        at = i * width + k
                        new_cell, new_state = _step(
                            gates, 4 * i * width + k, projected, given + k, width, load(cell, at)
                        )
                        store(cell, at, new_cell)
                        store(state, at, new_state)
                        store(outputs, (2 * row + backward) * width + k, new_state)


@kernel
def _leak(projections: np.ndarray, columns: int) -> None:
    for row in range(len(projections)):
        for at in range(row * projections.shape[1], row * projections.shape[1] + columns, LANES):
            value = load(projections, at)
            store(projections, at, maximum(value, value * LEAK))


@kernel
def _span_vectors(projections: np.ndarray, spans: np.ndarray, column: int, size: int) -> np.ndarray:
    vectors = np.empty((len(spans), size), np.float32)
    for span in range(len(spans)):
        as_start = spans[span, 0] * projections.shape[1] + column
        as_end = spans[span, 1] * projections.shape[1] + column + size
        for k in range(0, size, LANES):
            store(vectors, span * size + k, maximum(load(projections, as_start + k) + load(projections, as_end + k), 0))
    return vectors
