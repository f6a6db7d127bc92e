"""Checks on what a file holds. Kernels trust their arrays, and anyone can mend a checksum."""

from dataclasses import fields
from typing import Any

import numpy as np


class DamageError(ValueError):
    """Whoever opened the file names it."""


def require(condition: Any, what: str) -> None:
    if not condition:
        raise DamageError(f"{what} is not as it must be")


def check_array(
    array: np.ndarray, name: str, dtype: Any, shape: tuple[int, ...], low: float = -np.inf, high: float = np.inf
) -> None:
    """Its values must be finite, too."""
    require(array.dtype == dtype and array.shape == shape, f"the type or the shape of {name}")
    if array.size:
        least = array.min()
        most = array.max()
        require(np.isfinite(least) and np.isfinite(most) and low <= least and most <= high, f"a value of {name}")


def arrays_below(arrays: dict[str, np.ndarray], prefix: str) -> dict[str, np.ndarray]:
    """Those whose names have the prefix, without it."""
    return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}


def fill(target: np.ndarray, stored: np.ndarray, name: str) -> None:
    """Whole numbers must leave room to count on."""
    most = np.iinfo(target.dtype).max // 2 if target.dtype.kind == "i" else np.inf
    check_array(stored, name, target.dtype, target.shape, -most, most)
    target[...] = stored


def check_counters(record: Any) -> None:
    """Of a dataclass: its whole numbers are counts, and its other numbers are finite."""
    for own in fields(record):
        value = getattr(record, own.name)
        is_count = type(value) is int and 0 <= value < 2**62
        require(is_count if own.type is int else is_number(value) or own.type is not float, f"its {own.name}")


def is_texts(value: Any) -> bool:
    return isinstance(value, list) and set(map(type, value)) <= {str}


def is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) < 1e300
