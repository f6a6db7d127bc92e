"""Read all input text: files, folders, gzip and standard input, in any encoding and with any line ends."""

import codecs
import gzip
import io
import os
import re
import select
import stat
import sys
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import chain
from typing import Any, NamedTuple

from lveg.errors import InputError
from lveg.limits import MAX_FILES, MAX_HELD_BYTES, MAX_LINE

Path = str | os.PathLike[str]
Source = Path | Sequence[Path]

_CHUNK = 1 << 16
_LONGEST_UNCUT = 1 << 16  # characters
_OPENING_LINES = 1000
_OPENING_CHARACTERS = 200_000
_XML_ENCODING = re.compile(rb"\s*<\?xml\s[^>]{0,100}encoding=[\"']((?!(?i:utf))[\w.-]{1,40})")
_READ_ERRORS = (OSError, EOFError, zlib.error)
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
# Only ASCII separates lines and tokens: a no-break space or U+2028 belongs to its token.
LINE_END = re.compile(r"\r\n?|\n")
MARK = "\ufeff"  # the byte-order mark
SPACE = " \t\f\v"
TOKEN = re.compile(f"[^{SPACE}]+")
split_tokens = TOKEN.findall
_ANY_SPACE = re.compile(f"[{SPACE}\r\n]")
_SPLITS_A_CELL = re.compile("[\t\f\v\r\n]|^ | $")
_NOT_DATA = re.compile(r"(readme|licen[cs]e|copying)(\.\w+)?|merge\.log|thumbs\.db|desktop\.ini", re.IGNORECASE)


class Lines(NamedTuple):
    """This record holds the whole lines that one read returned. Reading more may mean waiting for a pipe's writer."""

    file: str
    first: int
    texts: list[str]
    drained: bool = False  # a pipe has nothing more for now, so its writer may be waiting for an answer
    raw: str = ""  # all the file's characters since the lines before
    goes_on: bool = False  # the only text is a piece of a line, and the first text of the next read continues it

    def numbered(self) -> Iterator[tuple[int, str]]:
        return enumerate(self.texts, self.first)


@dataclass(frozen=True)
class HeldText(os.PathLike):
    """Held text is kept in memory and read as a file is. It comes from a pipe or from a Python caller."""

    name: str
    content: bytes

    def __fspath__(self) -> str:
        return self.name


def paths_of(source: Source) -> list[Path]:
    return [source] if isinstance(source, str | os.PathLike) else list(source)


def name_of(source: Source) -> str:
    names = ["<stdin>" if path == "-" else os.fspath(path) for path in paths_of(source)]
    if len(names) > 3:
        names[3:] = ["..."]
    return ", ".join(names)


def files_of(source: Source) -> list[Path]:
    """Replace each folder by the files below it in sorted order, without hidden files, READMEs and licences."""
    files: list[Path] = []
    for path in paths_of(source):
        if path == "-" or isinstance(path, HeldText):
            files.append(path)
        elif os.path.isdir(path):
            found = _files_below(os.fspath(path))
            if not found:
                raise InputError("the folder has no files of data", path)
            files += found
        elif os.path.exists(path):
            files.append(path)
        else:
            raise InputError("no such file", path)
    return files


def _files_below(folder: str) -> list[str]:
    files = []
    pending = [folder]
    seen = set()
    while pending:
        path = pending.pop()
        if not os.path.isdir(path):
            if not _NOT_DATA.fullmatch(os.path.basename(path)):
                files.append(path)
            if len(files) > MAX_FILES:
                raise InputError(f"the folder has more than the limit of {MAX_FILES:,} files", folder)
        elif (real := os.path.realpath(path)) not in seen:  # links can make a cycle
            seen.add(real)
            try:
                names = sorted(os.listdir(path), reverse=True)
            except OSError as error:
                raise InputError(f"cannot read it: {error.strerror}", path) from None
            pending += [os.path.join(path, name) for name in names if not name.startswith(".")]
    return files


def _standard_input() -> Any:
    if not hasattr(sys.stdin, "buffer"):
        raise InputError("standard input is closed: name a file")
    return sys.stdin.buffer


def is_on_disk(path: Path) -> bool:
    """Return whether the path is a file or a folder, and not a pipe."""
    return path != "-" and not isinstance(path, HeldText) and (os.path.isfile(path) or os.path.isdir(path))


def can_be_read_again(path: Path) -> bool:
    return isinstance(path, HeldText) or is_on_disk(path)


