"""Run a command and say what it cost."""

import json
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

import lveg
from benchmarks import udpipe
from lveg.files import write_atomically
from lveg.formats.reading import read_tagged
from lveg.settings.recipes import recipes

LVEG = [sys.executable, "-m", "lveg"]
DEMO = Path(lveg.__file__).parent / "demo"

_NEEDING_MORE = ("-pretrained", "-large", "-multilingual", "-taught")  # an encoder, or text
_MOST_TRIES = 11
_ENOUGH_SECONDS = 6.0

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


class Splits(NamedTuple):
    train: Path
    dev: Path


class Run(NamedTuple):
    folder: Path
    cost: Cost

    def metrics(self) -> list[dict[str, Any]]:
        """Return the run's metrics, one for each epoch."""
        lines = (self.folder / "metrics.jsonl").read_text().splitlines()
        return [json.loads(line) for line in lines]

    def best(self) -> dict[str, float]:
        """Return the dev scores of the best epoch."""
        return max((line["dev"] for line in self.metrics()), key=headline)

    def model_size(self) -> float:
        """Return the size of the model file in megabytes."""
        return (self.folder / "model.safetensors").stat().st_size / 1e6


def headline(scores: dict[str, float]) -> float:
    return next(scores[name] for name in ("span_f1", "f1", "accuracy", "nodes") if name in scores)


def best_score(folder: Path) -> float:
    """Return the headline score on dev of a run's saved model."""
    return headline(lveg.load(folder).record["dev"])


def run(command: Sequence[Any], stdin: Path | None = None, stdout: Path | None = None) -> Cost:
    words = [str(word) for word in command]
    with (
        tempfile.NamedTemporaryFile("r") as report,
        open(stdin or os.devnull, "rb") as source,
        open(stdout or os.devnull, "wb") as target,
    ):
        launched = [sys.executable, "-S", "-c", _LAUNCHER, report.name, *words]
        done = subprocess.run(launched, stdin=source, stdout=target, stderr=subprocess.PIPE, text=True, check=False)
        if done.returncode:
            raise SystemExit(f"{' '.join(words)} failed:\n{done.stderr[-2000:]}")
        cpu, wall, megabytes = map(float, report.read().split())
    return Cost(cpu=cpu, wall=wall, megabytes=megabytes)


def without_start(command: Sequence[Any], sentences: Path, out: Path | None = None) -> Cost:
    """Return the cost of all the sentences, less that of the first alone. A short job gets a median of tries."""
    return in_turns({out: command}, sentences)[out]


def in_turns(commands: Mapping[Path | None, Sequence[Any]], sentences: Path) -> dict[Path | None, Cost]:
    """Return `without_start` for each command, by its output. They take turns, so a slow spell hits them all."""
    first_line, _, _ = sentences.read_text().partition("\n")
    first = sentences.with_name("first.txt")
    write_atomically(first, first_line + "\n")
    for command in commands.values():
        run(command, first)  # so that no measurement compiles kernels or reads a cold disk
    starts = {}
    tries: dict[Path | None, list[Cost]] = {out: [] for out in commands}
    for _ in range(_MOST_TRIES):
        for out, command in commands.items():
            if sum(cost.cpu for cost in tries[out]) < _ENOUGH_SECONDS:
                start = run(command, first)
                starts[out] = start
                whole = run(command, sentences, out)
                cost = Cost(cpu=whole.cpu - start.cpu, wall=whole.wall - start.wall, megabytes=whole.megabytes)
                tries[out].append(cost)
    costs = {out: Cost(*map(median, zip(*own, strict=True))) for out, own in tries.items()}
    if any(costs[out].cpu < starts[out].cpu / 5 for out in commands):
        print(f"{sentences.name} is too short to time beside the start: the next speed is noise", file=sys.stderr)
    return costs


def splits(data: Path) -> Splits:
    """Find a corpus folder's training and dev files, as `lveg data get` or Universal Dependencies names them."""

    def find(split: str) -> Path:
        patterns = [*(f"*{split}.{suffix}" for suffix in ("ptb", "psd*", "conllu*")), f"{split}.txt*"]
        found = [file for pattern in patterns for file in sorted(data.glob(pattern))]
        if not found:
            raise SystemExit(f"{data} needs a train and a dev file, ending in .ptb, .psd, .conllu or .txt")
        return found[0]

    return Splits(train=find("train"), dev=find("dev"))


