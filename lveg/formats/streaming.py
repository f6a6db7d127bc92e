"""Read sentences to parse or tag, in batches that never wait for input that has not arrived."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

from lveg.errors import InputError
from lveg.formats.folders import corpus_files
from lveg.formats.format import Format, ReadOptions, Sentence, TreeFormat
from lveg.formats.lines import Lines, Path, Source, lines_in
from lveg.formats.opening import open_file
from lveg.formats.tokenizer import Tokenizer
from lveg.registry import FORMATS


def read_sentence_batches(
    source: Source, format_name: str, options: ReadOptions | None = None
) -> Iterator[list[Sentence]]:
    """Yield the sentences that each read completes. Sentences before a bad line are yielded before its error.

    The `format_name` "trees" stands for any treebank format, unless `data.format` is "trees" too, which means brackets.
    """
    options = _for_format(format_name, options or ReadOptions())
    trees = format_name == "trees"
    for path in corpus_files(source, options, trees):
        reader, text = open_file(path, options, trees)
        assert reader
        opening_checked = False
        for lines in text:
            opening_checked = opening_checked or _check_opening(lines, type(reader))
            yield from _feed(reader, lines)
            if lines.drained and (held := reader.pause()):
                yield held
        if rest := reader.finish():
            yield rest


def files_to_read(source: Source, format_name: str, options: ReadOptions) -> list[Path]:
    """Return the files that `read_sentence_batches` would read."""
    return corpus_files(source, _for_format(format_name, options), trees=format_name == "trees", quiet=True)


def _for_format(name: str, options: ReadOptions) -> ReadOptions:
    named = "auto" if name == "trees" and options.data.format != "trees" else name
    with_tags = options.with_tags and FORMATS[name].tags_bind_parser
    return replace(options, data=replace(options.data, format=named), with_tags=with_tags)


def sentences_in(text: str, tokenizer: Tokenizer | None = None, name: str = "<string>") -> list[Sentence]:
    """Split a string of raw text into sentences of words, by the English rules unless a tokenizer is given."""
    if not isinstance(text, str):
        raise InputError(f"the text must be one string, not a {type(text).__name__}")
    lines = lines_in(text, name)
    reader = FORMATS["text"](lines.file, ReadOptions(tokenizer=tokenizer))
    return [*chain.from_iterable(_feed(reader, lines)), *reader.finish()]


def _check_opening(lines: Lines, reader_class: type[Format]) -> bool:
    """Refuse input whose first line of text is unmistakably in another format. Return whether `lines` had any text."""
    for number, line in lines.numbered():
        text = line.strip()[:5000]
        if not text or reader_class.is_comment(text):
            continue
        if not reader_class.is_unmistakable(text):
            for name, other in FORMATS.items():
                if other.is_unmistakable(text):
                    advice = "trees: use --input trees"
                    if not issubclass(other, TreeFormat) or issubclass(reader_class, TreeFormat):
                        advice = f"{other.description}: use --input {name}"
                    raise InputError(f"this input is {advice}", lines.file, number)
        return True
    return False


def _feed(reader: Format, lines: Lines) -> Iterator[list[Sentence]]:
    batch: list[Sentence] = []
    reader.receive(lines.raw)
    try:
        for number, line in lines.numbered():
            batch += reader.feed_unfinished(line) if lines.goes_on else reader.feed(number, line)
    except InputError:
        if batch:
            yield batch
        raise
    if batch:
        yield batch
