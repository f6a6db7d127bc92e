"""Read columns as a spreadsheet saves them: between commas, semicolons or tabs, and in quotes where needed."""

import csv
import io
import re
from collections import Counter
from collections.abc import Sequence

from lveg.formats.column_layout import from_the_word_on, is_header
from lveg.formats.columns import Columns
from lveg.formats.format import ReadOptions, Sentence
from lveg.formats.lines import SPACE
from lveg.formats.tables import rows_of
from lveg.registry import FORMATS

_DELIMITERS = ",;\t|"
# A lone sign and a signed number are no formulas. Any apostrophes before one are kept apart by adding another.
_FORMULA = re.compile(r"'*+(?![-+][0-9]*+\.?[0-9]*+$)[-+=@].")
_LONGEST_ROW = 100_000  # characters, which is within the csv module's limit for a cell


@FORMATS.register("csv")
class Spreadsheet(Columns):
    description = "a spreadsheet of word and tag"
    example = "Time,NN\nflies,VBZ\n.,.\n,\n"
    recognition_order = 18
    since_reading = 2
    bytes_per_word = 15

    def __init__(self, file: str, options: ReadOptions) -> None:
        super().__init__(file, options)
        self._delimiter = ","

    @classmethod
    def recognises(cls, lines: Sequence[str]) -> bool:
        return _delimiter_of(lines[:200]) is not None

    @classmethod
    def cells_of(cls, lines: Sequence[str]) -> list[list[str]]:
        delimiter = _delimiter_of(lines[:200]) or ","
        return from_the_word_on([_cells(line, delimiter) for line in lines])

    def choose_dialect(self, opening: Sequence[str]) -> None:
        lines = [line for line in opening if line.strip(SPACE)]
        self._delimiter = _delimiter_of(lines[:200]) or max(
            _DELIMITERS, key=lambda delimiter: sum(len(_cells(line, delimiter)) > 1 for line in lines)
        )

    def cells(self, line: str) -> list[str]:
        cells = _cells(line, self._delimiter)
        return list(map(_unprotected, cells)) if "'" in line else cells

    @classmethod
    def write_tags(
        cls, sentence: Sentence, tags: Sequence[str], posteriors: Sequence[float] | None, column: str
    ) -> str:
        text = io.StringIO()
        rows = [list(map(_protected, row)) for row in rows_of(sentence, tags, posteriors, column)]
        csv.writer(text, lineterminator="\n").writerows(rows)
        return text.getvalue() + "\n"


def _protected(cell: str) -> str:
    """Put an apostrophe before a cell that a spreadsheet would run, which then shows it as text."""
    return f"'{cell}" if _FORMULA.match(cell) else cell


def _unprotected(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def _delimiter_of(lines: Sequence[str]) -> str | None:
    """Return the delimiter of a spreadsheet, or None if these lines are not one.

    A header decides it. With no header, nearly all rows must have the same number of cells, and spaces only in some
    of their words.
    """
    for delimiter in _DELIMITERS:
        if any(delimiter in line and is_header(_cells(line, delimiter)) for line in lines[:6]):
            is_quoted = any('""""' in line or (line.startswith('"') and '"\t' in line[2:]) for line in lines)
            return delimiter if delimiter != "\t" or is_quoted else None
    for delimiter in ",;":
        rows = [_cells(line, delimiter) for line in lines if "\t" not in line]
        widths = Counter(len(row) for row in rows if len(row) > 1 and not any(" " in cell for cell in row[1:]))
        has_few_spaces = 2 * sum(" " in row[0] for row in rows if row) <= len(rows)
        if has_few_spaces and max(widths.values(), default=0) > max(0.9 * len(lines), 1):
            return delimiter
    return None


def _cells(line: str, delimiter: str) -> list[str]:
    """Split a row into cells. A quotation mark that no spreadsheet would have written is kept as text."""
    try:
        [cells] = csv.reader([line[:_LONGEST_ROW]], delimiter=delimiter, strict=True, skipinitialspace=True)
    except csv.Error:
        cells = line.split(delimiter, 1000)
    return [cell.strip(SPACE) for cell in cells] if len(line) <= _LONGEST_ROW else [line]
