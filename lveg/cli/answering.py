"""What `parse` and `tag` share: sentences in, answers out, in order and without waiting for more input."""

import os
import sys
from argparse import Namespace
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain
from typing import TYPE_CHECKING, Any, TypeVar

from lveg.errors import InputError
from lveg.formats.format import ReadOptions, Sentence
from lveg.formats.lines import files_of, is_on_disk
from lveg.formats.streaming import read_sentence_batches
from lveg.registry import FORMATS
from lveg.settings.keys import parse_assignments

if TYPE_CHECKING:
    from lveg.models.inference.pipeline import Pipeline
    from lveg.models.model import Model

Question = TypeVar("Question")
Answer = TypeVar("Answer")


def open_model(args: Namespace, task: str, changes: dict[str, Any] | None = None, *, fast: bool = False) -> "Model":
    """`--set` overrules the other `changes`."""
    files_of(args.file)  # a missing file is refused before the slow imports
    changes = (changes or {}) | parse_assignments(args.set)
    from lveg.models.model_file import read_model

    model = read_model(args.model, changes, fast=fast)
    if model.settings.task != task:
        kind = "tagger" if task == "parse" else "parser"
        raise InputError(f"this model is a {kind}: use `lveg {model.settings.task}`", args.model)
    return model


def answer_input(
    args: Namespace,
    pipeline: "Pipeline",
    *,
    question_of: Callable[[Sentence], Question],
    answer_batch: Callable[[list[Question]], Sequence[Answer]],
) -> Iterator[tuple[Sentence, Answer]]:
    """Yield each sentence of the input with its answer. `answer_batch` travels to the workers."""
    from lveg.parallel.start import open_mapper

    settings = pipeline.model.settings
    asked: deque[list[Sentence]] = deque()

    def questions(reads: Iterable[list[Sentence]]) -> Iterator[list[Question]]:
        batches = (pipeline.builder.batches(read, lambda sentence: len(sentence.words)) for read in reads)
        for batch in chain.from_iterable(batches):
            batch_questions = [question_of(sentence) for sentence in batch]
            asked.append(batch)
            yield batch_questions

    with open_mapper(_workers(args, pipeline), args.address, settings.chart.device) as pool:
        reads = read_sentence_batches(args.file, args.input, ReadOptions(encoding=args.encoding, settings=settings))
        # The writer of a pipe may be waiting for its answers, so there each read is finished before the next.
        rounds: Iterable[Iterable[list[Sentence]]] = [reads] if is_on_disk(args.file) else ([read] for read in reads)
        for round_reads in rounds:
            for answers in pool.map(answer_batch, questions(round_reads)):
                yield from zip(asked.popleft(), answers, strict=True)
                sys.stdout.flush()


def _workers(args: Namespace, pipeline: "Pipeline") -> int | None:
    """By default, all cores for a file that repays their start."""
    from lveg.parallel.start import can_fork, usable_cores

    if args.workers is not None or args.address is not None or not is_on_disk(args.file):
        return args.workers
    words = os.path.getsize(args.file) / FORMATS[args.input].bytes_per_word
    enough = pipeline.builder.words_worth_ray
    if can_fork(pipeline.model.settings.chart.device):
        enough //= 10
    return usable_cores() if words >= enough else None
