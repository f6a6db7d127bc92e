"""Read a treebank that the page has sent, and put mended trees into it. Every other byte stays as it was."""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate

from lveg.corpus.carrying import carry_over, rooted_like
from lveg.corpus.findings import Findings
from lveg.corpus.outline import Outline
from lveg.corpus.tree import Tree
from lveg.errors import InputError
from lveg.forest.query import Bracket, Query
from lveg.formats.brackets import Brackets
from lveg.formats.format import ReadOptions, TreeEntry, label_cleaner
from lveg.formats.lines import HeldText
from lveg.formats.reading import detect_format, read_treebank_entries
from lveg.limits import MAX_SERVED_TREEBANK
from lveg.models.inference.fallback import nested
from lveg.serving.answers import check_analysis
from lveg.serving.requests import MendedTree

_NAME = "the treebank"
_LINE = re.compile(r"[^\r\n]*+(?:\r\n?|\n|$)")
_BRACKET = re.compile(r"[()]")
_UNESCAPED_BRACKET = re.compile(r"(?<!\\)[()]")
_MARKS = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be", codecs.BOM_UTF8: "utf-8"}


class Treebank:
    def __init__(self, content: bytes, options: ReadOptions) -> None:
        """The text is in UTF-8, or has a byte-order mark, or else is in the encoding of the `options`."""
        self._is_packed = content.startswith(b"\x1f\x8b")
        self._options = replace(options, data=replace(options.data, format="auto", encoding=""))
        self._text, self._encoding = _decoded(_unpacked(content) if self._is_packed else content, options.encoding)
        if detect_format(_held(self._text), self._options) is not Brackets:
            raise InputError("the page mends only trees in Penn brackets: use `lveg check` for other formats", _NAME)
        self.entries = self._read(self._text)

    def mended(self, trees: Sequence[MendedTree]) -> bytes:
        """A mended tree keeps its identifier, lemmas and empty elements, and the function tags of its old phrases."""
        cleaned = {own.sentence - 1: self._cleaned_tree(own) for own in trees}
        places = self._places()
        parts = []
        done = 0
        for number, tree in sorted(cleaned.items()):
            if tree != self.entries[number].tree:
                start, end = places[number]
                parts += [self._text[done:start], self._written(tree, self.entries[number], self._text[start:end])]
                done = end
        text = "".join([*parts, self._text[done:]])
        expected = [cleaned.get(number, entry.tree) for number, entry in enumerate(self.entries)]
        if list(map(_words_of, expected)) != [_words_of(entry.tree) for entry in self._read(text)]:
            raise InputError("lveg cannot write a tree in this file's notation, so nothing was changed", _NAME)
        content = text.encode(self._encoding)
        return gzip.compress(content) if self._is_packed else content

    def _read(self, text: str) -> list[TreeEntry]:
        options = replace(self._options, with_full_trees=True, findings=Findings(self._options.findings.lemmas))
        return list(read_treebank_entries(_held(text), replace(options, leaves={})))

    def _cleaned_tree(self, mended: MendedTree) -> Tree:
        old = self.entries[mended.sentence - 1].tree if 0 < mended.sentence <= len(self.entries) else None
        if not old:
            raise InputError(f"it has no tree number {mended.sentence}", _NAME)
        words = old.words()
        check_analysis(len(words), mended.tags, [Bracket(own.start, own.end) for own in mended.constituents])
        spans = [(own.label, own.start, own.end) for own in mended.constituents]
        return nested(Query(words), mended.tags, spans, old.label)

    def _written(self, tree: Tree, entry: TreeEntry, old_text: str) -> str:
        assert entry.full_tree
        outline = Outline.of(tree)
        carry_over(entry.full_tree, outline, label_cleaner(self._options.data), with_annotation=True)
        full = rooted_like(entry.full_tree, outline.tree())
        line_end = re.search(r"\r\n?|\n", old_text)
        return full.indented().replace("\n", line_end[0]) if line_end else str(full)

    def _places(self) -> list[tuple[int, int]]:
        """Return where each tree's text starts and ends."""
        text = self._text
        line_starts = [0, *accumulate(map(len, _LINE.findall(text)))]
        bracket = _UNESCAPED_BRACKET if "(lemma " in text else _BRACKET
        places = []
        end = 0
        for entry in self.entries:
            start = text.index("(", max(end, line_starts[entry.line - 1]))
            depth = 0
            for found in bracket.finditer(text, start):
                depth += 1 if found[0] == "(" else -1
                end = found.end()
                if not depth:
                    break
            places.append((start, end))
        return places


def _words_of(tree: Tree | None) -> list[str]:
    return tree.words() if tree else []


def _held(text: str) -> HeldText:
    return HeldText(_NAME, text.encode())


def _unpacked(content: bytes) -> bytes:
    try:
        with gzip.open(io.BytesIO(content)) as file:
            unpacked = file.read(MAX_SERVED_TREEBANK + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"cannot read it: {error}", _NAME) from None
    if len(unpacked) > MAX_SERVED_TREEBANK:
        raise InputError(f"unpacked, it is larger than the limit of {MAX_SERVED_TREEBANK:,} bytes", _NAME)
    return unpacked


def _decoded(content: bytes, usual_encoding: str | None) -> tuple[str, str]:
    marked = [encoding for mark, encoding in _MARKS.items() if content.startswith(mark)]
    for encoding in marked or ["utf-8", usual_encoding or "utf-8"]:
        try:
            return content.decode(encoding), encoding
        except UnicodeError as error:
            line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
    raise InputError("the text is not valid UTF-8: save it in that encoding", _NAME, line)
