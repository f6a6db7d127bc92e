"""CoNLL-U, kept whole so that it can be written back with only its tags changed."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from lveg.errors import InputError
from lveg.formats.format import Format, ReadOptions, Sentence
from lveg.formats.lines import SPACE, split_tokens
from lveg.registry import FORMATS

_ID = 0
_FORM = 1
_UPOS = 3
_XPOS = 4
_MISC = 9
_COLUMNS = 10
_TAG_COLUMNS = {"upos": _UPOS, "xpos": _XPOS}

_WORD_ID = re.compile(r"[0-9]+([-.][0-9]+)?")
_ROW = re.compile(r"[0-9]++(?:[-.][0-9]++)?(?:\t[^\t]++){3}|1(?: ++[^ ]++){9}$")
_USUAL_COMMENTS = ("# sent_id", "# newdoc", "# text =", "# global.columns", "# sentence-text:")
_POSTERIOR_KEY = "TagPosterior="


@dataclass(frozen=True, kw_only=True)
class _Block(Sentence):
    lines: list[str]  # through the empty one that ends the sentence
    rows: dict[int, list[str]]  # the syntactic words, by their place in `lines`


@FORMATS.register("conllu")
class Conllu(Format):
    description = "CoNLL-U"
    example = (
        "1\tTime\t_\tNN\t_\t_\t2\tnsubj\t_\t_\n"
        "2\tflies\t_\tVBZ\t_\t_\t0\troot\t_\t_\n"
        "3\t.\t_\t.\t_\t_\t2\tpunct\t_\t_\n\n"
    )
    recognition_order = 10
    bytes_per_word = 40

    def __init__(self, file: str, options: ReadOptions) -> None:
        super().__init__(file, options)
        self._first_line = 1
        self._lines: list[str] = []
        self._rows: dict[int, list[str]] = {}

    @classmethod
    def recognises(cls, lines: Sequence[str]) -> bool:
        rows = [line for line in lines if _ROW.match(line)]
        return len(rows) > len(lines) / 4

    @classmethod
    def is_unmistakable(cls, line: str) -> bool:
        is_row = bool(_ROW.match(line)) and line.count("\t") == _COLUMNS - 1
        return is_row or line.startswith(_USUAL_COMMENTS)

    def feed(self, number: int, line: str) -> list[Sentence]:
        self._lines.append(line)
        text = line.strip(SPACE)
        if not text:
            return [self._end_block()]
        if text.startswith("#"):
            return []
        row = self._split_row(number, text)
        if row[_ID].isdecimal():  # and not a range or an empty node
            if row[_ID] == "1" and self._rows:
                raise InputError("a new sentence starts with no empty line before it", self.file, number)
            self._rows[len(self._lines) - 1] = row
        return []

    def finish(self) -> list[Sentence]:
        if self._rows:  # else the next file's first sentence would run on from this one
            self._lines.append("")
        return [self._end_block()] if self._lines else []

    @classmethod
    def write_tags(
        cls, sentence: Sentence, tags: Sequence[str], posteriors: Sequence[float] | None, column: str
    ) -> str:
        assert isinstance(sentence, _Block)
        lines = list(sentence.lines)
        for word, (place, stored) in enumerate(sentence.rows.items()):
            row = list(stored)
            row[_TAG_COLUMNS[column]] = tags[word]
            if posteriors is not None:
                notes = [note for note in row[_MISC].split("|") if note != "_" and not note.startswith(_POSTERIOR_KEY)]
                row[_MISC] = "|".join([*notes, f"{_POSTERIOR_KEY}{posteriors[word]:.4f}"])
            lines[place] = "\t".join(row)
        return "".join(f"{line}\n" for line in lines)

    def _split_row(self, number: int, text: str) -> list[str]:
        row = text.split("\t")
        if len(row) != _COLUMNS and len(split_tokens(text)) == _COLUMNS:  # an editor turned tabs into spaces
            row = split_tokens(text)
        if not _WORD_ID.fullmatch(row[_ID]):
            cause = f"not CoNLL-U: a row starts with its word's number, not {row[_ID][:40]!r}"
            raise InputError(cause, self.file, number)
        if len(row) != _COLUMNS or not (row[_FORM] and row[_UPOS] and row[_XPOS]):
            cause = f"a CoNLL-U row has {_COLUMNS} columns between tabs, and this has {sum(map(bool, row))}"
            raise InputError(cause, self.file, number)
        return row

    def _end_block(self) -> _Block:
        block = _Block(
            words=[row[_FORM] for row in self._rows.values()],
            file=self.file,
            line=self._first_line,
            tags=self._tags() if self.options.with_tags else None,
            lines=self._lines,
            rows=self._rows,
        )
        self._first_line += len(self._lines)
        self._lines = []
        self._rows = {}
        return block

    def _tags(self) -> list[str]:
        name = self.options.column
        column = _TAG_COLUMNS[name]
        for place, row in self._rows.items():
            if row[column] == "_":
                hint = "data.column, or --column in eval, chooses upos or xpos"
                cause = f"{row[_FORM]!r} has no {name.upper()} tag; {hint}"
                raise InputError(cause, self.file, self._first_line + place)
        return [row[column] for row in self._rows.values()]
