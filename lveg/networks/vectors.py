"""Pretrained word vectors are read from the text form of GloVe, word2vec and fastText, and stay fixed."""

import logging
import os
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property

import numpy as np

from lveg.corpus.spelling import natural
from lveg.errors import InputError
from lveg.formats.lines import Path, name_of, numbered_lines, split_tokens
from lveg.limits import MAX_VECTOR
from lveg.native.stored import check_array, is_texts, require
from lveg.networks.provided import provided

# Vector files list their words by frequency. The model keeps this many, and any later one that training uses.
_VECTORS_KEPT = 200_000

_log = logging.getLogger("lveg")


class WordVectors:
    """A word with no vector, in its own case or in lower case, gets zeros."""

    def __init__(self, words: list[str], vectors: np.ndarray, is_natural: bool) -> None:
        """If it `is_natural`, it looks up `(` where a sentence has that or `-LRB-`."""
        require(words and is_texts(words), "the list of words with vectors")
        self.size = vectors.shape[1]
        require(self.size <= MAX_VECTOR, "the size of the word vectors")
        check_array(vectors, "the word vectors", np.float16, (len(words), self.size))
        self._words = words
        self._vectors = vectors
        self._spell = natural if is_natural else str

    def __call__(self, sentences: Sequence[Sequence[str]]) -> np.ndarray:
        """Return the vectors [tokens, size]."""
        index = self._index
        tokens = [self._spell(word) for words in sentences for word in words]
        rows = np.array([index.get(word, index.get(word.lower(), -1)) for word in tokens])
        return (self._vectors[rows] * (rows >= 0)[:, None]).astype(np.float32)

    @cached_property
    def _index(self) -> dict[str, int]:
        return {word: i for i, word in enumerate(self._words)}


def fetch_vectors(path: Path, sentences: Iterable[Sequence[str]]) -> tuple[list[str], np.ndarray]:
    """Return the words to keep, and their vectors at unit variance."""
    if fetched := provided("vectors", os.fspath(path)):
        return fetched
    used = {word for words in sentences for word in words}
    used |= {natural(word) for word in used}
    used |= {word.lower() for word in used}
    kept = {}
    for rank, (word, vector) in enumerate(_read_vectors(path)):
        if rank < _VECTORS_KEPT or word in used:
            kept[word] = vector
    vectors = np.array(list(kept.values()), np.float32)
    largest = np.finfo(np.float16).max
    return list(kept), np.clip(vectors / (vectors.std() or 1), -largest, largest).astype(np.float16)


def _read_vectors(path: Path) -> Iterator[tuple[str, np.ndarray]]:
    """Yield each word with its vector. A few words may not be UTF-8, since word2vec cuts long ones by bytes."""
    size = 0
    rows = 0
    undecodable = []  # lines
    for number, line in numbered_lines(path, errors="surrogateescape"):
        row = split_tokens(line[: 50 * MAX_VECTOR])
        if len(row) > MAX_VECTOR + 1 or len(line) > 50 * MAX_VECTOR:
            raise InputError(f"the vector has more than the limit of {MAX_VECTOR:,} numbers", name_of(path), number)
        is_header = number == 1 and len(row) == 2 and all(map(str.isdecimal, row))  # the two counts
        if not row or is_header:
            continue
        size = size or max(len(row) - 1, 1)
        try:
            vector = np.array(row[-size:], np.float32)
        except ValueError:
            vector = np.array([np.nan])
        if len(row) <= size or not np.isfinite(vector).all():
            raise InputError(f"expected a word and then {size} finite numbers", name_of(path), number)
        word = " ".join(row[:-size])
        rows += 1
        if word.isascii() or not any("\udc80" <= character <= "\udcff" for character in word):
            yield word, vector
        else:
            undecodable.append(number)
    if not rows:
        raise InputError("the file has no word vectors", name_of(path))
    if len(undecodable) > max(rows // 20, 1) or len(undecodable) == rows:
        raise InputError(
            f"{len(undecodable):,} words are not valid UTF-8: convert the file", name_of(path), undecodable[0]
        )
    if undecodable:
        message = "%s:%d: skipped %d rows whose word is not valid UTF-8"
        _log.warning(message, name_of(path), undecodable[0], len(undecodable))
