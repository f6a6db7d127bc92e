"""Whole corpora: tell their format, and read their trees or their tagged sentences."""

import logging
from collections.abc import Iterator
from itertools import islice

from lveg.corpus.cleaning import Cleaning
from lveg.corpus.tagged import Tagged
from lveg.corpus.tree import Tree
from lveg.errors import InputError
from lveg.formats.brackets import Brackets
from lveg.formats.format import Format, ReadOptions, Sentence, TreeEntry, TreeFormat
from lveg.formats.lines import SPACE, Path, Source, files_of, hold, name_of, numbered_lines
from lveg.registry import FORMATS

_SAMPLE_LINES = 200
_USUAL = ReadOptions()

_log = logging.getLogger("lveg")


def read_trees(source: Source, *, encoding: str | None = None, function_tags: bool = False) -> Iterator[Tree]:
    """Yield the trees of files or folders, each under a root, without traces, function tags or X-over-X unaries."""
    options = ReadOptions(encoding=encoding, cleaning=Cleaning(function_tags=function_tags))
    return (entry.tree for entry in read_treebank(source, options) if entry.tree)


def detect_format(source: Source, encoding: str | None = None) -> type[Format]:
    """The format of the first file that has any text. This reads the source, so `hold` a pipe first."""
    for path in files_of(source):
        if found := _format_of(path, encoding):
            return found
    raise InputError("the file is empty", name_of(source))


def read_entries(
    source: Source, options: ReadOptions = _USUAL, reader_class: type[TreeFormat] = Brackets
) -> Iterator[TreeEntry]:
    """Yield every tree with its place, also those with no words."""
    for path in files_of(source):
        reader = reader_class(name_of(path), options)
        for number, line in numbered_lines(path, options.encoding):
            yield from reader.feed_trees(number, line)
        yield from reader.finish_trees()


def read_treebank(
    source: Source, options: ReadOptions = _USUAL, reader_class: type[TreeFormat] = Brackets
) -> Iterator[TreeEntry]:
    """Pass over the entries that have no tree, and count them in one warning."""
    is_empty = True
    first_skipped = None
    skipped = 0
    for entry in read_entries(source, options, reader_class):
        is_empty = False
        if entry.tree:
            yield entry
        else:
            first_skipped = first_skipped or entry
            skipped += 1
    if is_empty:
        raise InputError("the file is empty: it has no trees", name_of(source))
    if first_skipped:
        _log.warning("%s:%d: skipped %d trees with no words", first_skipped.file, first_skipped.line, skipped)


def read_tagged_sentences(source: Source, options: ReadOptions = _USUAL) -> Iterator[Sentence]:
    """Yield each sentence with its tags and its place. Each file may have its own format."""
    is_empty = True
    for path in files_of(hold(source)):
        reader_class = _format_of(path, options.encoding)
        if reader_class:
            is_empty = False
            yield from (sentence for sentence in _read_file(path, options, reader_class) if sentence.words)
    if is_empty:
        raise InputError("the file is empty", name_of(source))


def read_tagged(source: Source, options: ReadOptions = _USUAL) -> Iterator[Tagged]:
    for sentence in read_tagged_sentences(source, options):
        yield Tagged(words=sentence.words, tags=sentence.tags or [])


def _read_file(path: Path, options: ReadOptions, reader_class: type[Format]) -> Iterator[Sentence]:
    if issubclass(reader_class, TreeFormat):
        for tree, file, line in read_treebank(path, options, reader_class):
            assert tree is not None
            yield Sentence(words=tree.words(), file=file, line=line, tags=tree.tags())
        return
    reader = reader_class(name_of(path), options)
    for number, text in numbered_lines(path, options.encoding):
        yield from reader.feed(number, text)
    yield from reader.finish()


def _format_of(path: Path, encoding: str | None) -> type[Format] | None:
    """Judge by the first lines. None is a file with nothing in it."""
    lines = (line.strip(SPACE)[:5000] for _, line in numbered_lines(path, encoding))
    telling = (line for line in lines if line and not line.startswith(("# ", "*x*")))
    sample = list(islice(telling, _SAMPLE_LINES))
    if not sample:
        return None
    candidates = [own for own in FORMATS.values() if own.recognition_order is not None]
    candidates.sort(key=lambda own: own.recognition_order)
    for candidate in candidates:
        if candidate.recognises(sample):
            return candidate
    *others, last = [candidate.description for candidate in candidates]
    raise InputError(f"this is neither {', '.join(others)}, nor {last}", name_of(path), 1)
