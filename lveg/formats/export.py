"""Read the NEGRA export format, versions 3 and 4 (Brants 1997), with a row for each word and then for each phrase."""

import re
from collections.abc import Sequence

from lveg.errors import InputError
from lveg.formats.format import ReadOptions, TreeEntry
from lveg.formats.graphs import GraphFormat
from lveg.formats.lines import SPACE, split_tokens
from lveg.registry import FORMATS

_KEYWORD = re.compile(r"#(?:BOS\s+[0-9]|BOT\s+[A-Z]|FORMAT\s+[0-9])")
_NAMED = re.compile(r"#BOS\s+\S")
_PHRASE = re.compile(r"#([5-9][0-9]{2}|[1-9][0-9]{3,8})")
_COLUMNS = 5  # word, tag, morphology, edge and parent. Version 4 adds a lemma, and each secondary edge adds two


@FORMATS.register("export")
class Export(GraphFormat):
    description = "NEGRA export trees"
    example = "#BOS 1\nTime\tNN\t--\tSB\t500\nflies\tVBZ\t--\tHD\t500\n.\t.\t--\t--\t0\n#500\tS\t--\t--\t0\n#EOS 1\n"
    recognition_order = 5
    bytes_per_word = 45

    def __init__(self, file: str, options: ReadOptions) -> None:
        super().__init__(file, options)
        self._is_in_table = False  # of the file's header

    @classmethod
    def recognises(cls, lines: Sequence[str]) -> bool:
        first = next((line for line in lines if not cls.is_comment(line)), "")
        has_named_sentence = bool(_NAMED.match(first)) and any(line.startswith("#EOS") for line in lines)
        return has_named_sentence or cls.is_unmistakable(first)

    @classmethod
    def is_unmistakable(cls, line: str) -> bool:
        return bool(_KEYWORD.match(line))

    @classmethod
    def is_comment(cls, line: str) -> bool:
        return line.startswith("%%")

    def feed_trees(self, number: int, line: str) -> list[TreeEntry]:
        text = line.strip(SPACE)
        if not text or self.is_comment(text):
            return []
        keyword, *_ = split_tokens(text[:10])
        if self.first_line:
            if keyword == "#EOS":
                return [self.end_sentence()]
            if keyword == "#BOS":
                raise InputError(f"#EOS is missing before line {number}", self.file, self.first_line)
            self._add_row(number, text)
        elif keyword == "#BOS":
            self.first_line = number
        elif keyword in ("#BOT", "#EOT"):
            self._is_in_table = keyword == "#BOT"
        elif not self._is_in_table and not (text.startswith("# ") or keyword == "#FORMAT"):
            raise InputError("this line is in no sentence: #BOS is missing before it", self.file, number)
        return []

    def finish_trees(self) -> list[TreeEntry]:
        if self.first_line:
            raise InputError("the sentence never ends: #EOS is missing", self.file, self.first_line)
        return []

    def _add_row(self, number: int, text: str) -> None:
        cells = _cells(text)
        if len(cells) >= _COLUMNS and len(cells) % 2 == 0:
            del cells[1]
        if len(cells) < _COLUMNS or not (cells[4].isascii() and cells[4].isdecimal()):
            cause = "a row has a word, perhaps a lemma, a tag, morphology, an edge's label and its parent's number"
            raise InputError(cause, self.file, number)
        word, label, _, function, parent, *secondary = cells
        phrase = _PHRASE.fullmatch(word)
        name = phrase[1] if phrase else f"line {number}"
        self.add_node(name, label, "" if phrase else word, number)
        if parent != "0":
            self.add_edge(parent, name, function, number)
        self.drop_secondary_edges(len(secondary) // 2)


def _cells(row: str) -> list[str]:
    """Split a row into cells, without its comment.

    The row is split at tabs if that gives enough cells, so that a word may hold a space.
    """
    row, *_ = re.split(r"(?<=[0-9][ \t])[ \t]*+%%", row, maxsplit=1)
    cells = [cell.strip(SPACE) for cell in row.split("\t", 200) if cell.strip(SPACE)]
    return cells if len(cells) >= _COLUMNS and cells[-1].isdecimal() else split_tokens(row[:100_000])
