"""Read the Penn Treebank's `.pos` files, which have word/TAG tokens with square brackets around noun phrases.

Neither a line's end nor an empty line ends a sentence there. A rule of equals signs does, and so does a final stop,
with any closing quotation marks and brackets after it.
"""

import re
from collections.abc import Iterable, Sequence

from lveg.corpus.findings import Note
from lveg.formats.format import ReadOptions, Sentence
from lveg.formats.lines import SPACE, Lines
from lveg.formats.pairs import split_pair
from lveg.formats.slashed import SlashedLines
from lveg.formats.token_rows import TokenRows
from lveg.registry import FORMATS

_RULE = re.compile("={5,}")
_CHUNK = re.compile(r"\[ [^\[\]]*\S/\S+ \]")
_CLOSING_TAGS = ("''", ")", "-RRB-", ".")
_CHUNKS = Note("dropped the brackets of {} chunks")


@FORMATS.register("chunked")
class ChunkedLines(TokenRows):
    description = "word/TAG with bracketed chunks"
    example = "[ Time/NN ]\nflies/VBZ ./.\n==========\n"
    recognition_order = 19
    since_reading = 3
    tags_bind_parser = True

    def __init__(self, file: str, options: ReadOptions) -> None:
        super().__init__(file, options)
        self._is_in_chunk = False
        self._has_stopped = False  # whether the sentence so far has had its final stop

    @classmethod
    def recognises(cls, lines: Sequence[str]) -> bool:
        bare = [f" {line} ".replace(" [ ", " ").replace(" ] ", " ") for line in lines if not _RULE.fullmatch(line)]
        return any(map(_CHUNK.search, lines)) and SlashedLines.recognises(bare)

    @classmethod
    def is_comment(cls, line: str) -> bool:
        return line.startswith("*x*")

    def feed(self, number: int, line: str) -> list[Sentence]:
        if self.is_comment(line) or _RULE.fullmatch(line.strip(SPACE)):
            return self.finish()
        ended = []
        for token in self.tokens_of(number, line):
            if token in ("[", "]"):
                self._is_in_chunk = token == "["
                self.options.findings.counts[_CHUNKS] += self._is_in_chunk
                continue
            word, tag = split_pair(token, "/", self.file, number)
            if self._has_stopped and tag not in _CLOSING_TAGS:
                ended += self.finish()
            ended += self.add_token(word, tag, number)
            self._has_stopped |= tag == "." and not self._is_in_chunk
        return ended

    def survey(self, text: Iterable[Lines]) -> None:
        """Skip the search for the ends of sentences, which are the same in every file."""

    def pause(self) -> list[Sentence]:
        return self.finish() if self._has_stopped else []

    def finish(self) -> list[Sentence]:
        self._has_stopped = False
        return super().finish()
