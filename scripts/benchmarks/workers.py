"""Two workers against one, by the wall clock and with the default settings."""

import subprocess
import time
from argparse import Namespace
from contextlib import suppress
from itertools import cycle, islice
from pathlib import Path
from typing import Any

from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from benchmarks import measure
from benchmarks.measure import DEMO, LVEG

_PARSED = 100_000
_TAGGED = 400_000


def report(args: Namespace) -> None:
    sentences = measure.distinct_sentences(measure.splits(args.data).train)
    texts = {}
    for count in (_PARSED // 5, _PARSED, _TAGGED):
        texts[count] = measure.write_sentences(args.scratch / f"{count}.txt", islice(cycle(sentences), count))
    for recipe in ("parser", "parser-grammar"):
        measure.trained(DEMO, args.scratch / "warm", recipe, workers=2)  # compiles the kernels
        one, two = (measure.trained(args.data, args.scratch, recipe, workers=workers) for workers in (1, 2))
        measure.header(recipe, "1 worker", "2 workers", "Ratio")
        _compare("Training steps, s", _step_seconds(one), _step_seconds(two))
        _compare("The whole training, s", one.cost.wall, two.cost.wall)
        measure.row("Dev F1", one.best()["f1"], two.best()["f1"], "")
        parsed = [measure.run(command).wall for command in _commands("parse", one, texts[_PARSED])]
        _compare(f"Parsing {_PARSED:,} sentences, s", *parsed)
        if recipe == "parser":
            for count in (_PARSED // 5, _PARSED):
                megabytes = map(_megabytes_of_all, _commands("parse", one, texts[count]))
                _compare(f"All processes, parsing {count:,}, MB", *megabytes)

    tagger = measure.trained(args.data, args.scratch, "tagger")
    measure.run([*LVEG, "tag", tagger.folder, texts[_PARSED // 5]])  # compiles the kernels
    measure.header("tagger", "1 worker", "2 workers", "Ratio")
    tagged = [measure.run(command).wall for command in _commands("tag", tagger, texts[_TAGGED])]
    _compare(f"Tagging {_TAGGED:,} sentences, s", *tagged)


def _commands(verb: str, run: measure.Run, text: Path) -> list[list[Any]]:
    return [[*LVEG, verb, run.folder, text, "--workers", workers] for workers in (1, 2)]


def _megabytes_of_all(command: list[Any]) -> float:
    """At the peak, for the command and its children, with a page that they share counted once. On Linux only."""
    peak = 0
    with subprocess.Popen([str(word) for word in command], stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            with suppress(OSError, ValueError):  # one has just ended
                lists = Path(f"/proc/{process.pid}/task").glob("*/children")
                children = [child for path in lists for child in path.read_text().split()]
                peak = max(peak, sum(map(_kilobytes_of, [str(process.pid), *children])))
            time.sleep(0.2)
    if process.returncode:
        raise SystemExit(f"{process.args} failed")
    return peak / 1024


def _kilobytes_of(process: str) -> int:
    fields = Path(f"/proc/{process}/smaps_rollup").read_text().split()
    return int(fields[fields.index("Pss:") + 1])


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
