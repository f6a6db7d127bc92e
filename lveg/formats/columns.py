"""Read tables with a word and its tag on each line, among any other columns, and an empty line after each sentence."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace

from lveg.corpus.findings import Note
from lveg.corpus.spelling import normalized
from lveg.corpus.tagged import BETWEEN_CELLS, LEMMA, NO_VALUE, names_in, tag_columns, with_features
from lveg.errors import InputError
from lveg.formats.brackets import LEAF
from lveg.formats.column_layout import Layout, from_the_word_on, layout_of
from lveg.formats.format import ReadOptions, Sentence
from lveg.formats.lines import SPACE, Lines, cell_of, look_ahead, split_tokens
from lveg.formats.tables import Table
from lveg.formats.token_rows import TokenRows
from lveg.limits import MAX_SENTENCE
from lveg.registry import FORMATS

_TREE_OPENING = re.compile(r"(?:\(\s*+)*\([^\s()]")  # this does not match a row for the word "("
_DOCUMENT_START = "-DOCSTART-"
_MOST_COLUMNS = 1000
_HEADER = Note("skipped {} rows that are headers or begin a document")


@FORMATS.register("columns")
class Columns(TokenRows):
    description = "columns of word and tag"
    example = "Time\tNN\nflies\tVBZ\n.\t.\n\n"
    recognition_order = 30
    tags_bind_parser = True
    has_columns = True

    def __init__(self, file: str, options: ReadOptions) -> None:
        super().__init__(file, options)
        self._layout = Layout()
        self._feature_names = names_in(options.data.features)
        self._needs_a_value = tag_columns(options.data.column)[0] not in ("feats", LEMMA)
        self._header_line = 0
        self._rows: list[list[str]] = []  # of the sentence so far
        self._rows_before: list[list[str]] = []  # those before it that are no tokens
        self._sentence = ""  # the last value seen in the column `layout.sentence`
        self._position = -1  # the last value seen in the column `layout.position`

    @classmethod
    def recognises(cls, lines: Sequence[str]) -> bool:
        outside_trees = [line for line in lines if not (_TREE_OPENING.match(line) or LEAF.search(line))]
        rows = [split_row(line) for line in outside_trees]
        enough = len(lines) * (0.9 if any(map(LEAF.search, lines)) else 0.5)
        if sum(len(row) == 2 for row in rows) > enough:
            return True
        rows = [row for row in rows if len(row) > 2]
        if sum("\t" in line for line in outside_trees) > enough:
            return len(rows) > enough
        # Lines of prose may have as many words as each other, but their second words are not like tags.
        widths = Counter(map(len, rows))
        if max(widths.values(), default=0) <= max(0.9 * len(lines), 1):
            return False
        tags = [row[2 if row[0].isdecimal() else 1] for row in rows]
        return 2 * len(set(tags)) <= len(tags) or 2 * sum(map(str.islower, tags)) < len(tags)

    @classmethod
    def cells_of(cls, lines: Sequence[str]) -> list[list[str]]:
        return from_the_word_on([split_row(line) for line in lines])

    def survey(self, text: Iterable[Lines]) -> None:
        if self.options.is_first_reading:
            return
        opening, text = look_ahead(text)
        self.choose_dialect([line for lines in opening for line in lines.texts])
        numbers = []
        rows = []
        for number, line in (numbered for lines in opening for numbered in lines.numbered()):
            cells = self.cells(line)
            if any(cells) and not line.startswith(("# ", _DOCUMENT_START)):
                numbers.append(number)
                rows.append(cells)
        try:
            layout = layout_of(rows, self.options.data, self.options.with_tags)
        except InputError as error:
            raise InputError(error.cause, self.file, numbers[0]) from None
        self._layout = layout
        self._header_line = numbers[layout.header_row] if layout.header else 0
        if (layout.width, layout.word, *layout.tags) != (2, 0, 1) and self.options.with_tags:
            tags = ",".join(str(place + 1) for place in layout.tags)
            text_of_note = f"took column {layout.word + 1} for the word and {tags} for the tag, in {{}} files"
            self.options.findings.counts[Note(f"{text_of_note}; data.column names another for the tag")] += 1
        if layout.sentence is None and layout.position is None:
            super().survey(text)

    def choose_dialect(self, opening: Sequence[str]) -> None:
        """Let a subclass choose its delimiter from the opening lines, before any line is split into `cells`."""

    def cells(self, line: str) -> list[str]:
        """Split a line into cells. A line that ends a sentence has no cell with text."""
        return split_row(line, self._layout.width)

    def parts_sentences(self, line: str) -> bool:
        return not any(self.cells(line))

    def feed(self, number: int, line: str) -> list[Sentence]:
        layout = self._layout
        cells = self.cells(line)
        if not any(cells):
            return [] if layout.header and layout.sentence is not None else self.finish()
        if self._is_no_token(number, cells):
            self.options.findings.add(_HEADER, self.file, number)
            ended = self.finish()
            self._keep_before(*([[line], []] if cells[0] == _DOCUMENT_START else [cells]))
            return ended
        if line.startswith("#") and not self.words and (len(cells) != layout.width or cells[2:3] == ["="]):
            self._keep_before([line])
            return []
        word, tag = self._word_and_tag(number, line, cells)
        ended = self.finish() if self._begins_sentence(cells) else []
        self._rows.append(cells)
        return ended + self.add_token(word, tag, number)

    def finish(self) -> list[Sentence]:
        """A sentence that is to be tagged keeps its rows, so that they can be written back."""
        if not self.words:
            return []
        [sentence] = super().finish()
        rows = self._rows
        rows_before = self._rows_before
        self._rows = []
        self._rows_before = []
        words = with_features(sentence.words, [[row[place] for row in rows] for place in self._layout.features])
        if self.options.with_tags:
            return [sentence if words is sentence.words else replace(sentence, words=words)]
        return [Table(words, self.file, sentence.line, rows=rows, rows_before=rows_before, layout=self._layout)]

    def _keep_before(self, *rows: list[str]) -> None:
        if not self.options.with_tags and len(self._rows_before) < MAX_SENTENCE:
            self._rows_before += rows

    def _is_no_token(self, number: int, cells: list[str]) -> bool:
        if self.options.is_first_reading:
            return False
        return number <= self._header_line or cells == self._layout.header or cells[0] == _DOCUMENT_START

    def _word_and_tag(self, number: int, line: str, cells: list[str]) -> tuple[str, str]:
        layout = self._layout
        for place, name in zip(layout.features, self._feature_names, strict=False):
            if place >= len(cells) or not cells[place]:
                raise InputError(f"the row lacks column {name}, which data.features names as input", self.file, number)
        last_tag = max(layout.tags)
        last_needed = max(layout.word, last_tag if self.options.with_tags else 0)
        may_be_ragged = layout.width > 2 and "\t" in line and len(cells) <= _MOST_COLUMNS
        if len(cells) <= last_needed or (len(cells) != layout.width and not may_be_ragged):
            wanted = "a word and a tag" if layout.width <= 2 else f"{layout.width} columns, as in the other rows"
            if last_tag >= max(layout.width, 2) and self.options.with_tags:
                wanted = f"the tag in column {last_tag + 1}"
            raise InputError(f"expected {wanted}, and found {len(cells)} columns", self.file, number)
        word = cells[layout.word]
        tag = cells[layout.tags[0]] if layout.tags[0] < len(cells) else ""
        if not word:
            raise InputError(f"the row has no word in column {layout.word + 1}", self.file, number)
        if not self.options.with_tags:
            return word, tag
        if not tag or (tag == NO_VALUE and self._needs_a_value):
            raise InputError(f"{word[:40]!r} has no tag", self.file, number)
        if len(layout.tags) > 1:
            tag = BETWEEN_CELLS.join(cell_of(cells[place]) or NO_VALUE for place in layout.tags)
        return word, tag

    def _begins_sentence(self, cells: list[str]) -> bool:
        layout = self._layout
        if layout.sentence is not None and layout.sentence < len(cells):
            before = self._sentence
            self._sentence = normalized(cells[layout.sentence], "NFKC") or before
            return self._sentence != before
        if layout.position is not None and cells[layout.position].isdecimal():
            last = self._position
            self._position = int(cells[layout.position][:18])
            return self._position <= last
        return False


def split_row(line: str, width: int = 2) -> list[str]:
    """Split a row at tabs if it has any, and otherwise at spaces.

    Several tabs in a row count as one, unless the table is wider than two columns and the empty cells give the row
    exactly that `width`.
    """
    if "\t" not in line.strip(SPACE):
        return split_tokens(line[: 100 * _MOST_COLUMNS] if line.count(" ") > _MOST_COLUMNS else line)
    cells = [cell.strip(SPACE) for cell in line.split("\t", _MOST_COLUMNS)]
    return cells if len(cells) == width > 2 else [cell for cell in cells if cell]
