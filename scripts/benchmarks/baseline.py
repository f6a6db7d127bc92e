"""This lveg against another install of it, such as the last release. They take turns, so both meet the same load."""

from argparse import Namespace
from collections.abc import Callable
from statistics import median
from typing import Any

from benchmarks import measure
from benchmarks.measure import DEMO, LVEG, header, row


def report(args: Namespace) -> None:
    programs: dict[str, list[Any]] = {"baseline": [args.baseline], "this": LVEG}
    runs = {}
    for name, program in programs.items():
        measure.trained(DEMO, args.scratch / name, "parser", program=program)  # to compile the kernels
        runs[name] = measure.trained(args.data, args.scratch / name, "parser", program=program)
    model = args.model or runs["baseline"].folder
    dev = measure.write_sentences(args.scratch / "dev.txt", measure.dev_sentences(args.data))
    one = measure.write_sentences(args.scratch / "one.txt", [["Time", "flies", "."]])

    def parsing(name: str) -> float:
        command = [*programs[name], "parse", model, "--workers", 1]
        return measure.without_start(command, dev, args.scratch / f"{name}.ptb").cpu

    def first_tree(name: str) -> float:
        return measure.run([*programs[name], "parse", model, one]).wall

    def compare(title: str, seconds_of: Callable[[str], float], times: int) -> None:
        orders = [list(programs) if turn % 2 else reversed(programs) for turn in range(times)]
        rounds = [{name: seconds_of(name) for name in order} for order in orders]
        baseline = median(seconds["baseline"] for seconds in rounds)
        this = median(seconds["this"] for seconds in rounds)
        row(title, baseline, this, f"{this / baseline:.3f}")

    header("Seconds", "Baseline", "This", "Ratio")
    compare("Training, CPU", lambda name: runs[name].cost.cpu, times=1)
    compare("Parsing dev, CPU, median of 7", parsing, times=7)
    compare("First tree, median of 21", first_tree, times=21)

    header("Results", "Baseline", "This")
    row("Last epoch's loss", *(f"{run.metrics()[-1]['loss']:.6f}" for run in runs.values()))
    row("Dev F1", *(run.best()["f1"] for run in runs.values()))
    theirs, ours = ((args.scratch / f"{name}.ptb").read_text().splitlines() for name in programs)
    different = sum(tree != other for tree, other in zip(theirs, ours, strict=True))
    print(f"\nWith the baseline's model, {different} of {len(ours)} trees differ.")
