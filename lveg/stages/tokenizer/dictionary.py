"""A dictionary remembers a few facts about each hashed string of the training text, such as that it was a token.

The text is cut into folds, and each fact is stored with the folds in which it held. Training hides an example's own
fold, or a model would learn to trust a dictionary that lacks no word.
"""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from lveg.native.compile import inline
from lveg.native.sorted_keys import place_of
from lveg.native.stored import check_array, require

FOLDS = 16
ALL_FOLDS = 2**FOLDS - 1
FACTS = 3
ABSENT = -1


def other_folds(fold: int) -> int:
    return ALL_FOLDS ^ (1 << fold)


class Dictionary(NamedTuple):
    """The model file stores these fields by name."""

    keys: np.ndarray  # [entries] ascending
    folds: np.ndarray  # [entries] for each fact, a bit for each fold

    @classmethod
    def of(cls, entries: Iterable[tuple[int, int, int]]) -> "Dictionary":
        """Collect triples of a key, its facts as bits, and a fold."""
        folds: defaultdict[int, int] = defaultdict(int)
        spread = [sum((facts >> fact & 1) << (FOLDS * fact) for fact in range(FACTS)) for facts in range(2**FACTS)]
        for key, facts, fold in entries:
            folds[key] |= spread[facts] << fold
        keys = sorted(folds)
        return cls(keys=np.array(keys, np.int64), folds=np.array([folds[key] for key in keys], np.int64))

    @classmethod
    def stored_in(cls, constants: dict[str, np.ndarray]) -> "Dictionary":
        dictionary = cls(*(np.array(constants[name]) for name in cls._fields))
        for name, array in dictionary._asdict().items():
            check_array(array, f"the dictionary's {name}", np.int64, (dictionary.keys.size,))
        require((dictionary.keys[:-1] < dictionary.keys[1:]).all(), "the order of the dictionary")
        return dictionary


@inline
def entry_of(dictionary: Dictionary, key: int) -> int:
    """Return the folds of a key's facts, or else `ABSENT`."""
    place = place_of(dictionary.keys, key)
    return int(dictionary.folds[place]) if place >= 0 else ABSENT


@inline
def spread_of(entry: int, fact: int, visible: int) -> int:
    """Say in how many of the visible folds a fact held: 0 for none, 1 for one or two, 2 for several and 3 for most."""
    folds = 0 if entry == ABSENT else (entry >> (FOLDS * fact)) & visible
    count = 0
    while folds:
        folds &= folds - 1
        count += 1
    return (count > 0) + (count > 2) + (count > FOLDS // 2)


@inline
def spreads_of(dictionary: Dictionary, key: int, visible: int) -> int:
    """Return one number for the spreads of all of a key's facts."""
    entry = entry_of(dictionary, key)
    spreads = 0
    for fact in range(FACTS):
        spreads = 4 * spreads + spread_of(entry, fact, visible)
    return spreads
