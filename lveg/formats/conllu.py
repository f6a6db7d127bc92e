"""Read CoNLL-U, CoNLL-U Plus and CoNLL-X, and write CoNLL-U.

Every line is kept, so that a file can be written back with only its tags changed.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from lveg.corpus.findings import Note
from lveg.corpus.tagged import by_column, joined_cells, names_in, tag_columns, with_features
from lveg.corpus.written import Written, spaces_in
from lveg.errors import InputError
from lveg.formats.format import Format, ReadOptions, Sentence
from lveg.formats.lines import SPACE, cell_of, split_tokens
from lveg.limits import MAX_LINE, MAX_SENTENCE
from lveg.registry import FORMATS

_USUAL_COLUMNS = ("ID", "FORM", "LEMMA", "UPOS", "XPOS", "FEATS", "HEAD", "DEPREL", "DEPS", "MISC")
_PREDICTED = {
    "lemma": "LEMMA",
    "upos": "UPOS",
    "xpos": "XPOS",
    "feats": "FEATS",
    "4": "UPOS",
    "5": "XPOS",
    "6": "FEATS",
}
_FEWEST_COLUMNS = 5  # a file may leave out the usual columns after this many

_WORD_ID = re.compile(r"[0-9]+([-.][0-9]+)?")
_ROW = re.compile(r"[0-9]++(?:[-.][0-9]++)?(?:\t[^\t]++){3}|1(?: ++[^ ]++){9}$")
_SPACED_ROW = re.compile(r"[0-9]++(?: ++[^ ]++){5} ++[0-9]++ ++[^ ]")  # as far as the head and its relation
_DECLARATION = re.compile(r"#\s*+global\.columns\s*+=(.*)")
_USUAL_COMMENTS = ("# sent_id", "# newdoc", "# text =", "# global.columns", "# sentence-text:")
_TEXT = re.compile(r"#\s*+(?:text\s*+=|sentence-text:)(.*)")
_NEW_PARAGRAPH = re.compile(r"#\s*+new(?:par|doc)\b")
_NO_SPACE = "SpaceAfter=No"
_TAG_HINT = "data.column, or --column in eval, chooses upos, xpos or a number"
_FEATURE_HINT = "data.features names that column as input"
_POSTERIOR_KEY = "TagPosterior="
_NO_WORD = Note("{} rows for multiword tokens and empty nodes are not words")


@dataclass(frozen=True, kw_only=True)
class _Block(Sentence):
    lines: list[str]  # through the empty one that ends the sentence
    rows: dict[int, list[str]]  # the syntactic words, by their place in `lines`
    columns: Sequence[str]
    ranges: dict[int, list[str]]  # the rows of multiword tokens, by the number of words before them

    def content(self) -> str:
        return "\n".join([str(self.line), *self.lines])

    def as_written(self) -> Written:
        """The spaces are those of the sentence's text, if a comment has that, and otherwise those of `SpaceAfter`."""
        form = self.columns.index("FORM") if self.rows else 0
        word_rows = list(self.rows.values())
        rows: list[list[str]] = []
        expansions = {}
        word = 0
        while word < len(word_rows):
            row = self.ranges.get(word, word_rows[word])
            count = 1
            if word in self.ranges:
                first, last = row[self.columns.index("ID")].split("-")
                count = max(int(last[:9]) - int(first[:9]) + 1, 1)
                expansions[len(rows)] = self.words[word : word + count]
            rows.append(row)
            word += count
        tokens = [row[form] for row in rows]
        comments = [line for line in self.lines[: min(self.rows, default=0)] if line.startswith("#")]
        texts = filter(None, map(_TEXT.match, comments))
        spaces = next((spaces_in(text[1], tokens) for text in texts), None)
        if spaces is None and "MISC" in self.columns:
            misc = self.columns.index("MISC")
            spaces = [_NO_SPACE not in row[misc] for row in rows]
            spaces = None if all(spaces) else spaces
        opens_paragraph = any(map(_NEW_PARAGRAPH.match, comments))
        return Written(tokens=tokens, expansions=expansions, spaces=spaces, opens_paragraph=opens_paragraph)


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
    has_columns = True

    def __init__(self, file: str, options: ReadOptions) -> None:
        super().__init__(file, options)
        self._columns: Sequence[str] = ()  # as declared, or as many as the first row has
        self._columns_line = 0
        self._id_column: int | None = 0
        self._first_line = 1
        self._size = 0  # of the lines so far, in characters
        self._lines: list[str] = []
        self._rows: dict[int, list[str]] = {}
        self._ranges: dict[int, list[str]] = {}

    @classmethod
    def recognises(cls, lines: Sequence[str]) -> bool:
        rows = [line for line in lines if _ROW.match(line) or _SPACED_ROW.match(line)]
        is_wide = any("\t" not in row or row.count("\t") >= _FEWEST_COLUMNS - 1 for row in rows)
        return bool(_DECLARATION.match(lines[0])) or (is_wide and len(rows) > len(lines) / 4)

    @classmethod
    def cells_of(cls, lines: Sequence[str]) -> list[list[str]] | None:
        if _DECLARATION.match(lines[0]):
            return None
        rows = (line.split("\t") if "\t" in line else split_tokens(line) for line in lines if line[0] != "#")
        return [row[1:] for row in rows if len(row) > 1]

    @classmethod
    def is_unmistakable(cls, line: str) -> bool:
        is_row = bool(_ROW.match(line)) and line.count("\t") == len(_USUAL_COLUMNS) - 1
        return is_row or line.startswith(_USUAL_COMMENTS)

    def feed(self, number: int, line: str) -> list[Sentence]:
        self._lines.append(line)
        text = line.strip(SPACE)
        if not text:
            return [self._end_block()]
        self._size += len(line)
        if self._size > MAX_LINE or number - self._first_line > MAX_SENTENCE:
            self.check_length(number - self._first_line, self._first_line)
            cause = f"the sentence is longer than the limit of {MAX_LINE:,} characters: are its ends marked?"
            raise InputError(cause, self.file, self._first_line)
        if text.startswith("#"):
            if not self._rows and (declaration := _DECLARATION.match(text)):
                self._declare(split_tokens(declaration[1]), number)
            return []
        row = self._split_row(number, text)
        word_id = "0" if self._id_column is None else row[self._id_column]
        if not (word_id.isascii() and word_id.isdecimal()) and not _WORD_ID.fullmatch(word_id):
            raise InputError(
                f"not CoNLL-U: a row starts with its word's number, not {word_id[:40]!r}", self.file, number
            )
        if not word_id.isdecimal():
            self.options.findings.counts[_NO_WORD] += 1
            if "-" in word_id:
                self._ranges[len(self._rows)] = row
        elif word_id == "1" and self._rows:
            raise InputError("a new sentence starts with no empty line before it", self.file, number)
        else:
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
        predicted = by_column(tags, column) if tags else {}
        by_place = {
            _place_of(name, sentence.columns, sentence.file, sentence.line): predicted[name] for name in predicted
        }
        for word, (place, stored) in enumerate(sentence.rows.items()):
            row = list(stored)
            for cell, values in by_place.items():
                row[cell] = cell_of(values[word])
            if posteriors is not None:
                misc = _place_of("misc", sentence.columns, sentence.file, sentence.line)
                notes = [note for note in row[misc].split("|") if note != "_" and not note.startswith(_POSTERIOR_KEY)]
                row[misc] = "|".join([*notes, f"{_POSTERIOR_KEY}{posteriors[word]:.4f}"])
            lines[place] = "\t".join(row)
        return "".join(f"{line}\n" for line in lines)

    def _declare(self, columns: Sequence[str], number: int) -> None:
        self._columns = [name.upper() for name in columns]
        self._columns_line = number
        self._id_column = self._columns.index("ID") if "ID" in self._columns else None
        if "FORM" not in self._columns:
            raise InputError("global.columns names no FORM", self.file, number)

    def _split_row(self, number: int, text: str) -> list[str]:
        row = text.split("\t", 1000)
        if len(row) == len(self._columns) and all(row):
            return row
        if not self._columns:
            if not _WORD_ID.fullmatch(split_tokens(text[:100])[0]):
                return row  # the caller refuses it
            self._take_columns_of(row if len(row) > 1 else split_tokens(text[:100_000]), number)
        width = len(self._columns)
        if len(row) != width and len(spaced := split_tokens(text[:100_000])) == width:  # an editor replaced the tabs
            row = spaced
        needed = [cell for cell, name in zip(row, self._columns, strict=False) if name in ("FORM", "UPOS", "XPOS")]
        if len(row) != width or not all(needed):
            cause = f"line {self._columns_line} has {width} columns between tabs, and this has {sum(map(bool, row))}"
            raise InputError(cause, self.file, number)
        return row

    def _take_columns_of(self, row: list[str], number: int) -> None:
        """Infer the columns from the first row, in a file that declares none.

        In a row of unusual width the columns after the word are unknown, so `data.column` must give the tag's by
        number.
        """
        width = len(row)
        is_usual = _FEWEST_COLUMNS <= width <= len(_USUAL_COLUMNS)
        if not is_usual and (width < 2 or not self.options.data.column[0].isdecimal()):
            cause = f"a CoNLL-U row has {len(_USUAL_COLUMNS)} columns between tabs, and this has {width}"
            hint = "for another layout, give the tag's column by number in data.column"
            raise InputError(f"{cause}; {hint}", self.file, number)
        self._declare(_USUAL_COLUMNS[:width] if is_usual else ["ID", "FORM", *[""] * (width - 2)], number)

    def _end_block(self) -> _Block:
        form = self._columns.index("FORM") if self._rows else 0
        data = self.options.data
        features = [self._column(name, _FEATURE_HINT) for name in names_in(data.features)]
        tags = [self._column(name, _TAG_HINT) for name in tag_columns(data.column)] if self.options.with_tags else []
        block = _Block(
            words=with_features([row[form] for row in self._rows.values()], features),
            file=self.file,
            line=self._first_line,
            tags=joined_cells(tags) if tags else None,
            lines=self._lines,
            rows=self._rows,
            columns=self._columns,
            ranges=self._ranges,
        )
        self._first_line += len(self._lines)
        self._size = 0
        self._lines = []
        self._rows = {}
        self._ranges = {}
        return block

    def _column(self, name: str, hint: str) -> list[str]:
        """Return each word's value in a column. The `hint` ends the message if one has none."""
        if not self._rows:
            return []
        column = _place_of(name, self._columns, self.file, self._columns_line)
        for place, row in self._rows.items():
            if not row[column] or (row[column] == "_" and self._columns[column] in ("UPOS", "XPOS")):
                word = row[self._columns.index("FORM")]
                cause = f"{word[:40]!r} has no {self._columns[column] or 'such'} tag; {hint}"
                raise InputError(cause, self.file, self._first_line + place)
        return [row[column] for row in self._rows.values()]


