"""NLTK's parser and tagger interfaces, and its trees both ways."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import tee
from typing import Any

import nltk
from nltk.parse.api import ParserI
from nltk.tag.api import TaggerI

from lveg.corpus.tree import Tree
from lveg.models.parser import Parser
from lveg.models.tagger import Tagger


def to_nltk(tree: Tree) -> nltk.Tree:
    return _convert(tree, lambda node: (node.label, node.children), nltk.Tree)


def from_nltk(tree: nltk.Tree) -> Tree:
    """Copy the tree as it is. `Parser.log_prob` expects a root above the top phrase, as `(ROOT (S ...))` has."""
    return _convert(tree, lambda node: (str(node.label()), list(node)), Tree)


def _convert(
    tree: Any, parts: Callable[[Any], tuple[str, Sequence[Any]]], make: Callable[[str, list[Any]], Any]
) -> Any:
    """Without recursion, since a tree may be very deep."""
    done: list[Any] = []
    # A node is met twice: on the way down with None, and after its children with where they start in `done`.
    pending: list[tuple[Any, int | None]] = [(tree, None)]
    while pending:
        node, start = pending.pop()
        if isinstance(node, str):
            done.append(node)
            continue
        label, children = parts(node)
        if start is None:
            pending.append((node, len(done)))
            pending += [(child, None) for child in reversed(children)]
        else:
            done[start:] = [make(label, done[start:])]
    return done[0]


class NltkParser(ParserI):
    """`parse` yields up to `kbest` trees, best first."""

    def __init__(self, parser: Parser, kbest: int = 1) -> None:
        self._parser = parser
        self._kbest = kbest

    def parse(self, sent: Sequence[str]) -> Iterator[nltk.Tree]:
        return (to_nltk(parse.tree) for parse in self._parser.kbest(sent, self._kbest))

    def parse_sents(self, sents: Iterable[Sequence[str]]) -> Iterator[Iterator[nltk.Tree]]:
        if self._kbest > 1:
            return map(self.parse, sents)
        return (iter([to_nltk(tree)]) for tree in self._parser.parse_many(sents))


class NltkTagger(TaggerI):
    def __init__(self, tagger: Tagger) -> None:
        self._tagger = tagger

    def tag(self, tokens: Sequence[str]) -> list[tuple[str, str]]:
        return self.tag_sents([tokens])[0]

    def tag_sents(self, sentences: Iterable[Sequence[str]]) -> list[list[tuple[str, str]]]:
        asked, kept = tee(sentences)
        answers = self._tagger.tag_many(asked)
        return [list(zip(words, tags, strict=True)) for tags, words in zip(answers, kept, strict=True)]
