"""Write the answers of `parse` and `tag` to standard output, or to a file with a progress bar."""

import json
import logging
import os
import sys
import zlib
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Any

from lveg.cli.output_file import Job, OutputFile
from lveg.errors import InputError
from lveg.files import digest_of
from lveg.formats.format import ReadOptions, Sentence
from lveg.formats.lines import files_of, is_on_disk, name_of, read_lines
from lveg.formats.streaming import files_to_read
from lveg.models.inference.results import Line
from lveg.version import VERSION

_FILE_FLAGS = ("prune_with", "head_rules")
_FLAGS_OF_NO_EFFECT = ("run", "model", "file", "encoding", "output", "resume", "workers", "address", *_FILE_FLAGS)

_log = logging.getLogger("lveg")


class Destination:
    """A destination writes answers and counts the fallback trees. This base class writes to standard output."""

    def __init__(self, fallbacks: int = 0) -> None:
        self.fallbacks = fallbacks  # so far, with those of an earlier job

    def skip_answered(self, batch: Sequence[Sentence]) -> int:
        """Take the next sentences of the input, and return how many of them an earlier job has answered."""
        return 0

    def end_input(self) -> None:
        """Take note that the input has no more sentences."""

    def write(self, batch: Sequence[Sentence], lines: Sequence[Line]) -> None:
        for sentence, line in zip(batch, lines, strict=True):
            if line.fallback:
                self.fallbacks += 1
                _log.warning("%s:%d: fallback tree: %s", sentence.file, sentence.line, line.fallback)
        self._put(batch, lines)

    def _put(self, batch: Sequence[Sentence], lines: Sequence[Line]) -> None:
        sys.stdout.write("".join(line.text for line in lines))
        sys.stdout.flush()


class _File(Destination):
    def __init__(self, file: OutputFile, bar: Any, lines_before: dict[str, int]) -> None:
        super().__init__(file.written.fallbacks)
        self._file = file
        self._bar = bar
        self._lines_before = lines_before
        self._is_first_of_a_resumed_job = bool(file.written.answers)
        self._left_to_skip = file.written.answers
        self._crc32 = 0  # of the sentences that were skipped or answered

    def skip_answered(self, batch: Sequence[Sentence]) -> int:
        skipped = batch[: self._left_to_skip]
        self._left_to_skip -= len(skipped)
        self._note(skipped)
        if skipped and not self._left_to_skip and self._crc32 != self._file.written.sentences_crc32:
            raise self._file.changed_input()
        return len(skipped)

    def end_input(self) -> None:
        if self._left_to_skip:
            raise self._file.changed_input()

    def _note(self, batch: Sequence[Sentence]) -> None:
        text = "".join([sentence.content() for sentence in batch])
        self._crc32 = zlib.crc32(text.encode(errors="surrogatepass"), self._crc32)

    def _put(self, batch: Sequence[Sentence], lines: Sequence[Line]) -> None:
        text = "".join(line.text for line in lines)
        self._note(batch)
        fallbacks = sum(bool(line.fallback) for line in lines)
        self._file.write(text, answers=len(lines), fallbacks=fallbacks, sentences_crc32=self._crc32)
        place = self._lines_before.get(batch[-1].file, 0) + batch[-1].line
        if self._is_first_of_a_resumed_job:  # the earlier lines must not count toward the speed
            self._bar.initial = self._bar.last_print_n = self._bar.n = place
            self._is_first_of_a_resumed_job = False
        self._bar.update(place - self._bar.n)


def check_output_flags(args: Namespace) -> None:
    if args.resume and args.output == "-":
        raise InputError("--resume needs --output")
    pipes = [path for path in (args.file, *_named_files(args).values()) if not is_on_disk(path)]
    if args.resume and pipes:
        raise InputError("--resume needs a file, which it can check and read again", name_of(pipes[0]))
    if args.output != "-" and (os.path.isdir(args.output) or not os.path.basename(args.output)):
        raise InputError("--output names a file, and this is a folder", args.output)
    if args.output != "-" and Path(args.file).resolve() in Path(args.output).resolve().parents:
        raise InputError("--output must lie outside the folder of the input", args.output)


def open_destination(args: Namespace, options: ReadOptions) -> AbstractContextManager[Destination | None]:
    """Return a context manager that gives the destination, or None if an earlier job has finished the output."""
    return nullcontext(Destination()) if args.output == "-" else _open_file(args, options)


@contextmanager
def _open_file(args: Namespace, options: ReadOptions) -> Iterator[Destination | None]:
    from lveg.training.progress import progress_bar

    whole_input = {"input": " ".join(map(_digest_if_on_disk, files_of(args.file))), "--encoding": str(args.encoding)}
    file = OutputFile(Path(args.output), _job_of(args), whole_input)
    with file.opened(args.resume):
        if file.is_whole:
            yield None
        else:
            lines_before, total = _count_lines(files_to_read(args.file, args.input, options), args.encoding)
            with progress_bar(total, "input", unit=" lines") as bar:
                yield _File(file, bar, lines_before)
    _log.info("%s has the answers to %s sentences", args.output, f"{file.written.answers:,}")


def _job_of(args: Namespace) -> Job:
    from lveg.models.model_file import model_path

    files = files_of(args.file)
    job = {
        "model": digest_of(model_path(args.model)),
        "version of lveg": VERSION,
        "name of the input": json.dumps(list(map(name_of, files))) if args.format == "json" else "",
    }
    flags = {name: json.dumps(value) for name, value in vars(args).items() if name not in _FLAGS_OF_NO_EFFECT}
    flags |= {name: "" for name in _FILE_FLAGS if name in args}
    flags |= {name: " ".join(map(_digest_if_on_disk, files_of(path))) for name, path in _named_files(args).items()}
    return job | {f"--{name.replace('_', '-')}": value for name, value in flags.items()}


def _named_files(args: Namespace) -> dict[str, str]:
    return {name: path for name in _FILE_FLAGS if (path := getattr(args, name, None))}


def _digest_if_on_disk(path: str | os.PathLike[str]) -> str:
    return digest_of(Path(path)) if is_on_disk(path) else "a pipe"


def _count_lines(files: Sequence[str | os.PathLike[str]], encoding: str | None) -> tuple[dict[str, int], int | None]:
    """Return the number of lines before each file of the input, and the total, which is None if it is unknown.

    This reads all the files, so that a byte in the wrong encoding is refused before the job begins.
    """
    before = {}
    total = 0
    for path in filter(is_on_disk, files):
        before[name_of(path)] = total
        for lines in read_lines(path, encoding, whole=False):
            total += len(lines.texts) - lines.goes_on
    return before, total or None