def is_block(sentence: Sentence) -> bool:
    """Say whether the sentence comes from CoNLL-U, and so shows any multiword tokens that it has."""
    return isinstance(sentence, _Block)


def is_untagged(sentence: Sentence) -> bool:
    """Say whether the sentence comes from CoNLL-U that has nothing but its tokens and words."""
    if not isinstance(sentence, _Block):
        return False
    annotations = [place for place, name in enumerate(sentence.columns) if name not in ("ID", "FORM", "MISC")]
    return all(row[place] == "_" for row in sentence.rows.values() for place in annotations)


def conllu_block(
    sentence: Sentence,
    number: int,
    tags: Sequence[str] | None = None,
    posteriors: Sequence[float] | None = None,
    column: str = "upos",
) -> str:
    """Write the sentence of this number, from any format, with its text and its multiword tokens.

    Any tags go into the columns that `column` names. Those that CoNLL-U lacks go into UPOS, and then into MISC.
    """
    written = sentence.as_written()
    if not written.tokens:
        return ""
    in_cells, in_notes = _placed(by_column(tags, column) if tags else {})
    lines = ["# newpar"] if written.opens_paragraph else []
    lines += [f"# sent_id = {number}", f"# text = {cell_of(written.text.rstrip(' '))}"]

    def add_row(cells: dict[str, str], notes: list[str]) -> None:
        cells["MISC"] = "|".join(notes)
        lines.append("\t".join(cell_of(cells.get(name) or "_") for name in _USUAL_COLUMNS))

    word = 0
    for place, token in enumerate(written.tokens):
        notes = [] if not written.spaces or written.spaces[place] else [_NO_SPACE]
        if words := written.expansions.get(place):
            add_row({"ID": f"{word + 1}-{word + len(words)}", "FORM": token}, notes)
            notes = []
        for form in words or [token]:
            posterior = [f"{_POSTERIOR_KEY}{posteriors[word]:.4f}"] if posteriors else []
            others = [f"{key}={values[word].replace('|', ',')}" for key, values in in_notes.items()]
            predicted = {name: values[word] for name, values in in_cells.items()}
            add_row({"ID": str(word + 1), "FORM": form, **predicted}, notes + others + posterior)
            word += 1
    return "".join(f"{line}\n" for line in [*lines, ""])


def _placed(columns: dict[str, list[str]]) -> tuple[dict[str, list[str]], dict[str, list[str]]]:
    """Return the predicted columns by their names in CoNLL-U, and those that are left by their keys in MISC."""
    in_cells = {_PREDICTED[name]: values for name, values in columns.items() if name in _PREDICTED}
    in_notes = {}
    for name, values in columns.items():
        if name not in _PREDICTED and in_cells.setdefault("UPOS", values) is not values:
            in_notes[f"Column{name}" if name.isdecimal() else name] = values
    return in_cells, in_notes


def _place_of(column: str, columns: Sequence[str], file: str, line: int) -> int:
    """Return the index of `column`, which is a column's name or its number counted from 1."""
    if column.upper() in columns:
        return columns.index(column.upper())
    if column.isdecimal() and int(column) <= len(columns):
        return int(column) - 1
    raise InputError(f"the file's {len(columns)} columns have no {column.upper()} among them", file, line)
