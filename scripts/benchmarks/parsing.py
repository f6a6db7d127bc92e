"""The default parser against the Berkeley parser, against `import torch`, and against its own torch back end."""

import sys
import time
from argparse import Namespace
from pathlib import Path
from typing import Any, NamedTuple

import lveg
from benchmarks import measure
from benchmarks.measure import DEMO, LVEG, header, row
from benchmarks.plot import plot_pruning
from lveg.files import write_atomically

JAVA = ["java", "-XX:+UseSerialGC", "-Xmx6g"]


class _Parsed(NamedTuple):
    cost: measure.Cost
    f1: float


def model_of(args: Namespace) -> Path:
    return args.model or measure.trained(args.data, args.scratch, "parser").folder


def train(args: Namespace) -> None:
    _compile_kernels(args)
    began = time.time()
    ours = measure.trained(args.data, args.scratch, "parser")
    header("Training", "CPU s", "Memory, MB", "Dev F1")
    row("lveg", ours.cost.cpu, round(ours.cost.megabytes), ours.best()["f1"])
    if not args.jar:
        return
    peer = _train_berkeley(args)
    peer_f1 = _berkeley(args).f1
    row("Berkeley", peer.cpu, round(peer.megabytes), peer_f1)
    print(f"\nlveg trains in {ours.cost.cpu / peer.cpu:.3f} of Berkeley's time.")
    if reached := _time_of_reaching(ours.folder, peer_f1):
        seconds = reached - began
        print(f"It reaches Berkeley's F1 after {seconds:.0f} s: {seconds / peer.cpu:.3f} of Berkeley's time.")


def parse(args: Namespace) -> None:
    variants: dict[str, list[str]] = {"default": [], "--fast": ["--fast"]}
    if args.plot:
        for least in (1e-4, 1e-3, 3e-3, 1e-2, 3e-2):
            variants[f"p_min {least:g}"] = [f"--set=forest.p_min={least}", f"--set=forest.edge_min={least / 10}"]
        for k in (2, 4, 8, 16, 40):
            variants[f"k_hard {k}"] = ["--set=chart.component_pruning=hard", f"--set=chart.k_hard={k}"]
        variants["adaptive"] = ["--set=chart.component_pruning=adaptive"]
    command = [*LVEG, "parse", model_of(args), "--workers", 1]
    results = {name: _parse_dev(args, command + flags) for name, flags in variants.items()}
    if args.jar and args.grammar:
        results["Berkeley"] = _berkeley(args)

    sentences = len(measure.dev_sentences(args.data))
    header("Parsing dev", "Sentences a second", "Times Berkeley", "Memory, MB", "F1")
    for name, (cost, f1) in results.items():
        ratio = f"{results['Berkeley'].cost.cpu / cost.cpu:.1f}" if "Berkeley" in results else "-"
        row(name, f"{sentences / cost.cpu:.1f}", ratio, round(cost.megabytes), f1)
    if args.plot:
        plot_pruning({name: (sentences / cost.cpu, f1) for name, (cost, f1) in results.items()}, args.plot)


def start(args: Namespace) -> None:
    one = measure.write_sentences(args.scratch / "one.txt", [["Time", "flies", "."]])
    commands: dict[str, list[Any]] = {
        "import torch": [sys.executable, "-c", "import torch"],
        "first tree": [*LVEG, "parse", model_of(args), one],
        "lveg --help": [*LVEG, "--help"],
    }
    seconds = {name: min(measure.run(command).wall for _ in range(4)) for name, command in commands.items()}
    header("Cold process", "Seconds", "Times `import torch`")
    for name, own in seconds.items():
        row(name, own, own / seconds["import torch"])


def backend(args: Namespace) -> None:
    _compile_kernels(args)
    fifth = args.scratch / "fifth"
    measure.sample_of(args.data, 5, fifth)
    runs = {
        name: measure.trained(fifth, args.scratch, f"parser,train.epochs=1,chart.backend={name}")
        for name in ("numba", "torch")
    }
    fused_seconds = runs["numba"].metrics()[0]["seconds"]
    header("An epoch on every fifth tree", "Seconds", "Times the fused one", "Loss", "Memory, MB")
    for name, run in runs.items():
        epoch = run.metrics()[0]
        row(name, epoch["seconds"], epoch["seconds"] / fused_seconds, epoch["loss"], round(run.cost.megabytes))


def _compile_kernels(args: Namespace) -> None:
    """That happens once on a machine, and so is not measured."""
    measure.trained(DEMO, args.scratch / "warm", "parser")


def _train_berkeley(args: Namespace) -> measure.Cost:
    trees_file = args.scratch / "train.txt"
    grammar = args.scratch / "berkeley.gr"
    trees = lveg.read_trees(measure.splits(args.data).train)
    write_atomically(trees_file, "".join(f"{lveg.Tree('ROOT', tree.children)}\n" for tree in trees))
    trainer = [*JAVA, "-cp", args.jar, "edu.berkeley.nlp.PCFGLA.GrammarTrainer"]
    cost = measure.run([*trainer, "-path", trees_file, "-out", grammar, "-treebank", "SINGLEFILE", "-SMcycles", 5])
    args.grammar = args.grammar or grammar
    return cost


def _time_of_reaching(folder: Path, f1: float) -> float | None:
    """By the wall clock, the end of the first epoch that scored as much."""
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    epochs = EventAccumulator(str(folder)).Reload().Scalars("dev/f1")
    return next((epoch.wall_time for epoch in epochs if epoch.value >= f1), None)


def _parse_dev(args: Namespace, command: list[Any]) -> _Parsed:
    sentences = measure.write_sentences(args.scratch / "dev.txt", measure.dev_sentences(args.data))
    guess = args.scratch / "guess.ptb"
    cost = measure.without_start(command, sentences, guess)
    return _Parsed(cost=cost, f1=measure.score(measure.splits(args.data).dev, guess)["f1"])


def _berkeley(args: Namespace) -> _Parsed:
    """Measured once for all the parts."""
    if "berkeley" not in args:
        args.berkeley = _parse_dev(args, [*JAVA, "-jar", args.jar, "-gr", args.grammar])
    return args.berkeley
