"""Kernels cannot read strings, so each string is described to them by whole numbers, such as hashes of its parts."""

import struct
import zlib
from collections.abc import Callable, Iterable

import numpy as np

from lveg.limits import LONGEST_CACHED

_STRINGS_KEPT = 100_000


class Descriptions(dict[str, bytes]):
    """This cache has the rows of whole numbers that describe each of the strings that were met lately."""

    def __init__(self, describe: Callable[[str], bytes]) -> None:
        self._describe = describe

    def __missing__(self, text: str) -> bytes:
        if len(self) >= _STRINGS_KEPT:
            self.clear()
        rows = self._describe(text)
        if len(text) <= LONGEST_CACHED:
            self[text] = rows
        return rows

    def rows(self, texts: Iterable[str], row: struct.Struct) -> np.ndarray:
        """Return the rows of all the strings, as one array."""
        return np.frombuffer(bytearray().join(map(self.__getitem__, texts)), np.int64).reshape(-1, row.size // 8)


def hash_of(text: str) -> int:
    return zlib.crc32(text.encode("utf-8", "surrogatepass"))
