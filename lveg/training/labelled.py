"""A teacher's labels are kept in files of a few hundred sentences each, which any later run can learn from again."""

import hashlib
import logging
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from lveg.corpus.hints import WORDS_JUDGED
from lveg.errors import InputError
from lveg.files import digest_of
from lveg.formats.lines import HeldText, Source, paths_of
from lveg.models import archive
from lveg.models.model_file import refusing_damage
from lveg.native.stored import is_texts, require
from lveg.training.corpus import names_of
from lveg.training.tasks import Task

SUFFIX = ".safetensors"
_KIND = "labelled text"

_log = logging.getLogger("lveg")


def encode_part(labelled: list[tuple[Any, float]]) -> bytes:
    """Return the content of a file, given each answer as data for JSON, with the teacher's confidence in it."""
    return archive.encode(archive.Archive(header={"sentences": labelled}, arrays={}), _KIND)


def labelled_files(source: Source) -> list[Path]:
    """Return the files of labels that the source names, or that lie in its folders. There are none if it is text."""
    paths = paths_of(source)
    found = [_files_at(Path(path)) if not isinstance(path, HeldText) else [] for path in paths]
    if any(found) and not all(found):
        raise InputError(
            "this is no file of labels, and --unlabelled takes either those or text", paths[found.index([])]
        )
    return [file for files in found for file in files]


def _files_at(path: Path) -> list[Path]:
    if os.path.isdir(path):
        return sorted(path.glob(f"[0-9]*{SUFFIX}"))
    return [path] if path.suffix == SUFFIX else []


class LabelledText:
    def __init__(self, files: Sequence[Path], task: Task, record: dict[str, Any]) -> None:
        self._files = files
        self._task = task
        self.record = record  # as that of a corpus
        self.sample: list[Any] = []  # of the items that were read, from all over the text

    @classmethod
    def kept(cls, files: Sequence[Path], task: Task, source: Source) -> "LabelledText":
        """Take up the files of an earlier run. They are read through, so that a bad one shows before any training."""
        digest = hashlib.sha256()
        sentences = 0
        words = 0
        for file in files:
            answers = _read(file, task)
            digest.update(digest_of(file).encode())
            sentences += len(answers)
            words += sum(len(task.words(item)) for item, _ in answers)
        record = {"files": names_of(source), "sentences": sentences, "words": words, "sha256": digest.hexdigest()}
        return cls(files, task, record)

    def items(self) -> Iterator[Any]:
        """Yield the trees or the tagged sentences that the teacher was sure enough of."""
        sampled_of_a_file = max(1, WORDS_JUDGED // len(self._files))
        labelled = 0
        kept = 0
        for file in self._files:
            answers = _read(file, self._task)
            items = [item for item, confidence in answers if confidence >= self._task.data.min_confidence]
            labelled += len(answers)
            kept += len(items)
            if len(self.sample) < WORDS_JUDGED:
                self.sample += items[:sampled_of_a_file]
            yield from items
        _log.info("learning from the teacher's labels for %s of %s sentences", f"{kept:,}", f"{labelled:,}")


def _read(file: Path, task: Task) -> list[tuple[Any, float]]:
    stored = archive.read(file, _KIND)
    with refusing_damage(file, _KIND):
        if not all(task.is_own_data(data) for data, _ in stored.header["sentences"]):
            raise InputError("a parser's labels can teach only a parser, and a tagger's only a tagger", file)
        answers = [(task.from_data(data), float(confidence)) for data, confidence in stored.header["sentences"]]
        tagged = [task.tagged(item) for item, _ in answers]
        require(all(words and is_texts([*words, *tags]) for words, tags in tagged), "a sentence")
    return answers
