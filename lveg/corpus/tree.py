"""Represent a constituency tree. Nothing here recurses, so a tree may have any depth.

The readers and the drawings import `Tree`, so `Tree` reaches them through the registry and not by an import.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from lveg.corpus.empties import FIRST_CHARACTERS, protected
from lveg.corpus.labels import bare_label, function_tags_of, index_of
from lveg.registry import DRAWINGS, FORMATS

# A leaf of a full tree is a word, an empty element, or a mark: an identifier, a code or a comment.
WORD, EMPTY, MARK = range(3)

_LONGEST_INDENT = 400  # columns
_WIDEST_LINE = 100  # of a phrase over nothing but leaves, which is then written on one line
_UNSAFE = re.compile(r"[()\s]", re.ASCII)
_SAFE = {ord("("): "-LRB-", ord(")"): "-RRB-"} | dict.fromkeys(map(ord, " \t\n\r\f\v"), "\u00a0")


def escape(text: str) -> str:
    """Spell a word or a label so that it reads back from brackets as a single token."""
    return text if text.isalnum() or not _UNSAFE.search(text) else text.translate(_SAFE)


def leaf_text(tag: str, word: str) -> str:
    """Spell a word so that it reads back from its tag's brackets as a single token, and as no empty element."""
    return escape(protected(tag, word) if word[:1] in FIRST_CHARACTERS else word)


