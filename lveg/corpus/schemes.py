"""Tags such as `B-PER` and `I-PER` mark spans, by one of three schemes.

In IOB2, every span begins with B and goes on with I. In IOB1, a span is all I, and has a B only if it follows a span of
its type. In BIOES, a span is B, any I and then E, or else a single S. In all three, O is outside any span.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache

from lveg.corpus.tagged import BETWEEN_CELLS

IOB1, IOB2, BIOES = SCHEMES = ("iob1", "iob2", "bioes")
OUTSIDE = "O"  # also stands for either end of a sentence

_SPAN_TAG = re.compile(r"([BIESLUM])(?:[-_](.+))?", re.DOTALL)
_USUAL_PREFIX = {"L": "E", "U": "S", "M": "I"}  # of BILOU and BMES


@lru_cache(4096)
def parts_of(tag: str) -> tuple[str, str]:
    """Return a tag's prefix and its type. A tag that marks no span has neither, unless it is O.

    Of a tag with several cells, only the first can mark spans.
    """
    tag, _, _ = tag.partition(BETWEEN_CELLS)
    match = _SPAN_TAG.fullmatch(tag)
    if not match:
        return OUTSIDE if tag == OUTSIDE else "", ""
    return _USUAL_PREFIX.get(match[1], match[1]), match[2] or "_"


def are_span_tags(tags: Iterable[str]) -> bool:
    prefixes = {parts_of(tag)[0] for tag in tags}
    return "" not in prefixes and not prefixes.isdisjoint("BI")


def continues(before: str, tag: str) -> bool:
    """Say whether a tag goes on with the span of the tag before it."""
    (prefix_before, type_before), (prefix, own_type) = parts_of(before), parts_of(tag)
    return prefix_before in ("B", "I") and prefix in ("I", "E") and own_type == type_before


def spans_of(tags: Sequence[str]) -> list[tuple[str, int, int]]:
    """List the spans as `conlleval` finds them, in any scheme. A tag that continues nothing begins a span."""
    spans: list[tuple[str, int, int]] = []
    for word, tag in enumerate(tags):
        if word and continues(tags[word - 1], tag):
            label, start, _ = spans[-1]
            spans[-1] = (label, start, word + 1)
        elif own_type := parts_of(tag)[1]:
            spans.append((own_type, word, word + 1))
    return spans


def is_legal(scheme: str, before: str, tag: str) -> bool:
    (prefix_before, type_before), (prefix, own_type) = parts_of(before), parts_of(tag)
    if scheme == IOB1:
        return prefix != "B" or own_type == type_before
    must_continue = prefix in ("I", "E") or (scheme == BIOES and prefix_before in ("B", "I"))
    return continues(before, tag) or not must_continue


def scheme_of(pairs: Mapping[tuple[str, str], float]) -> str:
    """Return the scheme that the fewest of these counted pairs of tags break. BIOES needs an E or an S among them."""
    has_ends = any(parts_of(tag)[0] in ("E", "S") for _, tag in pairs)
    candidates = (BIOES,) if has_ends else (IOB2, IOB1)
    return min(candidates, key=lambda own: sum(count for pair, count in pairs.items() if not is_legal(own, *pair)))
