"""Recognise a file's format from its first lines."""

from collections.abc import Iterable, Iterator
from itertools import islice

from lveg.errors import InputError
from lveg.formats.brackets import BLOCK_COMMENTS, Brackets
from lveg.formats.evidence import are_tagged_words
from lveg.formats.format import Format, ReadOptions, TreeFormat
from lveg.formats.lines import SPACE, Lines, look_ahead
from lveg.registry import FORMATS

_LONGEST_LINE = 5000  # only this many characters of a line are sampled
_LINES_OF_PLAIN_TREES = 30  # this sample is enough if its first line is unmistakably a tree


def sample_of(text: Iterable[Lines]) -> list[str]:
    """Return the first lines of a file that are neither empty nor comments. An empty file gives none."""
    sample: list[str] = []
    text = iter(text)
    while not sample:
        opening, _ = look_ahead(text)
        if not opening:
            break
        lines = (line.strip(SPACE)[:_LONGEST_LINE] for read in opening for line in read.texts)
        telling = (line for line in _outside_block_comments(lines) if line and not _is_comment(line))
        sample = list(islice(telling, _LINES_OF_PLAIN_TREES))
        if not (sample and Brackets.is_unmistakable(sample[0])):
            sample += telling
    return sample


def recognised(sample: list[str], options: ReadOptions) -> type[Format] | None:
    known = [own for own in FORMATS.values() if own.recognition_order is not None]
    candidates = [own for own in known if own.since_reading <= options.data.reading]
    if options.data.column[0].isdecimal() or options.data.features:
        candidates = [own for own in candidates if not own.is_a_table]
    candidates.sort(key=lambda own: own.recognition_order)
    likely = [own for own in candidates if own.is_unmistakable(sample[0])]
    return next((own for own in [*likely, *candidates] if _has_evidence(own, sample, options)), None)


def unknown_format(file: str) -> InputError:
    names = ", ".join(name for name, own in FORMATS.items() if own.recognition_order is not None)
    cause = f"this is neither a treebank nor tagged text of a known kind; --input or data.format names one of {names}"
    return InputError(cause, file, 1)


def format_of(sample: list[str], file: str, options: ReadOptions, trees: bool) -> type[Format]:
    """Return the format in which to read a file, given a sample of it.

    If `trees` is true and no treebank format matches, the result is `Brackets`, whose reader will say what is wrong.
    """
    if options.data.format != "auto":
        return FORMATS[options.data.format]
    found = recognised(sample, options) if sample else None
    if trees and not (found and issubclass(found, TreeFormat)):
        return Brackets
    if found:
        return found
    if Brackets.may_be(sample):
        return Brackets
    raise unknown_format(file)


def _has_evidence(kind: type[Format], sample: list[str], options: ReadOptions) -> bool:
    if not kind.recognises(sample):
        return False
    rows = kind.cells_of(sample) if options.data.reading >= 3 else None
    return rows is None or are_tagged_words(rows)


def _outside_block_comments(lines: Iterable[str]) -> Iterator[str]:
    """Leave out the comments of CorpusSearch, whose marks stand on lines of their own."""
    held: list[str] = []  # the lines of a comment that has not ended
    for line in lines:
        if held or line in BLOCK_COMMENTS:
            held.append(line)
            held = [] if line == BLOCK_COMMENTS[held[0]] else held
        else:
            yield line
    yield from held


def _is_comment(line: str) -> bool:
    return line.startswith(("# ", "*x*")) and not line.startswith("# global.columns")
