"""An encoder's fixed layers give a sentence the same states in every epoch, so training keeps those on disk."""

import hashlib
import json
import threading
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from lveg.files import ScratchFile

_LARGEST = np.finfo(np.float16).max


class KeptStates:
    """The states of each window of pieces are kept in half precision. Only their place in the file takes memory."""

    def __init__(self) -> None:
        self._file = ScratchFile()
        self._starts: dict[bytes, int] = {}
        self._lock = threading.Lock()

    def holds(self, pieces: np.ndarray) -> bool:
        return _key(pieces) in self._starts

    def put(self, pieces: np.ndarray, states: np.ndarray) -> None:
        halved = np.ascontiguousarray(states.clip(-_LARGEST, _LARGEST), np.float16)
        with self._lock:
            self._starts[_key(pieces)] = self._file.append(halved.view(np.uint8).data)

    def read_into(self, pieces: np.ndarray, states: np.ndarray) -> None:
        """Fill a contiguous array of float16, which has the shape of the states that were put."""
        with self._lock:
            self._file.read_into(self._starts[_key(pieces)], states.view(np.uint8).data)


def _key(pieces: np.ndarray) -> bytes:
    return hashlib.blake2b(pieces.tobytes(), digest_size=16).digest()


# The stages of a run each open their own encoder, and on a worker they have nothing else in common but the process.
_BY_ENCODER: dict[int, KeptStates] = {}


def kept_states_of(metadata: dict[str, Any], constants: dict[str, np.ndarray]) -> KeptStates:
    """Return the states that this process has kept for an encoder with this metadata and these fixed weights."""
    checksum = zlib.crc32(json.dumps(metadata, sort_keys=True).encode())
    for name in sorted(constants):
        checksum = zlib.crc32(np.ascontiguousarray(constants[name]).reshape(-1).view(np.uint8).data, checksum)
    if checksum not in _BY_ENCODER:
        _BY_ENCODER[checksum] = KeptStates()
    return _BY_ENCODER[checksum]


@contextmanager
def forgetting_kept_states() -> Iterator[None]:
    """Free the disk of all kept states when a run ends. An encoder that is still open keeps its own."""
    try:
        yield
    finally:
        _BY_ENCODER.clear()
