"""Take a treebank's label apart. `NP-SBJ-1` has the category `NP`, the function tag `SBJ` and the index 1."""

import re
from functools import lru_cache

OPEN = "?"  # in a partly bracketed sentence, this label is left to the parser

_FEATURES = re.compile(r"(?<=.)##.*##$")
_INDEX = re.compile(r"(?<=.)[-=][0-9]+(?=$|[-=])")
_BARE = re.compile(r"-[^-=]*-|.(?:-[LR]RB-|[^-=])*+", re.DOTALL)  # German's tag `$(` is written `$-LRB-`
_BINDING_INDEX = re.compile(r"(?<=.)-([0-9]{1,9})(?=$|[-=])")  # one after `=` marks gapping, and binds no trace


@lru_cache(4096)
def bare_label(label: str, function_tags: bool = False, separators: str = "") -> str:
    """Strip a label's features, indices and function tags. Any of the `separators` begins a function tag too.

    `NP-SBJ-1` becomes `NP`, or `NP-SBJ` with `function_tags`. `-LRB-` and `ADVP|PRT` stay as they are.
    """
    label = _FEATURES.sub("", label[:200]) + label[200:]
    if function_tags:
        return _INDEX.sub("", label)
    for separator in separators:
        label = label[:1] + label[1:].partition(separator)[0]
    match = _BARE.match(label)
    return match.group() if match else label


@lru_cache(4096)
def function_tags_of(label: str, separators: str = "") -> tuple[str, ...]:
    suffix = bare_label(label, function_tags=True).removeprefix(bare_label(label, separators=separators))
    return tuple(filter(None, re.split(f"[-={re.escape(separators)}]", suffix)))


@lru_cache(4096)
def without_indices(text: str) -> str:
    """Strip the indices of a label, or of an empty element's own text, as in `*T*-1`."""
    return _INDEX.sub("", text)


@lru_cache(4096)
def index_of(text: str) -> int | None:
    """Return the index of a label or of an empty element's own text, if it has one."""
    match = _BINDING_INDEX.search(text)
    return int(match[1]) if match else None


@lru_cache(4096)
def largest_index(label: str) -> int:
    """Return the largest index of any kind on a label, or 0."""
    return max((int(own[1:10]) for own in _INDEX.findall(label)), default=0)
