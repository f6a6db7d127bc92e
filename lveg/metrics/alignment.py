"""Pair gold sentences with guesses, or name the first that differs."""

import unicodedata
from collections.abc import Iterable, Iterator
from itertools import zip_longest
from typing import Any

from lveg.corpus.spelling import spellings
from lveg.corpus.text import SPACE, Source, files_of, name_of, read_lines
from lveg.corpus.tree import Tree, escape
from lveg.errors import InputError

Placed = tuple[Any, str, int]  # a tree, None or a tagged sentence, with its file and line


def _words(item: Any) -> list[str]:
    return item.words() if isinstance(item, Tree) else item.words


def _alike(a: str, b: str) -> bool:
    if a == b or b in spellings(a) or a in spellings(b):
        return True
    return escape(unicodedata.normalize("NFC", a)) == escape(unicodedata.normalize("NFC", b))


def with_empty_lines(trees: list[Placed], source: Source, encoding: str | None, wanted: int) -> list[Placed]:
    """Some parsers write an empty line when they fail. Take it so if the file then has one line for each gold tree."""
    if len(trees) >= wanted or len(files := files_of(source)) > 1:
        return trees
    texts = [text for lines in read_lines(files[0], encoding) for text in lines.texts]
    placed = {one[2]: one for one in trees}
    if len(texts) != wanted or sum(bool(text.strip(SPACE)) for text in texts) != len(placed):
        return trees
    return [placed.get(number, (None, name_of(source), number)) for number in range(1, wanted + 1)]


def align(gold: Iterable[Placed], guess: Iterable[Placed], check_words: bool = True) -> Iterator[tuple[Any, Any]]:
    """A gold tree with no words has an empty line for an answer, which is no tree, or else a failed parse."""
    golds, guesses = list(gold), list(guess)
    if len(golds) == len(guesses):
        guesses = [other for one, other in zip(golds, guesses, strict=True) if one[0] is not None]
    for number, (one, other) in enumerate(zip_longest((one for one in golds if one[0] is not None), guesses), 1):
        if one is None:
            raise InputError(f"sentence {number} has no gold: there are more guesses than gold sentences", *other[1:])
        if other is None:
            raise InputError(f"sentence {number} has no guess: there are only {number - 1} guesses", *one[1:])
        if check_words and other[0] is not None:
            for place, (a, b) in enumerate(zip_longest(_words(one[0]), _words(other[0]), fillvalue=""), 1):
                if not _alike(a, b):
                    found, wanted = (repr(word) if word else "the end" for word in (b, a))
                    cause = f"sentence {number} has {found} for word {place}, where the gold"
                    raise InputError(f"{cause}, at {one[1]}:{one[2]}, has {wanted}", *other[1:])
        yield one[0], other[0]
