"""A constituency tree. Nothing here recurses, so depth is no limit.

Reading and drawing depend on `Tree` and not it on them, so its two shortcuts to them go through the registry.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from lveg.registry import DRAWINGS, FORMATS

_UNSAFE = re.compile(r"[()\s]", re.ASCII)
_SAFE = {ord("("): "-LRB-", ord(")"): "-RRB-"} | dict.fromkeys(map(ord, " \t\n\r\f\v"), "\u00a0")


def escape(text: str) -> str:
    """Spell a word or a label so that it reads back as one."""
    return text.translate(_SAFE) if _UNSAFE.search(text) else text


class Tree:
    """A label over trees, or a tag over one word. `str(tree)` is its bracketed line, and `tree[0]` its first child."""

    __slots__ = ("children", "label")

    def __init__(self, label: str, children: "Iterable[Tree | str]") -> None:
        self.label = label
        self.children: tuple[Any, ...] = tuple(children)

    @classmethod
    def from_string(cls, text: str) -> "Tree":
        """Read one bracketed tree, cleaned as `read_trees` cleans it."""
        return FORMATS["trees"].read_string(text)

    @property
    def is_tag(self) -> bool:
        return len(self.children) == 1 and isinstance(self.children[0], str)

    def subtrees(self) -> "Iterator[Tree]":
        """This tree and all below it, parents first and left before right."""
        pending = [self]
        while pending:
            node = pending.pop()
            yield node
            if not node.is_tag:
                pending += node.children[::-1]

    def words(self) -> list[str]:
        return [node.children[0] for node in self.subtrees() if node.is_tag]

    def tags(self) -> list[str]:
        return [node.label for node in self.subtrees() if node.is_tag]

    def spans(self) -> list[tuple[str, int, int]]:
        """Each phrase's label, first word and end, which is one past its last word. The root comes first."""
        spans: list[tuple[str, int, int]] = []
        pending: list[Tree | int] = [self]  # a number stands for the end of that span
        position = 0
        while pending:
            node = pending.pop()
            if isinstance(node, int):
                label, start, _ = spans[node]
                spans[node] = (label, start, position)
            elif node.is_tag:
                position += 1
            else:
                pending.append(len(spans))
                pending += node.children[::-1]
                spans.append((node.label, position, position))
        return spans

    def __len__(self) -> int:
        return len(self.children)

    def __bool__(self) -> bool:
        return True

    def __iter__(self) -> Iterator[Any]:
        return iter(self.children)

    def __getitem__(self, index: int | slice | tuple[int, ...] | list[int]) -> Any:
        """As in NLTK, a slice gives a list, and `tree[0, 1]` is `tree[0][1]`."""
        if isinstance(index, slice):
            return list(self.children[index])
        if not isinstance(index, tuple | list):
            return self.children[index]
        node: Any = self
        for step in index:
            if not isinstance(node, Tree):
                raise IndexError("the path goes on past a word")
            node = node.children[step]
        return node

    def __str__(self) -> str:
        parts: list[str] = []
        pending: list[Tree | None] = [self]  # None stands for a closing bracket
        while pending:
            node = pending.pop()
            if node is None:
                parts.append(")")
            elif node.is_tag:
                parts.append(f" ({escape(node.label)} {escape(node.children[0])})")
            else:
                parts.append(f" ({escape(node.label)}")
                pending.append(None)
                pending += node.children[::-1]
        return "".join(parts)[1:]

    def __repr__(self) -> str:
        return f"Tree.from_string({str(self)!r})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Tree) and to_flat(self) == to_flat(other)

    def __hash__(self) -> int:
        return hash(to_flat(self))

    def __reduce__(self) -> tuple:
        return from_flat, (to_flat(self),)

    def _repr_svg_(self) -> str:
        return "".join(DRAWINGS["svg"]([self]))


def to_flat(tree: Tree) -> tuple[tuple[str, str | int], ...]:
    """Each node's label with its word or its number of children, parents first."""
    return tuple((node.label, node.children[0] if node.is_tag else len(node.children)) for node in tree.subtrees())


def from_flat(nodes: Sequence[tuple[str, str | int]]) -> Tree:
    """Pickled trees name this function, so it must stay where it is."""
    done: list[Tree] = []
    for label, below in reversed(nodes):
        if isinstance(below, str):
            done.append(Tree(label, [below]))
        else:
            children = [done.pop() for _ in range(below)]
            done.append(Tree(label, children))
    return done[0]


_from_flat = from_flat  # as the trees that lveg 0.1 pickled name it
