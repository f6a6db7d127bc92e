"""Split what differs between two trees of the same words into parts that can each be mended alone."""

from collections import Counter
from typing import NamedTuple

from lveg.corpus.tree import Tree
from lveg.models.inference.marginals import Span


class Difference(NamedTuple):
    """One tree `has` some phrases or a tag, where the other has these `instead`."""

    has: list[Span]
    instead: list[Span]
    is_of_a_tag: bool = False

    @property
    def extent(self) -> tuple[int, int]:
        spans = [*self.has, *self.instead]
        return min(start for _, start, _ in spans), max(end for _, _, end in spans)


def differences(tree: Tree, other: Tree) -> list[Difference]:
    """Two phrases are in one part if they cross or are over the same words, since one must then give way."""
    own, others = (Counter(side.spans()[1:]) for side in (tree, other))
    parts = [Difference(has=[span], instead=[]) for span in (own - others).elements()]
    for span in (others - own).elements():
        joined = [part for part in parts if any(_conflict(span, rival) for rival in part.has)]
        parts = [part for part in parts if not any(part is one for one in joined)]
        has = [rival for part in joined for rival in part.has]
        parts.append(Difference(has=has, instead=[*(one for part in joined for one in part.instead), span]))
    for word, (tag, other_tag) in enumerate(zip(tree.tags(), other.tags(), strict=True)):
        if tag != other_tag:
            parts.append(Difference([(tag, word, word + 1)], [(other_tag, word, word + 1)], is_of_a_tag=True))
    return parts


def _conflict(one: Span, other: Span) -> bool:
    (start, end), (other_start, other_end) = sorted([one[1:], other[1:]])
    return (start, end) == (other_start, other_end) or start < other_start < end < other_end
