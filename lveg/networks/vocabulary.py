"""A vocabulary maps tokens to the numbers of their embeddings."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from lveg.grammar.case import folded
from lveg.grammar.signatures import shape

# Numbers for no character or an unknown feature, an unknown word or character, and the two ends of a sentence or word.
BLANK, UNKNOWN, OPENING, CLOSING = range(4)
_RESERVED = 4
_KINDS = "whpPsS"  # a stored feature begins with the letter of its kind
_IF_UNKNOWN = (UNKNOWN, *[BLANK] * (len(_KINDS) - 1))
_LETTERS = 16  # a longer word loses its middle
_WORDS_FOR_AN_OCCURRENCE = 1_000_000


class Spelled(NamedTuple):
    """This record holds the distinct words of a batch, as numbers."""

    features: np.ndarray  # [words, features] the word itself first
    letters: np.ndarray  # [words, letters]
    of_token: np.ndarray  # [tokens] the word that each token is


def collect_vocabulary(spell: Callable[[str], str], sentences: Iterable[Sequence[str]]) -> dict[str, list[str]]:
    """List the features and letters that occur at least twice, so that training meets unknown ones too.

    In millions of words, a feature must also occur once in each million, which bounds the size of the embeddings.
    """
    features: Counter[str] = Counter()
    letters: Counter[str] = Counter()
    counts = Counter(chain.from_iterable(sentences))
    least = max(2, counts.total() // _WORDS_FOR_AN_OCCURRENCE)
    for typed, count in counts.items():
        word = spell(typed)
        for kind, text in zip(_KINDS, _features(word), strict=True):
            features[kind + text] += count
        for letter in word:
            letters[letter] += count
    return {
        "features": sorted(feature for feature, count in features.items() if count >= least),
        "letters": sorted(letter for letter, count in letters.items() if count >= 2),
    }


def extend_vocabulary(
    metadata: dict[str, Any], spell: Callable[[str], str], sentences: Iterable[Sequence[str]]
) -> dict[str, Any]:
    """Append new features and letters to whichever of those lists the metadata has. Old entries keep their numbers."""
    found = collect_vocabulary(spell, sentences)
    return metadata | {key: list(dict.fromkeys(metadata[key] + found[key])) for key in found if key in metadata}


class Vocabulary:
    def __init__(self, features: list[str], letters: list[str]) -> None:
        by_kind: dict[str, dict[str, int]] = {kind: {} for kind in _KINDS}
        for number, feature in enumerate(features, _RESERVED):
            by_kind.get(feature[:1], {})[feature[1:]] = number
        self._numbers = list(by_kind.values())
        self._letter_number = {letter: _RESERVED + i for i, letter in enumerate(letters)}
        self.features = self.size_of(features)
        self.letters = self.size_of(letters)

    @staticmethod
    def size_of(listed: list[str]) -> int:
        return _RESERVED + len(listed)

    def features_of(self, word: str) -> tuple[int, ...]:
        """Return the numbers of a word's features, beginning with that of the word itself."""
        return tuple(map(dict.get, self._numbers, _features(word), _IF_UNKNOWN))

    def spell(self, tokens: Sequence[str]) -> Spelled:
        words = {word: i for i, word in enumerate(dict.fromkeys(tokens))}
        features = np.array([self.features_of(word) for word in words])
        letters = np.full((len(words), _LETTERS + 2), BLANK)
        for word, i in words.items():
            kept = word if len(word) <= _LETTERS else word[: _LETTERS // 2] + word[-_LETTERS // 2 :]
            numbers = [self._letter_number.get(letter, UNKNOWN) for letter in kept]
            letters[i, : len(kept) + 2] = [OPENING, *numbers, CLOSING]
        return Spelled(features=features, letters=letters, of_token=np.array([words[token] for token in tokens]))


def _features(word: str) -> tuple[str, ...]:
    """Return a word's features: its lower case, its shape, two prefixes and two suffixes."""
    lower = folded(word)
    return lower, shape(word), lower[:2], lower[:3], lower[-2:], lower[-3:]
