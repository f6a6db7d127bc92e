"""Compile kernels once, into a cache that works from a read-only install."""

import hashlib
import logging
import os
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
_IMPORT = re.compile(rb"^from lveg\.([\w.]+) import", re.MULTILINE)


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
    """Find a folder for compiled code. Only a folder of our own will do, because its content is run."""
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
    """Hash the file and all of lveg that it imports names from, since numba watches only the kernel's own file."""
    source = file.read_bytes() if file.is_file() else b""
    digest = hashlib.sha256(source)
    for module in _IMPORT.findall(source):
        imported = _PACKAGE.joinpath(*module.decode().split(".")).with_suffix(".py")
        digest.update(_fingerprint(imported).encode())
    return digest.hexdigest()[:16]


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
        finally:
            config.CACHE_DIR = before
        compiled.compile = _in_one_process_at_a_time(compiled.compile, folder / f"{function.__name__}.lock")
    return compiled


def _in_one_process_at_a_time(load_or_compile: Callable[[Any], Any], lock_file: Path) -> Callable[[Any], Any]:
    """So a process waits for one that is compiling the kernel, and then finds it in the cache."""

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
