"""Describe each token for the anchors with hashed features (Hall 2015, sections 4.3 and 6.3)."""

import zlib
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from lveg.forest.forests import Forests
from lveg.grammar.lexicon import Lexicon
from lveg.grammar.signatures import shape
from lveg.limits import LONGEST_CACHED

# A token's longest common suffix, the lexicon's likeliest tag and its first character's class.
# Its shape and affixes follow, and then the whole word.
SUFFIX, TAG, INITIAL, SPELLING = range(4)
SPELLING_PROPERTIES = 8
WORD = SPELLING + SPELLING_PROPERTIES


class Tokens(NamedTuple):
    """This record holds the properties of a batch's tokens, with a blank token before and after each sentence."""

    properties: np.ndarray  # [tokens, WORD + 1] hashed
    first_word: np.ndarray  # [sentences + 1]


def common_suffixes(lexicon: Lexicon, sentences: Iterable[Sequence[str]], least_count: int) -> list[str]:
    suffixes: Counter[str] = Counter()
    for word, count in Counter(word for words in sentences for word in words).items():
        for suffix in _suffixes(lexicon.spell(word)):
            suffixes[suffix] += count
    return sorted(suffix for suffix, count in suffixes.items() if count >= least_count)


class TokenDescriber:
    def __init__(self, lexicon: Lexicon, suffixes: Sequence[str]) -> None:
        self._lexicon = lexicon
        self._common_suffixes = frozenset(suffixes)
        self._cached_properties = lru_cache(50_000)(self._properties)

    def tokens(self, sentences: Sequence[Sequence[str]], forests: Forests, is_training: bool) -> Tokens:
        """Return the properties of the batch's tokens.

        In training, each token is left out of the counts that guess its tag.
        """
        blank = [-1] * (WORD + 1)
        rows = []
        for words in sentences:
            rows += [blank, *map(self._properties_of, words), blank]
        properties = np.array(rows, np.int64)

        gold_tags = forests.gold_tags() if is_training else None
        candidates = self._lexicon.candidates(sentences, gold_tags, leave_out=is_training)
        is_word = properties[:, TAG] == 0
        properties[is_word, TAG] = self._lexicon.tag_probabilities(candidates).argmax(1)
        return Tokens(properties=properties, first_word=np.cumsum([1, *(len(words) + 2 for words in sentences)]))

    def _properties_of(self, word: str) -> list[int]:
        return self._cached_properties(word) if len(word) <= LONGEST_CACHED else self._properties(word)

    def _properties(self, token: str) -> list[int]:
        """Return a token's hashed properties, with its tag left at 0 for `tokens` to fill in."""
        word = self._lexicon.spell(token)
        common_suffix = next((suffix for suffix in _suffixes(word) if suffix in self._common_suffixes), "")
        word_shape = shape(word)
        folded = word.lower()
        prefixes = [folded[:length] for length in (1, 2, 3)]
        suffixes = [folded[-length:] for length in (1, 2, 3, 4)]
        return [_hash(common_suffix), 0, _hash(word_shape[:1]), *map(_hash, [word_shape, *prefixes, *suffixes, folded])]


def _suffixes(word: str) -> list[str]:
    """Return the word's suffixes in lower case, longest first. A space marks the start of the whole word."""
    text = f" {word.lower()}"[-24:]
    return [text[i:] for i in range(len(text))]


def _hash(text: str) -> int:
    return zlib.crc32(text.encode(errors="surrogatepass"))
