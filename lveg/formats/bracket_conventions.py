"""Infer the conventions of a bracketed file: how it writes lemmas, and which labels belong to phrases.

No single tree shows these, so the whole file is sampled.
"""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from lveg.corpus.labels import bare_label
from lveg.corpus.lemmas import evidence_in, style_of
from lveg.formats.lines import Lines

_EXCERPT = 1000  # characters
_EXCERPTS_OF_THE_FIRST_READ = 3  # each later read gives one excerpt

_PHRASE_LABEL = re.compile(r"\(\s*+([^\s()]++)\s*+(?=\()", re.ASCII)
_TAG = re.compile(r"\(\s*+([^\s()]++)\s++[^\s()*0]", re.ASCII)


class Conventions(NamedTuple):
    lemmas: str
    phrase_labels: frozenset[str]


def conventions_of(text: Iterable[Lines], expected_lemmas: str) -> Conventions:
    """Infer a file's conventions. `expected_lemmas` is the style of lemmas that the corpus has had so far."""
    excerpts = "\n".join(_excerpts(text))
    as_phrase = _bare_counts(_PHRASE_LABEL.findall(excerpts))
    as_tag = _bare_counts(_TAG.findall(excerpts))
    return Conventions(
        lemmas=style_of(evidence_in(excerpts), expected_lemmas), phrase_labels=frozenset(as_phrase - as_tag)
    )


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
