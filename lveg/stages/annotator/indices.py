"""Number the ties between a tree's traces and their antecedents."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import count
from typing import NamedTuple

from lveg.corpus.labels import index_of, largest_index
from lveg.corpus.outline import Extra, Outline
from lveg.stages.annotator.inventory import Template

_subtree = lru_cache(4096)(Template.tree)  # most subtrees recur, with the same small indices


class Trace(NamedTuple):
    """This is a subtree to insert. It has at most one antecedent, which is a phrase or another such subtree."""

    phrase: int
    position: int
    template: Template
    bound_by_phrase: int  # or 0, since the root binds nothing
    bound_by_trace: int  # or -1


def insert_with_indices(outline: Outline, traces: Sequence[Trace]) -> None:
    """Insert the subtrees, and put indices on them and on their antecedents. An index that the tree has stays."""
    unused = count(max(map(largest_index, [*outline.labels, *outline.tags])) + 1)
    of_antecedent = [0] * len(traces)
    as_antecedent = [0] * len(traces)
    for number in range(len(traces)):
        last = _last_to_share(traces, number)
        phrase, other = traces[last].bound_by_phrase, traces[last].bound_by_trace
        if phrase:
            if index_of(outline.labels[phrase]) is None:
                outline.labels[phrase] += f"-{next(unused)}"
            of_antecedent[number] = index_of(outline.labels[phrase]) or 0
        elif other >= 0:
            as_antecedent[other] = as_antecedent[other] or next(unused)
            of_antecedent[number] = as_antecedent[other]
    for trace, *indices in zip(traces, of_antecedent, as_antecedent, strict=True):
        outline.extras.append(Extra(trace.phrase, trace.position, _subtree(trace.template, *indices)))


def _last_to_share(traces: Sequence[Trace], number: int) -> int:
    """Follow a chain for as long as its members share one index, and return the last trace that is bound on the way.

    In a loop, that is the one that the loop's first member binds.
    """
    way = [number]
    while (other := traces[way[-1]].bound_by_trace) >= 0 and traces[other].template.shares_its_index:
        if other in way:
            loop = way[way.index(other) :]
            return loop[loop.index(min(loop)) - 1]
        if not traces[other].bound_by_phrase and traces[other].bound_by_trace < 0:
            break
        way.append(other)
    return way[-1]
