"""Training examples are written once, to shards on disk, so that memory does not grow with the corpus."""

import pickle
from array import array
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from typing import Any, Generic, TypeVar

import numpy as np

from lveg.files import ScratchFile

Example = TypeVar("Example")

SHARD_SIZE = 1024  # examples


class Shards(Generic[Example]):
    """Examples are numbered in their order, and only each one's size is kept in memory. They can be read many times."""

    def __init__(self, examples: Iterable[Example], size_of: Callable[[Example], int] = lambda _: 1) -> None:
        """An example is anything that can be pickled. Its size, such as its number of words, is for batching."""
        self._file = ScratchFile()
        self._places: list[tuple[int, int]] = []  # each shard's start and length in the file
        self._size_of = size_of
        self._unwritten: list[bytes] = []
        self._sizes = array("i")
        for example in examples:
            self.append(example)
        self.close()

    def append(self, example: Example) -> None:
        """Add an example to shards that were made with none. `close` must follow the last."""
        self._unwritten.append(pickle.dumps(example))
        self._sizes.append(self._size_of(example))
        if len(self._unwritten) == SHARD_SIZE:
            self._write_shard()

    def close(self) -> None:
        if self._unwritten:
            self._write_shard()
        self.sizes = np.array(self._sizes, np.int32)

    def __len__(self) -> int:
        return len(self.sizes)

    def __iter__(self) -> Iterator[Example]:
        return map(pickle.loads, chain.from_iterable(map(self.encoded, range(self.shard_count))))

    def __reduce__(self) -> tuple:
        """A copy in another process, as for a trial of `lveg tune`, writes the examples to its own disk."""
        return _copy, ([self.encoded(shard) for shard in range(self.shard_count)], self.sizes)

    @property
    def shard_count(self) -> int:
        return len(self._places)

    def sizes_alone(self) -> "Shards[Example]":
        """Return shards that have these sizes and no examples, and so are cheap to send."""
        return _copy([], self.sizes)

    def numbers(self, shard: int) -> np.ndarray:
        """Return the numbers of one shard's examples."""
        return np.arange(shard * SHARD_SIZE, min((shard + 1) * SHARD_SIZE, len(self)))

    def encoded(self, shard: int) -> list[bytes]:
        """Read one shard's examples. Each stays a pickle, which only a worker that needs it opens."""
        start, length = self._places[shard]
        content = bytearray(length)
        self._file.read_into(start, content)
        return pickle.loads(content)

    def _write_shard(self) -> None:
        content = pickle.dumps(self._unwritten)
        self._places.append((self._file.append(content), len(content)))
        self._unwritten = []


def _copy(encoded: list[list[bytes]], sizes: np.ndarray) -> Shards[Any]:
    shards = Shards(map(pickle.loads, chain.from_iterable(encoded)))
    shards.sizes = sizes
    return shards
