"""A word and its tag on each line, and an empty line after each sentence."""

import re
from collections.abc import Sequence

from lveg.errors import InputError
from lveg.formats.brackets import LEAF
from lveg.formats.format import Format, ReadOptions, Sentence
from lveg.formats.lines import SPACE, split_tokens
from lveg.registry import FORMATS

_TREE_OPENING = re.compile(r"(?:\(\s*+)*\([^\s()]")  # unlike a row for the word "("


@FORMATS.register("columns")
class TwoColumns(Format):
    description = "two columns of word and tag"
    example = "Time\tNN\nflies\tVBZ\n.\t.\n\n"
    recognition_order = 30
    tags_bind_parser = True

    def __init__(self, file: str, options: ReadOptions) -> None:
        super().__init__(file, options)
        self._words: list[str] = []
        self._tags: list[str] = []
        self._first_line = 0

    @classmethod
    def recognises(cls, lines: Sequence[str]) -> bool:
        outside_trees = [line for line in lines if not (_TREE_OPENING.match(line) or LEAF.search(line))]
        rows = sum(len(_cells(line)) == 2 for line in outside_trees)
        has_leaves = any(LEAF.search(line) for line in lines)
        return rows > len(lines) * (0.9 if has_leaves else 0.5)

    def feed(self, number: int, line: str) -> list[Sentence]:
        cells = _cells(line.strip(SPACE))
        if not cells:
            return self.finish()
        if len(cells) != 2:
            if line.startswith("#") and not self._words:
                return []
            raise InputError(f"expected a word and a tag, and found {len(cells)} columns", self.file, number)
        word, tag = cells
        if tag == "_" and self.options.with_tags:
            raise InputError(f"{word[:40]!r} has no tag", self.file, number)
        if not self._words:
            self._first_line = number
        self._words.append(word)
        self._tags.append(tag)
        return []

    def finish(self) -> list[Sentence]:
        if not self._words:
            return []
        sentence = Sentence(words=self._words, file=self.file, line=self._first_line, tags=self._tags)
        self._words = []
        self._tags = []
        return [sentence]


def _cells(line: str) -> list[str]:
    """Between tabs if the line has any, and else between spaces."""
    if "\t" not in line:
        return split_tokens(line)
    cells = [cell.strip(SPACE) for cell in line.split("\t")]
    return [cell for cell in cells if cell]
