"""Judge whether the cells of a file are words and tags. A list of names or a log has cells between spaces too."""

import re
from collections.abc import Sequence

_ROWS_THAT_REPEAT_TAGS = 40  # so many rows are sure to have some tag twice
_MOST_SPACES_IN_A_WORD = 3
_LONGEST_TAG = 300  # a bundle of morphological features is long
_CODE = re.compile(r"\w[\"{}<>]|[\"{}<]\w|\w\(\w+:|://")  # as in JSON, markup, nested terms and addresses
_DECIMAL = re.compile(r"[-+]?[0-9]*\.[0-9]+(?:e[-+]?[0-9]+)?")


def are_tagged_words(rows: Sequence[Sequence[str]]) -> bool:
    """Say whether the rows begin with words, and have a later column that could hold their tags."""
    if not _mostly([row[0].count(" ") <= _MOST_SPACES_IN_A_WORD and not _CODE.search(row[0][:200]) for row in rows]):
        return False
    columns = ([row[column] for row in rows if len(row) > column] for column in range(1, min(max(map(len, rows)), 30)))
    return any(_are_tags(cells) for cells in columns if 2 * len(cells) > len(rows))


def _are_tags(cells: Sequence[str]) -> bool:
    repeats = len(cells) < _ROWS_THAT_REPEAT_TAGS or len(set(cells)) <= 0.9 * len(cells)
    return repeats and _mostly(list(map(_could_be_a_tag, cells)))


def _could_be_a_tag(cell: str) -> bool:
    is_short = len(cell) <= _LONGEST_TAG and cell.count(" ") <= 1
    return is_short and not _DECIMAL.fullmatch(cell) and (cell[:1] == "<" or not _CODE.search(cell))


def _mostly(votes: Sequence[bool]) -> bool:
    return 2 * sum(votes) > len(votes)
