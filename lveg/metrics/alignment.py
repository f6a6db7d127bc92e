"""Pair gold sentences with guesses, or name the first that differs."""

import unicodedata
from collections.abc import Iterable, Iterator
from itertools import zip_longest
from typing import TypeVar

from lveg.corpus.spelling import spellings
from lveg.corpus.tree import escape
from lveg.errors import InputError
from lveg.formats.format import Sentence, TreeEntry
from lveg.formats.lines import SPACE, Source, files_of, name_of, numbered_lines

Placed = TypeVar("Placed", TreeEntry, Sentence)


def with_empty_lines(guesses: list[TreeEntry], source: Source, encoding: str | None, wanted: int) -> list[TreeEntry]:
    """Some parsers write an empty line when they fail. Take it so if the file then has one line for each gold tree."""
    if len(guesses) >= wanted:
        return guesses
    files = files_of(source)
    if len(files) > 1:
        return guesses
    has_text = [bool(line.strip(SPACE)) for _, line in numbered_lines(files[0], encoding)]
    by_line = {entry.line: entry for entry in guesses}
    if len(has_text) != wanted or sum(has_text) != len(by_line):
        return guesses
    file = name_of(source)
    return [by_line.get(line) or TreeEntry(tree=None, file=file, line=line) for line in range(1, wanted + 1)]


def align(
    golds: Iterable[Placed], guesses: Iterable[Placed], check_words: bool = True
) -> Iterator[tuple[Placed, Placed]]:
    """A gold tree with no words has an empty line for an answer, which is no tree, or else a failed parse."""
    golds = list(golds)
    guesses = list(guesses)
    if len(golds) == len(guesses):
        guesses = [guess for gold, guess in zip(golds, guesses, strict=True) if _has_words(gold)]
    golds = [gold for gold in golds if _has_words(gold)]
    for number, (gold, guess) in enumerate(zip(golds, guesses, strict=False), 1):
        if check_words and _has_words(guess):
            _check_words(number, gold, guess)
        yield gold, guess
    if len(guesses) > len(golds):
        extra = guesses[len(golds)]
        cause = f"sentence {len(golds) + 1} has no gold: there are more guesses than gold sentences"
        raise InputError(cause, extra.file, extra.line)
    if len(guesses) < len(golds):
        missed = golds[len(guesses)]
        cause = f"sentence {len(guesses) + 1} has no guess: there are only {len(guesses)} guesses"
        raise InputError(cause, missed.file, missed.line)


def _has_words(placed: TreeEntry | Sentence) -> bool:
    return isinstance(placed, Sentence) or placed.tree is not None


def _words(placed: TreeEntry | Sentence) -> list[str]:
    if isinstance(placed, Sentence):
        return placed.words
    return placed.tree.words() if placed.tree else []


def _check_words(number: int, gold: Placed, guess: Placed) -> None:
    pairs = zip_longest(_words(gold), _words(guess), fillvalue="")
    for place, (gold_word, guessed_word) in enumerate(pairs, 1):
        if not _alike(gold_word, guessed_word):
            found = repr(guessed_word) if guessed_word else "the end"
            wanted = repr(gold_word) if gold_word else "the end"
            cause = f"sentence {number} has {found} for word {place}, where the gold"
            raise InputError(f"{cause}, at {gold.file}:{gold.line}, has {wanted}", guess.file, guess.line)


def _alike(word: str, other: str) -> bool:
    if word == other or other in spellings(word) or word in spellings(other):
        return True
    return escape(unicodedata.normalize("NFC", word)) == escape(unicodedata.normalize("NFC", other))