class Tree:
    """A constituency tree is a phrase label over subtrees, or a tag over one word.

    `str(tree)` is its bracketed line. Indexing, iteration and `len` go over its children, as in NLTK. Trees with the
    same labels, words and shape are equal, every tree is true, and a tree draws itself in a notebook.

    A *full* tree is in its treebank's own notation. It has function tags and indices in its labels, and it may have
    leaves that are not words: empty elements, identifiers and comments.

    Args:
        label: The phrase's label, or the word's tag.
        children: The subtrees, or a single word.

    Attributes:
        label: The label, as it was given.
        children: The children, as a tuple.

    Example:
        >>> tree = lveg.Tree("NP", [lveg.Tree("DT", ["The"]), lveg.Tree("NN", ["dog"])])
        >>> print(tree)
        (NP (DT The) (NN dog))
        >>> tree.label, len(tree)
        ('NP', 2)
    """

    __slots__ = ("children", "label")

    def __init__(self, label: str, children: "Iterable[Tree | str]") -> None:
        self.label = label
        self.children: tuple[Any, ...] = tuple(children)

    @classmethod
    def from_string(cls, text: str, *, full: bool = False) -> "Tree":
        """Read one bracketed tree, and clean it as `read_trees` does.

        Args:
            text: One tree in Penn brackets, on any number of lines.
            full: Whether to keep the tree just as it is written.

        Returns:
            The tree. Unless it is to be full, it has no traces or function tags, and it gets an unlabelled root if it
            has no root such as ROOT.

        Raises:
            InputError: The brackets are malformed, or the text does not hold exactly one tree with words.

        Example:
            >>> print(lveg.Tree.from_string("(ROOT (S (NP-SBJ (DT The) (NN dog)) (VP (VBD ran)) (. .)))"))
            (ROOT (S (NP (DT The) (NN dog)) (VP (VBD ran)) (. .)))
        """
        return FORMATS["trees"].read_string(text, full)

    @property
    def is_tag(self) -> bool:
        """Tell whether this node is a preterminal, which is a tag over one word.

        Returns:
            True for a preterminal, and False for a phrase.

        Example:
            >>> tree = lveg.Tree("VP", [lveg.Tree("VBD", ["ran"])])
            >>> tree.is_tag, tree[0].is_tag
            (False, True)
        """
        return len(self.children) == 1 and isinstance(self.children[0], str)

    @property
    def is_word(self) -> bool:
        """Tell whether this node is a tag over a word. In a full tree, other leaves are empty elements and marks.

        Example:
            >>> tree = lveg.Tree.from_string("(S (NP-SBJ (-NONE- *PRO*)) (VP (VB Go)))", full=True)
            >>> tree[0, 0].is_word, tree[1, 0].is_word
            (False, True)
        """
        return len(self.children) == 1 and isinstance(self.children[0], str)

    @property
    def category(self) -> str:
        """This is the label without its function tags and its index.

        Example:
            >>> tree = lveg.Tree.from_string("(NP-SBJ-1 (PRP It))", full=True)
            >>> tree.category, tree.function_tags, tree.index
            ('NP', ('SBJ',), 1)
        """
        return bare_label(self.label)

    @property
    def function_tags(self) -> tuple[str, ...]:
        """These are the label's function tags, in order."""
        return function_tags_of(self.label)

    @property
    def index(self) -> int | None:
        """This is the index on the label, which ties a trace to its antecedent, or None."""
        return index_of(self.label)

    @property
    def lemma(self) -> str | None:
        """This is the lemma of a word in a full tree, if its treebank gives one, and otherwise None."""
        return None

    def subtrees(self) -> "Iterator[Tree]":
        """Walk the tree in preorder: parents first, and left before right.

        Returns:
            An iterator over this tree and every node below it, including the preterminals.

        Example:
            >>> tree = lveg.Tree.from_string("(ROOT (S (NP (DT The) (NN dog)) (VP (VBD ran)) (. .)))")
            >>> [node.label for node in tree.subtrees()]
            ['ROOT', 'S', 'NP', 'DT', 'NN', 'VP', 'VBD', '.']
        """
        pending = [self]
        while pending:
            node = pending.pop()
            yield node
            if not node.is_tag:
                pending += node.children[::-1]

    def words(self) -> list[str]:
        """List the words of the tree.

        Returns:
            The words from left to right.

        Example:
            >>> lveg.Tree.from_string("(ROOT (S (NP (DT The) (NN dog)) (VP (VBD ran)) (. .)))").words()
            ['The', 'dog', 'ran', '.']
        """
        return [node.children[0] for node in self.subtrees() if node.is_word]

    def tags(self) -> list[str]:
        """List the part-of-speech tags of the tree.

        Returns:
            One tag for each word, from left to right.

        Example:
            >>> lveg.Tree.from_string("(ROOT (S (NP (DT The) (NN dog)) (VP (VBD ran)) (. .)))").tags()
            ['DT', 'NN', 'VBD', '.']
        """
        return [node.label for node in self.subtrees() if node.is_word]

    def spans(self) -> list[tuple[str, int, int]]:
        """List the labelled spans of the tree's phrases, without the preterminals.

        Returns:
            Each phrase's `(label, start, end)` in preorder, so that the root comes first. Words count from 0, and
            `end` is one past the phrase's last word. In a full tree, a phrase with no words ends where it starts.

        Example:
            >>> lveg.Tree.from_string("(ROOT (S (NP (DT The) (NN dog)) (VP (VBD ran)) (. .)))").spans()
            [('ROOT', 0, 4), ('S', 0, 4), ('NP', 0, 2), ('VP', 2, 3)]
        """
        spans: list[tuple[str, int, int]] = []
        pending: list[Tree | int] = [self]  # a number stands for the end of that span
        position = 0
        while pending:
            node = pending.pop()
            if isinstance(node, int):
                label, start, _ = spans[node]
                spans[node] = (label, start, position)
            elif node.is_tag:
                position += node.is_word
            else:
                pending.append(len(spans))
                pending += node.children[::-1]
                spans.append((node.label, position, position))
        return spans

    def indented(self) -> str:
        """Write the tree on several lines, as the files of the Penn treebanks do.

        Returns:
            The brackets, with each child of a phrase below the first. No line but the first starts at the margin.

        Example:
            >>> print(lveg.Tree.from_string("(ROOT (S (NP (DT The) (NN dog)) (VP (VBD ran)) (. .)))").indented())
            (ROOT (S (NP (DT The) (NN dog))
                     (VP (VBD ran))
                     (. .)))
        """
        parts = []
        pending: list[tuple[Tree, int] | str] = [(self, 0)]  # a node with its column, or text to write
        while pending:
            item = pending.pop()
            if isinstance(item, str):
                parts.append(item)
                continue
            node, column = item
            is_flat = node.is_tag or all(child.is_tag for child in node.children)
            if is_flat and (len(node.children) <= 1 or column + len(str(node)) <= _WIDEST_LINE):
                parts.append(str(node))
                continue
            parts.append(f"({escape(node.label)} ")
            column = min(column + len(parts[-1]), _LONGEST_INDENT)
            pending.append(")")
            for child in reversed(node.children):
                pending += [(child, column), "\n" + " " * column]
            pending.pop()
        return "".join(parts)

    def __len__(self) -> int:
        return len(self.children)

    def __bool__(self) -> bool:
        return True

    def __iter__(self) -> Iterator[Any]:
        return iter(self.children)

    def __getitem__(self, index: int | slice | tuple[int, ...] | list[int]) -> Any:
        """Look up a child or a descendant, as in NLTK.

        Args:
            index: A child's number, a slice, or a path of numbers, so that `tree[0, 1]` is `tree[0][1]`.

        Returns:
            The subtree or the word at that place, or a list of children for a slice.

        Raises:
            IndexError: There is no such child, or the path goes on past a word.

        Example:
            >>> tree = lveg.Tree.from_string("(ROOT (S (NP (DT The) (NN dog)) (VP (VBD ran)) (. .)))")
            >>> print(tree[0, 1])
            (VP (VBD ran))
        """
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
            elif len(node.children) == 1 and isinstance(node.children[0], str):  # `is_tag`, without its call
                text = node.written if isinstance(node, Leaf) else leaf_text(node.label, node.children[0])
                parts.append(f" ({escape(node.label)} {text})")
            else:
                parts.append(f" ({escape(node.label)}")
                pending.append(None)
                pending += node.children[::-1]
        return "".join(parts)[1:]

    def __repr__(self) -> str:
        is_full = any(isinstance(node, Leaf) for node in self.subtrees())
        return f"Tree.from_string({str(self)!r}{', full=True' * is_full})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Tree) and to_flat(self) == to_flat(other)

    def __hash__(self) -> int:
        return hash(to_flat(self))

    def __reduce__(self) -> tuple:
        return from_flat, (to_flat(self),)

    def _repr_svg_(self) -> str:
        return "".join(DRAWINGS["svg"]([self]))


