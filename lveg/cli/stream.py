"""What `parse` and `tag` share: sentences in, answers out, in order and without waiting for more input."""

import os
import sys
from argparse import Namespace
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any

from lveg.corpus.sentences import Sentence, read_sentence_batches
from lveg.corpus.text import files_of
from lveg.errors import InputError

if TYPE_CHECKING:
    from lveg.models.model import Model


def open_model(args: Namespace, task: str, more: dict[str, Any] | None = None) -> Any:
    from lveg.config import parse_assignments

    settings = (more or {}) | parse_assignments(args.set)
    files_of(args.file)  # a missing file is refused before the slow imports
    from lveg.models.store import load

    model = load(args.model, settings)
    if model.settings.task != task:
        kind = "tagger" if task == "parse" else "parser"
        raise InputError(f"this model is a {kind}: use `lveg {model.settings.task}`", args.model)
    return model


def answers(
    model: "Model", args: Namespace, words_for_ray: int, ask: Callable[[list[Sentence]], tuple]
) -> Iterator[tuple[Sentence, Any]]:
    """Yield each sentence with its share of `model.answer(*ask(batch))`.

    By default, a file of about `words_for_ray` or more is worth the start of Ray.
    """
    from lveg.training.workers.pool import open_pool, usable_cores

    on_disk = args.file != "-" and (os.path.isfile(args.file) or os.path.isdir(args.file))
    workers, size = args.workers, words_for_ray * (40 if args.input in ("trees", "conllu") else 6)
    if workers is None and args.address is None and on_disk and os.path.getsize(args.file) >= size:
        workers = usable_cores()
    asked: deque[list[Sentence]] = deque()

    def questions(batches: Iterable[list[Sentence]]) -> Iterator[tuple | None]:
        for read in batches:
            for batch in model.batches(read, lambda sentence: len(sentence.words)):
                question = ask(batch)
                asked.append(batch)
                yield question
            if not on_disk:  # the writer may be waiting for these
                yield None

    with open_pool(workers, args.address, model.settings.chart.device) as pool:
        batches = read_sentence_batches(args.file, args.input, encoding=args.encoding)
        for found in pool.map(model, "answer", questions(batches)):
            yield from zip(asked.popleft(), found, strict=True)
            sys.stdout.flush()
