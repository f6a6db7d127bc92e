"""The one way in for text: files, folders, gzip and standard input, in any encoding and with any line ends."""

import codecs
import gzip
import io
import os
import re
import sys
import zlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any, NamedTuple

from lveg.errors import InputError

Path = str | os.PathLike[str]
Source = Path | Sequence[Path]

MAX_LINE = 20_000_000  # characters
_CHUNK = 1 << 16
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
# Only ASCII separates lines and tokens: a no-break space or U+2028 belongs to its token.
_LINE_END = re.compile(r"\r\n?|\n")
SPACE = " \t\f\v"
split_tokens = re.compile(f"[^{SPACE}]+").findall


class Lines(NamedTuple):
    """As many whole lines as one read gave. Reading more may mean waiting for whoever writes them."""

    file: str
    first: int
    texts: list[str]

    def numbered(self) -> Iterator[tuple[int, str]]:
        return enumerate(self.texts, self.first)


@dataclass(frozen=True)
class _Held(os.PathLike):
    """What a pipe held."""

    name: str
    content: bytes

    def __fspath__(self) -> str:
        return self.name


def paths_of(source: Source) -> list[Path]:
    return [source] if isinstance(source, str | os.PathLike) else list(source)


def name_of(source: Source) -> str:
    names = ["<stdin>" if path == "-" else os.fspath(path) for path in paths_of(source)]
    return ", ".join(names[:3]) + ", ..." * (len(names) > 3)


def files_of(source: Source) -> list[Path]:
    """Replace each folder by the files below it that are not hidden, in sorted order."""
    files: list[Path] = []
    for path in paths_of(source):
        if path == "-" or isinstance(path, _Held):
            files.append(path)
        elif os.path.isdir(path):
            found = []
            for folder, folders, names in os.walk(path):
                folders[:] = [name for name in folders if not name.startswith(".")]
                found += [os.path.join(folder, name) for name in names if not name.startswith(".")]
            if not found:
                raise InputError("the folder has no files", path)
            files += sorted(found, key=lambda name: name.split(os.sep))
        elif os.path.exists(path):
            files.append(path)
        else:
            raise InputError("no such file", path)
    return files


def hold(source: Source) -> list[Path]:
    """Return a source that can be read twice, by taking standard input and pipes into memory."""
    held = paths_of(source)
    for i, path in enumerate(held):
        if path == "-":
            held[i] = _Held("<stdin>", sys.stdin.buffer.read())
        elif not isinstance(path, _Held) and os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path)):
            with open(path, "rb") as pipe:
                held[i] = _Held(os.fspath(path), pipe.read())
    return held


def read_lines(path: Path, encoding: str | None = None) -> Iterator[Lines]:
    """Yield one file's lines, without their ends or any byte-order mark. A mark overrules `encoding`."""
    name, number, size, after_return = name_of(path), 1, 0, False
    unfinished: list[str] = []
    try:
        for text in _decode(_read_bytes(path), encoding):
            text, after_return = text.removeprefix("\n") if after_return else text, text.endswith("\r")
            text, nul, _ = text.replace("\ufeff", "").partition("\0")
            *whole, rest = _LINE_END.split(text)
            if whole and not nul:
                whole[0], unfinished, size = "".join(unfinished) + whole[0], [], 0
                yield Lines(name, number, whole)
            number, size = number + len(whole), size + len(rest)
            unfinished.append(rest)
            if nul:
                cause = "this is a binary file, not text; if it is UTF-16 with no mark, give --encoding utf-16-le"
                raise InputError(cause, name, number)
            if size > MAX_LINE:
                raise InputError(f"the line is longer than the limit of {MAX_LINE:,} characters", name, number)
    except UnicodeError:
        cause = f"the text is not valid {encoding or 'UTF-8'}: name its encoding, as in --encoding latin-1"
        raise InputError(cause, name, number) from None
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"cannot read it: {getattr(error, 'strerror', None) or error}", name) from None
    if size:
        yield Lines(name, number, ["".join(unfinished)])


def _read_bytes(path: Path) -> Iterator[bytes]:
    with ExitStack() as stack:
        stream: Any = sys.stdin.buffer
        if isinstance(path, _Held):
            stream = io.BufferedReader(io.BytesIO(path.content))  # type: ignore[type-var]
        elif path != "-":
            stream = stack.enter_context(open(path, "rb"))
        if hasattr(stream, "peek") and stream.peek(2).startswith(b"\x1f\x8b"):
            stream = stack.enter_context(gzip.open(stream))
        while chunk := stream.read1(_CHUNK):
            yield chunk


def _decode(chunks: Iterator[bytes], encoding: str | None) -> Iterator[str]:
    """Before an error, yield the text that leads up to it."""
    try:
        "a".encode(encoding or "utf-8")
    except (LookupError, UnicodeError):
        raise InputError(f"unknown encoding {encoding!r}") from None
    chunk = b""
    while any(mark.startswith(chunk) and mark != chunk for mark in _MARKS) and (more := next(chunks, b"")):
        chunk += more
    marked = next((name for mark, name in _MARKS.items() if chunk.startswith(mark)), None)
    if not marked and not encoding and b"\0" in chunk:
        yield chunk.decode("latin-1")  # to be refused as binary, whatever else is wrong with it
    decoder = codecs.getincrementaldecoder(marked or encoding or "utf-8")()
    while chunk:
        state = decoder.getstate()
        try:
            text = decoder.decode(chunk)
        except UnicodeDecodeError as error:
            decoder.setstate(state)
            yield decoder.decode(chunk[: max(0, error.start - len(state[0]))])
            raise
        if text:
            yield text
        chunk = next(chunks, b"")
    decoder.decode(b"", final=True)
