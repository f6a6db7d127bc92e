"""Treebanks in Penn brackets."""

import logging
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from lveg.corpus.cleaning import WRAPPERS, Cleaning
from lveg.corpus.text import SPACE, Source, files_of, name_of, read_lines, split_tokens
from lveg.corpus.tree import Tree
from lveg.errors import InputError

MAX_DEPTH = 10_000
_LEAVES_KEPT = 100_000

# A closing bracket; or an opening one with any label, and with its word and end if it is a leaf; or a word by itself.
_TOKEN = re.compile(r"\)|\(\s*+[^\s()]*+(?:\s++[^\s()]++\s*+\))?|[^\s()]++", re.ASCII)
_COMMENT = re.compile(r"#|\*x\*|;|//|%|/\*")
_PREFIX = re.compile(r"(?:<[^<>]*+>\s*+)++|[^\s()]++\t\s*+(?=\()", re.ASCII)  # SGML tags, or a score and a tab
_MARKUP = re.compile(r"</?[A-Za-z][^<>]*>")
_TREE_PIECE = re.compile(r"\)\s*+[()]|\(\s*+[^\s()]*+\s*+\(")

_log = logging.getLogger("lveg")


class Entry(NamedTuple):
    """A tree's place in its file. A failed parse, and a tree with nothing but traces, are None."""

    tree: Tree | None
    file: str
    line: int


@dataclass(slots=True)
class _Open:
    label: str
    children: list[Tree]
    word: str = ""
    filled: bool = False  # it had a child, even if that was cleaned away


class BracketReader:
    """Takes a file line by line, and gives each tree as soon as it closes."""

    def __init__(self, file: str, cleaning: Cleaning = Cleaning()) -> None:  # noqa: B008
        self._file, self._cleaning = file, cleaning
        self._open: list[_Open] = []
        self._leaves: dict[str, Tree | None] = {}  # most leaves are repeats, and sharing them saves time and memory
        self._start, self._indent = 0, 0  # of the last tree that began at the margin
        self._opened = 0  # the line of the outermost open bracket
        self._prose: list[int] = []  # the first line that was neither a tree nor a comment, and how many there were

    @property
    def between_trees(self) -> bool:
        return not self._open

    def feed(self, number: int, line: str) -> list[Entry]:
        opened, leaves = self._open, self._leaves
        if not opened:
            line = self._skip_text(number, line)
        elif line.startswith(("(ROOT", "(TOP", "( (", "((")) and opened[-1].filled:
            raise self._error(f"a closing bracket is missing before the next tree, on line {number}")
        found = []
        if not opened:
            self._opened = number
        for token in _TOKEN.findall(line):
            if token == ")":
                node = self._close(number)
            elif token in leaves:
                node = leaves[token]
            elif token[0] != "(":
                if not opened and _COMMENT.match(token):
                    break
                self._add_word(token, number)
                continue
            elif token[-1] == ")":
                if len(leaves) == _LEAVES_KEPT:
                    leaves.clear()
                node = leaves[token] = self._leaf(*split_tokens(token[1:-1]))
            elif len(opened) < MAX_DEPTH:
                opened.append(_Open(token[1:].lstrip(SPACE), []))
                continue
            else:
                raise self._error(f"the tree is nested deeper than the limit of {MAX_DEPTH:,}")
            if opened:
                parent = opened[-1]
                if parent.word:
                    raise self._error(f"the word {parent.word[:40]!r} has no tag")
                parent.filled = True
                if node:
                    parent.children.append(node)
            else:
                found.append(Entry(node and self._cleaning.root(node), self._file, self._opened))
                self._opened = number
        return found

    def finish(self) -> list[Entry]:
        if self._open:
            raise self._error(f"the tree is never closed: {len(self._open)} more closing brackets are needed")
        if self._prose and not self._start:
            raise InputError("this is text with no bracketed trees in it", self._file, self._prose[0])
        if self._prose:
            _log.warning("%s:%d: skipped %d lines of text between trees", self._file, *self._prose)
        return []

    def _error(self, cause: str) -> InputError:
        return InputError(cause, self._file, self._start or 1)

    def _skip_text(self, number: int, line: str) -> str:
        text = line.lstrip(SPACE)
        indent = len(line) - len(text)
        if prefix := _PREFIX.match(text):
            text = text[prefix.end() :]
            if not text.startswith("("):
                return ""
        if text.startswith("("):
            if indent <= self._indent or not self._start:  # else it may be what an extra bracket cut off
                self._start, self._indent = number, indent
            return text
        if text.startswith(")"):
            return text
        if text and not _COMMENT.match(text):
            if _TREE_PIECE.search(text):
                raise InputError("an opening bracket is missing, or there is text before the tree", self._file, number)
            self._prose = [self._prose[0], self._prose[1] + 1] if self._prose else [number, 1]
        return ""

    def _add_word(self, word: str, number: int) -> None:
        if not self._open:
            if not _MARKUP.fullmatch(word):
                cause = "there is an extra closing bracket, or stray text"
                raise self._error(f"{word[:40]!r} on line {number} is outside the tree: {cause}")
            return
        node = self._open[-1]
        if node.filled or node.word:
            raise self._error(f"the word {word[:40]!r} on line {number} has no tag")
        node.label, node.word = (node.label, word) if node.label else (word, "")

    def _leaf(self, tag: str, word: str) -> Tree | None:
        if tag in ("ROOT", "TOP") and not self._open:
            raise self._error(f"the word {word[:40]!r} has no tag")
        return self._cleaning.tag(tag, word)

    def _close(self, number: int) -> Tree | None:
        if not self._open:
            raise self._error(f"the tree has an extra closing bracket, seen on line {number}")
        node = self._open.pop()
        if node.word:
            return self._leaf(node.label, node.word)
        if not node.filled and node.label not in WRAPPERS:
            raise self._error(f"the leaf ({node.label[:40]} ) on line {number} has no word, or that word has no tag")
        if not node.label and node.children and self._open and (len(self._open) > 1 or self._open[0].filled):
            raise self._error(f"a phrase that ends on line {number} has no label")
        return self._cleaning.phrase(node.label, node.children)


