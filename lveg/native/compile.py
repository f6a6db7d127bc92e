"""Compile kernels once, into a cache that works from a read-only install."""

import hashlib
import logging
import os
import pickle
import re
import tempfile
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from typing import Any

import filelock
import numba
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock

from lveg.files import cache_folder

Kernel = Callable[..., Any]

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(r"^(?:from (lveg[\w.]*) import (\([^)]*\)|.*)|import (lveg[\w.]*))", re.MULTILINE)


class _Announcer(event.Listener):
    """Explain the pause the first time that one of our kernels misses the cache."""

    told = False

    def on_start(self, compilation: Any) -> None:
        if not self.told and compilation.data["dispatcher"].py_func.__module__.startswith("lveg."):
            self.told = True
            logging.getLogger("lveg").warning("compiling kernels for this machine; this happens once")

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _Announcer())


@cache
def _writable_cache() -> Path | None:
    """Find a folder for compiled code. It must belong to the current user, because its content is run."""
    places = [cache_folder() / "kernels"]
    if hasattr(os, "getuid"):
        places.append(Path(tempfile.gettempdir()) / f"lveg-kernels-{os.getuid()}")
    for place in places:
        try:
            place.mkdir(mode=0o700, parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=place).close()
        except OSError:
            continue
        if not hasattr(os, "getuid") or place.lstat().st_uid == os.getuid():
            return place
    return None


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


def kernel(function: Kernel) -> Kernel:
    """Compile `function` on first use and keep the result."""
    options: dict[str, Any] = {"nogil": True, "no_cfunc_wrapper": True}
    compiled: Any = numba.njit(error_model="numpy", **options)(function)
    if place := _writable_cache():
        config: Any = numba.config
        before = config.CACHE_DIR
        folder = place / _fingerprint(Path(function.__code__.co_filename))
        config.CACHE_DIR = str(folder)
        try:
            compiled.enable_caching()
            compiled._cache.load_overload = _unless_damaged(compiled._cache.load_overload, compiled._cache.flush)
            compiled._cache.save_overload = _unless_the_disk_is_full(compiled._cache.save_overload, place)
        except RuntimeError:  # no folder could be made there, nor anywhere else
            return compiled
        finally:
            config.CACHE_DIR = before
        compiled.compile = _in_one_process_at_a_time(compiled.compile, folder / f"{function.__name__}.lock")
    return compiled


def _unless_damaged(load: Callable[..., Any], forget: Callable[[], None]) -> Callable[..., Any]:
    """Treat a file of the cache that cannot be read as missing, so that its kernel is compiled and saved again."""

    def load_or_forget(*arguments: Any) -> Any:
        try:
            return load(*arguments)
        except Exception:  # a damaged pickle can raise anything
            with suppress(OSError):
                forget()
            return None

    return load_or_forget


def _unless_the_disk_is_full(save: Callable[..., None], place: Path) -> Callable[..., None]:
    def save_or_go_on(*arguments: Any) -> None:
        try:
            save(*arguments)
        except (OSError, EOFError, pickle.UnpicklingError) as error:  # a damaged index stays if the disk is full
            _warn_once(f"cannot keep the compiled kernels in {place}: {getattr(error, 'strerror', error)}")

    return save_or_go_on


@cache
def _warn_once(message: str) -> None:
    logging.getLogger("lveg").warning("%s", message)


def _in_one_process_at_a_time(load_or_compile: Callable[[Any], Any], lock_file: Path) -> Callable[[Any], Any]:
    """Wrap the function in a file lock, so that a process waits for another that is compiling the same kernel.

    The process that waited then finds the kernel in the cache.
    """

    def locked(signature: Any) -> Any:
        with global_compiler_lock, ExitStack() as stack:  # always in this order, or two threads could deadlock
            with suppress(OSError, NotImplementedError):  # some file systems have no locks
                stack.enter_context(filelock.FileLock(lock_file, is_singleton=True))
            return load_or_compile(signature)

    return locked


def inline(function: Kernel) -> Kernel:
    """Compile a part of a kernel. It allocates nothing, so it runs without reference counts."""
    options: dict[str, Any] = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(error_model="numpy", forceinline=True, **options)(function)
