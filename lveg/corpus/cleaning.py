"""Remove what is not syntax from trees: traces, function tags, indices, features, lemmas and identifiers."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from lveg.corpus.empties import STARRED, is_empty, is_english_empty, protected, unprotected
from lveg.corpus.fields import field_of
from lveg.corpus.findings import Note
from lveg.corpus.labels import OPEN, bare_label
from lveg.corpus.lemmas import NONE, without_lemma
from lveg.corpus.tree import EMPTY, Leaf, Tree

WRAPPERS = frozenset(("", "ROOT", "TOP", "VROOT", "S1", "root", "top"))
WORDLESS_PHRASES = ("-NONE-", "CODE", "METADATA")

EMPTY_ELEMENT = Note("dropped {} empty elements")
MARK = Note("dropped {} identifiers, codes and comments")
LEMMA = Note("cut the lemmas off {} words; data.lemmas overrules that")

_INNER_WRAPPERS = ("", "ROOT", "TOP", "VROOT")  # under another wrapper, one of these only doubles it
_SYMBOLS = ("NUM", "CD", "SYM", "LS", "NFP", "PUNC")


def under_root(tree: Tree) -> Tree:
    """Return the tree under a wrapper, which is a root such as ROOT or TOP. If it has none, add an unlabelled one."""
    return tree if tree.label in WRAPPERS and not tree.is_tag else Tree("", (tree,))


def single_root(tree: Tree) -> Tree:
    """Return a full tree under just one wrapper, though it may have been written with none or with two."""
    root = under_root(tree)
    only = root.children[0]
    return only if len(root.children) == 1 and only.label in _INNER_WRAPPERS and not only.is_tag else root


@dataclass(frozen=True)
class Cleaning:
    """A cleaning builds a tree's nodes from the words up. Its methods return None for a node that is dropped."""

    function_tags: bool = False
    separators: str = ""  # of function tags, besides - and =
    as_written: bool = False  # as EVALB reads: whole tags, X-over-X unaries, and no root but the one written
    lemmas: str = NONE
    phrase_labels: frozenset[str] = frozenset()  # bare, of the file at hand
    stars_are_empty: bool = False  # whether any leaf such as `(P *to*)` is an empty element, in the file at hand
    word_field: str = ""  # the field that has the word, if leaves are written as `{name=value}{name=value}`
    is_first_reading: bool = False  # the rules of lveg 0.1, which know fewer empty elements and no header
    never_tags: frozenset[str] = frozenset()  # in partly bracketed input, these label a bracket even over one word
    counts: Counter[Note] = field(default_factory=Counter)

    def tag(self, label: str, word: str, rest: str = "") -> Tree | None:
        """Build a leaf. The `rest` is whatever follows the word within its brackets, such as a lemma."""
        node, note = self.uncounted_tag(label, word)
        if note:
            self.counts[note] += 1
        return node

    def uncounted_tag(self, label: str, word: str) -> tuple[Tree | None, Note | None]:
        if self.word_field and word[0] == "{":
            word = field_of(word, self.word_field) or word
        if label == "CODE" or (label == "COMMENT" and word[0] in "{<"):
            return None, MARK
        if label.startswith("-NONE-") or (word[0] in "*0" and self._is_empty_element(label, word)):
            return None, EMPTY_ELEMENT
        plain = word if self.lemmas == NONE or label == "ID" else without_lemma(word, self.lemmas)
        note = None if plain == word else LEMMA
        plain = unprotected(label, plain)
        if not self.as_written:
            label = bare_label(label, self.function_tags, self.separators)
        below = Tree(OPEN, (plain,)) if label in self.never_tags else plain
        return Tree(label, (below,)), note

    def full_leaf(self, leaf: Leaf) -> Tree | None:
        """Take a leaf whose kind is already known."""
        if leaf.is_word:
            return self.tag(leaf.label, protected(leaf.label, leaf.children[0], self.stars_are_empty))
        self.counts[EMPTY_ELEMENT if leaf.kind == EMPTY else MARK] += bool(leaf.children[0])
        return None

    def phrase(self, label: str, children: Sequence[Tree]) -> Tree | None:
        if not children:
            return None
        if label in WORDLESS_PHRASES:
            self.counts[EMPTY_ELEMENT if label == "-NONE-" else MARK] += 1
            return None
        label = bare_label(label, self.function_tags, self.separators)
        return Tree(label, children) if len(children) > 1 else self.labelled(label, children)

    def labelled(self, label: str, children: Sequence[Tree]) -> Tree:
        """Build a phrase whose label is already clean, collapsing an X-over-X unary or a doubled root."""
        only = children[0]
        if len(children) == 1 and not only.is_tag and not self.as_written:
            if only.label == label:
                return only
            if label in WRAPPERS and only.label in _INNER_WRAPPERS:
                return Tree(label or only.label, only.children)
        return Tree(label, children)

    def root(self, tree: Tree) -> Tree | None:
        """Put a whole tree under one wrapper, without its header or its identifier."""
        if not self.as_written:
            tree = under_root(tree)
        if tree.is_tag:
            return tree
        if not self.is_first_reading and is_header(tree.children[0]):
            self.counts[MARK] += 1
            return self.labelled(tree.label, tree.children[1:]) if tree.children[1:] else None
        if not has_identifier(tree):
            return tree
        done: list[Tree | None] = []
        for node in reversed(list(tree.subtrees())):
            if not node.is_tag:
                children = [done.pop() for _ in node.children]
                done.append(self.phrase(node.label, [child for child in children if child]))
            elif node.label == "ID" or is_null_word(node):
                self.counts[MARK if node.label == "ID" else EMPTY_ELEMENT] += 1
                done.append(None)
            else:
                done.append(node)
        return done[0]

    def _is_empty_element(self, label: str, word: str) -> bool:
        """Return whether a leaf is a trace or a null word, though it has no -NONE- above it."""
        if self.is_first_reading:
            return is_english_empty(label, word)
        is_starred = self.stars_are_empty and STARRED.fullmatch(word) and bare_label(label) not in _SYMBOLS
        return bool(is_starred) or is_empty(label, word, self.separators, self.phrase_labels)


def has_identifier(root: Tree) -> bool:
    return any(child.label == "ID" and child.is_tag for child in root.children)


def is_null_word(leaf: Tree) -> bool:
    """In the corpora that have identifiers, a word of any category can be empty, as in (VB *) and (P 0)."""
    return leaf.children[0] in ("*", "0") and bare_label(leaf.label) not in _SYMBOLS


def is_header(node: Tree) -> bool:
    """Return whether a node is a META header with an ID or a URL. Any other META is a phrase of real words."""
    if node.label != "META" or node.is_tag:
        return False
    return all(child.is_tag for child in node.children) and not {"ID", "URL"}.isdisjoint(map(bare_label, node.tags()))
