"""The order of a stage's batches, and the worker that each example goes to, depend on the settings alone.

Shards are read a buffer at a time, and shuffled within it. Each example of a batch has a *home* from 0 up to 1, and
of n workers it goes to number floor(home * n). That range is cut into *lanes*, which take turns to have a batch, so
that the batches in flight keep different workers busy.
"""

import math
from collections.abc import Iterator
from functools import cache
from itertools import chain, islice, zip_longest

import numpy as np

from lveg.training.learner import Learner, Minibatch
from lveg.training.optimizer import Position
from lveg.training.shards import SHARD_SIZE, Shards

_SHARDS_IN_A_BUFFER = 48
_BATCHES_PER_LANE = 1.5  # to have in flight, so that a worker that ends one seldom waits for the next
_FEWEST_BATCHES_OF_A_LANE = 4  # in a pass, or its examples would hardly be shuffled
_GOLDEN_RATIO = (math.sqrt(5) - 1) / 2  # its multiples spread evenly over the range of homes


class Order:
    def __init__(self, learner: Learner, examples: Shards, lag: int, replicas: int = 1) -> None:
        """Several `replicas` have a lane each. Otherwise the `lag` says how many lanes can be kept busy."""
        self._learner = learner
        self._examples = examples
        # Each buffer has shards from all over the corpus, which mixes its genres and any taught sentences.
        buffers = math.ceil(examples.shard_count / _SHARDS_IN_A_BUFFER)
        self._buffers = [range(first, examples.shard_count, buffers) for first in range(buffers)]
        self.lanes = 1
        batches = self._count_batches()
        wanted = replicas if replicas > 1 else int((lag + 1) / _BATCHES_PER_LANE)
        self.lanes = max(1, min(wanted, batches // _FEWEST_BATCHES_OF_A_LANE))
        self.steps_per_pass = self._count_batches()

    def workers_worth_using(self) -> int:
        """Return how many workers the batches repay. A part of a batch costs the driver as much as a whole one."""
        sizes = self._examples.sizes
        cost_of_a_batch = self._learner.cost(sizes) / max(self.steps_per_pass, 1)
        return self.lanes * max(1, int(cost_of_a_batch))

    def batches(self, position: Position, first_step: int) -> Iterator[tuple[Minibatch, np.ndarray]]:
        """Yield the batches of a pass from this step on, each with its examples' homes."""

        @cache
        def encoded(shard: int) -> list[bytes]:
            return self._examples.encoded(shard)

        in_memory = None
        dealt = islice(self._dealt(self._learner.shuffler(position.epoch, position.pass_number)), first_step, None)
        for steps, (buffer, numbers) in enumerate(dealt, position.steps):
            if buffer != in_memory:
                encoded.cache_clear()
                in_memory = buffer
            batch = Minibatch(
                position=position._replace(steps=steps),
                numbers=numbers,
                sizes=self._examples.sizes[numbers],
                encoded=[encoded(number // SHARD_SIZE)[number % SHARD_SIZE] for number in numbers.tolist()],
                is_own=np.ones(len(numbers), bool),
            )
            if self._learner.keeps_work:
                yield batch, _fixed_homes(numbers)
            else:
                yield batch, (steps % self.lanes + (np.arange(len(numbers)) + 0.5) / len(numbers)) / self.lanes

    def _count_batches(self) -> int:
        return sum(1 for _ in self._dealt(np.random.default_rng(0)))

    def _dealt(self, random: np.random.Generator) -> Iterator[tuple[int, np.ndarray]]:
        """Yield each batch's buffer, and the numbers of its examples. With fixed homes, those are all of one lane."""
        sizes = self._examples.sizes
        for buffer in random.permutation(len(self._buffers)).tolist():
            numbers = np.concatenate([self._examples.numbers(shard) for shard in self._buffers[buffer]])
            by_lane = [numbers]
            if self._learner.keeps_work:
                lane_of = (_fixed_homes(numbers) * self.lanes).astype(int)
                by_lane = [numbers[lane_of == lane] for lane in range(self.lanes)]
            dealt = [[own[batch] for batch in self._learner.batches(sizes[own], random)] for own in by_lane]
            yield from ((buffer, batch) for batch in chain.from_iterable(zip_longest(*dealt)) if batch is not None)


def _fixed_homes(numbers: np.ndarray) -> np.ndarray:
    return numbers * _GOLDEN_RATIO % 1
