"""Build full trees. Whatever cleaning would drop is kept, and its leaves are told apart from the words."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from lveg.corpus import cleaning
from lveg.corpus.cleaning import (
    WORDLESS_PHRASES,
    WRAPPERS,
    Cleaning,
    has_identifier,
    is_header,
    is_null_word,
    single_root,
)
from lveg.corpus.findings import Note
from lveg.corpus.labels import OPEN, bare_label
from lveg.corpus.tree import EMPTY, MARK, WORD, Leaf, Tree, escape, leaf_text


@dataclass(frozen=True)
class Keeping(Cleaning):
    """A keeping takes the place of a cleaning in a reader. It judges every node by the same rules."""

    def tag(self, label: str, word: str, rest: str = "") -> Tree | None:
        return self._leaf(label, word, f"{escape(word)} {rest}" if rest else escape(word))

    def uncounted_tag(self, label: str, word: str) -> tuple[Tree | None, Note | None]:
        return self.tag(label, word), None

    def full_leaf(self, leaf: Leaf) -> Tree | None:
        return leaf

    def phrase(self, label: str, children: Sequence[Tree]) -> Tree | None:
        if not children:
            return None
        tree = Tree(label, children)
        return _marked(tree, EMPTY if label == "-NONE-" else MARK) if label in WORDLESS_PHRASES else tree

    def labelled(self, label: str, children: Sequence[Tree]) -> Tree:
        return Tree(label, children)

    def root(self, tree: Tree) -> Tree | None:
        """Mark the tree's header, or its identifier and its null words. It gets no root that it was not given."""
        if tree.is_tag or tree.label not in WRAPPERS:
            return _marked(tree, MARK) if is_header(tree) and not self.is_first_reading else tree
        root = single_root(tree)
        return self._within_root(root) if root is tree else Tree(tree.label, [self._within_root(root)])

    def _within_root(self, root: Tree) -> Tree:
        first = next((child for child in root.children if _has_words(child)), root)
        if is_header(first) and not self.is_first_reading:
            return Tree(root.label, [_marked(own, MARK) if own is first else own for own in root.children])
        if not has_identifier(root):
            return root
        root = Tree(
            root.label, [_marked(own, MARK) if own.label == "ID" and own.is_tag else own for own in root.children]
        )
        return _with_kinds(root, _kind_beside_identifier) if _may_hide_more(root) else root

    def _leaf(self, label: str, word: str, written: str) -> Tree:
        cleaned, note = super().uncounted_tag(label, word)
        if cleaned is None:
            return Leaf(label, word, MARK if note == cleaning.MARK else EMPTY, written)
        [plain] = cleaned.words()
        is_bracket = not cleaned.is_tag or bare_label(label, separators=self.separators) in self.never_tags
        tag = OPEN if is_bracket else label
        leaf = Tree(tag, (plain,)) if written == leaf_text(tag, plain) else Leaf(tag, plain, WORD, written)
        return Tree(label, (leaf,)) if is_bracket else leaf


def _has_words(tree: Tree) -> bool:
    return any(node.is_word for node in tree.subtrees())


def _may_hide_more(root: Tree) -> bool:
    """Say quickly whether any word of a tree that has an identifier could be a null word or another identifier."""
    nodes = [root]
    for node in nodes:
        below = node.children[0]
        if type(below) is not str:
            nodes += node.children
        elif (below in ("*", "0") or node.label == "ID") and node.is_word:
            return True
    return False


def _kind_beside_identifier(word: Tree) -> int:
    if word.label == "ID":
        return MARK
    return EMPTY if is_null_word(word) else WORD


def _marked(tree: Tree, kind: int) -> Tree:
    return _with_kinds(tree, lambda _: kind)


def _with_kinds(tree: Tree, kind_of: Callable[[Tree], int]) -> Tree:
    """Return the tree with each of its words turned into a leaf of the kind that `kind_of` gives it."""
    done: list[Tree] = []
    for node in reversed(list(tree.subtrees())):
        if not node.is_tag:
            done.append(Tree(node.label, [done.pop() for _ in node.children]))
        elif node.is_word and (kind := kind_of(node)) != WORD:
            done.append(Leaf(node.label, node.children[0], kind, node.written if isinstance(node, Leaf) else None))
        else:
            done.append(node)
    return done[0]
