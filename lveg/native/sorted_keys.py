"""A kernel looks a key up in an ascending array, which a model file can store as it is."""

import numpy as np

from lveg.native.compile import inline


@inline
def place_of(keys: np.ndarray, key: int) -> int:
    """Return the place of a key, or -1 if it is not there."""
    low = 0
    high = len(keys)
    while low < high:
        middle = (low + high) // 2
        if keys[middle] < key:
            low = middle + 1
        else:
            high = middle
    return low if low < len(keys) and keys[low] == key else -1
