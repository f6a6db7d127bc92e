"""Work out which column of a table holds what, from its header or from the content of its first rows."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from lveg.errors import InputError

_WORD_NAMES = ("word", "words", "token", "tokens", "form", "wordform", "text", "wort", "mot", "palabra")
_TAG_NAMES = ("upos", "pos", "postag", "postags", "partofspeech", "xpos", "tag", "tags", "label", "labels")
_SENTENCE_NAMES = ("sentence", "sentenceid", "sentenceno", "sentencenumber", "sentenceidx", "sent", "sentid", "sid")
_USUAL_COLUMNS = ("upos", "xpos")  # as `data.column`, these stand for any column of tags
_MOST_TITLE_ROWS = 5


class Layout(NamedTuple):
    """A layout says which columns hold the word, the tag and any numbering. Columns count from 0."""

    width: int = 2
    word: int = 0
    tag: int = 1
    sentence: int | None = None  # its value changes where a sentence begins
    position: int | None = None  # it numbers the words of each sentence
    header: Sequence[str] = ()
    header_row: int = -1  # an index into the rows given to `layout_of`, or -1 for no header


def is_header(cells: Sequence[str]) -> bool:
    names = set(map(_name_of, cells))
    return sum(not names.isdisjoint(kind) for kind in (_WORD_NAMES, _TAG_NAMES, _SENTENCE_NAMES)) >= 2


def layout_of(rows: Sequence[Sequence[str]], column: str) -> Layout:
    """Infer a table's layout from its first rows. `column` is the setting `data.column`, which picks the tag."""
    header_row = next(
        (i for i, cells in enumerate(rows[: _MOST_TITLE_ROWS + 1]) if _is_header_row(cells, is_first=not i)), -1
    )
    if header_row >= 0:
        return _by_header(rows[header_row], column)._replace(header_row=header_row)
    if rows and not column.isdecimal() and column not in _USUAL_COLUMNS:
        raise InputError(f"data.column is {column!r}, but no header names the columns: give the tag's number")
    layout = _by_content(rows)
    return layout._replace(tag=int(column) - 1) if column.isdecimal() else layout


def from_the_word_on(rows: Sequence[Sequence[str]]) -> list[list[str]]:
    """Return the rows of a table's tokens, each with its word first and then its other cells."""
    rows = [row for row in rows if any(row)]
    try:
        layout = layout_of(rows, "upos")
    except InputError:  # the reader will say which column the header lacks
        return [["word", "TAG"]]
    tokens = [row for row in rows[layout.header_row + 1 :] if len(row) > layout.word] or [["word"] * layout.width]
    return [[row[layout.word], *row[layout.word + 1 :], *row[: layout.word * bool(layout.header)]] for row in tokens]


def _is_header_row(cells: Sequence[str], is_first: bool) -> bool:
    """Return whether a row is the header. Below the first row, `word POS` is more likely a word with its tag."""
    return is_header(cells) and (is_first or not (cells[0].islower() and cells[1].isupper()))


def _by_header(header: Sequence[str], column: str) -> Layout:
    names = [_name_of(cell) for cell in header]

    def find(*wanted: str) -> int | None:
        return next((names.index(name) for name in wanted if name in names), None)

    word = find(*_WORD_NAMES)
    other_names = _TAG_NAMES if column in _USUAL_COLUMNS else ()
    tag = int(column) - 1 if column.isdecimal() else find(_name_of(column), *other_names)
    if word is None or tag is None:
        wanted = "word" if word is None else "tag" if other_names else column
        raise InputError(f"the header has no column named {wanted}, or the like")
    return Layout(width=len(header), word=word, tag=tag, sentence=find(*_SENTENCE_NAMES), header=header)


def _by_content(rows: Sequence[Sequence[str]]) -> Layout:
    """Infer the layout of a table that has no header.

    A first column of numbers, beside at least two more columns, numbers the words or the sentences.
    """
    if not rows:
        return Layout()
    [(width, _)] = Counter(map(len, rows)).most_common(1)
    firsts = [cells[0] for cells in rows if len(cells) == width]
    if width < 3 or len(firsts) < 2 or not all(re.fullmatch("[0-9]{1,18}", first) for first in firsts):
        return Layout(width=width)
    steps = [int(later) - int(earlier) for earlier, later in pairwise(firsts)]
    if 0 in steps and min(steps) >= 0:
        return Layout(width=width, word=1, tag=2, sentence=0)
    return Layout(width=width, word=1, tag=2, position=0)


def _name_of(cell: str) -> str:
    return re.sub(r"[\W_]", "", cell[:40].casefold())