class Leaf(Tree):
    """A leaf of a full tree has this class if it is more than a tag over a word, or is no word at all."""

    __slots__ = ("kind", "written")

    def __init__(self, label: str, text: str, kind: int, written: str | None = None) -> None:
        """The `text` is the word without its lemma, and `written` is all that follows the label in the brackets."""
        self.label = label
        self.children = (text,)
        self.kind = kind
        self.written = written if written is not None else leaf_text(label, text) if kind == WORD else escape(text)

    @property
    def is_word(self) -> bool:
        return self.kind == WORD

    @property
    def lemma(self) -> str | None:
        word = leaf_text(self.label, self.children[0])
        rest = self.written[len(word) + 1 :] if self.is_word and self.written.startswith(word) else ""
        in_a_node = re.search(r"\(lemma ([^()]*)\)", rest)
        return in_a_node[1] if in_a_node else rest.partition("(")[0].strip() or None


def to_flat(tree: Tree) -> tuple[tuple, ...]:
    """Return each node's label with its word or its number of children, in preorder. A `Leaf` has all its fields."""
    return tuple(
        (node.label, node.children[0], node.kind, node.written)
        if isinstance(node, Leaf)
        else (node.label, node.children[0] if node.is_tag else len(node.children))
        for node in tree.subtrees()
    )


def from_flat(nodes: Sequence[Sequence[Any]]) -> Tree:
    """Rebuild a tree from the result of `to_flat`. Pickled trees name this function, so it must stay where it is."""
    done: list[Tree] = []
    for label, below, *of_leaf in reversed(nodes):
        if of_leaf:
            done.append(Leaf(label, below, *of_leaf))
        elif isinstance(below, str):
            done.append(Tree(label, [below]))
        else:
            children = [done.pop() for _ in range(below)]
            done.append(Tree(label, children))
    return done[0]


_from_flat = from_flat  # trees that lveg 0.1 pickled use this name
