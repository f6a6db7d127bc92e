"""Read one sentence from each line, with spaces between its tokens."""

import logging
import re

from lveg.formats.format import Format, ReadOptions, Sentence
from lveg.registry import FORMATS

_WORD_WITH_ITS_STOP = re.compile(r"(?!(?:etc|inc|ltd|corp)\.)[a-z'’]{3,}[.?!]")
_LINES_CHECKED = 100

_log = logging.getLogger("lveg")


@FORMATS.register("tokens")
class TokenLines(Format):
    description = "lines of tokens"
    example = "Time flies .\n"

    def __init__(self, file: str, options: ReadOptions) -> None:
        super().__init__(file, options)
        self._may_be_raw = not options.findings.has_hinted

    def feed(self, number: int, line: str) -> list[Sentence]:
        words = self.tokens_of(number, line)
        if self._may_be_raw and words and number <= _LINES_CHECKED:
            self._hint_if_raw(number, words)
        return [Sentence(words=words, file=self.file, line=number)]

    def _hint_if_raw(self, number: int, words: list[str]) -> None:
        if words[-1] in (".", "?", "!"):
            self._may_be_raw = False
        elif _WORD_WITH_ITS_STOP.fullmatch(words[-1]):
            message = "%s:%d: %r is read as one token; for raw text, use --input text"
            _log.warning(message, self.file, number, words[-1][:40])
            self._may_be_raw = False
            self.options.findings.has_hinted = True
