"""The questions about dev that a pool's workers answer, each for its share of the sentences."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from lveg.training.replica import Changes
from lveg.training.worker import Worker

_SAMPLE_SENTENCES = 4


class Compared(NamedTuple):
    comparisons: list[Any]  # of the dataset's metric, one for each sentence
    samples: dict[int, str]  # the answers for a few sentences, by their numbers


def compare(members: Changes, worker: Worker, share: int, shares: int) -> Compared:
    dataset = worker.dataset
    pipeline = dataset.pipeline(worker.model_with(members), worker.builder)
    stride = math.ceil(len(dataset.dev) / _SAMPLE_SENTENCES)
    found = Compared(comparisons=[], samples={})
    for batch in _batches(worker, share, shares):
        guesses = dataset.guesses(pipeline, [dataset.dev[i] for i in batch])
        for i, guess in zip(batch, guesses, strict=True):
            found.comparisons.append(dataset.compare(dataset.dev[i], guess))
            if i % stride == 0:
                found.samples[i] = dataset.show(guess)
    return found


def confidences(members: Changes, worker: Worker, share: int, shares: int) -> list[tuple[float, bool]]:
    """As `Dataset.confidences`."""
    dataset = worker.dataset
    pipeline = dataset.pipeline(worker.model_with(members), worker.builder)
    found: list[tuple[float, bool]] = []
    for batch in _batches(worker, share, shares):
        found += dataset.confidences(pipeline, [dataset.dev[i] for i in batch])
    return found


def _batches(worker: Worker, share: int, shares: int) -> Iterator[list[int]]:
    """The same each time, since the worker keeps their forests."""
    dataset = worker.dataset
    own = range(share, len(dataset.dev), shares)
    return worker.builder.batches(own, lambda i: len(dataset.words(dataset.dev[i])))
