"""What a parser is asked, and what it answers."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from lveg.corpus.tree import Tree
from lveg.forest.constraints import Bracket


@dataclass(frozen=True)
class Query:
    words: Sequence[str]
    tags: Sequence[str | None] | None = None  # to keep; None leaves a word's tag open
    require: Sequence[Bracket] = ()
    forbid: Sequence[Bracket] = ()
    trees: Sequence[Tree] = ()  # another parser's best trees: only their constituents are allowed

    @property
    def masked(self) -> bool:
        return bool(self.require or self.forbid or self.trees)


@dataclass(frozen=True)
class Wanted:
    kbest: int = 1
    confidence: bool = False
    constituents: bool = False
    decoder: str | None = None  # None for the model's own
    root: str | None = None  # None for the treebank's own


class Constituent(NamedTuple):
    label: str
    start: int
    end: int
    posterior: float


@dataclass(frozen=True)
class Parse:
    tree: Tree
    fallback: str = ""  # why this is not a tree that the model chose, if it is not
    log_prob: float | None = None  # log P(tree | words)
    constituents: Sequence[Constituent] = ()  # the phrases below the root, parents first


def nest(words: Sequence[str], tags: Sequence[str], brackets: Sequence[tuple[int, int, str]], root: str) -> Tree:
    """Build the tree that has just these brackets, of which no two cross. Of two on one span, the first is on top."""
    waiting = sorted(brackets, key=lambda bracket: (bracket[0], -bracket[1]))[::-1]
    opened: list[tuple[int, str, list[Tree]]] = [(len(words) + 1, root, [])]
    for i, (word, tag) in enumerate(zip(words, tags, strict=True)):
        while waiting and waiting[-1][0] == i:
            _, end, label = waiting.pop()
            opened.append((end, label, []))
        opened[-1][2].append(Tree(tag, (word,)))
        while opened[-1][0] == i + 1:
            _, label, children = opened.pop()
            opened[-1][2].append(Tree(label, children))
    return Tree(root, opened[0][2])
