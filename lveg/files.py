"""Write files atomically, keep scratch files, and find the folder for what lveg caches."""

import hashlib
import os
import tempfile
import weakref
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def naming(place: str | Path) -> Iterator[None]:
    """Make an `OSError` from the block name `place`, since the system's error for a full disk names no file."""
    try:
        yield
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, error.strerror, str(place)) from None


def write_atomically(path: Path, content: bytes | str) -> None:
    """Replace `path` whole or not at all, even if the disk fills or the process dies."""
    write_pieces_atomically(path, [content.encode() if isinstance(content, str) else content])


def write_pieces_atomically(path: Path, pieces: Sequence[bytes | memoryview]) -> None:
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with naming(path), open(partial, "wb") as file:
            file.writelines(pieces)
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)


def digest_of(path: Path) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def cache_folder() -> Path:
    """Return `LVEG_CACHE`, or else `lveg` in the system's cache folder for the user. It may not exist yet."""
    if chosen := os.environ.get("LVEG_CACHE"):
        return Path(chosen)
    as_on_linux = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "lveg"
    if as_on_linux.is_dir():  # lveg 0.1 used it on every system
        return as_on_linux
    from platformdirs import user_cache_path

    return user_cache_path("lveg", appauthor=False)


class ScratchFile:
    """This file has no name, so it goes when the process does, however that ends."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile(prefix="lveg-")  # noqa: SIM115
        weakref.finalize(self, self._file.raw.close)  # what a full disk left in the buffer is of no use

    def append(self, *pieces: bytes | memoryview) -> int:
        """Write the pieces at the end, and return where they start."""
        holding = "an encoder's states, the shards and the forests"
        with naming(f"{tempfile.gettempdir()}, which holds {holding} unless TMPDIR names another folder"):
            start = self._file.seek(0, os.SEEK_END)
            self._file.writelines(pieces)
            self._file.flush()
        return start

    def read_into(self, start: int, *pieces: bytearray | memoryview) -> None:
        self._file.seek(start)
        for piece in pieces:
            self._file.readinto(piece)
