"""Infer the conventions of a bracketed file: how it writes words, lemmas and empty elements.

No single tree shows these, so the whole file is sampled.
"""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from lveg.corpus.empties import is_phrase_label
from lveg.corpus.fields import FIELDS
from lveg.corpus.labels import bare_label
from lveg.corpus.lemmas import NONE, evidence_in, style_of
from lveg.formats.lines import Lines

_EXCERPT = 1000  # characters
_EXCERPTS_OF_THE_FIRST_READ = 3  # each later read gives one excerpt

_PHRASE_LABEL = re.compile(r"\(\s*+([^\s()]++)\s*+(?=\()", re.ASCII)
_TAG = re.compile(r"\(\s*+([^\s()]++)\s++[^\s()*0]", re.ASCII)
_WORD = re.compile(r"\(\s*+[^\s()]++\s++([^\s()]++)\s*+\)", re.ASCII)
_BRACKETED_WORD = re.compile(r"(\([^\s()]++)\s*+\(([^\s()]++)\)\s*+\)", re.ASCII)
_OVER_STARS = re.compile(r"\(\s*+([^\s()]++)\s++\*[^\s()*]++\*", re.ASCII)


class Conventions(NamedTuple):
    lemmas: str = NONE
    phrase_labels: frozenset[str] = frozenset()
    stars_are_empty: bool = False  # its empty elements stand right under phrases, as in (NP *pro*), with no -NONE-
    has_words_in_brackets: bool = False  # as in (DT (The))
    has_fields: bool = False  # as in (NP {turkish=kedi}{english=cat})


def conventions_of(text: Iterable[Lines], expected_lemmas: str) -> Conventions:
    """Infer a file's conventions. `expected_lemmas` is the style of lemmas that the corpus has had so far."""
    excerpts = "\n".join(_excerpts(text))
    words = _WORD.findall(excerpts)
    has_words_in_brackets = len(_BRACKETED_WORD.findall(excerpts)) > len(words)
    if has_words_in_brackets:
        excerpts = without_brackets_around_words(excerpts)
    as_phrase = _bare_counts(_PHRASE_LABEL.findall(excerpts))
    as_tag = _bare_counts(_TAG.findall(excerpts))
    phrase_labels = frozenset(as_phrase - as_tag)
    over_stars = set() if "-NONE-" in excerpts else set(_OVER_STARS.findall(excerpts))
    has_fields = 2 * sum(word[0] == "{" and bool(FIELDS.fullmatch(word)) for word in words) > len(words)
    return Conventions(
        lemmas=NONE if has_fields else style_of(evidence_in(excerpts), expected_lemmas),
        phrase_labels=phrase_labels,
        stars_are_empty=any(is_phrase_label(label, of_the_file=phrase_labels) for label in over_stars),
        has_words_in_brackets=has_words_in_brackets,
        has_fields=has_fields,
    )


def without_brackets_around_words(text: str) -> str:
    return _BRACKETED_WORD.sub(r"\1 \2)", text)


def _excerpts(text: Iterable[Lines]) -> Iterator[str]:
    """Yield excerpts from every part of the file, which tell as much as the whole text would."""
    count = _EXCERPTS_OF_THE_FIRST_READ
    for lines in text:
        read = "\n".join(lines.texts)
        if len(read) <= count * _EXCERPT:
            yield read
        else:
            yield from (read[start : start + _EXCERPT] for start in range(0, len(read), len(read) // count + 1))
        count = 1


def _bare_counts(labels: list[str]) -> Counter[str]:
    counts: Counter[str] = Counter()
    for label, count in Counter(labels).items():
        counts[bare_label(label)] += count
    return counts
