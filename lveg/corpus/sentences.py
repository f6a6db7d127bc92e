"""Sentences to parse or tag, in batches that never wait for more input than is there."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from lveg.corpus.brackets import BracketReader
from lveg.corpus.conllu import Block, ConlluReader
from lveg.corpus.tagged import CONLLU_ROW, LEAF, split_slashed
from lveg.corpus.text import Source, files_of, name_of, read_lines, split_tokens
from lveg.errors import InputError

_TREE = re.compile(r"\((?:ROOT|TOP)$|\( ?\([A-Z][A-Z0-9-]*(?: \(|$)|\*x\*x\*")  # the last is the Penn Treebank's banner
_CONLLU_COMMENTS = ("# sent_id", "# newdoc", "# text =", "# global.columns", "# sentence-text:")


@dataclass(frozen=True)
class Sentence:
    words: list[str]  # none for an empty line or a failed parse
    file: str
    line: int
    tags: list[str] | None = None  # to keep
    block: Block | None = None


class _LineReader:
    """One sentence a line."""

    def __init__(self, file: str, tagged: bool) -> None:
        self._file, self._tagged = file, tagged

    def feed(self, number: int, line: str) -> list[Sentence]:
        if self._tagged:
            words, tags = split_slashed(line, self._file, number)
            return [Sentence(words, self._file, number, tags)]
        return [Sentence(split_tokens(line), self._file, number)]

    def finish(self) -> list[Sentence]:
        return []


def _check_form(line: str, form: str, file: str, number: int) -> None:
    """Refuse a file whose first line of text is unmistakably in another form."""
    start = line.strip()[:5000]
    if _TREE.match(start) or (start[0] == "(" and LEAF.search(start) and "))" in start):
        if form != "trees":
            raise InputError("these are bracketed trees: use --input trees", file, number)
    elif CONLLU_ROW.match(start) and start.count("\t") == 9:
        if form != "conllu":
            raise InputError("this is CoNLL-U: use --input conllu", file, number)
    elif start.startswith(_CONLLU_COMMENTS) and form not in ("conllu", "trees"):
        raise InputError("this is CoNLL-U: use --input conllu", file, number)


def _reader(form: str, file: str) -> tuple[Any, Callable[[Any], Sentence]]:
    """Something to `feed` lines to and to `finish`, and how to make a sentence of what it returns."""
    if form == "trees":
        return BracketReader(file), lambda entry: Sentence(entry.tree.words() if entry.tree else [], file, entry.line)
    if form == "conllu":
        return ConlluReader(file), lambda block: Sentence(block.words, file, block.first, block=block)
    if form == "text":
        from lveg.corpus.raw import RawReader

        return RawReader(), lambda found: Sentence(found[0], file, found[1])
    return _LineReader(file, form == "tagged"), lambda sentence: sentence


def read_sentence_batches(source: Source, form: str, *, encoding: str | None = None) -> Iterator[list[Sentence]]:
    """Yield the sentences that each read completes. Those before a bad line come before its error."""
    for path in files_of(source):
        name, checked = name_of(path), False
        reader, convert = _reader(form, name)
        for lines in read_lines(path, encoding):
            for number, line in () if checked else lines.numbered():
                if line.strip():
                    _check_form(line, form, name, number)
                    if checked := form != "trees" or not line.startswith("#"):
                        break
            yield from _gather((reader.feed(number, line) for number, line in lines.numbered()), convert)
            if lines.drained and form == "text":  # a sentence may lack its full stop
                yield from _gather([reader.finish()], convert)
        yield from _gather([reader.finish()], convert)


def _gather(found: Iterable[list[Any]], convert: Callable[[Any], Sentence]) -> Iterator[list[Sentence]]:
    batch: list[Sentence] = []
    try:
        for items in found:
            batch += map(convert, items)
    except InputError:
        if batch:
            yield batch
        raise
    if batch:
        yield batch
