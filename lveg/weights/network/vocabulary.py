"""Tokens to the numbers of their embeddings."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lveg.grammar.signatures import shape

# Numbers for no character or an unknown feature, an unknown word or character, and the two ends of a sentence or word.
BLANK, UNKNOWN, OPENING, CLOSING = range(4)
_RESERVED = 4
_LETTERS = 16  # a longer word loses its middle


class Spelled(NamedTuple):
    """The distinct words of a batch."""

    features: np.ndarray  # [words, features] the word itself first
    letters: np.ndarray  # [words, letters]
    of_token: np.ndarray  # [tokens] the word that each token is


def _features(word: str) -> list[str]:
    lower = word.lower()
    return [f"w{lower}", f"h{shape(word)}", f"p{lower[:2]}", f"P{lower[:3]}", f"s{lower[-2:]}", f"S{lower[-3:]}"]


def collect(sentences: Sequence[Sequence[str]]) -> dict[str, list[str]]:
    """Keep what was seen twice, so that training meets unknown things too."""
    features: Counter[str] = Counter()
    letters: Counter[str] = Counter()
    for word, count in Counter(word for words in sentences for word in words).items():
        for counter, keys in ((features, _features(word)), (letters, word)):
            for key in keys:
                counter[key] += count
    return {
        name: sorted(key for key, n in seen.items() if n >= 2)
        for name, seen in (("features", features), ("letters", letters))
    }


class Vocabulary:
    def __init__(self, features: list[str], letters: list[str]) -> None:
        self._feature = {key: _RESERVED + i for i, key in enumerate(features)}
        self._letter = {key: _RESERVED + i for i, key in enumerate(letters)}
        self.features, self.letters = _RESERVED + len(features), _RESERVED + len(letters)

    def spell(self, tokens: Sequence[str]) -> Spelled:
        words = {word: i for i, word in enumerate(dict.fromkeys(tokens))}
        features = np.array([[self._feature.get(key, BLANK) for key in _features(word)] for word in words])
        features[features[:, 0] == BLANK, 0] = UNKNOWN
        letters = np.full((len(words), _LETTERS + 2), BLANK)
        for word, i in words.items():
            kept = word if len(word) <= _LETTERS else word[: _LETTERS // 2] + word[-_LETTERS // 2 :]
            letters[i, : len(kept) + 2] = [OPENING, *(self._letter.get(letter, UNKNOWN) for letter in kept), CLOSING]
        return Spelled(features, letters, np.array([words[token] for token in tokens]))
