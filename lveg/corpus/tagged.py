"""Represent a sentence with a tag for each word, and with any further columns that a tagger reads or predicts.

If a tagger predicts several columns, a word's tag has a cell for each of them, and the lemma comes last.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

BETWEEN_CELLS = "\t"  # of a tag
LEMMA = "lemma"
NO_VALUE = "_"


class Tagged(NamedTuple):
    words: list[str]
    tags: list[str]


class _FeaturedWords(list[str]):
    """These words bring their further columns of input along, through code that takes any list of words."""

    features: Sequence[Sequence[str]]


def with_features(words: list[str], features: Sequence[Sequence[str]]) -> list[str]:
    """Return the words with these further columns, each of which has a value for every word."""
    if not features:
        return words
    featured = _FeaturedWords(words)
    featured.features = features
    return featured


def features_of(words: Sequence[str]) -> Sequence[Sequence[str]]:
    return getattr(words, "features", ())


def part_of(words: Sequence[str], part: slice) -> list[str]:
    """Return some of the words, with their features."""
    return with_features(list(words[part]), [column[part] for column in features_of(words)])


def names_in(setting: str) -> list[str]:
    """Return the names or numbers of the columns that a setting lists between commas."""
    return [name.strip() for name in setting.split(",")] if setting else []


def tag_columns(setting: str) -> list[str]:
    """Return the columns of `data.column` in the order of a tag's cells."""
    return sorted(names_in(setting), key=LEMMA.__eq__)


def joined_cells(columns: Sequence[Iterable[str]]) -> list[str]:
    """Return each word's tag, given the words' values in each column."""
    return list(map(BETWEEN_CELLS.join, zip(*columns, strict=True)))


def by_column(tags: Sequence[str], setting: str) -> dict[str, list[str]]:
    """Split a sentence's tags into the columns of `data.column`."""
    names = tag_columns(setting)
    if len(names) == 1:
        return {names[0]: list(tags)}
    cells = [tag.split(BETWEEN_CELLS) for tag in tags]
    return {name: [own[place] for own in cells] for place, name in enumerate(names)}
