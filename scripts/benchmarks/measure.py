"""Run a command and say what it cost."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import lveg
from lveg.files import write_atomically

LVEG = [sys.executable, "-m", "lveg"]

# A child inherits its parent's peak memory, so a small process stands between the benchmark and the command.
_LAUNCHER = """
import os, subprocess, sys, time
began = time.perf_counter()
_, status, used = os.wait4(subprocess.Popen(sys.argv[2:]).pid, 0)
megabytes = used.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
open(sys.argv[1], "w").write(f"{used.ru_utime + used.ru_stime} {time.perf_counter() - began} {megabytes}")
sys.exit(os.waitstatus_to_exitcode(status))
"""


class Cost(NamedTuple):
    cpu: float  # seconds
    wall: float
    megabytes: float  # peak


def run(command: Sequence[Any], stdin: Path | None = None, stdout: Path | None = None) -> Cost:
    with (
        tempfile.NamedTemporaryFile("r") as report,
        open(stdin or os.devnull, "rb") as source,
        open(stdout or os.devnull, "wb") as target,
    ):
        launched = [sys.executable, "-S", "-c", _LAUNCHER, report.name, *map(str, command)]
        done = subprocess.run(launched, stdin=source, stdout=target, stderr=subprocess.PIPE, text=True, check=False)
        if done.returncode:
            raise SystemExit(f"{' '.join(map(str, command))} failed:\n{done.stderr[-2000:]}")
        return Cost(*map(float, report.read().split()))


def without_start(command: Sequence[Any], sentences: Path, out: Path | None = None) -> Cost:
    """The cost for all the sentences, less that for the first alone."""
    first = sentences.with_name("first.txt")
    write_atomically(first, sentences.read_text().partition("\n")[0] + "\n")
    run(command, first)  # so that neither measurement compiles kernels or reads a cold disk
    start, whole = run(command, first), run(command, sentences, out)
    return Cost(whole.cpu - start.cpu, whole.wall - start.wall, whole.megabytes)


def splits(data: Path) -> tuple[Path, Path]:
    """A corpus folder's training and dev files, as `lveg data get` or Universal Dependencies names them."""
    found = [
        sorted(path for suffix in ("ptb", "conllu") for path in data.glob(f"*{split}.{suffix}"))
        for split in ("train", "dev")
    ]
    if not all(found):
        raise SystemExit(f"{data} needs a train and a dev file, ending in .ptb or .conllu")
    return found[0][0], found[1][0]


def trained(data: Path, runs: Path, variant: str, seed: int = 1) -> tuple[Path, Cost]:
    """Train `RECIPE[,KEY=VALUE...]` on one core, unless `runs` has that run already."""
    recipe, *changes = variant.split(",")
    folder, (train, dev) = runs / data.resolve().name / f"{variant},seed={seed}".replace("/", "_"), splits(data)
    if not (folder / "cost.json").exists():
        flags = [flag for change in changes for flag in ("--set", change)]
        cost = run(
            [
                *LVEG,
                "train",
                train,
                "--dev",
                dev,
                "--out",
                folder,
                "--config",
                recipe,
                "--seed",
                seed,
                "--workers",
                1,
                *flags,
            ]
        )
        write_atomically(folder / "cost.json", json.dumps(cost))
    return folder, Cost(*json.loads((folder / "cost.json").read_text()))


def metrics(folder: Path) -> list[dict[str, Any]]:
    return [json.loads(line) for line in (folder / "metrics.jsonl").read_text().splitlines()]


def best(folder: Path) -> dict[str, float]:
    return max((line["dev"] for line in metrics(folder)), key=lambda dev: dev.get("f1", dev.get("accuracy")))


def score(gold: Path, guess: Path) -> dict[str, float]:
    return json.loads(subprocess.check_output([*LVEG, "eval", str(gold), str(guess), "--json"]))


def write_sentences(path: Path, sentences: Iterable[Sequence[str]]) -> Path:
    write_atomically(path, "".join(" ".join(words) + "\n" for words in sentences))
    return path


def dev_sentences(data: Path) -> list[list[str]]:
    return [tree.words() for tree in lveg.read_trees(splits(data)[1])]


def row(*cells: Any) -> None:
    """Print a row of a Markdown table."""
    print(
        "| " + " | ".join(f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in cells) + " |", flush=True
    )


def header(*cells: str) -> None:
    print()
    row(*cells)
    row(*["---"] * len(cells))
