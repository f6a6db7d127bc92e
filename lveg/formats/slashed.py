"""Read tokens written as word/TAG, with either a sentence or a single token on each line."""

import re
from collections.abc import Iterable, Sequence
from typing import ClassVar

from lveg.corpus.findings import Note
from lveg.formats.brackets import LEAF
from lveg.formats.format import ReadOptions, Sentence
from lveg.formats.lines import Lines, look_ahead, split_tokens
from lveg.formats.pairs import split_pair
from lveg.formats.token_rows import TokenRows
from lveg.registry import FORMATS

_WITH_POSTERIOR = re.compile(r".+/[01]\.[0-9]{4}")  # as `lveg tag --confidence` writes
_ONE_A_LINE = Note("took each line for one token of a sentence, in {} files")


@FORMATS.register("tagged")
class SlashedLines(TokenRows):
    description = "word/TAG lines"
    example = "Time/NN flies/VBZ ./.\n"
    recognition_order = 20
    tags_bind_parser = True
    separator: ClassVar[str] = "/"

    def __init__(self, file: str, options: ReadOptions) -> None:
        super().__init__(file, options)
        self._has_a_token_a_line = False

    @classmethod
    def recognises(cls, lines: Sequence[str]) -> bool:
        tokens = [token for line in lines for token in split_tokens(line)]
        joined = [token for token in tokens if cls.separator in token[1:-1]]
        if any(LEAF.search(line) for line in lines):  # a treebank has them too, in `and/or)`, `</S>` and `(NP_SBJ`
            joined = [token for token in joined if not (token.endswith((")", ">")) or LEAF.match(f"{token} a)"))]
        return len(joined) > 0.6 * len(tokens)

    @classmethod
    def cells_of(cls, lines: Sequence[str]) -> list[list[str]]:
        tokens = (token for line in lines for token in _without_posteriors(split_tokens(line)))
        return [token.rsplit(cls.separator, 1) for token in tokens]

    def survey(self, text: Iterable[Lines]) -> None:
        """Find out whether the file has one token on each line.

        Streamed word/TAG input is not checked, since `lveg parse` promises an answer for each of its lines.
        """
        if self.options.is_first_reading or (self.separator == "/" and not self.options.is_held):
            return
        opening, text = look_ahead(text)
        lengths = [len(split_tokens(line[:5000])) for lines in opening for line in lines.texts]
        if max(lengths, default=0) == 1 and "11" in "".join(map(str, lengths)):
            self._has_a_token_a_line = True
            self.options.findings.counts[_ONE_A_LINE] += 1
            super().survey(text)

    def feed(self, number: int, line: str) -> list[Sentence]:
        """Split each token at its last separator."""
        tokens = _without_posteriors(self.tokens_of(number, line))
        pairs = [split_pair(token, self.separator, self.file, number) for token in tokens]
        words = [word for word, _ in pairs]
        tags = [tag for _, tag in pairs]
        if not self._has_a_token_a_line:
            return [Sentence(words=words, file=self.file, line=number, tags=tags)]
        if not words:
            return self.finish()
        return [ended for pair in pairs for ended in self.add_token(*pair, number)]


def _without_posteriors(tokens: list[str]) -> list[str]:
    if all(token.count("/") > 1 and _WITH_POSTERIOR.fullmatch(token) for token in tokens):
        return [token.rpartition("/")[0] for token in tokens]
    return tokens
