"""Treebanks in Penn brackets."""

import logging
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from lveg.corpus.cleaning import WRAPPERS
from lveg.corpus.tree import Tree
from lveg.errors import InputError
from lveg.formats.format import ReadOptions, TreeEntry, TreeFormat
from lveg.formats.lines import SPACE, Source, files_of, name_of, numbered_lines, split_tokens
from lveg.registry import FORMATS

MAX_DEPTH = 10_000
_LEAVES_KEPT = 100_000

LEAF = re.compile(r"\(\s*+[^\s()]++\s++[^\s()]++\s*+\)", re.ASCII)
# A closing bracket; or an opening one with any label, and with its word and end if it is a leaf; or a word by itself.
_TOKEN = re.compile(r"\)|\(\s*+[^\s()]*+(?:\s++[^\s()]++\s*+\))?|[^\s()]++", re.ASCII)
_COMMENT = re.compile(r"#|\*x\*|;|//|%|/\*")
_PREFIX = re.compile(r"(?:<[^<>]*+>\s*+)++|[^\s()]++\t\s*+(?=\()", re.ASCII)  # SGML tags, or a score and a tab
_MARKUP = re.compile(r"</?[A-Za-z][^<>]*>")
_TREE_PIECE = re.compile(r"\)\s*+[()]|\(\s*+[^\s()]*+\s*+\(")
# How a file of trees over several lines begins. The last is the Penn Treebank's banner.
_FIRST_LINE = re.compile(r"\((?:ROOT|TOP)$|\( ?\([A-Z][A-Z0-9-]*(?: \(|$)|\*x\*x\*")
_ROOTS = ("(ROOT", "(TOP", "( (", "((")

_log = logging.getLogger("lveg")


@dataclass(slots=True)
class _OpenBracket:
    label: str
    children: list[Tree] = field(default_factory=list)
    word: str = ""
    had_child: bool = False  # even if that was cleaned away


