"""Tell which instructions the CPU has."""

import numba
from llvmlite.binding import get_host_cpu_features


def cpu_has(feature: str) -> bool:
    """Say whether kernels may use a feature, by LLVM's name for it. NUMBA_CPU_FEATURES overrides what the CPU has."""
    named = getattr(numba.config, "CPU_FEATURES", None)
    if named is not None:
        return f"+{feature}" in named.split(",")
    try:
        return bool(get_host_cpu_features().get(feature))
    except RuntimeError:  # LLVM cannot tell on this system
        return False
