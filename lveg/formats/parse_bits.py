"""Read the trees of CoNLL-2012 and OntoNotes, where each word's row has its part of the brackets, as in `(S(NP*`.

The word and its tag are in the two columns before that one.
"""

import re
from collections.abc import Iterable, Sequence

from lveg.corpus.tree import escape, leaf_text
from lveg.errors import InputError
from lveg.formats.brackets import Brackets
from lveg.formats.format import ReadOptions, TreeEntry
from lveg.formats.lines import Lines, split_tokens
from lveg.registry import FORMATS

_BIT = re.compile(r"(?:\([^\s()*]*+)*+\*\)*+")
_WIDEST_ROW = 10_000  # characters, of which the first hold all that is needed


@FORMATS.register("parse-bits")
class ParseBits(Brackets):
    description = "trees in a column of brackets"
    example = "a 0 0 Time NN (TOP(S(NP*) -\na 0 1 flies VBZ (VP*) -\na 0 2 . . *)) -\n\n"
    recognition_order = 9
    since_reading = 3
    bytes_per_word = 100
    is_a_table = True

    def __init__(self, file: str, options: ReadOptions) -> None:
        super().__init__(file, options)
        self._column = 0  # of the brackets, in the present sentence

    @classmethod
    def recognises(cls, lines: Sequence[str]) -> bool:
        rows = [split_tokens(line) for line in lines if not cls.is_comment(line)]
        column = _column_of_brackets(rows[0]) if rows else None
        return column is not None and all(_BIT.fullmatch(row[column]) for row in rows[:20] if len(row) > column)

    @classmethod
    def is_unmistakable(cls, line: str) -> bool:
        return False

    @classmethod
    def is_comment(cls, line: str) -> bool:
        return line.startswith(("#begin ", "#end ", "# "))

    def survey(self, text: Iterable[Lines]) -> None:
        """Skip the search for lemmas, which have a column of their own."""

    def feed_trees(self, number: int, line: str) -> list[TreeEntry]:
        row = split_tokens(line[:_WIDEST_ROW])
        if not row or (self.between_trees and self.is_comment(line)):
            return self.finish_trees()
        if self.between_trees:
            self._column = _column_of_brackets(row) or 0
        if not 0 < self._column < len(row) or not _BIT.fullmatch(row[self._column]):
            example = "(TOP(S(NP*" if self.between_trees else "(VP* or *))"
            raise InputError(f"the row lacks a word, a tag and then brackets, as in {example}", self.file, number)
        word, tag, bit = row[self._column - 2 : self._column + 1]
        leaf = f" ({escape(tag)} {leaf_text(tag, word)})"
        return super().feed_trees(number, bit.replace("*", leaf))


def _column_of_brackets(first_row: Sequence[str]) -> int | None:
    """Find the first column that opens a root and a phrase. A column of entities or of roles opens only one bracket."""
    for column, cell in enumerate(first_row):
        if column >= 2 and _BIT.fullmatch(cell) and (cell.count("(") >= 2 or cell.startswith(("(TOP*", "(ROOT*"))):
            return column
    return None
