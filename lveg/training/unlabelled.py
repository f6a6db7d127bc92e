"""A teacher labels text that has no trees or tags. Its labels are kept in the run folder, a part at a time."""

import hashlib
import logging
import re
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Any

from lveg.corpus.findings import Findings
from lveg.corpus.scripts import UNSPACED, script_of
from lveg.errors import InputError
from lveg.files import write_atomically
from lveg.formats.folders import corpus_files
from lveg.formats.format import ReadOptions
from lveg.formats.lines import Source, name_of, paths_of, read_lines
from lveg.formats.memory import InMemory
from lveg.formats.streaming import read_sentence_batches
from lveg.formats.tokenizer import Tokenizer
from lveg.models.inference.pipeline import Pipeline
from lveg.models.inference.tokenizing import ModelTokenizer, describe_tokenizer
from lveg.models.model import Model
from lveg.parallel.pool import Mapper
from lveg.settings.sections import DataSettings
from lveg.training.corpus import names_of
from lveg.training.labelled import SUFFIX, LabelledText, encode_part
from lveg.training.progress import progress_bar
from lveg.training.tasks import Task

_PART = 500  # sentences
_TOKENS_JUDGED = 20_000
_LONE_MARK = re.compile(r"[,.;:!?。，、！？]")
_ATTACHED_MARK = re.compile(r".*(?:[^\W\d][,;:!?]|[^\W\d]{4}\.|\w[。，、！？].*)")
_LONGEST_UNSPACED_WORD = 20  # characters

_log = logging.getLogger("lveg")


class UnlabelledText:
    """The text has a tokenized sentence on each line, or else it is raw, and the teacher splits it."""

    def __init__(self, source: Source, data: DataSettings) -> None:
        """Read the text through once, so that a bad line shows before any training."""
        self._source = source
        self._options = ReadOptions(data=replace(data, format="auto"), is_held=True)
        self._max_length = data.max_length
        self._is_raw = self._judged_raw(data.unlabelled)
        digest = hashlib.sha256()
        sentences = 0
        words = 0
        for sentence in self._pieces_between_spaces() if self._is_raw else self._sentences():
            digest.update(f"{' '.join(sentence)}\n".encode(errors="surrogatepass"))
            sentences += 1
            words += len(sentence)
        if not words:
            raise InputError(f"no sentences of at most data.max_length, {data.max_length}, words", name_of(source))
        # Until raw text is split, its lines stand for its sentences.
        self.record: dict[str, Any] = {
            "files": names_of(source),
            "sentences": sentences,
            "words": words,
            "sha256": digest.hexdigest(),
        }

    def label(self, folder: Path, task: Task, teacher: Model, pool: Mapper) -> LabelledText:
        """Label the parts that the folder lacks."""
        folder.mkdir(exist_ok=True)
        for partial_file in folder.glob(".*.partial"):
            partial_file.unlink()
        if self._is_raw:
            _log.info("%s is read as raw text, and split by %s", name_of(self._source), describe_tokenizer(teacher))
        sentences = self._sentences(ModelTokenizer(teacher) if self._is_raw else None, reports_longer=True)
        paths: list[Path] = []
        under_way: deque[tuple[Path, int]] = deque()
        sizes = {"sentences": 0, "words": 0}

        def missing_parts() -> Iterator[list[list[str]]]:
            while part := list(islice(sentences, _PART)):
                paths.append(folder / f"{len(paths):06d}{SUFFIX}")
                sizes["sentences"] += len(part)
                sizes["words"] += sum(map(len, part))
                if paths[-1].exists():
                    bar.update(len(part))
                else:
                    under_way.append((paths[-1], len(part)))
                    yield part

        with progress_bar(None if self._is_raw else self.record["sentences"], "labelling") as bar:
            for content in pool.map(partial(_label, task, task.pipeline(teacher)), missing_parts()):
                path, labelled = under_way.popleft()
                write_atomically(path, content)
                bar.update(labelled)
        if not paths:
            raise InputError(
                f"no sentences of at most data.max_length, {self._max_length}, words", name_of(self._source)
            )
        self.record |= sizes
        return LabelledText(paths, task, self.record)

    def _judged_raw(self, setting: str) -> bool:
        """Unless the setting says, text is raw if most punctuation clings to words, or its script has no spaces."""
        if any(isinstance(path, InMemory) for path in paths_of(self._source)):
            return False
        if setting != "auto":
            return setting == "text"
        tokens = list(islice(chain.from_iterable(self._pieces_between_spaces()), _TOKENS_JUDGED))
        attached = sum(bool(_ATTACHED_MARK.fullmatch(token[-100:])) for token in tokens)
        unspaced = sum(len(token) > _LONGEST_UNSPACED_WORD and script_of(token[0]) in UNSPACED for token in tokens)
        return attached > sum(bool(_LONE_MARK.fullmatch(token)) for token in tokens) or unspaced > len(tokens) / 10

    def _pieces_between_spaces(self) -> Iterator[list[str]]:
        """Yield what lies between the spaces of each line. A very long line comes in several parts."""
        for path in corpus_files(self._source, self._options, trees=False, quiet=True):
            for lines in read_lines(path, self._options.encoding, whole=False):
                yield from map(str.split, lines.texts)

    def _sentences(self, tokenizer: Tokenizer | None = None, reports_longer: bool = False) -> Iterator[list[str]]:
        """Yield the sentences that are short enough to train on."""
        options = replace(self._options, tokenizer=tokenizer, findings=Findings())
        longer = 0
        for sentence in chain.from_iterable(
            read_sentence_batches(self._source, "text" if tokenizer else "tokens", options)
        ):
            if len(sentence.words) > self._max_length:
                longer += 1
            elif sentence.words:
                yield sentence.words
        if longer and reports_longer:
            _log.info("%s: skipped %d sentences longer than data.max_length", name_of(self._source), longer)


def _label(task: Task, pipeline: Pipeline, sentences: list[list[str]]) -> bytes:
    """Return the content of a part's file. Words are spelled as in the teacher's treebank.

    Sentences of like length are labelled together, because an encoder then multiplies more rows at once.
    """
    spell = pipeline.model.grammar.lexicon.spell
    by_length = sorted(range(len(sentences)), key=lambda i: len(sentences[i]))
    spelled = [[spell(word) for word in sentences[i]] for i in by_length]
    answers = [answer for batch in pipeline.builder.batches(spelled, len) for answer in task.labelled(pipeline, batch)]
    answer_of = dict(zip(by_length, answers, strict=True))
    return encode_part([answer for i in range(len(sentences)) if (answer := answer_of[i])])
