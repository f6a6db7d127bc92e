"""The default parser against the Berkeley parser, against `import torch`, and against its own torch back end."""

import io
import sys
import time
from argparse import Namespace
from pathlib import Path

import lveg
from benchmarks import measure
from benchmarks.measure import LVEG, header, row
from lveg.files import write_atomically

JAVA = ["java", "-XX:+UseSerialGC", "-Xmx6g"]


def model_of(args: Namespace) -> Path:
    return args.model or measure.trained(args.data, args.scratch, "parser")[0]


def _warm(args: Namespace) -> None:
    """Compile the kernels, which happens once on a machine."""
    measure.trained(Path(lveg.__file__).parent / "demo", args.scratch / "warm", "parser")


def train(args: Namespace) -> None:
    _warm(args)
    began = time.time()
    folder, cost = measure.trained(args.data, args.scratch, "parser")
    header("Training", "CPU s", "Memory, MB", "Dev F1")
    row("lveg", cost.cpu, round(cost.megabytes), measure.best(folder)["f1"])
    if not args.jar:
        return
    trees, grammar = args.scratch / "train.txt", args.scratch / "berkeley.gr"
    write_atomically(
        trees,
        "".join(f"{lveg.Tree('ROOT', tree.children)}\n" for tree in lveg.read_trees(measure.splits(args.data)[0])),
    )
    trainer = ["-cp", args.jar, "edu.berkeley.nlp.PCFGLA.GrammarTrainer"]
    peer = measure.run([*JAVA, *trainer, "-path", trees, "-out", grammar, "-treebank", "SINGLEFILE", "-SMcycles", 5])
    args.grammar = args.grammar or grammar
    f1 = _berkeley(args)[1]
    row("Berkeley", peer.cpu, round(peer.megabytes), f1)
    print(f"\nlveg trains in {cost.cpu / peer.cpu:.3f} of Berkeley's time.")
    if reached := next((seconds for seconds, own in _dev_curve(folder, began) if own >= f1), None):
        print(f"It reaches Berkeley's F1 after {reached:.0f} s: {reached / peer.cpu:.3f} of Berkeley's time.")


def _dev_curve(folder: Path, began: float) -> list[tuple[float, float]]:
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    return [
        (event.wall_time - began, event.value) for event in EventAccumulator(str(folder)).Reload().Scalars("dev/f1")
    ]


def _parse_dev(args: Namespace, command: list) -> tuple[measure.Cost, float]:
    sentences, guess = (
        measure.write_sentences(args.scratch / "dev.txt", measure.dev_sentences(args.data)),
        args.scratch / "guess.ptb",
    )
    cost = measure.without_start(command, sentences, guess)
    return cost, measure.score(measure.splits(args.data)[1], guess)["f1"]


def _berkeley(args: Namespace) -> tuple[measure.Cost, float]:
    if "berkeley" not in args:
        args.berkeley = _parse_dev(args, [*JAVA, "-jar", args.jar, "-gr", args.grammar])
    return args.berkeley


def parse(args: Namespace) -> None:
    count, points = len(measure.dev_sentences(args.data)), {}
    peer = _berkeley(args) if args.jar and args.grammar else None
    settings: dict[str, list[str]] = {"default": [], "--fast": ["--fast"]}
    if args.plot:
        for least in (1e-4, 1e-3, 3e-3, 1e-2, 3e-2):
            settings[f"p_min {least:g}"] = ["--set", f"forest.p_min={least}", "--set", f"forest.edge_min={least / 10}"]
        for k in (2, 4, 8, 16, 40):
            settings[f"k_hard {k}"] = ["--set", "chart.component_pruning=hard", "--set", f"chart.k_hard={k}"]
        settings["adaptive"] = ["--set", "chart.component_pruning=adaptive"]
    header("Parsing dev", "Sentences a second", "Times Berkeley", "Memory, MB", "F1")
    for name, flags in settings.items():
        points[name] = _parse_dev(args, [*LVEG, "parse", model_of(args), "--workers", 1, *flags])
    for name, (cost, f1) in (points | ({"Berkeley": peer} if peer else {})).items():
        row(
            name, f"{count / cost.cpu:.1f}", f"{peer[0].cpu / cost.cpu:.1f}" if peer else "-", round(cost.megabytes), f1
        )
    if args.plot:
        everything = points | ({"Berkeley": peer} if peer else {})
        _plot({name: (count / cost.cpu, f1) for name, (cost, f1) in everything.items()}, args.plot)


def _plot(points: dict[str, tuple[float, float]], path: Path) -> None:
    import matplotlib
    from matplotlib.figure import Figure

    matplotlib.rcParams["svg.fonttype"] = "none"
    figure = Figure(figsize=(10, 4), layout="constrained")
    speed, components = figure.subplots(1, 2)
    curve = sorted(point for name, point in points.items() if name == "default" or name.startswith("p_min"))
    speed.plot(*zip(*curve, strict=True), color="#0072b2")
    for name, point in points.items():
        for axes in [speed] * (not name.startswith(("k_hard", "adaptive"))) + [components] * name.startswith(
            ("k_", "adaptive", "default")
        ):
            axes.plot(*point, "o", color="#d55e00" if name == "Berkeley" else "#0072b2")
            turn = {"rotation": 0 if name == "--fast" else 50, "rotation_mode": "anchor", "va": "center"}
            axes.annotate(f"\u00a0\u00a0\u00a0{name}", point, fontsize=8, **turn)
    speed.set(xscale="log", title="Constituent pruning")
    components.set(title="Component pruning")
    for axes in (speed, components):
        axes.set(xlabel="sentences a second, one core", ylabel="dev F1")
        axes.margins(0.22)
    picture = io.BytesIO()
    figure.savefig(picture, format="svg", metadata={"Date": None, "Creator": None})
    write_atomically(path, picture.getvalue())


def start(args: Namespace) -> None:
    one = measure.write_sentences(args.scratch / "one.txt", [["Time", "flies", "."]])
    commands = {
        "import torch": [sys.executable, "-c", "import torch"],
        "first tree": [*LVEG, "parse", model_of(args), one],
        "lveg --help": [*LVEG, "--help"],
    }
    seconds = {name: min(measure.run(command).wall for _ in range(4)) for name, command in commands.items()}
    header("Cold process", "Seconds", "Times `import torch`")
    for name, own in seconds.items():
        row(name, own, own / seconds["import torch"])


def backend(args: Namespace) -> None:
    _warm(args)
    train, dev = measure.splits(args.data)
    part = args.scratch / "fifth"
    part.mkdir()
    write_atomically(part / "train.ptb", "".join(f"{tree}\n" for tree in list(lveg.read_trees(train))[::5]))
    write_atomically(part / "dev.ptb", f"{next(lveg.read_trees(dev))}\n")
    header("An epoch on every fifth tree", "Seconds", "Times the fused one", "Loss", "Memory, MB")
    fused = 0.0
    for name in ("numba", "torch"):
        folder, cost = measure.trained(part, args.scratch, f"parser,train.epochs=1,chart.backend={name}")
        epoch = measure.metrics(folder)[0]
        fused = fused or epoch["seconds"]
        row(name, epoch["seconds"], epoch["seconds"] / fused, epoch["loss"], round(cost.megabytes))