@FORMATS.register("trees")
class Brackets(TreeFormat):
    description = "bracketed trees"
    example = "(ROOT (S (NP (NN Time)) (VP (VBZ flies)) (. .)))\n"
    recognition_order = 40
    bytes_per_word = 40

    def __init__(self, file: str, options: ReadOptions) -> None:
        super().__init__(file, options)
        self._cleaning = options.cleaning
        self._open: list[_OpenBracket] = []
        self._leaves: dict[str, Tree | None] = {}  # most leaves are repeats, and sharing them saves time and memory
        self._tree_line = 0  # of the outermost open bracket
        self._margin_line = 0  # of the last tree that began at the margin
        self._margin = 0  # its indent
        self._first_prose_line = 0  # that was neither a tree nor a comment
        self._prose_lines = 0

    @classmethod
    def recognises(cls, lines: Sequence[str]) -> bool:
        return any(line.startswith("(") or LEAF.search(line) for line in lines)

    @classmethod
    def is_unmistakable(cls, line: str) -> bool:
        has_whole_phrase = line.startswith("(") and "))" in line and bool(LEAF.search(line))
        return has_whole_phrase or bool(_FIRST_LINE.match(line))

    @classmethod
    def is_comment(cls, line: str) -> bool:
        return line.startswith("#")

    @classmethod
    def read_string(cls, text: str) -> Tree:
        """The one tree in `text`."""
        reader = cls("<string>", ReadOptions())
        found = []
        for number, line in enumerate(re.split("\r\n?|\n", text), 1):
            found += [entry.tree for entry in reader.feed_trees(number, line)]
        reader.finish_trees()
        if len(found) != 1 or found[0] is None:
            raise InputError(f"expected one tree with words, and found {sum(map(bool, found))}", "<string>")
        return found[0]

    @property
    def between_trees(self) -> bool:
        return not self._open

    def feed_trees(self, number: int, line: str) -> list[TreeEntry]:
        opened = self._open
        leaves = self._leaves
        if not opened:
            line = self._skip_text(number, line)
            self._tree_line = number
        elif line.startswith(_ROOTS) and opened[-1].had_child:
            raise self._error(f"a closing bracket is missing before the next tree, on line {number}")
        found = []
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
                tag, word = split_tokens(token[1:-1])
                node = self._leaf(tag, word)
                leaves[token] = node
            elif len(opened) < MAX_DEPTH:
                opened.append(_OpenBracket(token[1:].lstrip(SPACE)))
                continue
            else:
                raise self._error(f"the tree is nested deeper than the limit of {MAX_DEPTH:,}")

            # A node is complete, unless cleaning took it away.
            if opened:
                parent = opened[-1]
                if parent.word:
                    raise self._error(f"the word {parent.word[:40]!r} has no tag")
                parent.had_child = True
                if node:
                    parent.children.append(node)
            else:
                tree = self._cleaning.root(node) if node else None
                found.append(TreeEntry(tree=tree, file=self.file, line=self._tree_line))
                self._tree_line = number
        return found

    def finish_trees(self) -> list[TreeEntry]:
        if self._open:
            raise self._error(f"the tree is never closed: {len(self._open)} more closing brackets are needed")
        if self._prose_lines and not self._margin_line:
            raise InputError("this is text with no bracketed trees in it", self.file, self._first_prose_line)
        if self._prose_lines:
            message = "%s:%d: skipped %d lines of text between trees"
            _log.warning(message, self.file, self._first_prose_line, self._prose_lines)
        return []

    def _error(self, cause: str) -> InputError:
        return InputError(cause, self.file, self._margin_line or 1)

    def _skip_text(self, number: int, line: str) -> str:
        """Return what there is of a tree on a line that begins between trees."""
        text = line.lstrip(SPACE)
        indent = len(line) - len(text)
        if prefix := _PREFIX.match(text):
            text = text[prefix.end() :]
            if not text.startswith("("):
                return ""
        if text.startswith("("):
            if indent <= self._margin or not self._margin_line:  # else it may be what an extra bracket cut off
                self._margin_line = number
                self._margin = indent
            return text
        if text.startswith(")"):
            return text
        if text and not _COMMENT.match(text):
            if _TREE_PIECE.search(text):
                raise InputError("an opening bracket is missing, or there is text before the tree", self.file, number)
            self._first_prose_line = self._first_prose_line or number
            self._prose_lines += 1
        return ""

    def _add_word(self, word: str, number: int) -> None:
        """Take a label or a word that stands on another line than its bracket."""
        if not self._open:
            if not _MARKUP.fullmatch(word):
                cause = "there is an extra closing bracket, or stray text"
                raise self._error(f"{word[:40]!r} on line {number} is outside the tree: {cause}")
            return
        bracket = self._open[-1]
        if bracket.had_child or bracket.word:
            raise self._error(f"the word {word[:40]!r} on line {number} has no tag")
        if bracket.label:
            bracket.word = word
        else:
            bracket.label = word

    def _leaf(self, tag: str, word: str) -> Tree | None:
        if tag in ("ROOT", "TOP") and not self._open:
            raise self._error(f"the word {word[:40]!r} has no tag")
        return self._cleaning.tag(tag, word)

    def _close(self, number: int) -> Tree | None:
        if not self._open:
            raise self._error(f"the tree has an extra closing bracket, seen on line {number}")
        bracket = self._open.pop()
        if bracket.word:
            return self._leaf(bracket.label, bracket.word)
        if not bracket.had_child and bracket.label not in WRAPPERS:
            raise self._error(f"the leaf ({bracket.label[:40]} ) on line {number} has no word, or that word has no tag")
        if not bracket.label and bracket.children and self._open:
            is_second_wrapper = len(self._open) == 1 and not self._open[0].had_child
            if not is_second_wrapper:
                raise self._error(f"a phrase that ends on line {number} has no label")
        return self._cleaning.phrase(bracket.label, bracket.children)


def read_kbest(source: Source, encoding: str | None = None) -> Iterator[list[Tree]]:
    """Yield lists of trees, each of which ends at an empty line."""
    for path in files_of(source):
        reader = Brackets(name_of(path), ReadOptions())
        entries: list[TreeEntry] = []
        for number, line in numbered_lines(path, encoding):
            entries += reader.feed_trees(number, line)
            if reader.between_trees and not line.strip(SPACE):
                yield [entry.tree for entry in entries if entry.tree]
                entries = []
        reader.finish_trees()
        if entries:
            yield [entry.tree for entry in entries if entry.tree]
