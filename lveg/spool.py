"""A spool is a list that can be read any number of times, and keeps all but its last items in a temporary file."""

import pickle
from collections.abc import Iterable, Iterator
from typing import Generic, TypeVar

from lveg.files import ScratchFile

Item = TypeVar("Item")

_ITEMS_IN_MEMORY = 3000


class Spool(Generic[Item]):
    def __init__(self, items: Iterable[Item]) -> None:
        self._file: ScratchFile | None = None
        self._places: list[tuple[int, int]] = []  # the start and the length of each part that is in the file
        self._last: list[Item] = []
        for item in items:
            if len(self._last) == _ITEMS_IN_MEMORY:
                self._put_away()
            self._last.append(item)

    def __len__(self) -> int:
        return len(self._places) * _ITEMS_IN_MEMORY + len(self._last)

    def __iter__(self) -> Iterator[Item]:
        for start, length in self._places:
            assert self._file
            content = bytearray(length)
            self._file.read_into(start, content)
            yield from pickle.loads(content)
        yield from self._last

    def _put_away(self) -> None:
        self._file = self._file or ScratchFile()
        content = pickle.dumps(self._last)
        self._places.append((self._file.append(content), len(content)))
        self._last = []