def unpacked_size(files: Iterable[Path], enough: int) -> int:
    """Return the bytes in those files that are on disk, after gunzip. Unpacking stops once they exceed `enough`."""
    size = 0
    for path in filter(is_on_disk, files):
        try:
            with gzip.open(path) as packed:
                while size <= enough and (chunk := packed.read(1 << 22)):
                    size += len(chunk)
        except _READ_ERRORS:  # the file is not gzip, or is damaged, which reading it will report
            size += os.path.getsize(path)
    return size


def hold(source: Source) -> list[Path]:
    """Return a source that can be read twice, by taking standard input and pipes into memory."""
    held = paths_of(source)
    for i, path in enumerate(held):
        if path == "-":
            held[i] = _held("<stdin>", _standard_input())
        elif not isinstance(path, HeldText) and os.path.exists(path) and not is_on_disk(path):
            with open(path, "rb") as pipe:
                held[i] = _held(os.fspath(path), pipe)
    return held


def check_held_size(size: int, name: str) -> None:
    if size > MAX_HELD_BYTES:
        raise InputError(f"the corpus is larger than the limit of {MAX_HELD_BYTES:,} bytes", name)


def _held(name: str, pipe: Any) -> HeldText:
    """Read a pipe into memory. Gzip is unpacked first, so that the size limit applies to the text."""
    content = io.BytesIO()
    try:
        stream = _unpacked(pipe)
        while chunk := stream.read1(_CHUNK):
            content.write(chunk)
            check_held_size(content.tell(), name)
    except _READ_ERRORS as error:
        raise _unreadable(name, error) from None
    return HeldText(name, content.getvalue())


def _unpacked(stream: Any) -> Any:
    is_packed = hasattr(stream, "peek") and stream.peek(2).startswith(b"\x1f\x8b")
    return gzip.open(stream) if is_packed else stream


def _unreadable(name: str, error: BaseException) -> InputError:
    return InputError(f"cannot read it: {getattr(error, 'strerror', None) or error}", name)


def line_of(tokens: Sequence[str]) -> str:
    """Write tokens as one line. A space within a token becomes a no-break space, which does not split it."""
    line = " ".join(tokens)
    if line.count(" ") >= len(tokens) or not line.isprintable():
        line = " ".join([_ANY_SPACE.sub("\u00a0", token) for token in tokens])
    return line + "\n"


def cell_of(text: str) -> str:
    """Write a word or a tag as a cell. A space that would split it, or be stripped off it, becomes a no-break one."""
    return _SPLITS_A_CELL.sub("\u00a0", text)


def read_lines(path: Path, encoding: str | None = None, errors: str = "strict", whole: bool = True) -> Iterator[Lines]:
    """Yield one file's lines, without their ends or any byte-order mark. A mark overrules `encoding`.

    Unless lines are to be `whole`, a long one comes in pieces, and may have any length.
    """
    name = name_of(path)
    number = 1
    unfinished: list[str] = []  # the pieces of a line whose end has not come
    unfinished_size = 0
    unfinished_raw: list[str] = []
    is_cut = False  # whether earlier pieces of it have been yielded
    after_return = False  # a CRLF may be cut between two reads
    try:
        for read, drained in _read_text(path, encoding, errors):
            text = read.removeprefix("\n") if after_return else read
            after_return = read.endswith("\r")
            text, nul, _ = text.replace(MARK, "").partition("\0")
            *ended, rest = LINE_END.split(text) if "\r" in text else text.split("\n")
            unfinished_size += 0 if ended else read.count(MARK)
            if unfinished_size + len(ended[0] if ended else rest) > MAX_LINE:
                raise InputError(f"the line is longer than the limit of {MAX_LINE:,} characters", name, number)
            if ended and not nul:
                ended[0] = "".join(unfinished) + ended[0]
                is_cut = False
                unfinished = []
                unfinished_size = 0
                end = max(read.rfind("\n"), read.rfind("\r")) + 1
                raw = "".join(unfinished_raw) + read[:end]
                unfinished_raw = []
                read = read[end:]
                yield Lines(file=name, first=number, texts=ended, drained=drained and not rest, raw=raw)
            number += len(ended)
            unfinished_raw.append(read)
            unfinished.append(rest)
            unfinished_size += len(rest)
            if nul:
                cause = "this is a binary file, not text; if it is UTF-16 with no mark, give --encoding utf-16-le"
                raise InputError(cause, name, number)
            if not whole and unfinished_size > _LONGEST_UNCUT:
                yield Lines(name, number, texts=["".join(unfinished)], raw="".join(unfinished_raw), goes_on=True)
                unfinished = []
                unfinished_size = 0
                unfinished_raw = []
                is_cut = True
    except UnicodeError:
        cause = f"the text is not valid {encoding or 'UTF-8'}: name its encoding, as in --encoding latin-1"
        raise InputError(cause, name, number) from None
    except _READ_ERRORS as error:
        raise _unreadable(name, error) from None
    if any(unfinished) or is_cut:
        yield Lines(file=name, first=number, texts=["".join(unfinished)], raw="".join(unfinished_raw))


