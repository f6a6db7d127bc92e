"""Run the loop that `parse` and `tag` share: read sentences, and write their answers in order as soon as possible."""

import logging
from argparse import Namespace
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain
from typing import TYPE_CHECKING, Any, TypeVar

from lveg.cli.destination import Destination, check_output_flags
from lveg.corpus.cleaning import EMPTY_ELEMENT, LEMMA, MARK
from lveg.corpus.findings import Findings
from lveg.corpus.hints import WORDS_JUDGED, warn_if_unknown
from lveg.errors import InputError
from lveg.formats.format import ReadOptions, Sentence
from lveg.formats.lines import files_of, is_on_disk, name_of, unpacked_size
from lveg.formats.streaming import read_sentence_batches
from lveg.models.inference.results import Line
from lveg.registry import FORMATS
from lveg.settings.keys import device_of, parse_assignments

if TYPE_CHECKING:
    from lveg.models.inference.pipeline import Pipeline
    from lveg.models.model import Model

Question = TypeVar("Question")

_log = logging.getLogger("lveg")


def open_model(args: Namespace, task: str, changes: dict[str, Any] | None = None, *, fast: bool = False) -> "Model":
    """Load the model, which must be one for this `task`. `--set` overrules the settings in `changes`."""
    files_of(args.file)  # a missing file is refused before the slow imports
    check_output_flags(args)
    changes = (changes or {}) | parse_assignments(args.set)
    from lveg.models.model_file import read_model

    model = read_model(args.model, changes, fast=fast, on_this_machine=args.address is None)
    if model.settings.task != task:
        kind = "tagger" if task == "parse" else "parser"
        raise InputError(f"this model is a {kind}: use `lveg {model.settings.task}`", args.model)
    return model


def answer_input(
    args: Namespace,
    pipeline: "Pipeline",
    destination: Destination,
    *,
    options: ReadOptions,
    question_of: Callable[[Sentence], Question],
    answer_batch: Callable[[list[Question]], Sequence[Line]],
    answers_each: int = 1,
) -> None:
    """Answer each sentence that the destination has no answer for yet. `answer_batch` is sent to the workers.

    A file is always cut into the same batches, so a resumed job has the same rounding as an unbroken one.
    """
    from lveg.parallel.start import open_mapper

    asked: deque[list[Sentence]] = deque()
    sentences_with_words = 0

    def questions(reads: Iterable[list[Sentence]]) -> Iterator[list[Question]]:
        nonlocal sentences_with_words
        batches = (pipeline.builder.batches(read, lambda own: len(own.words), answers_each) for read in reads)
        for batch in chain.from_iterable(batches):
            batch_questions = [question_of(sentence) for sentence in batch]
            sentences_with_words += sum(bool(sentence.words) for sentence in batch)
            skipped = destination.skip_answered(batch)
            if skipped < len(batch):
                asked.append(batch[skipped:])
                yield batch_questions[skipped:]

    with open_mapper(_workers(args, pipeline), args.address, device_of(pipeline.model.settings)) as pool:
        reads = _judged(read_sentence_batches(args.file, args.input, options), pipeline.model, name_of(args.file))
        # The writer of a pipe may be waiting for its answers, so there each read is finished before the next.
        rounds: Iterable[Iterable[list[Sentence]]] = [reads] if is_on_disk(args.file) else ([read] for read in reads)
        for round_reads in rounds:
            for answers in pool.map(answer_batch, questions(round_reads)):
                destination.write(asked.popleft(), answers)
    destination.end_input()
    if options.with_full_trees:
        options.findings.forget(MARK, LEMMA, EMPTY_ELEMENT)
    options.findings.report(name_of(args.file), expected_format=FORMATS[args.input].description)
    if destination.fallbacks:
        _log.warning("%d of %d sentences got a fallback tree", destination.fallbacks, sentences_with_words)


def read_options(model: "Model", encoding: str | None) -> ReadOptions:
    """Return options that read the input as the model's training corpus was read, but in the input's encoding."""
    from lveg.models.inference.tokenizing import ModelTokenizer

    of_training = model.record.get("data", {}).get("train", {}).get("reading", {})
    return ReadOptions(
        data=replace(model.settings.data, encoding=encoding or ""),
        with_tags=model.settings.task == "parse",
        settings=model.settings,
        tokenizer=ModelTokenizer(model),
        findings=Findings(lemmas=of_training.get("lemmas", "none")),
    )


def _judged(reads: Iterator[list[Sentence]], model: "Model", name: str) -> Iterator[list[Sentence]]:
    """Yield the batches unchanged, and warn if the model knows few of their first words."""
    words: list[str] = []
    for read in reads:
        words += [word for sentence in read[:WORDS_JUDGED] for word in sentence.words[:WORDS_JUDGED]]
        yield read
        if len(words) >= WORDS_JUDGED:
            break
    warn_if_unknown(words, model.grammar.lexicon.knows, "words", name)
    yield from reads


def _workers(args: Namespace, pipeline: "Pipeline") -> int | None:
    """Return the number of workers to start, or None to leave that open.

    By default, an input that is large enough to repay their start gets as many as the machine can use.
    """
    from lveg.parallel.start import can_fork, usable_workers

    if args.workers is not None or args.address is not None or not is_on_disk(args.file):
        return args.workers
    device = device_of(pipeline.model.settings)
    enough = pipeline.builder.words_worth_ray * FORMATS[args.input].bytes_per_word
    if can_fork(device):
        enough //= 10
    return usable_workers(device) if unpacked_size(files_of(args.file), enough) >= enough else None
