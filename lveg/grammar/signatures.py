"""Class words by their spelling, for words that training saw rarely or never."""

import unicodedata
from collections import Counter
from collections.abc import Container
from functools import lru_cache
from itertools import groupby

from lveg.grammar.case import UNCASED

_LETTER_MARKS = {"Ll": "a", "Lu": "A", "Lt": "A"}  # by Unicode category; a letter with no case is "x"
_ENGLISH_ENDINGS = ("ed", "ing", "ion", "er", "est", "ly", "ity", "y", "al")


def shape(word: str) -> str:
    """Return the word's first four character classes, with runs merged: `McCoy-3` is `AaAa-9`, cut to `AaAa`.

    The letters of an uncased word have a class of their own, `u`.
    """
    if word.isalpha():
        if word.islower():
            return "a"
        if word[0].isupper() and word[1:].islower():
            return "Aa"
    if word.startswith(UNCASED):
        return shape(word.lstrip(UNCASED)).replace("a", "u")
    return _merge_runs("".join(map(_class_of, word[:40])))


@lru_cache(maxsize=4096)
def _class_of(character: str) -> str:
    category = unicodedata.category(character)
    if category[0] == "M":  # an accent
        return ""
    if category[0] == "L":
        return _LETTER_MARKS.get(category, "x")
    if category[0] == "N":
        return "9"
    return character if character.isascii() else category[0]


@lru_cache(maxsize=4096)
def _merge_runs(classes: str) -> str:
    return "".join(mark for mark, _ in groupby(classes))[:4]


def english_signature(word: str, initial: bool, known: Container[str]) -> str:
    """Class an English word by case, digits, hyphens and ending, on the features of Petrov et al. (2006)."""
    lower = word.lower()
    capitals = sum(character.isupper() for character in word)
    digit = any(character.isdigit() for character in word)
    marks = ["unknown"]
    if word[0].isupper() and initial and capitals == 1:
        marks.append("initial")
        if lower in known:
            marks.append("known")
    elif word[0].isupper() or (capitals and not word[0].isalpha()):
        marks.append("capitals")
    elif any(character.islower() for character in word):
        marks.append("lower")
    if digit:
        marks.append("digit")
    if "-" in word:
        marks.append("hyphen")
    if len(word) >= 3 and lower.endswith("s"):
        if lower[-2] not in "siu":
            marks.append("s")
    elif len(word) >= 5 and "-" not in word and not (digit and capitals):
        endings = [ending for ending in _ENGLISH_ENDINGS if lower.endswith(ending)]
        marks += endings[:1]
    return " ".join(marks)


def looks_english(counts: Counter[str]) -> bool:
    """Guess from word counts whether a corpus is English, where five words make up about an eighth of running text."""
    return sum(counts[word] for word in ("the", "of", "and", "to", "is")) > 0.04 * counts.total()
