"""This lveg runs against another install of it, such as the last release, such that both meet the same load."""

import os
import subprocess
import sys
import tempfile
from argparse import Namespace
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import mean, median
from typing import Any

from benchmarks import measure
from benchmarks.measure import DEMO, LVEG, header, row

_SEEDS = (1, 2, 3)
# Starting Python takes longer than dev does, and varies more. So one process runs the command three times.
_WITHOUT_START = """
import gc, sys, time, lveg.cli
_, model, verb, dev, one = sys.argv
def seconds(file):
    gc.collect()
    began = time.process_time()
    assert lveg.cli.main([verb, model, file, "--workers=1"]) == 0
    return time.process_time() - began
_, of_one, of_dev = map(seconds, (one, one, dev))
print(of_dev - of_one)
"""
_ONE_AT_A_TIME = """
import sys, time, lveg
answer = getattr(lveg.load(sys.argv[1]), sys.argv[2])
sentences = [line.split() for line in open(sys.argv[3], encoding="utf-8")]
answer(["Yes", "."])
began = time.process_time()
for words in sentences:
    answer(words)
print(time.process_time() - began)
"""

Programs = dict[str, list[Any]]


def report(args: Namespace) -> None:
    programs: Programs = {"baseline": [args.baseline], "this": LVEG}
    for recipe, verb, data in (("parser", "parse", args.data), ("tagger", "tag", args.tagged)):
        if data:
            header(recipe, "Baseline", "This", "Times as fast")
            models = _compare_training(args, programs, recipe, data)
            _compare_answering(args, programs, verb, data, models)


def _compare_training(args: Namespace, programs: Programs, recipe: str, data: Path) -> dict[str, Path]:
    """Train on one worker, and return each side's first model. A seed's two runs share a core, since cores differ."""
    cores = sorted(os.sched_getaffinity(0))

    def train(name: str, corpus: Path, seed: int) -> measure.Run:
        pinned = ["taskset", "-c", cores[seed % len(cores)], *programs[name]]
        return measure.trained(corpus, (args.runs or args.scratch) / name, recipe, seed, pinned)

    def pair(seed: int) -> list[measure.Run]:
        with ThreadPoolExecutor(len(programs)) as threads:
            return list(threads.map(lambda name: train(name, data, seed), programs))

    for name in programs:
        train(name, DEMO, 1)  # compiles the kernels
    with ThreadPoolExecutor(len(cores)) as threads:
        pairs = list(threads.map(pair, _SEEDS))
    columns = list(zip(*pairs, strict=True))
    ratios = [baseline.cost.cpu / this.cost.cpu for baseline, this in pairs]
    row("Training, CPU s", *(mean(run.cost.cpu for run in own) for own in columns), measure.mean_and_range(ratios))
    row("Dev score", *(measure.mean_and_range([measure.best_score(run.folder) for run in own]) for own in columns), "")
    return {name: run.folder for name, run in zip(programs, pairs[0], strict=True)}


def _compare_answering(args: Namespace, programs: Programs, verb: str, data: Path, models: dict[str, Path]) -> None:
    """Each side uses its own model. The training sentences are there to make the job long enough to time."""
    sentences = list(
        dict.fromkeys(words for split in measure.splits(data) for words in measure.distinct_sentences(split))
    )
    text = measure.write_sentences(args.scratch / "text.txt", sentences)
    dev = measure.write_sentences(args.scratch / "dev.txt", measure.dev_sentences(data))
    one = measure.write_sentences(args.scratch / "one.txt", [["Time", "flies", "."]])

    def seconds_for(file: Path, workers: int) -> Callable[[str], float]:
        def seconds(name: str) -> float:
            return measure.run([*programs[name], verb, models[name], file, "--workers", workers]).wall

        return seconds

    def with_an_empty_cache(name: str) -> float:
        with tempfile.TemporaryDirectory() as cache:
            return measure.run(["env", f"LVEG_CACHE={cache}", *programs[name], verb, models[name], one]).wall

    def timed_by(script: str) -> Callable[[str], float]:
        def seconds(name: str) -> float:
            python = sys.executable if name == "this" else Path(args.baseline).with_name("python")
            printed = subprocess.check_output([python, "-Pc", script, models[name], verb, dev, one])
            return float(printed.split()[-1])

        return seconds

    def compare(title: str, seconds_of: Callable[[str], float], times: int) -> None:
        rounds = [{name: seconds_of(name) for name in _in_turn(programs, turn)} for turn in range(times)]
        medians = [median(seconds[name] for seconds in rounds) for name in programs]
        row(f"{title}, s, median of {times}", *medians, median(own["baseline"] / own["this"] for own in rounds))

    compare("The first answer, with an empty cache", with_an_empty_cache, times=3)
    compare("The first answer", seconds_for(one, 1), times=15)
    compare("Dev, by CPU time and without the start", timed_by(_WITHOUT_START), times=11)
    compare("Dev, by one call for each sentence", timed_by(_ONE_AT_A_TIME), times=7)
    compare(f"`lveg {verb}` on 1 worker", seconds_for(text, 1), times=7)
    compare(f"`lveg {verb}` on 2 workers", seconds_for(text, 2), times=7)
    for name, program in programs.items():
        measure.run([*program, verb, models["baseline"], text], stdout=args.scratch / f"{name}.out")
    theirs, ours = ((args.scratch / f"{name}.out").read_text().splitlines() for name in programs)
    different = sum(answer != other for answer, other in zip(theirs, ours, strict=True))
    print(f"\nWith the baseline's model, {different} of {len(ours)} answers differ.")


def _in_turn(programs: Programs, turn: int) -> list[str]:
    return list(programs) if turn % 2 else list(reversed(programs))
