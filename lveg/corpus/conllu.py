"""CoNLL-U, kept whole so that it can be written back with only its tags changed."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from lveg.corpus.text import SPACE, split_tokens
from lveg.errors import InputError

COLUMNS = {"upos": 3, "xpos": 4}
_ID = re.compile(r"[0-9]+([-.][0-9]+)?")


@dataclass
class Block:
    """A sentence's lines, through the empty one that ends it."""

    file: str
    first: int
    lines: list[str] = field(default_factory=list)
    rows: dict[int, list[str]] = field(default_factory=dict)  # the syntactic words, by their place in `lines`

    @property
    def words(self) -> list[str]:
        return [row[1] for row in self.rows.values()]

    def tags(self, column: str) -> list[str]:
        for place, row in self.rows.items():
            if row[COLUMNS[column]] == "_":
                hint = "data.column, or --column in eval, chooses upos or xpos"
                raise InputError(f"{row[1]!r} has no {column.upper()} tag; {hint}", self.file, self.first + place)
        return [row[COLUMNS[column]] for row in self.rows.values()]

    def retagged(self, tags: Sequence[str], column: str, notes: Sequence[str] | None = None) -> str:
        """Each of the `notes`, as `Key=value`, goes into its word's last column."""
        lines = list(self.lines)
        for i, (place, stored) in enumerate(self.rows.items()):
            row = list(stored)
            row[COLUMNS[column]] = tags[i]
            if notes:
                key = notes[i].partition("=")[0] + "="
                others = [note for note in row[9].split("|") if note != "_" and not note.startswith(key)]
                row[9] = "|".join([*others, notes[i]])
            lines[place] = "\t".join(row)
        return "".join(f"{line}\n" for line in lines)


class ConlluReader:
    """Takes a file line by line, and gives each block as soon as it ends."""

    def __init__(self, file: str) -> None:
        self._block = Block(file, 1)

    def feed(self, number: int, line: str) -> list[Block]:
        block, text = self._block, line.strip(SPACE)
        block.lines.append(line)
        if not text:
            self._block = Block(block.file, number + 1)
            return [block]
        if not text.startswith("#"):
            row = text.split("\t")
            if len(row) != 10 and len(split_tokens(text)) == 10:  # an editor turned tabs into spaces
                row = split_tokens(text)
            if not _ID.fullmatch(row[0]):
                cause = f"not CoNLL-U: a row starts with its word's number, not {row[0][:40]!r}"
                raise InputError(cause, block.file, number)
            if len(row) != 10 or not row[1] or not row[3] or not row[4]:
                cause = f"a CoNLL-U row has 10 columns between tabs, and this has {sum(map(bool, row))}"
                raise InputError(cause, block.file, number)
            if row[0].isdecimal():
                if row[0] == "1" and block.rows:
                    raise InputError("a new sentence starts with no empty line before it", block.file, number)
                block.rows[len(block.lines) - 1] = row
        return []

    def finish(self) -> list[Block]:
        if self._block.rows:  # else the next file's first sentence would run on from this one
            self._block.lines.append("")
        return [self._block] if self._block.lines else []
