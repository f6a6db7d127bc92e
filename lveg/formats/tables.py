"""Write tagged sentences as tables, with a row for each word."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

from lveg.corpus.tagged import NO_VALUE, by_column, features_of, names_in, tag_columns
from lveg.formats.column_layout import Layout, by_numbers
from lveg.formats.format import Sentence
from lveg.formats.lines import cell_of
from lveg.settings.sections import DataSettings

_NEEDING_NO_HEADER = ("upos", "xpos")


@dataclass(frozen=True, kw_only=True)
class Table(Sentence):
    """This is a sentence that was read from a table, with all its cells."""

    rows: list[list[str]]
    rows_before: list[list[str]]  # a header, comments and marks of documents; an empty row is an empty line
    layout: Layout

    def content(self) -> str:
        return f"{self.line} {self.rows_before} {self.rows}"


def rows_of(
    sentence: Sentence, tags: Sequence[str], posteriors: Sequence[float] | None, column: str
) -> list[tuple[str, ...]]:
    """Return a tagged sentence as rows of the word, each cell of its tag and, if they are given, its posterior."""
    columns = [list(map(cell_of, own)) for own in (sentence.words, *by_column(tags, column).values())]
    if posteriors is not None:
        columns.append([f"{posterior:.4f}" for posterior in posteriors])
    return list(zip(*columns, strict=True))


def table_block(
    sentence: Sentence, number: int, tags: Sequence[str], posteriors: Sequence[float] | None, data: DataSettings
) -> str:
    """Write the sentence of this number with its cells between tabs, so that these settings read it back.

    A sentence from a table keeps all the cells that were not predicted. Any posteriors make a last column.
    """
    if not sentence.words:
        return ""
    table = sentence if isinstance(sentence, Table) else _as_table(sentence, number, data)
    layout = table.layout
    predicted = by_column(tags, data.column)
    width = max(layout.width, max(layout.tags) + 1)

    def filled(row: Sequence[str], cells: Sequence[str], last: Sequence[str]) -> list[str]:
        full = [*row, *[NO_VALUE] * (width - len(row))]
        for place, cell in zip(layout.tags, cells, strict=True):
            full[place] = cell
        return [*map(cell_of, full), *last]

    lines = []
    for row in table.rows_before:
        if row and row == list(layout.header):
            names = [
                row[place] if place < len(row) else name for place, name in zip(layout.tags, predicted, strict=True)
            ]
            row = filled(row, names, [] if posteriors is None else ["posterior"])
        lines.append("\t".join(row))
    for word, (row, *cells) in enumerate(zip(table.rows, *predicted.values(), strict=True)):
        lines.append("\t".join(filled(row, cells, [] if posteriors is None else [f"{posteriors[word]:.4f}"])))
    return "".join(f"{line}\n" for line in [*lines, ""])


def _as_table(sentence: Sentence, number: int, data: DataSettings) -> Table:
    """Lay out a sentence of another format. A header comes first if any column could not be found without one."""
    features = names_in(data.features)
    names = [*features, *tag_columns(data.column)]
    is_named = [not name.isdecimal() for name in names]
    header = []
    if (any(is_named) and data.column not in _NEEDING_NO_HEADER) or any(is_named[: len(features)]):
        numbered = {int(name) - 1 for name in names if name.isdecimal()}
        free = iter([place for place in range(1, len(names) + len(numbered) + 1) if place not in numbered])
        places = [next(free) if named else int(name) - 1 for name, named in zip(names, is_named, strict=True)]
        name_at = dict(compress(zip(places, names, strict=True), is_named))
        header = ["word", *(name_at.get(place, NO_VALUE) for place in range(1, max(places) + 1))]
        layout = Layout(features=places[: len(features)], tags=places[len(features) :], header=header)
    else:
        layout = by_numbers(Layout(), data)
    rows = [[word, *[NO_VALUE] * max(layout.features, default=0)] for word in sentence.words]
    for place, values in zip(layout.features, features_of(sentence.words), strict=True):
        for row, value in zip(rows, values, strict=True):
            row[place] = value
    rows_before = [header] if header and number == 1 else []
    return Table(sentence.words, sentence.file, sentence.line, rows=rows, rows_before=rows_before, layout=layout)
