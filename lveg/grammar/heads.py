"""Head words by a table of rules (Magerman 1995; Collins 1999, appendix A). `docs/usage.md` has the file's form."""

import os
import unicodedata
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from lveg.corpus.cleaning import bare_label
from lveg.corpus.spelling import natural
from lveg.corpus.tree import Tree
from lveg.errors import InputError
from lveg.formats.lines import check_held_size, numbered_lines, split_tokens
from lveg.settings.fields import suggestion

_PENN = Path(__file__).with_name("penn.heads")
_ANY_OTHER = "*"
_CONJUNCTIONS = "conjunctions"
_KINDS = ("left", "right", "left-any", "right-any", _CONJUNCTIONS)


class _Search(NamedTuple):
    from_right: bool
    wanted: list[set[str]]  # labels, best first


class _Child(NamedTuple):
    label: str
    head: int
    is_punctuation: bool


class HeadRules:
    """The rules in a file, or with none, those for the labels of the Penn Treebank."""

    def __init__(self, file: str | os.PathLike[str] | None = None, *, encoding: str | None = None) -> None:
        self._searches: dict[str, list[_Search]] = {}
        self._conjunctions: dict[str, set[str]] = {}
        for parents, kind, labels in _rules_in(_PENN if file is None else file, encoding):
            wanted = [set(labels)] if kind.endswith("-any") else [{label} for label in labels]
            for parent in parents:
                if kind == _CONJUNCTIONS:
                    self._conjunctions.setdefault(parent, set()).update(labels)
                else:
                    self._searches.setdefault(parent, []).append(_Search(kind.startswith("right"), wanted))
        if not self._searches:
            raise InputError("the file has no head rules", file)

    def __contains__(self, label: str) -> bool:
        """Whether it has rules of its own."""
        return label in self._searches or bare_label(label) in self._searches

    def heads(self, tree: Tree) -> list[int]:
        """Return the index of the head word of each phrase in `tree.spans()`."""
        nodes = list(tree.subtrees())
        word = sum(node.is_tag for node in nodes)
        done: list[_Child] = []
        heads = []
        for node in reversed(nodes):
            if node.is_tag:
                word -= 1
                done.append(_Child(label=node.label, head=word, is_punctuation=_is_punctuation(node.children[0])))
                continue
            children = [done.pop() for _ in node.children]
            head = children[self._head_child(node.label, children)]
            done.append(head._replace(label=node.label, is_punctuation=all(own.is_punctuation for own in children)))
            heads.append(head.head)
        return heads[::-1]

    def _head_child(self, parent: str, children: Sequence[_Child]) -> int:
        """A head that follows a conjunction gives way to the conjunct before."""
        names = (parent, bare_label(parent), _ANY_OTHER)
        searches = next(filter(None, map(self._searches.get, names)), [_Search(from_right=False, wanted=[])])
        conjunctions = next(filter(None, map(self._conjunctions.get, names)), set())
        head = _first_found(searches, children)
        before = [i for i in range(head) if not children[i].is_punctuation or _is_among(children[i], conjunctions)]
        is_coordinated = len(before) >= 2 and _is_among(children[before[-1]], conjunctions)
        return before[-2] if is_coordinated else head


def _first_found(searches: Sequence[_Search], children: Sequence[_Child]) -> int:
    """If none is, then from the side of the last search, the first child that is not punctuation."""
    for from_right, wanted in searches:
        order = range(len(children))[:: -1 if from_right else 1]
        for labels in wanted:
            for i in order:
                if _is_among(children[i], labels):
                    return i
    return min(order, key=lambda i: children[i].is_punctuation)


def _is_among(child: _Child, labels: set[str]) -> bool:
    return child.label in labels or bare_label(child.label) in labels


def _is_punctuation(word: str) -> bool:
    return all(unicodedata.category(character).startswith("P") or character == "`" for character in natural(word))


def _rules_in(file: str | os.PathLike[str], encoding: str | None) -> Iterator[tuple[list[str], str, list[str]]]:
    """Each line's parents, its kind and its labels."""
    size = 0
    for number, line in numbered_lines(file, encoding):
        size += len(line) + 1
        check_held_size(size, os.fspath(file))
        tokens = split_tokens(line)
        if not tokens or tokens[0].startswith("#"):
            continue
        parents, kind, *labels = tokens if len(tokens) > 1 else (*tokens, "")
        if kind.lower() not in _KINDS:
            cause = f"after its label a rule has one of {', '.join(_KINDS)}, not {kind[:40]!r}"
            raise InputError(cause + (suggestion(kind, _KINDS) if kind else ""), file, number)
        yield parents.split(","), kind.lower(), labels
