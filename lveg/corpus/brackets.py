"""Treebanks in Penn brackets."""

import logging
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from lveg.corpus.cleaning import WRAPPERS, Cleaning
from lveg.corpus.text import SPACE, Source, files_of, name_of, read_lines
from lveg.corpus.tree import Tree
from lveg.errors import InputError

MAX_DEPTH = 10_000

# A whole leaf; or an opening bracket with any label; or a closing bracket; or a word by itself.
_TOKEN = re.compile(r"\(\s*+([^\s()]++)\s++([^\s()]++)\s*+\)|(\()\s*+([^\s()]*+)|(\))|([^\s()]++)", re.ASCII)
_COMMENT = re.compile(r"#|\*x\*|;|//|%|/\*")
_PREFIX = re.compile(r"(?:<[^<>]*+>\s*+)++|[^\s()]++\t\s*+(?=\()", re.ASCII)  # SGML tags, or a score and a tab
_MARKUP = re.compile(r"</?[A-Za-z][^<>]*>")
_TREE_PIECE = re.compile(r"\)\s*[()]|\(\s*[^\s()]*\s*\(")

_log = logging.getLogger("lveg")


class Entry(NamedTuple):
    """A tree's place in its file. A failed parse, and a tree with nothing but traces, are None."""

    tree: Tree | None
    file: str
    line: int


@dataclass(slots=True)
class _Open:
    label: str
    children: list[Tree] = field(default_factory=list)
    word: str = ""
    filled: bool = False  # it had a child, even if that was cleaned away


class BracketReader:
    """Takes a file line by line, and gives each tree as soon as it closes."""

    def __init__(self, file: str, cleaning: Cleaning = Cleaning()) -> None:  # noqa: B008
        self._file, self._cleaning = file, cleaning
        self._open: list[_Open] = []
        self._start, self._indent = 0, 0  # of the last tree that began at the margin
        self._opened = 0  # the line of the outermost open bracket
        self._prose: list[int] = []  # the first line that was neither a tree nor a comment, and how many there were

    @property
    def between_trees(self) -> bool:
        return not self._open

    def feed(self, number: int, line: str) -> list[Entry]:
        opened, cleaning = self._open, self._cleaning
        if not opened:
            line = self._skip_text(number, line)
        elif line.startswith(("(ROOT", "(TOP", "( (", "((")) and opened[-1].filled:
            raise self._error(f"a closing bracket is missing before the next tree, on line {number}")
        found = []
        for tag, word, opening, label, closing, alone in _TOKEN.findall(line):
            if alone:
                self._add_word(alone, number)
                continue
            if opening:
                if len(opened) == MAX_DEPTH:
                    raise self._error(f"the tree is nested deeper than the limit of {MAX_DEPTH:,}")
                if not opened:
                    self._opened = number
                opened.append(_Open(label))
                continue
            if closing:
                node = self._close(number)
            else:
                node, self._opened = cleaning.tag(tag, word, len(opened)), self._opened if opened else number
            if opened:
                if opened[-1].word:
                    raise self._error(f"the word {opened[-1].word[:40]!r} has no tag")
                opened[-1].filled = True
                if node:
                    opened[-1].children.append(node)
            else:
                wrapped = node if node is None or (node.label in WRAPPERS and not node.is_tag) else Tree("", (node,))
                found.append(Entry(wrapped, self._file, self._opened))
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
                raise self._error(f"{word[:40]!r} on line {number} is outside the tree: there is an extra closing bracket, or stray text")
            return
        node = self._open[-1]
        if node.filled or node.word:
            raise self._error(f"the word {word[:40]!r} on line {number} has no tag")
        node.label, node.word = (node.label, word) if node.label else (word, "")

    def _close(self, number: int) -> Tree | None:
        if not self._open:
            raise self._error(f"the tree has an extra closing bracket, seen on line {number}")
        node = self._open.pop()
        if node.word:
            return self._cleaning.tag(node.label, node.word, len(self._open))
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
    empty: list[Entry] = []
    for entry in read_entries(source, encoding, Cleaning(function_tags)):
        if entry.tree:
            yield entry.tree
        else:
            empty.append(entry)
    if empty:
        _log.warning("%s:%d: skipped %d trees with no words", empty[0].file, empty[0].line, len(empty))


def read_string(text: str) -> Tree:
    reader = BracketReader("<string>")
    found = [entry.tree for number, line in enumerate(re.split("\r\n?|\n", text), 1) for entry in reader.feed(number, line)]
    reader.finish()
    if len(found) != 1 or found[0] is None:
        raise InputError(f"expected one tree with words, and found {sum(map(bool, found))}", "<string>")
    return found[0]


def read_kbest(source: Source, *, encoding: str | None = None) -> Iterator[list[Tree]]:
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
