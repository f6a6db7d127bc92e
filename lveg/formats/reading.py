"""Read whole corpora: detect their format, and yield their trees or their tagged sentences."""

from collections.abc import Iterator, Mapping
from dataclasses import fields, replace
from typing import Any

from lveg.corpus.findings import Note
from lveg.corpus.tagged import Tagged
from lveg.corpus.tree import Tree
from lveg.errors import InputError
from lveg.formats.folders import corpus_files
from lveg.formats.format import Format, ReadOptions, Sentence, TreeEntry, TreeFormat
from lveg.formats.lines import Lines, Source, hold, name_of, numbered_lines, read_lines
from lveg.formats.memory import InMemory
from lveg.formats.opening import open_file
from lveg.formats.recognition import format_of, sample_of
from lveg.settings.fields import check_value, suggestion
from lveg.settings.keys import flatten
from lveg.settings.sections import DataSettings

_NO_WORDS = Note("skipped {} trees with no words", is_warning=True)


def read_trees(
    source: Source,
    *,
    encoding: str | None = None,
    function_tags: bool = False,
    full: bool = False,
    settings: Mapping[str, Any] | None = None,
) -> Iterator[Tree]:
    """Read the trees of a treebank lazily, in any format that lveg knows.

    Each tree is put under a root, and loses its traces, function tags and X-over-X unaries. Trees with no words are
    skipped. What was dropped is reported to the logger `lveg` after the last tree.

    Args:
        source: A file or a folder, or a list of them. Files may be gzipped, and "-" is standard input.
        encoding: The files' encoding, if it is not UTF-8 or given by a byte-order mark.
        function_tags: Whether labels keep their function tags, as in `NP-SBJ`.
        full: Whether to keep every tree just as it is written, with its indices, empty elements, identifier, comments
            and lemmas. `str(tree)` then writes it back.
        settings: The `data` keys of training, as in `{"data.lemmas": "none"}`.

    Returns:
        An iterator over the trees, in the order of the files.

    Raises:
        InputError: A setting is wrong, or a file is missing, malformed or has no trees. An error in a file is
            raised during iteration.

    Example:
        >>> trees = lveg.read_trees(DEMO / "dev.ptb")
        >>> print(next(trees))
        (ROOT (S (NP (DT The) (NN bus)) (VP (VBD arrived) (ADVP (RB late))) (. .)))
    """
    changes = {"data.encoding": encoding or "", "data.function_tags": bool(function_tags)} | flatten(settings or {})
    return _reported_trees(source, replace(options_with(changes), cleans=not full))


def options_with(changes: Mapping[str, Any]) -> ReadOptions:
    """Return options for the latest `data.reading`, with some `data` keys changed.

    Unlike `lveg.settings.keys.apply`, this imports no numerical code.
    """
    known = {f"data.{own.name}": own for own in fields(DataSettings)}
    values = {}
    for key, value in changes.items():
        if key not in known:
            raise InputError(f"{key} has no say in reading{suggestion(key, known)}")
        values[known[key].name] = check_value(key, known[key], value)
    options = ReadOptions()
    return replace(options, data=replace(options.data, **values))


def detect_format(source: Source, options: ReadOptions | None = None) -> type[Format]:
    """Return the format of the first file that has any text. This reads the source, so `hold` a pipe first."""
    options = options or ReadOptions()
    has_text = False
    for path in corpus_files(source, options, trees=False, quiet=True):
        if isinstance(path, InMemory):
            return path.format
        if sample := sample_of(read_lines(path, options.encoding)):
            return format_of(sample, name_of(path), options, trees=False)
        has_text = has_text or any(line.strip() for _, line in numbered_lines(path, options.encoding))
    raise _nothing_in(source, has_text)


def read_entries(source: Source, options: ReadOptions | None = None) -> Iterator[TreeEntry]:
    """Yield an entry for every tree with its file and line, including the trees that have no words."""
    options = options or ReadOptions()
    for path in corpus_files(source, options, trees=True):
        reader, text = open_file(path, options, trees=True)
        assert isinstance(reader, TreeFormat)
        yield from _entries(reader, text)


def read_treebank(source: Source, options: ReadOptions) -> Iterator[Tree]:
    """Yield a treebank's trees. Trees with no words are skipped, and counted in `options.findings`."""
    return (entry.tree for entry in read_treebank_entries(source, options) if entry.tree)


def read_treebank_entries(source: Source, options: ReadOptions) -> Iterator[TreeEntry]:
    """Yield the entries as `read_entries` does, but count those that have no words, and refuse a file with none."""
    is_empty = True
    for entry in read_entries(source, options):
        is_empty = False
        yield entry
        if not entry.tree:
            options.findings.add(_NO_WORDS, entry.file, entry.line)
    if is_empty:
        raise _nothing_in(source, options.findings.has_text, wanted="trees")


def read_tagged_sentences(source: Source, options: ReadOptions) -> Iterator[Sentence]:
    """Yield each sentence with its tags and its place. Each file that is named may have its own format."""
    is_empty = True
    options = replace(options, is_held=True)
    for path in corpus_files(hold(source), options, trees=False):
        reader, text = open_file(path, options, trees=False)
        if reader is None:
            continue
        if reader.recognition_order is None:
            raise InputError(f"this needs tags, and there are none in {reader.description}", name_of(path))
        for sentence in _sentences(reader, text):
            is_empty = False
            if sentence.words:
                yield sentence
            elif isinstance(reader, TreeFormat):
                options.findings.add(_NO_WORDS, sentence.file, sentence.line)
    if is_empty:
        raise _nothing_in(source, options.findings.has_text)


def read_tagged(source: Source, options: ReadOptions | None = None) -> Iterator[Tagged]:
    for sentence in read_tagged_sentences(source, options or ReadOptions()):
        yield Tagged(words=sentence.words, tags=sentence.tags or [])


def _nothing_in(source: Source, has_text: bool, wanted: str = "sentences") -> InputError:
    if has_text:
        return InputError(f"it has no {wanted} in any format that lveg knows, only comments or markup", name_of(source))
    return InputError(f"the file is empty: it has no {wanted}", name_of(source))


def _reported_trees(source: Source, options: ReadOptions) -> Iterator[Tree]:
    yield from read_treebank(source, options)
    options.findings.report(name_of(source))


def _entries(reader: TreeFormat, text: Iterator[Lines]) -> Iterator[TreeEntry]:
    for lines in text:
        for number, line in lines.numbered():
            if entries := reader.entries(number, line):
                yield from entries
    yield from reader.last_entries()


def _sentences(reader: Format, text: Iterator[Lines]) -> Iterator[Sentence]:
    for lines in text:
        for number, line in lines.numbered():
            yield from reader.feed(number, line)
    yield from reader.finish()