def lines_in(text: str, name: str) -> Lines:
    return Lines(file=name, first=1, texts=LINE_END.split(text.replace(MARK, "")), raw=text)


def numbered_lines(path: Path, encoding: str | None = None, errors: str = "strict") -> Iterator[tuple[int, str]]:
    """Yield a file's lines one by one, each with its number."""
    for lines in read_lines(path, encoding, errors):
        yield from lines.numbered()


def look_ahead(text: Iterable[Lines]) -> tuple[list[Lines], Iterator[Lines]]:
    """Return the first few reads of `text`, and an iterator over the whole text from its start."""
    rest = iter(text)
    taken = []
    count = 0
    size = 0
    for lines in rest:
        taken.append(lines)
        count += len(lines.texts)
        size += sum(map(len, lines.texts))
        if count >= _OPENING_LINES or size >= _OPENING_CHARACTERS:
            break
    return taken, chain(taken, rest)


def is_unicode(source: Source) -> bool:
    """Return whether the source can be read with no `encoding`. This reads it, so `hold` a pipe first."""
    try:
        for path in files_of(source):
            for _ in read_lines(path):
                pass
    except InputError:
        return False
    return True


def _read_text(path: Path, encoding: str | None, errors: str) -> Iterator[tuple[str, bool]]:
    """Yield the text of each read, and whether the next would have to wait."""
    with ExitStack() as stack:
        stream: Any
        if isinstance(path, HeldText):
            stream = io.BufferedReader(io.BytesIO(path.content))  # type: ignore[type-var]
        elif path == "-":
            stream = _standard_input()
        else:
            stream = stack.enter_context(open(path, "rb"))
        stream = _unpacked(stream)
        chunks = iter(lambda: stream.read1(_CHUNK), b"")
        for text in _decode(chunks, encoding, errors):
            yield text, not isinstance(stream, gzip.GzipFile) and _would_wait(stream)


def _would_wait(stream: Any) -> bool:
    try:
        if stat.S_ISREG(os.fstat(stream.fileno()).st_mode):
            return False
    except OSError:  # it is in memory
        return False
    try:
        ready, _, _ = select.select([stream], [], [], 0)
    except (OSError, ValueError):  # Windows cannot ask a pipe
        return True
    return not ready


def _first_chunk(chunks: Iterator[bytes]) -> bytes:
    """Return the first bytes, reading on for as long as they could be an incomplete byte-order mark."""
    chunk = b""
    for more in chunks:
        chunk += more
        if not any(mark.startswith(chunk) and mark != chunk for mark in _MARKS):
            break
    return chunk


def _is_encoding(name: str) -> bool:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        return False
    return True


def _decode(chunks: Iterator[bytes], encoding: str | None, errors: str) -> Iterator[str]:
    """Yield the text of each chunk. On a decoding error, yield the text that leads up to it before raising."""
    if not _is_encoding(encoding or "utf-8"):
        raise InputError(f"unknown encoding {encoding!r}")
    chunk = _first_chunk(chunks)
    if not encoding and (declared := _XML_ENCODING.match(chunk)) and _is_encoding(declared[1].decode()):
        encoding = declared[1].decode()
    marked = next((name for mark, name in _MARKS.items() if chunk.startswith(mark)), None)
    if not marked and not encoding and b"\0" in chunk:
        yield chunk.decode("latin-1")  # `read_lines` then refuses it as binary, whatever else is wrong with it
    if marked and marked != "utf-8":  # as in Python's codecs, only UTF-8's mark counts as a character
        chunk = chunk.removeprefix(MARK.encode(marked)) or next(chunks, b"")
    decoder = codecs.getincrementaldecoder(marked or encoding or "utf-8")(errors)
    while chunk:
        state = decoder.getstate()
        try:
            text = decoder.decode(chunk)
        except UnicodeDecodeError as error:
            decoder.setstate(state)
            held_bytes, _ = state
            yield decoder.decode(chunk[: max(0, error.start - len(held_bytes))])
            raise
        if text:
            yield text
        chunk = next(chunks, b"")
    decoder.decode(b"", final=True)
