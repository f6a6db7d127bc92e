"""Two workers against one, by the wall clock and with the default settings."""

import os
import subprocess
import time
from argparse import Namespace
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from itertools import cycle, islice
from pathlib import Path
from statistics import mean
from typing import Any

from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from benchmarks import measure
from benchmarks.measure import DEMO, LVEG

_RECIPES = ("parser", "parser-grammar")
_SEEDS = (1, 2, 3)
_PARSED = 100_000
_TAGGED = 400_000
_TAGGING_TURNS = 3


def _report_training(args: Namespace) -> None:
    """The runs take turns, so that a slow spell hits both kinds."""
    runs = args.runs or args.scratch
    for recipe in _RECIPES:
        for workers in (1, 2):  # compiles the kernels
            measure.trained(DEMO, args.scratch / "warm", recipe, workers=workers)
        pairs = [[measure.trained(args.data, runs, recipe, seed, workers=count) for count in (1, 2)] for seed in _SEEDS]
        measure.header(recipe, "1 worker", "2 workers", "Ratio")
        _compare_pairs("Training steps, s", pairs, _step_seconds)
        _compare_pairs("The whole training, s", pairs, lambda run: run.cost.wall)
        scores = [[run.best()["f1"] for run in column] for column in zip(*pairs, strict=True)]
        measure.row("Dev F1", *map(measure.mean_and_range, scores), "")
        with ThreadPoolExecutor(2) as threads:
            both = threads.map(partial(measure.trained, args.data, args.scratch / "at once", recipe), _SEEDS[:2])
            each = mean(map(_step_seconds, both)) / 2
        _compare("Steps of two runs of 1 worker at once, s each", mean(_step_seconds(one) for one, _ in pairs), each)


def report(args: Namespace) -> None:
    _report_training(args)
    _report_parsing(args)


def _report_parsing(args: Namespace) -> None:
    texts = {count: _text_of(args, count) for count in (_PARSED // 5, _PARSED)}
    for recipe in _RECIPES:
        one = measure.trained(args.data, args.runs or args.scratch, recipe)
        measure.header(recipe, "1 worker", "2 workers", "Ratio")
        parsed = [measure.run(command).wall for command in _commands("parse", one, texts[_PARSED])]
        _compare(f"Parsing {_PARSED:,} sentences, s", *parsed)
        if recipe == "parser":
            for count in (_PARSED // 5, _PARSED):
                megabytes = map(_megabytes_of_all, _commands("parse", one, texts[count]))
                _compare(f"All processes, parsing {count:,}, MB", *megabytes)


def report_tagging(args: Namespace) -> None:
    tagger = measure.trained(args.data, args.runs or args.scratch, "tagger")
    measure.run([*LVEG, "tag", tagger.folder, _text_of(args, 1000)])  # compiles the kernels
    commands = _commands("tag", tagger, _text_of(args, _TAGGED))
    measure.header("tagger", "1 worker", "2 workers", "Ratio")
    _compare_pairs(f"Tagging {_TAGGED:,} sentences, s", [commands] * _TAGGING_TURNS, lambda own: measure.run(own).wall)


def _text_of(args: Namespace, count: int) -> Path:
    """The training sentences, over and over."""
    sentences = measure.distinct_sentences(measure.splits(args.data).train)
    return measure.write_sentences(args.scratch / f"{count}.txt", islice(cycle(sentences), count))


def _commands(verb: str, run: measure.Run, text: Path) -> list[list[Any]]:
    return [[*LVEG, verb, run.folder, text, "--workers", workers] for workers in (1, 2)]


def _megabytes_of_all(command: list[Any]) -> float:
    """At the peak, for the command and its children, with a page that they share counted once. On Linux only."""
    peak = 0
    with subprocess.Popen([str(word) for word in command], stdout=subprocess.DEVNULL, process_group=0) as process:
        while process.poll() is None:
            with suppress(OSError, ValueError):  # one has just ended
                group = [own for own in os.listdir("/proc") if own.isdecimal() and os.getpgid(int(own)) == process.pid]
                peak = max(peak, sum(map(_kilobytes_of, group)))
            time.sleep(0.2)
    if process.returncode:
        raise SystemExit(f"{process.args} failed")
    return peak / 1024


def _kilobytes_of(process: str) -> int:
    fields = Path(f"/proc/{process}/smaps_rollup").read_text().split()
    return int(fields[fields.index("Pss:") + 1])


def _compare(name: str, one: float, two: float) -> None:
    measure.row(name, round(one), round(two), one / two)


def _compare_pairs(name: str, pairs: list[list[Any]], seconds_of: Callable[[Any], float]) -> None:
    seconds = [[seconds_of(run) for run in pair] for pair in pairs]
    means = [round(mean(column)) for column in zip(*seconds, strict=True)]
    measure.row(name, *means, measure.mean_and_range([one / two for one, two in seconds]))


def _step_seconds(run: measure.Run) -> float:
    return _pruner_seconds(run.folder) + sum(epoch["seconds"] for epoch in run.metrics())


def _pruner_seconds(folder: Path) -> float:
    """From the first point of its curve to the last."""
    events = EventAccumulator(str(folder)).Reload()
    if "pruner/loss" not in events.Tags()["scalars"]:
        return 0.0
    first, *_, last = events.Scalars("pruner/loss")
    return float(last.wall_time - first.wall_time)
