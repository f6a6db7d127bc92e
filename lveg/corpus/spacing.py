"""Guess where a sentence's words had spaces between them, before they were split into a treebank's tokens."""

import re
from collections.abc import Sequence

from lveg.corpus.scripts import UNSPACED, script_of
from lveg.corpus.spelling import natural

_JOINS_BOTH = "-/、。，：；！？（）「」『』"
_JOINS_LEFT = re.compile(r"[.,;:!?%…)\]}”’»]+|n['’]t|['’](?:s|re|ve|ll|d|m)", re.IGNORECASE)
_JOINS_RIGHT = re.compile(r"[(\[{“‘«„`$£€#¿¡]|[^\W\d]{1,2}['’]")  # the last is for elisions, such as French l'


def joined_runs(words: Sequence[str]) -> list[tuple[str, ...]]:
    """Group the words into the runs that people write with no spaces inside, such as `do n't` and `( yet ) .`"""
    runs: list[list[str]] = []
    open_quotes: set[str] = set()
    previous = ""
    previous_joins_right = False
    for word in words:
        text = natural(word)
        if text in ('"', "'"):
            is_possessive = text == "'" and previous.endswith(("s", "S"))
            joins_left = word == "''" or (word != "``" and text in open_quotes) or is_possessive
            joins_right = not joins_left
            (open_quotes.add if joins_right else open_quotes.discard)(text)
        elif text.isascii() and text.isalnum():
            joins_left = joins_right = False
        else:
            joins_both = len(text) == 1 and text in _JOINS_BOTH
            is_unspaced = _is_unspaced(previous[-1:]) and _is_unspaced(text[:1])
            joins_left = joins_both or is_unspaced or bool(_JOINS_LEFT.fullmatch(text))
            joins_right = joins_both or bool(_JOINS_RIGHT.fullmatch(text))
            if text == "`":
                open_quotes.add("'")
        if runs and (joins_left or previous_joins_right):
            runs[-1].append(word)
        else:
            runs.append([word])
        previous = text.rstrip(_marks_of(text))
        previous_joins_right = joins_right
    return list(map(tuple, runs))


def _marks_of(text: str) -> str:
    """Return the characters that are no letters, such as the vowel signs that may end a Thai word."""
    return "" if text.isascii() else "".join(character for character in text if not character.isalpha())


def _is_unspaced(character: str) -> bool:
    return bool(character) and script_of(character) in UNSPACED
