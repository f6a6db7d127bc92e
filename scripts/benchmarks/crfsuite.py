"""CRFsuite is the peer for tags, chunks and entities. Its time includes that of listing its features in Python."""

import re
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

from lveg.corpus.tagged import Tagged, features_of

_SHAPES = str.maketrans(
    "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789", "X" * 26 + "x" * 26 + "d" * 10
)
_RUNS = re.compile(r"(.)\1+")


class Crfsuite:
    def __init__(self, train: Sequence[Tagged], path: Path) -> None:
        """Train a model into this file, unless the file is there already."""
        import pycrfsuite

        if not path.exists():
            trainer = pycrfsuite.Trainer(params={"c1": 0.1, "c2": 0.1, "max_iterations": 100}, verbose=False)
            for words, tags in train:
                trainer.append(_features(words), tags)
            path.parent.mkdir(parents=True, exist_ok=True)
            trainer.train(f"{path}.partial")
            Path(f"{path}.partial").replace(path)
        self._tagger = pycrfsuite.Tagger()
        self._tagger.open(str(path))

    def predict(self, sentences: Sequence[Sequence[str]]) -> list[list[str]]:
        return [self._tagger.tag(_features(words)) for words in sentences]


def _features(words: Sequence[str]) -> list[list[str]]:
    """List the word, its case and shape, suffixes to 4, prefixes to 3, words within 2, and neighbours' endings."""
    lower = ["<s>", "<s>", *(word.lower() for word in words), "</s>", "</s>"]
    found = []
    for i, word in enumerate(words, 2):
        own = lower[i]
        features = ["w" + word, "l" + own, "h" + _RUNS.sub(r"\1", word.translate(_SHAPES))]
        features += ["a" + own[-1:], "b" + own[-2:], "c" + own[-3:], "d" + own[-4:]]
        features += ["e" + own[:1], "f" + own[:2], "g" + own[:3]]
        features += ["1" + lower[i - 2], "2" + lower[i - 1], "3" + lower[i + 1], "4" + lower[i + 2]]
        features += ["5" + lower[i - 1][-3:], "6" + lower[i + 1][-3:]]
        found.append(features)
    for column, values in enumerate(features_of(words)):
        _add_runs(f"F{column}", values, found)
    return found


def _add_runs(name: str, values: Sequence[str], found: list[list[str]]) -> None:
    """Add a further column's runs of one to three values within 2 words, as CRFsuite's own example for chunks does."""
    ones = ["<s>", "<s>", *values, "</s>", "</s>"]
    twos = [f"{one} {other}" for one, other in pairwise(ones)]
    threes = [f"{two} {other}" for two, other in zip(twos, ones[2:], strict=False)]
    keys = [f"{name}{letter}" for letter in "abcdefghijkl"]
    for i, features in enumerate(found):
        features += map(str.__add__, keys, [*ones[i : i + 5], *twos[i : i + 4], *threes[i : i + 3]])
