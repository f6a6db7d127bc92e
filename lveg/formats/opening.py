"""Open one file: choose its reader, and let the reader look ahead."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import chain

from lveg.corpus.tagged import names_in
from lveg.errors import InputError
from lveg.formats.format import Format, ReadOptions, TreeFormat
from lveg.formats.lines import SPACE, Lines, Path, can_be_read_again, name_of, read_lines
from lveg.formats.memory import InMemory
from lveg.formats.recognition import format_of, sample_of
from lveg.registry import FORMATS


def open_file(path: Path, options: ReadOptions, trees: bool) -> tuple[Format | None, Iterator[Lines]]:
    """Return a file's reader and its text. The reader is None for an empty file, unless `trees` or a format is set.

    A pipe's format is judged from the first text that comes, since its writer may be waiting for an answer.
    """
    named = FORMATS.get(options.data.format)
    text = read_lines(path, options.encoding, whole=not named or named.needs_whole_lines)
    known = path.format if isinstance(path, InMemory) else None
    is_named = bool(known or named)
    opening: list[Lines] = []
    for lines in text:
        opening = [lines]  # empty lines before it mean nothing, except to a format that was named
        if is_named or any(line.strip(SPACE) for line in lines.texts):
            break
    options.findings.has_text |= any(line.strip(SPACE) for lines in opening for line in lines.texts)

    def ahead() -> Iterator[Lines]:
        """Yield the text up to any error. The error is raised later, after the sentences that precede it."""
        yield from opening
        if opening and can_be_read_again(path):
            with suppress(InputError):
                yield from (lines for lines in read_lines(path, options.encoding) if lines.first > opening[0].first)

    sample = [] if is_named else sample_of(ahead())
    if not (is_named or sample or trees):
        for _ in text:  # read on, since an error may follow the comments
            pass
        return None, iter(())
    try:
        reader_class = known or format_of(sample, name_of(path), options, trees)
    except InputError:
        sample_of(text)  # if a read error cut the sample short, raise that error as the true cause
        raise
    if trees and not issubclass(reader_class, TreeFormat):
        raise InputError(f"this needs trees, and {reader_class.description} has none", name_of(path))
    if not reader_class.has_columns:
        _refuse_columns(reader_class, options, name_of(path))
    reader = reader_class(name_of(path), options)
    reader.survey(ahead())
    if reader_class.recognition_order is not None:
        options.findings.formats[reader_class.description] += 1
    return reader, chain(opening, text)


def _refuse_columns(reader_class: type[Format], options: ReadOptions, file: str) -> None:
    """Raise an error if the options ask for columns, which this format does not have."""
    data = options.data
    advice = f"which {reader_class.description} cannot give: use --input columns, conllu or jsonl"
    if data.features:
        raise InputError(f"the model reads column {data.features} (data.features), {advice}", file)
    if options.with_tags and len(names_in(data.column)) > 1:
        raise InputError(f"data.column names the columns {data.column}, {advice}", file)
