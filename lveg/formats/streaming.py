"""Sentences to parse or tag, in batches that never wait for more input than is there."""

from collections.abc import Iterator
from dataclasses import replace

from lveg.errors import InputError
from lveg.formats.format import Format, ReadOptions, Sentence
from lveg.formats.lines import Lines, Source, files_of, name_of, read_lines
from lveg.registry import FORMATS


def read_sentence_batches(
    source: Source, format_name: str, options: ReadOptions | None = None
) -> Iterator[list[Sentence]]:
    """Yield the sentences that each read completes. Those before a bad line come before its error."""
    reader_class: type[Format] = FORMATS[format_name]
    options = replace(options or ReadOptions(), with_tags=reader_class.tags_bind_parser)
    for path in files_of(source):
        reader = reader_class(name_of(path), options)
        opening_checked = False
        for lines in read_lines(path, options.encoding):
            opening_checked = opening_checked or _check_opening(lines, reader_class)
            yield from _feed(reader, lines)
            if lines.drained and (held := reader.pause()):
                yield held
        if rest := reader.finish():
            yield rest


def _check_opening(lines: Lines, reader_class: type[Format]) -> bool:
    """Refuse input whose first line of text is unmistakably in another format. Return whether that line was here."""
    for number, line in lines.numbered():
        text = line.strip()[:5000]
        if not text or reader_class.is_comment(text):
            continue
        if not reader_class.is_unmistakable(text):
            for name, other in FORMATS.items():
                if other.is_unmistakable(text):
                    raise InputError(f"this input is {other.description}: use --input {name}", lines.file, number)
        return True
    return False


def _feed(reader: Format, lines: Lines) -> Iterator[list[Sentence]]:
    batch: list[Sentence] = []
    try:
        for number, line in lines.numbered():
            batch += reader.feed(number, line)
    except InputError:
        if batch:
            yield batch
        raise
    if batch:
        yield batch
