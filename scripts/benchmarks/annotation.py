"""This part scores the annotator on dev, and measures what it adds to the time of training and of parsing."""

import time
from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import lveg
from benchmarks import measure
from lveg.models.model_file import read_model
from lveg.parallel.pool import LocalPool
from lveg.registry import LEARNERS
from lveg.settings.keys import apply
from lveg.training.corpus import read_corpus
from lveg.training.trainer import Trainer

_KINDS = ("function_tags", "empty_elements", "antecedents")
_WITH_FUNCTION_TAGS = "parser,data.function_tags=true,annotator.kind=none"


def report(args: Namespace) -> None:
    run = measure.trained(args.data, args.runs or args.scratch, "parser")
    dev = measure.splits(args.data).dev
    parser = lveg.load(run.folder)
    measure.header(f"F1 on {args.data.name} dev", "Function tags", "Empty elements", "With antecedents", "Whole labels")
    cleaned = list(lveg.read_trees(dev))
    measure.row("From the words", *_scores(dev, parser.parse_many([tree.words() for tree in cleaned], full=True)))
    measure.row("On the gold brackets", *_scores(dev, parser.annotate(cleaned)))

    sentences = measure.write_sentences(args.scratch / "sentences.txt", measure.dev_sentences(args.data))
    trees = args.scratch / "trees.txt"
    trees.write_text("".join(f"{tree}\n" for tree in lveg.read_trees(dev, full=True) if tree.words()), "utf-8")
    measure.header("The annotator's cost", "Ratio")
    for name, file in (("tokens", sentences), ("trees", trees)):
        plain = [*measure.LVEG, "parse", run.folder, "--workers=1", "--input", name]
        costs = measure.in_turns({args.scratch / "plain": plain, args.scratch / "full": [*plain, "--full"]}, file)
        without, with_full = (cost.cpu for cost in costs.values())
        measure.row(f"The speed of --full against the plain one, on {name}", without / with_full)
    added = _added_seconds(args.data, run.folder)
    measure.row(f"The {added:.0f} CPU s that it adds to training, against the rest", added / (run.cost.cpu - added))


def report_function_tags(args: Namespace) -> None:
    """Compare the annotator with a parser whose own labels have function tags."""
    dev = measure.splits(args.data).dev
    words = [tree.words() for tree in lveg.read_trees(dev)]
    measure.header(f"{args.data.name} dev", "Function tags", "Whole labels", "Training, CPU s")
    for variant in ("parser", _WITH_FUNCTION_TAGS):
        run = measure.trained(args.data, args.runs or args.scratch, variant)
        function_tags, *_, whole = _scores(dev, lveg.load(run.folder).parse_many(words, full=variant == "parser"))
        measure.row(variant, function_tags, whole, round(run.cost.cpu))


def _scores(dev: Path, guesses: Any) -> list[float]:
    """Return the F1 of each kind of annotation, and then that of brackets with their function tags."""
    scores = lveg.evaluate(dev, list(guesses), empty_elements=True, settings={"data.function_tags": True})
    return [*(scores[kind]["f1"] for kind in _KINDS), scores["f1"]]


def _added_seconds(data: Path, run: Path) -> float:
    """Time the annotator's part of reading, and all of its training. Two whole runs would differ more by chance."""
    model = read_model(run)
    files = measure.splits(data)
    plain_reading, _ = _timed(lambda: read_corpus(*files, apply(model.settings, {"annotator.kind": "none"})))
    reading, corpus = _timed(lambda: read_corpus(*files, model.settings))
    numbered = corpus.numbered(model.settings)

    def train() -> None:
        stage = LEARNERS["annotator"].initial("annotator", numbered, model.settings)
        list(Trainer(replace(model, record={}).with_stage(stage), "annotator", numbered, LocalPool()).train())

    return reading - plain_reading + _timed(train)[0]


def _timed(work: Callable[[], Any]) -> tuple[float, Any]:
    began = time.process_time()
    result = work()
    return time.process_time() - began, result
