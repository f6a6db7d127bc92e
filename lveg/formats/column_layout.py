"""Work out which column of a table holds what, from its header or from the content of its first rows."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import count, pairwise
from typing import NamedTuple

from lveg.corpus.tagged import LEMMA, names_in, tag_columns
from lveg.errors import InputError
from lveg.settings.sections import DataSettings

_WORD_NAMES = ("word", "words", "token", "tokens", "form", "wordform", "text", "wort", "mot", "palabra")
_TAG_NAMES = ("upos", "pos", "postag", "postags", "partofspeech", "xpos", "tag", "tags", "label", "labels")
_SENTENCE_NAMES = ("sentence", "sentenceid", "sentenceno", "sentencenumber", "sentenceidx", "sent", "sentid", "sid")
_USUAL_COLUMNS = ("upos", "xpos")  # as `data.column`, these stand for any column of tags
_MOST_TITLE_ROWS = 5


class Layout(NamedTuple):
    """A layout says which columns hold the word, its tag, its features and any numbering. Columns count from 0."""

    width: int = 2
    word: int = 0
    tags: Sequence[int] = (1,)  # one for each cell of a tag; input to be tagged need not have them yet
    features: Sequence[int] = ()
    sentence: int | None = None  # its value changes where a sentence begins
    position: int | None = None  # it numbers the words of each sentence
    header: Sequence[str] = ()
    header_row: int = -1  # an index into the rows given to `layout_of`, or -1 for no header


def is_header(cells: Sequence[str]) -> bool:
    names = set(map(_name_of, cells))
    return sum(not names.isdisjoint(kind) for kind in (_WORD_NAMES, _TAG_NAMES, _SENTENCE_NAMES)) >= 2


def layout_of(rows: Sequence[Sequence[str]], data: DataSettings, with_tags: bool = True) -> Layout:
    """Infer a table's layout from its first rows, and find the columns of `data.column` and `data.features`."""
    header_row = next(
        (i for i, cells in enumerate(rows[: _MOST_TITLE_ROWS + 1]) if _is_header_row(cells, is_first=not i)), -1
    )
    if header_row >= 0:
        return _by_header(rows[header_row], data, with_tags)._replace(header_row=header_row)
    return by_numbers(_by_content(rows), data) if rows else Layout()


def by_numbers(layout: Layout, data: DataSettings) -> Layout:
    """Place the columns in a table with no header. A usual name stands for the next column that is free."""
    features = names_in(data.features)
    tags = tag_columns(data.column)
    taken = {int(name) - 1 for name in [*features, *tags] if name.isdecimal()}
    free = (place for place in count(layout.word + 1) if place not in taken)

    def place_of(name: str, key: str, usual: Sequence[str]) -> int:
        if not name.isdecimal() and name not in usual:
            raise InputError(f"{key} has {name!r}, but no header names the columns: give the column's number")
        return int(name) - 1 if name.isdecimal() else next(free)

    return layout._replace(
        features=[place_of(name, "data.features", usual=()) for name in features],
        tags=[
            place_of(name, "data.column", usual=(*_USUAL_COLUMNS, *["feats", LEMMA] * (len(tags) > 1))) for name in tags
        ],
    )


def from_the_word_on(rows: Sequence[Sequence[str]]) -> list[list[str]]:
    """Return the rows of a table's tokens, each with its word first and then its other cells."""
    rows = [row for row in rows if any(row)]
    try:
        layout = layout_of(rows, DataSettings())
    except InputError:  # the reader will say which column the header lacks
        return [["word", "TAG"]]
    tokens = [row for row in rows[layout.header_row + 1 :] if len(row) > layout.word] or [["word"] * layout.width]
    return [[row[layout.word], *row[layout.word + 1 :], *row[: layout.word * bool(layout.header)]] for row in tokens]


def _is_header_row(cells: Sequence[str], is_first: bool) -> bool:
    """Return whether a row is the header. Below the first row, `word POS` is more likely a word with its tag."""
    return is_header(cells) and (is_first or not (cells[0].islower() and cells[1].isupper()))


def _by_header(header: Sequence[str], data: DataSettings, with_tags: bool) -> Layout:
    names = [_name_of(cell) for cell in header]

    def find(*wanted: str) -> int | None:
        return next((names.index(name) for name in wanted if name in names), None)

    def take(column: str, other_names: Sequence[str] = (), is_needed: bool = True) -> int:
        """Return a column's place, which no later column can then have. One that is not needed may be new."""
        place = int(column) - 1 if column.isdecimal() else find(_name_of(column), *other_names)
        if place is None and is_needed:
            raise InputError(f"the header has no column named {'tag' if other_names else column}, or the like")
        if place is None:
            names.append("")
            return len(names) - 1
        if place < len(names):
            names[place] = ""
        return place

    word = find(*_WORD_NAMES)
    if word is None:
        raise InputError("the header has no column named word, or the like")
    sentence = find(*_SENTENCE_NAMES)
    features = [take(name) for name in names_in(data.features)]
    tags = [take(name, _TAG_NAMES * (name in _USUAL_COLUMNS), with_tags) for name in tag_columns(data.column)]
    return Layout(width=len(header), word=word, tags=tags, features=features, sentence=sentence, header=header)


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
        return Layout(width=width, word=1, sentence=0)
    return Layout(width=width, word=1, position=0)


def _name_of(cell: str) -> str:
    return re.sub(r"[\W_]", "", cell[:40].casefold())
