"""These parts run the parsers against the Berkeley parser, against `import torch`, and against their own parts."""

import sys
import time
from argparse import Namespace
from pathlib import Path
from typing import Any, NamedTuple

import lveg
from benchmarks import measure
from benchmarks.measure import DEMO, LVEG, header, row
from benchmarks.plot import Point, plot_speed
from lveg.files import write_atomically
from lveg.metrics.brackets import score_trees

JAVA = ["java", "-XX:+UseSerialGC", "-Xmx6g"]
SPAN_MODEL_ALONE = {"spans.vote": 1000.0, "model.vote": 1e-3}

_MAIN_RECIPES = ("parser", "parser-fast", "parser-grammar")
_BACKENDS = ("numba", "torch")
_BACKEND_SEEDS = (1, 2, 3)
# SuPar 1.1.4 with no pretraining, on GUM dev, from another run beside Berkeley. It was stopped while still improving.
_SUPAR_F1 = 84.59
_SUPAR_TIMES_BERKELEY = 165 / 17
_GUM_DEV_WORDS = 28_119


class _Parsed(NamedTuple):
    cost: measure.Cost
    f1: float


def model_of(args: Namespace, recipe: str = "parser") -> Path:
    if recipe == "parser" and args.model:
        return args.model
    return measure.trained(args.data, args.runs or args.scratch, recipe).folder


def train(args: Namespace) -> None:
    _compile_kernels(args)
    began = time.time()
    ours = measure.trained(args.data, args.scratch, "parser")
    error = lveg.load(ours.folder).record["calibration_error"]
    print(f"\nCalibration error on dev: {error['after']:.3f}, from {error['before']:.3f}.")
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


def command_for(model: Path) -> list[Any]:
    return [*LVEG, "parse", model, "--workers", 1]


def against_berkeley(args: Namespace, commands: dict[str, list[Any]]) -> dict[str, Point]:
    """Print each command's speed and F1 on dev, and return them."""
    results = _parse_dev(args, commands)
    berkeley = _berkeley(args) if args.jar and args.grammar else None
    if berkeley:
        results["Berkeley"] = berkeley
    sentences = len(measure.dev_sentences(args.data))
    header("Parsing dev", "Sentences a second", "Times Berkeley", "Memory, MB", "F1")
    for name, (cost, f1) in results.items():
        ratio = f"{berkeley.cost.cpu / cost.cpu:.1f}" if berkeley else "-"
        row(name, f"{sentences / cost.cpu:.1f}", ratio, round(cost.megabytes), f1)
    return {name: Point(speed=sentences / cost.cpu, f1=f1) for name, (cost, f1) in results.items()}


def parse(args: Namespace) -> None:
    def command(recipe: str, *flags: str) -> list[Any]:
        return [*command_for(model_of(args, recipe)), *flags]

    systems = {recipe: command(recipe) for recipe in _MAIN_RECIPES}
    systems["parser --fast"] = command("parser", "--fast")
    thresholds = {}
    components = {}
    if args.plot:
        systems |= {name: command(name) for name in measure.recipes_of("parser")}
        for least in (1e-5, 1e-4, 1e-3, 1e-2, 1e-1):
            flags = [f"--set=forest.p_min={least}", f"--set=forest.edge_min={least / 10}"]
            thresholds[f"p_min {least:g}"] = command("parser", *flags)
        for k in (2, 4, 8, 16, 40):
            flags = ["--set=chart.component_pruning=hard", f"--set=chart.k_hard={k}"]
            components[f"k_hard {k}"] = command("parser-grammar", *flags)
        components["adaptive"] = command("parser-grammar", "--set=chart.component_pruning=adaptive")
    points = against_berkeley(args, systems | thresholds | components)
    if not args.plot:
        return

    of_thresholds = {name: points.pop(name) for name in thresholds}
    of_components = {name: points.pop(name) for name in components} | {"none": points["parser-grammar"]}
    if "Berkeley" in points and _is_gum(args.data):
        supar = Point(speed=_SUPAR_TIMES_BERKELEY * points["Berkeley"].speed, f1=_SUPAR_F1)
        points["SuPar (quoted; its F1 is a lower bound)"] = supar
    plot_speed(points, of_thresholds, of_components, args.plot)


