"""Tagged corpora in any of their four forms, and telling those forms apart."""

import re
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from lveg.corpus.brackets import read_entries, with_words
from lveg.corpus.conllu import COLUMNS, ConlluReader
from lveg.corpus.text import SPACE, Path, Source, files_of, hold, name_of, read_lines, split_tokens
from lveg.errors import InputError

CONLLU_ROW = re.compile(r"[0-9]++(?:[-.][0-9]++)?(?:\t[^\t]++){3}|1(?: ++[^ ]++){9}$")
LEAF = re.compile(r"\(\s*+[^\s()]++\s++[^\s()]++\s*+\)", re.ASCII)
_OPENING = re.compile(r"(?:\(\s*+)*\([^\s()]")  # of a tree, unlike a row for the word "("
_WITH_POSTERIOR = re.compile(r".+/[01]\.[0-9]{4}")  # as `lveg tag --confidence` writes


class Tagged(NamedTuple):
    words: list[str]
    tags: list[str]


def split_slashed(line: str, file: str, number: int) -> Tagged:
    """Split each `word/TAG` at its last slash."""
    sentence, tokens = Tagged([], []), split_tokens(line)
    if all(token.count("/") > 1 and _WITH_POSTERIOR.fullmatch(token) for token in tokens):
        tokens = [token.rpartition("/")[0] for token in tokens]
    for token in tokens:
        word, _, tag = token.rpartition("/")
        if not word or not tag:
            raise InputError(f"{token[:40]!r} is not word/TAG", file, number)
        sentence.words.append(word)
        sentence.tags.append(tag)
    return sentence


def _lines(path: Path, encoding: str | None) -> Iterator[tuple[int, str]]:
    return (pair for lines in read_lines(path, encoding) for pair in lines.numbered())


def _format_of(path: Path, encoding: str | None) -> str | None:
    """Judge by the first lines. None is a file with nothing in it."""
    texts = (line.strip(SPACE)[:5000] for _, line in _lines(path, encoding))
    lines = list(islice((text for text in texts if text and not text.startswith(("# ", "*x*"))), 200))
    if not lines:
        return None
    tokens = [split_tokens(line) for line in lines]
    if sum(bool(CONLLU_ROW.match(line)) for line in lines) > len(lines) / 4:
        return "conllu"
    leaves = sum(bool(LEAF.search(line)) for line in lines)
    slashed = sum("/" in token[1:-1] and not (leaves and token[-1] in ")>") for own in tokens for token in own)
    if slashed > 0.6 * sum(map(len, tokens)):
        return "slashed"
    columns = sum(len(_columns(line)) == 2 and not (_OPENING.match(line) or LEAF.search(line)) for line in lines)
    if columns > len(lines) * (0.9 if leaves else 0.5):
        return "columns"
    if leaves or any(line.startswith("(") for line in lines):
        return "trees"
    cause = "this is neither bracketed trees, CoNLL-U, two columns of word and tag, nor word/TAG lines"
    raise InputError(cause, name_of(path), 1)


def detect_format(source: Source, encoding: str | None = None) -> str:
    """Return `trees`, `conllu`, `columns` or `slashed`. This reads the source, so `hold` a pipe first."""
    for path in files_of(source):
        if found := _format_of(path, encoding):
            return found
    raise InputError("the file is empty", name_of(source))


def _columns(line: str) -> list[str]:
    return [part.strip(SPACE) for part in line.split("\t") if part.strip(SPACE)] if "\t" in line else split_tokens(line)


def _read_columns(path: Path, encoding: str | None) -> Iterator[tuple[Tagged, int]]:
    sentence, first = Tagged([], []), 0
    for number, line in _lines(path, encoding):
        row = _columns(line.strip(SPACE))
        if len(row) == 2:
            if row[1] == "_":
                raise InputError(f"{row[0][:40]!r} has no tag", name_of(path), number)
            first = first if sentence.words else number
            sentence.words.append(row[0])
            sentence.tags.append(row[1])
        elif row and not (line.startswith("#") and not sentence.words):
            raise InputError(f"expected a word and a tag, and found {len(row)} columns", name_of(path), number)
        elif sentence.words:
            yield sentence, first
            sentence = Tagged([], [])
    if sentence.words:
        yield sentence, first


def _read_conllu(path: Path, encoding: str | None, column: str) -> Iterator[tuple[Tagged, int]]:
    reader = ConlluReader(name_of(path))
    for number, line in _lines(path, encoding):
        yield from ((Tagged(block.words, block.tags(column)), block.first) for block in reader.feed(number, line))
    yield from ((Tagged(block.words, block.tags(column)), block.first) for block in reader.finish())


def read_placed(source: Source, encoding: str | None = None, column: str = "upos") -> Iterator[tuple[Tagged, str, int]]:
    """Yield each sentence with its file and line."""
    if column not in COLUMNS:
        raise InputError(f"the tag column is upos or xpos, not {column!r}")
    empty = True
    for path in files_of(hold(source)):
        form, name = _format_of(path, encoding), name_of(path)
        empty = empty and form is None
        if form == "conllu":
            found = _read_conllu(path, encoding, column)
        elif form == "trees":
            trees = with_words(read_entries(path, encoding), path)
            found = ((Tagged(tree.words(), tree.tags()), line) for tree, _, line in trees)
        elif form == "slashed":
            found = ((split_slashed(line, name, number), number) for number, line in _lines(path, encoding))
        else:
            found = _read_columns(path, encoding)
        yield from ((sentence, name, line) for sentence, line in found if sentence.words)
    if empty:
        raise InputError("the file is empty", name_of(source))


def read_tagged(source: Source, *, encoding: str | None = None, column: str = "upos") -> Iterator[Tagged]:
    return (sentence for sentence, _, _ in read_placed(source, encoding, column))
