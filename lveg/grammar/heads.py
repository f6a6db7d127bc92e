"""Find head words by a table of rules (Magerman 1995; Collins 1999, appendix A).

`docs/usage.md` describes the format of a file of rules.
"""

import logging
import os
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from lveg.corpus.labels import bare_label
from lveg.corpus.spelling import natural
from lveg.corpus.tree import Tree
from lveg.errors import InputError
from lveg.formats.lines import check_held_size, numbered_lines, split_tokens
from lveg.settings.fields import suggestion

PUNCTUATION_RANKS = 2  # how far punctuation ranks behind any other child that no rule names

_PENN = Path(__file__).with_name("penn.heads")
_ANY_OTHER = "*"
_CONJUNCTIONS = "conjunctions"
_KINDS = ("left", "right", "left-any", "right-any", _CONJUNCTIONS)

_log = logging.getLogger("lveg")


class _Search(NamedTuple):
    from_right: bool
    wanted: list[set[str]]  # labels, best first


class _Child(NamedTuple):
    label: str
    head: int
    is_punctuation: bool


class HeadRules:
    """Head rules choose the head word of each phrase in a tree.

    Args:
        file: A file of rules, in the format that `docs/usage.md` describes. With None, the rules are those for the
            labels of the Penn Treebank.
        encoding: The file's encoding. The default is UTF-8, and a byte-order mark overrules it.

    Raises:
        InputError: The file cannot be read, has a malformed line, or has no head rules.

    Example:
        >>> rules = lveg.HeadRules()
        >>> "NP" in rules, "XYZ" in rules
        (True, False)
    """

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
        """Return whether the label has rules of its own, with or without its function tags."""
        return label in self._searches or bare_label(label) in self._searches

    def heads(self, tree: Tree) -> list[int]:
        """Find the head word of each phrase in a tree.

        Args:
            tree: A tree with a tag above each word.

        Returns:
            The position of each phrase's head word, counted from 0, in the order of `tree.spans()`.

        Raises:
            InputError: The tree is a full one with leaves that are not words.

        Example:
            >>> tree = lveg.Tree.from_string("(ROOT (S (NP (DT The) (NN dog)) (VP (VBD ran)) (. .)))")
            >>> [label for label, _, _ in tree.spans()]
            ['ROOT', 'S', 'NP', 'VP']
            >>> [tree.words()[head] for head in lveg.HeadRules().heads(tree)]
            ['ran', 'ran', 'dog', 'ran']
        """
        nodes = list(tree.subtrees())
        word = sum(node.is_tag for node in nodes)
        if word != sum(node.is_word for node in nodes):
            raise InputError("head rules need a tree with no empty elements or marks: read or parse it without `full`")
        done: list[_Child] = []
        heads = []
        for node in reversed(nodes):
            if node.is_tag:
                word -= 1
                done.append(_Child(label=node.label, head=word, is_punctuation=is_punctuation(node.children[0])))
                continue
            children = [done.pop() for _ in node.children]
            head = children[self._head_child(node.label, children)]
            done.append(head._replace(label=node.label, is_punctuation=all(own.is_punctuation for own in children)))
            heads.append(head.head)
        return heads[::-1]

    def _head_child(self, parent: str, children: Sequence[_Child]) -> int:
        """Return the position of the head child. A head that follows a conjunction gives way to the conjunct before."""
        searches, conjunctions = self._rules_of(parent)
        head = _first_found(searches, children)
        is_conjunction = [_is_among(child.label, conjunctions) for child in children]
        before = [i for i in range(head) if not children[i].is_punctuation or is_conjunction[i]]
        is_coordinated = len(before) >= 2 and is_conjunction[before[-1]]
        return before[-2] if is_coordinated else head

    def _rules_of(self, parent: str) -> tuple[list[_Search], set[str]]:
        """Return the searches and the conjunctions that apply to a phrase with this label."""
        names = (parent, bare_label(parent), _ANY_OTHER)
        searches = next(filter(None, map(self._searches.get, names)), [_Search(from_right=False, wanted=[])])
        return searches, next(filter(None, map(self._conjunctions.get, names)), set())


def rank(rules: HeadRules, parent: str, child: str | None) -> int:
    """Return the rank of a child's label under `parent`. The head child is the one with the lowest rank.

    Among children of equal rank, the first is the head if the rank is even, and the last if it is odd. A `child` of
    None stands for a label that no rule names.
    """
    searches, _ = rules._rules_of(parent)
    choices = [(labels, from_right) for from_right, wanted in searches for labels in wanted]
    for place, (labels, from_right) in enumerate(choices):
        if child is not None and _is_among(child, labels):
            return 2 * place + from_right
    return 2 * len(choices) + searches[-1].from_right


def is_conjunction(rules: HeadRules, parent: str, child: str) -> bool:
    _, conjunctions = rules._rules_of(parent)
    return _is_among(child, conjunctions)


def warn_if_few_have_rules(labels: Collection[str], rules: HeadRules, option: str) -> None:
    others = sorted(label for label in labels if label not in rules)
    if len(others) > len(labels) / 3:
        message = "%d of the model's %d labels have no head rules, such as %s: give yours with %s"
        _log.warning(message, len(others), len(labels), " ".join(others[:5]), option)


def _first_found(searches: Sequence[_Search], children: Sequence[_Child]) -> int:
    """Return the position of the first child that a search finds.

    If no search finds one, take the first child that is not punctuation, from the side of the last search.
    """
    for from_right, wanted in searches:
        order = range(len(children))[:: -1 if from_right else 1]
        for labels in wanted:
            for i in order:
                if _is_among(children[i].label, labels):
                    return i
    return min(order, key=lambda i: children[i].is_punctuation)


def _is_among(label: str, labels: set[str]) -> bool:
    return label in labels or bare_label(label) in labels


def is_punctuation(word: str) -> bool:
    return all(unicodedata.category(character).startswith("P") or character == "`" for character in natural(word))


def _rules_in(file: str | os.PathLike[str], encoding: str | None) -> Iterator[tuple[list[str], str, list[str]]]:
    """Yield each rule in the file as its parents' labels, its kind and its children's labels."""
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
