"""A transformer takes words that are cut into pieces, in windows, in groups of like length."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache, partial
from itertools import accumulate, chain, pairwise
from typing import NamedTuple

import numpy as np

from lveg.corpus.spacing import joined_runs
from lveg.corpus.spelling import natural
from lveg.limits import LONGEST_CACHED

_LONGEST_WORD = 64  # characters
_MOST_PIECES = 16  # of one word
_RUNS_KEPT = 100_000
_LONGEST_RUN_KEPT = 3  # words
_PIECES_AT_ONCE = 1024
_PADDING_WORTH_A_GROUP = 40  # pieces


class Window(NamedTuple):
    """A window has some pieces of one sentence, between the encoder's own marks.

    A token's vector is a sum of terms, each of which is a piece's state times a weight. A piece may serve two tokens.
    """

    sentence: int
    first_piece: int  # within the sentence
    pieces: np.ndarray  # [pieces] their numbers
    place: np.ndarray  # [terms] of the piece, in the window
    token: np.ndarray  # [terms] counted across the batch
    weight: np.ndarray  # [terms]


class _Cut(NamedTuple):
    pieces: list[int]
    by_word: list[range]  # the places of the pieces that have a part of each word


class WordCutter:
    """This cutter gives every word at least one piece. It serves an encoder that learns."""

    def __init__(self, tokenizer: str, unknown: int, window: int, spacing: str) -> None:
        """`unknown` stands for a word that has no pieces. A `window` has at most so many, its marks included.

        If the `spacing` is "natural", the text has spaces where people put them, and otherwise before every word.
        """
        from tokenizers import Tokenizer

        self._tokenizer = Tokenizer.from_str(tokenizer)
        self._tokenizer.no_padding()
        self._tokenizer.no_truncation()
        marked = self._tokenizer.encode("a")
        places = [i for i, sequence in enumerate(marked.sequence_ids) if sequence is not None]
        self._opening = marked.ids[: places[0]]
        self._closing = marked.ids[places[-1] + 1 :]
        self._tokenizer.encode_special_tokens = True  # so that the word "[SEP]" is text
        self._unknown = unknown
        self._room = max(window - len(self._opening) - len(self._closing), 1)
        self._is_natural = spacing == "natural"
        self._remembered_cut = lru_cache(_RUNS_KEPT)(self._cut)

    def windows(self, sentences: Sequence[Sequence[str]]) -> list[Window]:
        windows = []
        first_token = 0
        for sentence, words in enumerate(sentences):
            pieces, by_word = _joined(self._cuts(words))
            counts = np.array(list(map(len, by_word)), np.int64)
            place = np.fromiter(chain.from_iterable(by_word), np.int64)
            token = np.repeat(first_token + np.arange(len(words)), counts)
            weight = np.repeat(1 / counts, counts).astype(np.float32)
            first_token += len(words)
            for read, kept in _overlapping(len(pieces), self._room):
                is_kept = (kept.start <= place) & (place < kept.stop)
                window = Window(
                    sentence=sentence,
                    first_piece=read.start,
                    pieces=np.array([*self._opening, *pieces[read], *self._closing]),
                    place=place[is_kept] - read.start + len(self._opening),
                    token=token[is_kept],
                    weight=weight[is_kept],
                )
                windows.append(window)
        return windows

    def _cuts(self, words: Sequence[str]) -> Iterator[_Cut]:
        runs = joined_runs(words) if self._is_natural else [(word,) for word in words]
        for number, run in enumerate(runs):
            is_short = len(run) <= _LONGEST_RUN_KEPT and sum(map(len, run)) <= LONGEST_CACHED
            cut = self._remembered_cut if is_short else self._cut
            yield cut(run, "" if self._is_natural and not number else " ")

    def _cut(self, run: tuple[str, ...], space: str) -> _Cut:
        """Cut some words that have no spaces between them. A long word keeps its beginning and its end."""
        texts = [natural(word)[:_LONGEST_WORD].encode(errors="replace").decode() for word in run]
        encoded = self._tokenizer.encode(space + "".join(texts), add_special_tokens=False)
        pieces = encoded.ids
        marks = self._opening + self._closing  # a unigram vocabulary has them among its pieces
        if len(run) == 1:
            if len(pieces) > _MOST_PIECES:
                del pieces[_MOST_PIECES // 2 : -_MOST_PIECES // 2]
            pieces = [piece for piece in pieces if piece not in marks] or [self._unknown]
            return _Cut(pieces=pieces, by_word=[range(len(pieces))])

        # A piece that is only a space belongs to the word after it.
        starts = [start for start, _ in encoded.offsets]
        ends = [max(end, start + 1, len(space) + 1) for start, end in encoded.offsets]
        borders = accumulate(map(len, texts), initial=len(space))
        by_word = [range(bisect_right(ends, start), bisect_left(starts, end)) for start, end in pairwise(borders)]
        if all(0 < len(own) <= _MOST_PIECES for own in by_word) and set(marks).isdisjoint(pieces):
            return _Cut(pieces=pieces, by_word=by_word)
        return _joined(self._remembered_cut((word,), "" if number else space) for number, word in enumerate(run))


def _joined(cuts: Iterable[_Cut]) -> _Cut:
    pieces: list[int] = []
    by_word: list[range] = []
    for cut in cuts:
        by_word += [range(len(pieces) + own.start, len(pieces) + own.stop) for own in cut.by_word]
        pieces += cut.pieces
    return _Cut(pieces=pieces, by_word=by_word)


class SentenceCutter:
    """This cutter takes a whole sentence as running text. It serves an encoder that stays as it was pretrained."""

    def __init__(self, tokenizer: str, window: int, is_natural: bool) -> None:
        """If it `is_natural`, the encoder sees `(` where a sentence has that or `-LRB-`."""
        from tokenizers import Tokenizer

        self._tokenizer = Tokenizer.from_str(tokenizer)
        self._tokenizer.no_padding()
        self._tokenizer.enable_truncation(window)
        self._spell = natural if is_natural else str

    def windows(self, sentences: Sequence[Sequence[str]]) -> list[Window]:
        windows = []
        first_token = 0
        for sentence, given in enumerate(sentences):
            words = [self._spell(word)[:_LONGEST_WORD] for word in given]
            word_starts = np.cumsum([0, *(len(word) + 1 for word in words)])
            whole = self._tokenizer.encode(" ".join(words))
            parts = [part for part in (whole, *whole.overflowing) if not all(part.special_tokens_mask)]
            word_of = [np.searchsorted(word_starts, [end for _, end in part.offsets], "right") - 1 for part in parts]
            is_piece = [1 - np.array(part.special_tokens_mask) for part in parts]
            pieces_in_word = sum(map(partial(np.bincount, minlength=len(words)), word_of, is_piece))
            for part, word, counts in zip(parts, word_of, is_piece, strict=True):
                window = Window(
                    sentence=sentence,
                    first_piece=0,
                    pieces=np.array(part.ids),
                    place=np.arange(len(word)),
                    token=first_token + word,
                    weight=(counts / np.maximum(pieces_in_word, 1)[word]).astype(np.float32),
                )
                windows.append(window)
            first_token += len(words)
        return windows


def _overlapping(pieces: int, room: int) -> Iterator[tuple[slice, slice]]:
    """Yield what each window reads and what of that is kept, so that a piece has a quarter of a window on each side."""
    if pieces <= room:
        if pieces:
            yield slice(0, pieces), slice(0, pieces)
        return
    margin = room // 4
    core = room - 2 * margin
    for first_kept in range(0, pieces, core):
        first_read = min(max(first_kept - margin, 0), pieces - room)
        yield slice(first_read, first_read + room), slice(first_kept, first_kept + core)


def of_like_length(windows: Iterable[Window], most_padding: int = _PADDING_WORTH_A_GROUP) -> Iterator[list[Window]]:
    """Yield the windows in groups that need little padding, each with its longest window first."""
    group: list[Window] = []
    padding = 0
    for window in sorted(windows, key=lambda own: -len(own.pieces)):
        longest = len(group[0].pieces) if group else len(window.pieces)
        padding += longest - len(window.pieces)
        if group and (padding > most_padding or (len(group) + 1) * longest > _PIECES_AT_ONCE):
            yield group
            group = []
            padding = 0
        group.append(window)
    if group:
        yield group
