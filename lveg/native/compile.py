"""Compile kernels on first use, and as quickly as can be, since a new machine's first answer waits for that."""

import gc
import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import filelock
import numba
from llvmlite.binding import Linkage
from numba.core import compiler, event
from numba.core.compiler_lock import global_compiler_lock
from numba.core.types import unliteral

from lveg.native.kernel_cache import KernelCache, places

Kernel = Callable[..., Any]


class _FirstMiss(event.Listener):
    """Explain the pause the first time that one of our kernels misses the cache, and call for any help."""

    has_happened = False
    helper: Callable[[], None] | None = None

    def on_start(self, compilation: Any) -> None:
        if not self.has_happened and compilation.data["dispatcher"].py_func.__module__.startswith("lveg."):
            self.has_happened = True
            logging.getLogger("lveg").warning("compiling kernels for this machine; this happens once")
            if self.helper:
                self.helper()

    def on_end(self, compilation: Any) -> None:
        pass


FIRST_MISS = _FirstMiss()
event.register("numba:compile", FIRST_MISS)


class _PartCompiler(compiler.Compiler):
    """A part only ever runs inlined in a kernel, so LLVM need neither optimize it nor translate it by itself."""

    def define_pipelines(self) -> list[Any]:
        library = self.state.targetctx.codegen().create_library(self.state.func_id.func_qualname)

        def keep_for_linking() -> None:
            module = library._final_module
            library._shared_module = module.clone()
            for own, copy in zip(module.functions, library._shared_module.functions, strict=True):
                if not own.is_declaration:
                    copy.linkage = Linkage.linkonce_odr if own.linkage == Linkage.external else own.linkage
                    own.linkage = Linkage.available_externally

        library._optimize_final_module = keep_for_linking
        self.state.library = library
        return super().define_pipelines()


def kernel(function: Kernel) -> Kernel:
    """Compile `function` on first use and keep the result."""
    options: dict[str, Any] = {"nogil": True, "no_cfunc_wrapper": True}
    compiled: Any = numba.njit(error_model="numpy", **options)(function)
    compiled._cache = KernelCache(function)
    load_or_compile = compiled.compile

    def compile_alone(signature: Any) -> Any:
        """Wait for any process that is compiling the same kernel, which is then found in the cache."""
        with global_compiler_lock, ExitStack() as stack:  # always in this order, or two threads could deadlock
            if place := places().writable:
                lock_file = compiled._cache.folder_in(place) / f"{function.__name__}.lock"
                with suppress(OSError, NotImplementedError):  # some file systems have no locks
                    lock_file.parent.mkdir(exist_ok=True)
                    stack.enter_context(filelock.FileLock(lock_file, is_singleton=True))
            with _without_collecting():
                return load_or_compile(signature)

    compiled.compile = compile_alone
    return compiled


def inline(function: Kernel) -> Kernel:
    """Compile a part of a kernel. It allocates nothing, so it runs without reference counts."""
    options: dict[str, Any] = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    compiled: Any = numba.njit(error_model="numpy", forceinline=True, pipeline_class=_PartCompiler, **options)(function)
    template_for = compiled.get_call_template
    # Numba would compile the part again for each constant that it is given, and for each loop's first pass.
    compiled.get_call_template = lambda given, named: template_for(
        tuple(map(unliteral, given)), {name: unliteral(own) for name, own in named.items()}
    )
    return compiled


@contextmanager
def _without_collecting() -> Iterator[None]:
    """Compiling makes millions of objects, which the garbage collector would search again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
