"""What only the whole of a bracketed file can tell: how it writes lemmas, and which labels are those of phrases."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from lveg.corpus.cleaning import bare_label
from lveg.corpus.lemmas import evidence_in, style_of
from lveg.formats.lines import Lines

_FIRST_EXCERPT = 30_000  # characters
_LATER_EXCERPT = 2_000

_PHRASE_LABEL = re.compile(r"\(\s*+([^\s()]++)\s*+(?=\()", re.ASCII)
_TAG = re.compile(r"\(\s*+([^\s()]++)\s++[^\s()*0]", re.ASCII)


class Habits(NamedTuple):
    lemmas: str
    phrase_labels: frozenset[str]


def habits_of(text: Iterable[Lines], expected_lemmas: str) -> Habits:
    excerpts = "\n".join(_excerpts(text))
    as_phrase = _bare_counts(_PHRASE_LABEL.findall(excerpts))
    as_tag = _bare_counts(_TAG.findall(excerpts))
    return Habits(lemmas=style_of(evidence_in(excerpts), expected_lemmas), phrase_labels=frozenset(as_phrase - as_tag))


def _excerpts(text: Iterable[Lines]) -> Iterator[str]:
    """From every part of the file, which tells as much as all of it would."""
    size = _FIRST_EXCERPT
    for lines in text:
        yield "\n".join(lines.texts[: size // 10])[:size]
        size = _LATER_EXCERPT


def _bare_counts(labels: list[str]) -> Counter[str]:
    counts: Counter[str] = Counter()
    for label, count in Counter(labels).items():
        counts[bare_label(label)] += count
    return counts