def ablation(args: Namespace) -> None:
    variants = {
        "The GM-LVeG on the treebank grammar's forests": ("parser-grammar", {}),
        "The span model alone": ("parser", SPAN_MODEL_ALONE),
        "The GM-LVeG on the span model's forests": ("parser", {"spans.vote": 0.0}),
        "Both": ("parser", {}),
    }
    decoders = ("max-rule-product", "max-recall")
    dev = list(lveg.read_trees(measure.splits(args.data).dev))
    sentences = [tree.words() for tree in dev]
    header("Dev F1", *decoders)
    for name, (recipe, changes) in variants.items():
        parser = lveg.load(model_of(args, recipe), changes | {"decode.bracket_cost": 0.5})
        assert isinstance(parser, lveg.Parser)
        row(name, *(score_trees(dev, list(parser.parse_many(sentences, decoder=own)))["f1"] for own in decoders))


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
    """Time an epoch of each back end. They take turns over several seeds, since one pair of epochs varies widely."""
    _compile_kernels(args)
    fifth = args.scratch / "fifth"
    measure.sample_of(args.data, 5, fifth)
    programs = {"this": LVEG} | ({"baseline": [args.baseline]} if args.baseline else {})
    runs: dict[tuple[str, str], list[measure.Run]] = {(own, name): [] for own in programs for name in _BACKENDS}
    for seed in _BACKEND_SEEDS:
        for (program, name), own in runs.items():
            variant = f"parser-grammar,train.epochs=2,chart.backend={name}"
            own.append(measure.trained(fifth, args.scratch / program, variant, seed, programs[program]))

    # The first epoch also builds the forests, so the second is the one that counts.
    seconds = {side: [run.metrics()[1]["seconds"] for run in own] for side, own in runs.items()}
    header("An epoch on every fifth tree", "Seconds", "Times the fused one", "Loss", "Memory, MB")
    for (program, name), own in runs.items():
        ratios = [one / fused for one, fused in zip(seconds[program, name], seconds[program, "numba"], strict=True)]
        times = map(measure.mean_and_range, (seconds[program, name], ratios))
        row(f"{program}, {name}", *times, own[-1].metrics()[1]["loss"], round(own[-1].cost.megabytes))


def _is_gum(data: Path) -> bool:
    return sum(len(tree.words()) for tree in lveg.read_trees(measure.splits(data).dev)) == _GUM_DEV_WORDS


def _compile_kernels(args: Namespace) -> None:
    """Compile the kernels, which happens once on a machine and so is not measured."""
    for recipe in ("parser", "parser-grammar"):
        measure.trained(DEMO, args.scratch / "warm", recipe)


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
    """Return the seconds by the clock until the end of the first epoch that scored as much."""
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    epochs = EventAccumulator(str(folder)).Reload().Scalars("dev/f1")
    return next((epoch.wall_time for epoch in epochs if epoch.value >= f1), None)


def _parse_dev(args: Namespace, commands: dict[str, list[Any]]) -> dict[str, _Parsed]:
    """Time each distinct sentence once, and score all of dev."""
    dev = measure.splits(args.data).dev
    sentences = measure.dev_sentences(args.data)
    text = measure.write_sentences(args.scratch / "dev.txt", sentences)
    guesses = {name: args.scratch / f"{name}.ptb" for name in commands}
    costs = measure.in_turns({guesses[name]: command for name, command in commands.items()}, text)
    parsed = {}
    for name, guess in guesses.items():
        line_of = dict(zip(sentences, guess.read_text().split("\n")[:-1], strict=True))
        write_atomically(guess, "".join(line_of[tuple(tree.words())] + "\n" for tree in lveg.read_trees(dev)))
        parsed[name] = _Parsed(cost=costs[guess], f1=measure.score(dev, guess)["f1"])
    return parsed


def _berkeley(args: Namespace) -> _Parsed:
    """Measure the peer once for all the parts."""
    if "berkeley" not in args:
        args.berkeley = _parse_dev(args, {"Berkeley": [*JAVA, "-jar", args.jar, "-gr", args.grammar]})["Berkeley"]
    return args.berkeley