def read_entries(source: Source, encoding: str | None = None, cleaning: Cleaning = Cleaning()) -> Iterator[Entry]:  # noqa: B008
    for path in files_of(source):
        reader = BracketReader(name_of(path), cleaning)
        for lines in read_lines(path, encoding):
            for number, line in lines.numbered():
                yield from reader.feed(number, line)
        reader.finish()


def read_trees(source: Source, *, encoding: str | None = None, function_tags: bool = False) -> Iterator[Tree]:
    """Yield the trees of files or folders, each under a root, without traces, function tags or X-over-X unaries."""
    entries = read_entries(source, encoding, Cleaning(function_tags))
    return (tree for tree, _, _ in with_words(entries, source))


def with_words(entries: Iterator[Entry], source: Source) -> Iterator[tuple[Tree, str, int]]:
    """Pass over the entries that have no tree, and count them in one warning."""
    first, count, seen = None, 0, False
    for entry in entries:
        seen = True
        if entry.tree:
            yield entry.tree, entry.file, entry.line
        else:
            first, count = first or entry, count + 1
    if not seen:
        raise InputError("the file is empty: it has no trees", name_of(source))
    if first:
        _log.warning("%s:%d: skipped %d trees with no words", first.file, first.line, count)


def read_string(text: str) -> Tree:
    reader = BracketReader("<string>")
    lines = enumerate(re.split("\r\n?|\n", text), 1)
    found = [entry.tree for number, line in lines for entry in reader.feed(number, line)]
    reader.finish()
    if len(found) != 1 or found[0] is None:
        raise InputError(f"expected one tree with words, and found {sum(map(bool, found))}", "<string>")
    return found[0]


def read_kbest(source: Source, encoding: str | None = None) -> Iterator[list[Tree]]:
    """Yield lists of trees, each of which ends at an empty line."""
    for path in files_of(source):
        reader, entries = BracketReader(name_of(path)), list[Entry]()
        for lines in read_lines(path, encoding):
            for number, line in lines.numbered():
                entries += reader.feed(number, line)
                if reader.between_trees and not line.strip(SPACE):
                    yield [entry.tree for entry in entries if entry.tree]
                    entries = []
        reader.finish()
        if entries:
            yield [entry.tree for entry in entries if entry.tree]
