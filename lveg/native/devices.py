"""This module knows which of torch's devices the machine has, and moves arrays between them."""

import os
import sys
from typing import Any, TypeAlias

import numpy as np

from lveg.errors import first_line_of

# On the CPU this is a numpy array. On any other device it is a torch tensor.
Array: TypeAlias = Any


def on_host(array: Array) -> np.ndarray:
    """Return the array itself if it is on the CPU, and otherwise a copy that is."""
    return array if isinstance(array, np.ndarray) else array.cpu().numpy()


def on_device(array: Array, device: str) -> Array:
    """Return the array on this device, which copies it only if it is elsewhere."""
    if device == "cpu":
        return on_host(array)
    import torch

    if isinstance(array, np.ndarray):
        array = torch.from_numpy(np.require(array, requirements="W"))
    return array.to(device)


def beside(array: Array, other: Array) -> Array:
    """Return the array on the device that holds the `other`."""
    return on_device(array, str(other.device))


def zeros_like(array: Array) -> Array:
    """Return zeros on the array's device. On the CPU they take no memory until they are written to."""
    return np.zeros(array.shape, array.dtype) if isinstance(array, np.ndarray) else array.new_zeros(array.shape)


def why_unusable(device: str) -> str | None:
    """Return why the device cannot be used, or None if it can. Asking about the CPU does not import torch."""
    if device == "cpu":
        return None
    import torch

    try:
        # The chart is built on this operation, which older versions of torch lack on some devices.
        rows = torch.zeros(1, 1, dtype=torch.int64, device=device)
        torch.nn.functional.embedding_bag(rows, torch.zeros(1, 1, device=device), mode="sum").cpu()
    except (RuntimeError, AssertionError, ImportError, ValueError) as error:
        return first_line_of(error)
    return None


def count_of(device: str) -> int:
    """Return how many workers can each have a device of this kind, which is not the CPU."""
    import torch

    return max(1, torch.cuda.device_count()) if device == "cuda" else 1


def has_float64(device: str) -> bool:
    return not device.startswith("mps")


def _leave_the_parents_threads() -> None:
    """Keep torch to one thread in a forked child, where OpenMP would wait for ever for the parent's threads."""
    if torch := sys.modules.get("torch"):
        torch.set_num_threads(1)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_leave_the_parents_threads)
