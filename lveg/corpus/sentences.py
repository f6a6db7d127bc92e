"""Sentences to parse or tag, in batches that never wait for more input than is there."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from lveg.corpus.brackets import BracketReader
from lveg.corpus.conllu import Block, ConlluReader
from lveg.corpus.tagged import CONLLU_ROW, LEAF, split_slashed
from lveg.corpus.text import Source, files_of, name_of, read_lines, split_tokens
from lveg.errors import InputError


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
        self._file, self._tagged, self._begun = file, tagged, False

    def feed(self, number: int, line: str) -> list[Sentence]:
        if not self._begun and line.strip():
            self._begun, start = True, line.lstrip()[:5000]
            if start.rstrip() in ("(ROOT", "(TOP", "( (S") or (start[0] == "(" and LEAF.search(start) and "))" in start):
                raise InputError("these are bracketed trees, not sentences: use --input trees", self._file, number)
            if (CONLLU_ROW.match(start) and start.count("\t") == 9) or start.startswith(_CONLLU_COMMENTS):
                raise InputError("this is CoNLL-U, not one sentence a line: use --input conllu", self._file, number)
        if self._tagged:
            words, tags = split_slashed(line, self._file, number)
            return [Sentence(words, self._file, number, tags)]
        return [Sentence(split_tokens(line), self._file, number)]

    def finish(self) -> list[Sentence]:
        return []


_CONLLU_COMMENTS = ("# sent_id", "# newdoc", "# text =", "# global.columns", "# sentence-text:")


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
        reader, convert = _reader(form, name_of(path))
        for lines in read_lines(path, encoding):
            yield from _gather((reader.feed(number, line) for number, line in lines.numbered()), convert)  # noqa: B023
        yield from _gather([reader.finish()], convert)


def _gather(found: Iterable[list[Any]], convert: Callable[[Any], Sentence]) -> Iterator[list[Sentence]]:
    batch: list[Sentence] = []
    try:
        for items in found:
            batch += map(convert, items)
    except InputError:
        yield batch
        raise
    yield batch
