"""Find the character offsets of words in the text that they were cut from."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from lveg.corpus.written import SEPARATORS
from lveg.formats.lines import LINE_END, MARK

# All whitespace but the ASCII separators from U+001C to U+001F, which the English rules keep as tokens.
_SPACING = re.compile(rf"(?:[^\S\x1c-\x1f]|[{SEPARATORS}])*+")


class Place(NamedTuple):
    line: int  # of the first word
    offsets: list[tuple[int, int]]  # each word's first character, and the one past its last
    is_before_space: bool  # whether whitespace or the end of the text follows the last word


class Locator:
    """A locator finds words in a file's text, which it is given piece by piece.

    It must be asked for all the words in order, since it keeps only the text after the last word that it found.
    """

    def __init__(self) -> None:
        self._text = ""
        self._dropped = 0  # characters of the file before `_text`
        self._at = 0  # the current offset in `_text`
        self._line = 1  # the line at that offset
        self._is_after_return = False

    def extend(self, text: str) -> None:
        spacing = _SPACING.match(self._text, self._at)
        assert spacing
        self._move_to(spacing.end())
        self._text = self._text[self._at :] + text
        self._dropped += self._at
        self._at = 0

    def locate(self, words: Sequence[str]) -> Place:
        self._move_to(self._text.index(words[0][0], self._at))
        line = self._line
        offsets = []
        end = self._at
        for word in words:
            start = self._text.index(word[0], end)
            end = self._end_of(word, start)
            offsets.append((self._dropped + start, self._dropped + end))
        self._move_to(end)
        following = self._text[end : end + 1]
        return Place(line=line, offsets=offsets, is_before_space=following.isspace() or following in SEPARATORS)

    def _end_of(self, word: str, start: int) -> int:
        """Return the offset just past a word. The text may have byte-order marks in it, and other spaces than it."""
        if self._text.startswith(word, start):
            return start + len(word)
        end = start
        for character in word.replace(" ", ""):
            end = self._text.index(character, end) + 1
        return end

    def _move_to(self, place: int) -> None:
        if passed := self._text[self._at : place].replace(MARK, ""):
            is_rest_of_crlf = self._is_after_return and passed.startswith("\n")
            self._line += len(LINE_END.findall(passed)) - is_rest_of_crlf
            self._is_after_return = passed.endswith("\r")
        self._at = place
