"""Two workers against one, by the wall clock and with the default settings."""

from argparse import Namespace
from itertools import cycle, islice
from pathlib import Path

from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from benchmarks import measure
from benchmarks.measure import DEMO, LVEG

_SENTENCES = 100_000


def report(args: Namespace) -> None:
    sentences = islice(cycle(measure.distinct_sentences(measure.splits(args.data).train)), _SENTENCES)
    text = measure.write_sentences(args.scratch / "many.txt", sentences)
    for recipe in ("parser", "parser-grammar"):
        measure.trained(DEMO, args.scratch / "warm", recipe, workers=2)  # compiles the kernels
        one, two = (measure.trained(args.data, args.scratch, recipe, workers=workers) for workers in (1, 2))
        measure.header(recipe, "1 worker", "2 workers", "Ratio")
        _compare("Training steps, s", _step_seconds(one), _step_seconds(two))
        _compare("The whole training, s", one.cost.wall, two.cost.wall)
        measure.row("Dev F1", one.best()["f1"], two.best()["f1"], "")
        parsed = [measure.run([*LVEG, "parse", one.folder, text, "--workers", workers]) for workers in (1, 2)]
        _compare(f"Parsing {_SENTENCES:,} sentences, s", parsed[0].wall, parsed[1].wall)
        measure.row("Its largest process, MB", round(parsed[0].megabytes), round(parsed[1].megabytes), "")


def _compare(name: str, one: float, two: float) -> None:
    measure.row(name, round(one), round(two), one / two)


def _step_seconds(run: measure.Run) -> float:
    return _pruner_seconds(run.folder) + sum(epoch["seconds"] for epoch in run.metrics())


def _pruner_seconds(folder: Path) -> float:
    """From the first point of its curve to the last."""
    events = EventAccumulator(str(folder)).Reload()
    if "pruner/loss" not in events.Tags()["scalars"]:
        return 0.0
    first, *_, last = events.Scalars("pruner/loss")
    return float(last.wall_time - first.wall_time)
