"""Which of torch's devices this machine has, and what a process must do to use torch."""

import os
import sys


def why_unusable(device: str) -> str | None:
    """None if it can be used. Asking about the CPU imports no torch."""
    if device == "cpu":
        return None
    import torch

    try:
        torch.zeros(1, device=device).cpu()
    except (RuntimeError, AssertionError, ImportError, ValueError) as error:
        return str(error).splitlines()[0]
    return None


def count_of(device: str) -> int:
    """How many workers can each have one like this, which is not the CPU."""
    import torch

    return max(1, torch.cuda.device_count()) if device == "cuda" else 1


def has_float64(device: str) -> bool:
    return not device.startswith("mps")


def _leave_the_parents_threads() -> None:
    """A forked child has none of them, and OpenMP would wait for them for ever."""
    if torch := sys.modules.get("torch"):
        torch.set_num_threads(1)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_leave_the_parents_threads)
