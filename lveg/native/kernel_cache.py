"""Keep compiled kernels on disk, under a hash of their source. A cache that is read-only is still read."""

import hashlib
import logging
import os
import pickle
import re
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from numba.core import caching

from lveg.files import cache_folder

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(r"^(?:from (lveg[\w.]*) import (\([^)]*\)|.*)|import (lveg[\w.]*))", re.MULTILINE)


class Places(NamedTuple):
    readable: list[Path]
    writable: Path | None


@cache
def places() -> Places:
    """Find the folders for compiled code. Their content is run, so each must belong to the current user or to root."""
    modes = {cache_folder() / "kernels": 0o755}
    if hasattr(os, "getuid"):
        modes[Path(tempfile.gettempdir()) / f"lveg-kernels-{os.getuid()}"] = 0o700
    readable = []
    for place, mode in modes.items():
        with suppress(OSError):
            place.mkdir(mode=mode, parents=True, exist_ok=True)
            if not hasattr(os, "getuid") or place.lstat().st_uid in (os.getuid(), 0):
                readable.append(place)
                tempfile.TemporaryFile(dir=place).close()
                return Places(readable=readable, writable=place)
    return Places(readable=readable, writable=None)


class KernelCache(caching.NullCache):
    """This is one kernel's cache, in the form that numba's dispatcher takes."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def folder_in(self, place: Path) -> Path:
        return place / _fingerprint(Path(self._function.__code__.co_filename))

    def load_overload(self, signature: Any, context: Any) -> Any:
        """A file that cannot be read counts as missing, so that its kernel is compiled and saved again."""
        for place in places().readable:
            files = self._files_in(place)
            try:
                if found := files.load_overload(signature, context):
                    return found
            except Exception:  # a damaged pickle can raise anything
                with suppress(OSError):
                    files.flush()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if place := places().writable:
            try:
                self._files_in(place).save_overload(signature, compiled)
            except (OSError, EOFError, pickle.UnpicklingError) as error:  # a damaged index stays if the disk is full
                _warn_once(f"cannot keep the compiled kernels in {place}: {getattr(error, 'strerror', error)}")

    def _files_in(self, place: Path) -> Any:
        """Return numba's own cache in our folder. It ignores the source's path and time, which images change."""
        folder = str(self.folder_in(place))

        class Locator(caching._CacheLocator):
            @classmethod
            def from_function(cls, function: Any, file: str) -> "Locator":
                return cls()

            def get_cache_path(self) -> str:
                return folder

            def get_source_stamp(self) -> int:
                return 0

            def get_disambiguator(self) -> str:
                return ""

        class Storage(caching.CompileResultCacheImpl):
            _locator_classes: Any = (Locator,)

        class Files(caching.FunctionCache):
            _impl_class = Storage

        return Files(self._function)


@cache
def _fingerprint(file: Path) -> str:
    """Hash the file and all of lveg that it imports, since numba watches only the kernel's own file."""
    digest = hashlib.sha256()
    files = [file]
    for own in files:
        own_digest, imported = _read_module(own)
        digest.update(own_digest)
        files += [other for other in imported if other not in files]
    return digest.hexdigest()[:16]


@cache
def _read_module(file: Path) -> tuple[bytes, list[Path]]:
    """Return the digest of a source file, and the files of lveg that it imports."""
    source = file.read_bytes() if file.is_file() else b""
    imported = []
    for origin, names, whole in _IMPORT.findall(source.decode(errors="replace")):
        _, *parts = (origin or whole).split(".")
        place = _PACKAGE.joinpath(*parts)
        if place.is_dir():
            imported += [place / f"{name}.py" for name in ("__init__", *re.findall(r"\w+", names))]
        else:
            imported.append(place.with_suffix(".py"))
    return hashlib.sha256(source).digest(), list(dict.fromkeys(imported))


@cache
def _warn_once(message: str) -> None:
    logging.getLogger("lveg").warning("%s", message)
