"""What a treebank has that is not syntax: traces, function tags, indices, features and identifiers."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from lveg.corpus.tree import Tree

WRAPPERS = frozenset(("", "ROOT", "TOP", "VROOT", "S1", "root", "top"))

_FEATURES = re.compile(r"(?<=.)##.*##$")
_INDEX = re.compile(r"(?<=.)[-=][0-9]+(?=$|[-=])")
_BARE = re.compile(r"-[^-=]*-|.(?:-[LR]RB-|[^-=])*+", re.DOTALL)  # German's tag `$(` is written `$-LRB-`
# The Penn historical corpora write these with no -NONE- above them.
_TRACE = re.compile(r"\*(?:pro|PRO|T|ICH|con|exp|EXP|arb|RNR|PPA|OP|CL)\*(?:-[0-9]+)?|\*-[0-9]+")
_PHRASE = re.compile(r"W?(?:H?NP|H?ADJP|H?ADVP|H?PP|QP|XP)|VP|IP|CP|SBAR")
_SYMBOLS = ("NUM", "CD", "SYM", "LS", "NFP", "PUNC")


@lru_cache(4096)
def bare_label(label: str, function_tags: bool = False) -> str:
    """`NP-SBJ-1` is `NP`, or `NP-SBJ` with `function_tags`. `-LRB-` and `ADVP|PRT` stay as they are."""
    label = _FEATURES.sub("", label[:200]) + label[200:]
    if function_tags:
        return _INDEX.sub("", label)
    match = _BARE.match(label)
    return match.group() if match else label


def _is_empty_element(label: str, word: str) -> bool:
    """Whether a leaf is a trace or a null word, though it has no -NONE- above it."""
    if _TRACE.fullmatch(word):
        return True
    category = bare_label(label)
    if word == "0" and category == "C":
        return True
    return word in ("*", "0") and bool(_PHRASE.fullmatch(category))


class Cleaning(NamedTuple):
    """Builds nodes from the words up, and returns None for one that goes."""

    function_tags: bool = False
    as_written: bool = False  # as EVALB reads: whole tags, X-over-X unaries, and no root but the one written

    def tag(self, label: str, word: str) -> Tree | None:
        if label.startswith("-NONE-") or label == "CODE" or (label == "COMMENT" and word[0] in "{<"):
            return None
        if word[0] in "*0" and _is_empty_element(label, word):
            return None
        if not self.as_written:
            label = bare_label(label, self.function_tags)
        return Tree(label, (word,))

    def phrase(self, label: str, children: Sequence[Tree]) -> Tree | None:
        if not children or label in ("-NONE-", "CODE", "METADATA"):
            return None
        label = bare_label(label, self.function_tags)
        only = children[0]
        if len(children) == 1 and not only.is_tag and not self.as_written:
            if only.label == label:
                return only
            if label in WRAPPERS and only.label in ("", "ROOT", "TOP", "VROOT"):
                return Tree(label or only.label, only.children)
        return Tree(label, children)

    def root(self, tree: Tree) -> Tree | None:
        """Put a whole tree under one wrapper, without its identifier."""
        if not self.as_written and (tree.is_tag or tree.label not in WRAPPERS):
            tree = Tree("", (tree,))
        if tree.is_tag or not any(child.label == "ID" and child.is_tag for child in tree.children):
            return tree
        # In the corpora that have identifiers, a word of any category can be empty: (VB *), (P 0).
        done: list[Tree | None] = []
        for node in reversed(list(tree.subtrees())):
            if node.is_tag:
                empty = node.children[0] in ("*", "0") and bare_label(node.label) not in _SYMBOLS
                done.append(None if empty or node.label == "ID" else node)
            else:
                children = [done.pop() for _ in node.children]
                done.append(self.phrase(node.label, [child for child in children if child]))
        return done[0]
