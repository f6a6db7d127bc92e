"""A teacher's labels are kept in files of a few hundred sentences each, which any later run can learn from again."""

import hashlib
import logging
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from random import Random
from typing import Any, NamedTuple

import numpy as np

from lveg.corpus.hints import WORDS_JUDGED
from lveg.errors import InputError
from lveg.files import digest_of
from lveg.formats.lines import HeldText, Source, paths_of
from lveg.models import archive
from lveg.models.model_file import refusing_damage
from lveg.native.stored import is_texts, require
from lveg.parallel.pool import Mapper
from lveg.training.corpus import names_of
from lveg.training.tally import CountedPart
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


class _File(NamedTuple):
    number: int
    path: Path
    arrays: dict[str, np.ndarray]  # its content, since a worker may not have the driver's disk


class LabelledText:
    def __init__(self, files: Sequence[Path], task: Task, record: dict[str, Any]) -> None:
        self._files = files
        self._task = task
        self.record = record  # as that of a corpus
        self.sample: list[Any] = []  # of the items that were counted, from all over the text

    @classmethod
    def kept(cls, files: Sequence[Path], task: Task, source: Source) -> "LabelledText":
        """Take up the files of an earlier run. They are read through, so that a bad one shows before any training."""
        digest = hashlib.sha256()
        lengths: Counter[int] = Counter()
        for file in files:
            stored = archive.read(file, _KIND)
            digest.update(digest_of(file).encode())
            with refusing_damage(file, _KIND):
                lengths.update(task.length_of_data(data) for data, _ in _own_answers(stored, task, file))
        words = sum(length * count for length, count in lengths.items())
        record = {"files": names_of(source), "sentences": lengths.total(), "words": words, "sha256": digest.hexdigest()}
        return cls(files, task, record)

    def counted(self, pool: Mapper) -> Iterator[CountedPart]:
        """Have the workers count the items that the teacher was sure enough of, a file at a time."""
        sampled_of_a_file = max(1, WORDS_JUDGED // len(self._files))
        files = (_File(number, path, archive.read_arrays(path, _KIND)) for number, path in enumerate(self._files))
        kept = 0
        for part, sample in pool.map(partial(_count, self._task, sampled_of_a_file), files):
            kept += len(part.sentences)
            if len(self.sample) < WORDS_JUDGED:
                self.sample += sample
            yield part
        _log.info(
            "learning from the teacher's labels for %s of %s sentences", f"{kept:,}", f"{self.record['sentences']:,}"
        )


def sure_items(stored: archive.Archive, task: Task, file: Path) -> list[Any]:
    """Return the trees or the tagged sentences of a file that the teacher was sure enough of."""
    with refusing_damage(file, _KIND):
        answers = _own_answers(stored, task, file)
        items = [task.from_data(data) for data, confidence in answers if confidence >= task.data.min_confidence]
        require(all(words and is_texts([*words, *tags]) for words, tags in map(task.tagged, items)), "a sentence")
    return items


def _own_answers(stored: archive.Archive, task: Task, file: Path) -> list[tuple[Any, float]]:
    answers = stored.header["sentences"]
    if not all(task.is_own_data(data) for data, _ in answers):
        raise InputError("a parser's labels can teach only a parser, and a tagger's only a tagger", file)
    return answers


def _count(task: Task, sampled: int, file: _File) -> tuple[CountedPart, list[Any]]:
    """Count a file's items, and return the first few too. Their styles depend on the file's number alone."""
    items = sure_items(archive.from_arrays(file.arrays, file.path, _KIND), task, file.path)
    return CountedPart.of(task, items, Random(1 + file.number)), items[:sampled]
