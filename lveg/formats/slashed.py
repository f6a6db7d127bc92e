"""One sentence a line, as word/TAG."""

import re
from collections.abc import Sequence

from lveg.errors import InputError
from lveg.formats.brackets import LEAF
from lveg.formats.format import Format, Sentence
from lveg.formats.lines import split_tokens
from lveg.registry import FORMATS

_WITH_POSTERIOR = re.compile(r".+/[01]\.[0-9]{4}")  # as `lveg tag --confidence` writes


@FORMATS.register("tagged")
class SlashedLines(Format):
    description = "word/TAG lines"
    example = "Time/NN flies/VBZ ./.\n"
    recognition_order = 20
    tags_bind_parser = True

    @classmethod
    def recognises(cls, lines: Sequence[str]) -> bool:
        tokens = [token for line in lines for token in split_tokens(line)]
        slashed = [token for token in tokens if "/" in token[1:-1]]
        if any(LEAF.search(line) for line in lines):  # a treebank has slashes too, in `and/or)` and `</S>`
            slashed = [token for token in slashed if not token.endswith((")", ">"))]
        return len(slashed) > 0.6 * len(tokens)

    def feed(self, number: int, line: str) -> list[Sentence]:
        """Split each token at its last slash."""
        tokens = split_tokens(line)
        if all(token.count("/") > 1 and _WITH_POSTERIOR.fullmatch(token) for token in tokens):
            tokens = [token.rpartition("/")[0] for token in tokens]
        words = []
        tags = []
        for token in tokens:
            word, _, tag = token.rpartition("/")
            if not word or not tag:
                raise InputError(f"{token[:40]!r} is not word/TAG", self.file, number)
            words.append(word)
            tags.append(tag)
        return [Sentence(words=words, file=self.file, line=number, tags=tags)]