def recipes_of(kind: str) -> list[str]:
    """List the recipes of parsers or of taggers that need nothing but a corpus."""
    return [name for name in recipes() if name.startswith(kind) and not name.endswith(_NEEDING_MORE)]


def trained(
    data: Path,
    runs: Path,
    variant: str,
    seed: int = 1,
    program: Sequence[Any] = LVEG,
    workers: int = 1,
    given: Mapping[str, Path] | None = None,
    address: str | None = None,
) -> Run:
    """Train `RECIPE[,KEY=VALUE...]`, unless `runs` has that run already. `given` maps more flags to their files."""
    given = given or {}
    name = f"{variant},seed={seed}" + (f",workers={workers}" if workers > 1 else "") + (",cluster" if address else "")
    name += "".join(f",{flag}={path.name}" for flag, path in given.items())
    folder = runs / data.resolve().name / name.replace("/", "_")
    cost_file = folder / "cost.json"
    if not cost_file.exists():
        train, dev = splits(data)
        recipe, *changes = re.split(r",(?=[^,]*=)", variant)  # a value may have commas too
        command = [*program, "train", train, "--dev", dev, "--out", folder]
        command += ["--config", recipe, "--seed", seed, "--workers", workers]
        command += [f"--set={change}" for change in changes]
        command += [f"--{flag}={path}" for flag, path in given.items()]
        command += [f"--address={address}"] if address else []
        write_atomically(cost_file, json.dumps(run(command)))
    return Run(folder=folder, cost=Cost(*json.loads(cost_file.read_text())))


def udpipe_part(corpus: Path, runs: Path, part: str) -> tuple[Path, Cost]:
    """Train UDPipe's tokenizer or its tagger, unless `runs` has that already."""
    folder = runs / corpus.resolve().name / f"udpipe-{part}"
    model = folder / "model.udpipe"
    cost_file = folder / "cost.json"
    if not cost_file.exists():
        folder.mkdir(parents=True, exist_ok=True)
        command = [sys.executable, "-P", udpipe.__file__, part, *splits(corpus), model]
        write_atomically(cost_file, json.dumps(run(command)))
    return model, Cost(*json.loads(cost_file.read_text()))


def sample_of(data: Path, every: int, folder: Path) -> int:
    """Write a corpus of every so many training trees and one dev tree, and return its number of trees."""
    train, dev = splits(data)
    trees = list(lveg.read_trees(train))[::every]
    folder.mkdir()
    write_atomically(folder / "train.ptb", "".join(f"{tree}\n" for tree in trees))
    write_atomically(folder / "dev.ptb", f"{next(lveg.read_trees(dev))}\n")
    return len(trees)


def score(gold: Path, guess: Path) -> dict[str, float]:
    return json.loads(subprocess.check_output([*LVEG, "eval", str(gold), str(guess), "--json"]))


def write_sentences(path: Path, sentences: Iterable[Sequence[str]]) -> Path:
    write_atomically(path, "".join(" ".join(words) + "\n" for words in sentences))
    return path


def distinct_sentences(file: Path) -> list[tuple[str, ...]]:
    """Return the words of a treebank or of tagged text, with no sentence twice."""
    return list(dict.fromkeys(tuple(sentence.words) for sentence in read_tagged(file)))


def dev_sentences(data: Path) -> list[tuple[str, ...]]:
    return distinct_sentences(splits(data).dev)


def row(*cells: Any) -> None:
    """Print a row of a Markdown table."""
    texts = [f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in cells]
    print("| " + " | ".join(texts) + " |", flush=True)


def header(*cells: str) -> None:
    print()
    row(*cells)
    row(*["---"] * len(cells))


def mean_and_range(values: Sequence[float]) -> str:
    mean = f"{sum(values) / len(values):.2f}"
    return mean if len(values) == 1 else f"{mean} ({min(values):.2f} to {max(values):.2f})"
