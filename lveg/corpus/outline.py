"""An outline is a full tree as lists, in which labels can be changed and subtrees inserted without rebuilding it."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import NamedTuple, TypeVar

from lveg.corpus.cleaning import single_root
from lveg.corpus.empties import protected
from lveg.corpus.tree import EMPTY, WORD, Leaf, Tree, escape, leaf_text

Node = TypeVar("Node")


class Extra(NamedTuple):
    """An extra is a largest subtree that has no words, such as an empty subject or an identifier."""

    phrase: int  # its parent
    position: int  # the number of words before it
    tree: Tree


def empty_leaves_of(tree: Tree) -> list[Leaf]:
    return [node for node in tree.subtrees() if isinstance(node, Leaf) and node.kind == EMPTY]


@dataclass(slots=True)
class Outline:
    labels: list[str]  # [phrases] of the root and of the phrases that have words, in preorder
    starts: list[int]  # [phrases]
    ends: list[int]  # [phrases]
    words: list[str]
    tags: list[str]  # [words]
    written: dict[int, str]  # by position, each word that is written with more, such as a lemma
    extras: list[Extra]  # those at one position of a phrase are in order

    @classmethod
    def of(cls, root: Tree) -> "Outline":
        """Make the outline of a tree that has a phrase at its top."""
        labels: list[str] = []
        starts: list[int] = []
        ends: list[int] = []
        leaves: list[Tree] = []
        extras: list[Extra] = []
        opened: list[tuple[int, Tree, int]] = []  # each open phrase's number and node, and the extras before it
        pending: list[Tree | None] = [root]  # None stands for the end of a phrase
        while pending:
            node = pending.pop()
            if node is None:
                phrase, node, earlier_extras = opened.pop()
                ends[phrase] = len(leaves)
                if starts[phrase] == len(leaves) and opened:
                    del labels[phrase:], starts[phrase:], ends[phrase:], extras[earlier_extras:]
                    extras.append(Extra(opened[-1][0], len(leaves), node))
            elif type(node) is Leaf and node.kind != WORD:
                extras.append(Extra(opened[-1][0], len(leaves), node))
            elif isinstance(node.children[0], str):
                leaves.append(node)
            else:
                opened.append((len(labels), node, len(extras)))
                labels.append(node.label)
                starts.append(len(leaves))
                ends.append(0)
                pending.append(None)
                pending += node.children[::-1]
        return cls(
            labels=labels,
            starts=starts,
            ends=ends,
            words=[leaf.children[0] for leaf in leaves],
            tags=[leaf.label for leaf in leaves],
            written={position: leaf.written for position, leaf in enumerate(leaves) if type(leaf) is Leaf},
            extras=extras,
        )

    @classmethod
    def of_syntax(cls, full_tree: Tree) -> "Outline":
        """Make the outline of a full tree under one root, and without its lemmas, identifiers and comments."""
        outline = cls.of(single_root(full_tree))
        outline.written = {}
        outline.extras = [extra for extra in outline.extras if empty_leaves_of(extra.tree)]
        return outline

    def tree(self) -> Tree:
        leaves = list(map(Tree, self.tags, zip(self.words)))
        for position, written in self.written.items():
            leaves[position] = Leaf(self.tags[position], self.words[position], WORD, written)
        return self._built(leaves, Tree, lambda tree: tree)

    def line(self) -> str:
        """Return `str(self.tree())` without building the tree."""
        texts = list(map(leaf_text, self.tags, self.words))
        for position, written in self.written.items():
            texts[position] = written
        leaves = [f"({tag} {text})" for tag, text in zip(map(escape, self.tags), texts, strict=True)]
        return self._built(leaves, lambda label, children: f"({escape(label)} {' '.join(children)})", str)

    def _built(self, highest: list[Node], join: Callable[[str, list[Node]], Node], of: Callable[[Tree], Node]) -> Node:
        """Join leaves into phrases from the bottom up. `highest` keeps the highest node that starts at each word.

        An extra whose position lies inside a child of its phrase comes after that child.
        """
        end_of = list(range(1, len(highest) + 1))
        extras_of = defaultdict(list)
        for phrase, position, tree in sorted(self.extras, key=lambda extra: extra.position)[::-1]:
            extras_of[phrase].append((position, of(tree)))
        for phrase in range(len(self.labels) - 1, -1, -1):
            start = position = self.starts[phrase]
            end = self.ends[phrase]
            waiting = extras_of.get(phrase)  # with the first one last
            children = []
            while position < end:
                while waiting and waiting[-1][0] <= position:
                    children.append(waiting.pop()[1])
                children.append(highest[position])
                position = end_of[position]
            while waiting:
                children.append(waiting.pop()[1])
            node = join(self.labels[phrase], children)
            if phrase:
                highest[start] = node
                end_of[start] = end
        return node

    def protect_starred_words(self) -> None:
        """Spell the words for a file in which `*word*` would be an empty element."""
        for position, word in enumerate(self.words):
            if word.startswith("*"):
                self.written.setdefault(position, escape(protected(self.tags[position], word, among_stars=True)))

    def stack(self, stacks: Mapping[int, Sequence[str]]) -> None:
        """Replace each of these phrases by a unary chain with these labels, top first. The lowest keeps its extras."""
        chains = [stacks.get(phrase) or (label,) for phrase, label in enumerate(self.labels)]
        self.labels = [label for chain in chains for label in chain]
        self.starts = [start for start, chain in zip(self.starts, chains, strict=True) for _ in chain]
        self.ends = [end for end, chain in zip(self.ends, chains, strict=True) for _ in chain]
        after = list(accumulate(map(len, chains)))
        self.extras = [extra._replace(phrase=after[extra.phrase] - 1) for extra in self.extras]

    def chains(self, categories: Sequence[str]) -> list[range]:
        """Group the phrases into the X-over-X chains that cleaning would merge, given each one's cleaned label."""
        keys = list(zip(categories, self.starts, self.ends, strict=True))
        firsts = [phrase for phrase, key in enumerate(keys) if not phrase or key != keys[phrase - 1]]
        return list(map(range, firsts, [*firsts[1:], len(keys)]))
