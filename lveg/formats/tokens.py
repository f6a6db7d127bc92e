"""One sentence a line, with spaces between its tokens."""

from lveg.formats.format import Format, Sentence
from lveg.formats.lines import split_tokens
from lveg.registry import FORMATS


@FORMATS.register("tokens")
class TokenLines(Format):
    description = "lines of tokens"
    example = "Time flies .\n"

    def feed(self, number: int, line: str) -> list[Sentence]:
        return [Sentence(words=split_tokens(line), file=self.file, line=number)]
