"""Decide whether a line of prose runs on into the next, as wrapped text does, or stands alone, as a heading does."""

import re
from collections.abc import Sequence

from lveg.corpus.scripts import IDEOGRAPHIC, script_of

# A heading does not end with one of these English words.
LINKS = frozenset(
    """
    a about an and are as at be between but by for from had has have his in into is its my of on or our said says than
    that the their to was were when which who with your
    """.split()
)
ITEM = re.compile(r"(?:[-*+•◦▪‣·–]|[0-9]{1,2}[.)])(?=[ \t])")
MARKDOWN_HEADING = re.compile(r"#{1,6} |[-=]{3,}$")
_PUNCTUATED = re.compile(r"[.?!;:。？！]")
_FULL_ENOUGH = 0.7  # a wrapped line and the next word fill over this fraction of the widest line
_NARROWEST_WRAP = 25  # characters
_WIDEST_WRAP = 160
_WIDEST_IN_A_LIST = 50


def wrapped_width(line: str) -> int:
    """Return the line's length, or 0 if it is one word, which says nothing about the width that text is wrapped to."""
    return len(line) if len(_first_word(line)) < min(len(line), _WIDEST_WRAP) or len(line) > _WIDEST_WRAP * 2 else 0


def begins_anew(line: str, before: str, width: int, is_in_item: bool) -> bool:
    """Return whether `line` starts a new sentence, though the line `before` it did not clearly end one.

    `width` is the greatest `wrapped_width` of the paragraph so far.
    """
    first_word = _first_word(line)
    was_wrapped = len(before) + 1 + len(first_word) > _FULL_ENOUGH * width and width <= _WIDEST_WRAP
    if MARKDOWN_HEADING.match(line):
        return True
    if ITEM.match(line):
        return is_in_item or before.endswith(":") or not (was_wrapped and len(before) > _NARROWEST_WRAP)
    initial = line.lstrip("\"'“‘«„¿¡「『")[:1]
    return initial.isalpha() and not (initial.islower() or was_wrapped or _runs_on(before))


def is_list(lines: Sequence[str]) -> bool:
    """Say whether each of these lines stands alone, because all are short and nothing else parts their sentences."""
    if ITEM.match(lines[0]) or max(map(len, lines)) > _WIDEST_IN_A_LIST:
        return False
    return not any(_PUNCTUATED.search(line) or _runs_on(line) for line in lines)


def _first_word(line: str) -> str:
    """Return as much of the line's start as wrapping would keep together."""
    return line[0] if script_of(line[0]) in IDEOGRAPHIC else re.split(r"\s", line[:200])[0]


def _runs_on(line: str) -> bool:
    last_word = re.split(r"\s", line[-200:])[-1]
    return last_word.lower() in LINKS or line.endswith((",", ";", "-", "—", ".", "，", "、"))
