"""Write the file of `--output` so that a stopped job can resume.

Answers go to FILE.partial, which becomes FILE when it is whole. A hidden record says how far the job has come.
"""

import glob
import json
import logging
import os
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, astuple, dataclass, replace
from pathlib import Path
from typing import BinaryIO

from lveg.errors import InputError
from lveg.files import naming, write_atomically
from lveg.locks import locked

_SECONDS_BETWEEN_RECORDS = 0.5
_SECONDS_FOR_THE_LOCK = 2  # the workers of a killed job hold it a moment longer

_log = logging.getLogger("lveg")

Job = dict[str, str]  # all that decides the output, by the name that a message gives it


@dataclass(frozen=True)
class Written:
    """This record says how much output has been written, up to the end of the last whole batch."""

    answers: int = 0
    fallbacks: int = 0
    size: int = 0  # in bytes
    crc32: int = 0
    sentences_crc32: int = 0  # of the sentences that were answered
    is_all: bool = False


class OutputFile:
    def __init__(self, path: Path, job: Job, whole_input: Job) -> None:
        """A finished job must have the same `whole_input`. A stopped one needs only the sentences that it answered."""
        self.written = Written()
        self.is_whole = False
        self._path = path
        self._partial = path.with_name(f"{path.name}.partial")
        self._record = path.with_name(f".{path.name}.resume")
        self._job = job
        self._whole_input = whole_input
        self._last_record = 0.0
        self._file: BinaryIO

    def write(self, text: str, answers: int, fallbacks: int, sentences_crc32: int) -> None:
        """Append the text of one whole batch."""
        content = text.encode(errors="backslashreplace")
        with naming(self._partial):
            self._file.write(content)
            self._file.flush()
        before = self.written
        self.written = Written(
            answers=before.answers + answers,
            fallbacks=before.fallbacks + fallbacks,
            size=before.size + len(content),
            crc32=zlib.crc32(content, before.crc32),
            sentences_crc32=sentences_crc32,
        )
        if time.monotonic() - self._last_record > _SECONDS_BETWEEN_RECORDS:
            self._save()

    def changed_input(self) -> InputError:
        cause = f"cannot resume with changed input in its first {self.written.answers:,} sentences"
        return InputError(f"{cause}: delete it to start again", self._partial)

    @contextmanager
    def opened(self, resume: bool) -> Iterator[None]:
        """Lock and open the partial file. If the block ends with no error, the file takes its final name."""
        with _locked(self._path):
            self._take_up(resume)
            if self.is_whole:
                yield
                return
            self._save_record()
            with open(self._partial, "ab") as self._file:
                self._file.truncate(self.written.size)
                try:
                    yield
                except BaseException:
                    self._stop()
                    raise
                self.written = replace(self.written, is_all=True)
                self._save()
            if os.path.lexists(self._path):
                raise InputError(f"it appeared meanwhile, so the answers stay in {self._partial}", self._path)
            os.replace(self._partial, self._path)

    def _take_up(self, resume: bool) -> None:
        """Continue from whatever an earlier job has left, or refuse if that cannot be resumed."""
        self.is_whole = os.path.lexists(self._path)
        earlier = self._path if self.is_whole else self._partial
        if not os.path.lexists(earlier):
            return
        if not resume:
            advice = "choose another --output" if self.is_whole else "continue it with --resume"
            raise InputError(f"it is already there: {advice}, or delete it", earlier)
        try:
            stored = json.loads(self._record.read_bytes())
            job = self._job | self._whole_input if self.is_whole else self._job
            changed = [name for name, value in job.items() if stored["job"].get(name) != value]
            written = Written(**stored["written"])
            if not all(isinstance(count, int) and count >= 0 for count in astuple(written)):
                raise ValueError
        except (OSError, ValueError, LookupError, TypeError, AttributeError):
            raise InputError(f"cannot resume: {self._record.name} is missing or damaged", earlier) from None
        if changed:
            raise InputError(f"cannot resume with changed {' and '.join(changed)}: delete it to start again", earlier)
        is_all = written.is_all and earlier.stat().st_size == written.size
        if not _begins_with(earlier, written) or (self.is_whole and not is_all):
            raise InputError("cannot resume: it is not as it was written; delete it to start again", earlier)
        self.written = replace(written, is_all=self.is_whole)
        _log.info("resuming after %s sentences", f"{written.answers:,}")

    def _stop(self) -> None:
        if not self.written.answers:
            self._partial.unlink()
            self._record.unlink()
            return
        with suppress(OSError):  # the last record still holds
            self._save()
        _log.warning("stopped after %s sentences, which are in %s", f"{self.written.answers:,}", self._partial)

    def _save(self) -> None:
        """Sync the answers and then save the record, so that the record never claims more than is on the disk."""
        with naming(self._partial):
            os.fsync(self._file.fileno())
        self._save_record()

    def _save_record(self) -> None:
        write_atomically(
            self._record, json.dumps({"job": self._job | self._whole_input, "written": asdict(self.written)})
        )
        self._last_record = time.monotonic()


def _begins_with(path: Path, written: Written) -> bool:
    crc32 = 0
    left = written.size
    with open(path, "rb") as file:
        while left > 0 and (chunk := file.read(min(left, 1 << 22))):
            crc32 = zlib.crc32(chunk, crc32)
            left -= len(chunk)
    return not left and crc32 == written.crc32


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    lock_file = path.with_name(f".{path.name}.lock")
    taken = "another job is writing it"
    with locked(lock_file, path, _SECONDS_FOR_THE_LOCK, if_taken=taken, if_unwritable="cannot write it"):
        try:
            for left_over in path.parent.glob(f"{glob.escape(f'..{path.name}.resume')}.*.partial"):
                left_over.unlink()
            yield
        finally:
            with suppress(OSError):
                lock_file.unlink()
