"""These parts measure what a fine-tuned encoder, unlabelled text and a trained model's start each add."""

from argparse import Namespace
from pathlib import Path

import lveg
from benchmarks import measure, parsing
from benchmarks.measure import header, row
from lveg.files import write_atomically
from lveg.metrics.brackets import score_trees
from lveg.settings.recipes import read_recipe

_TREES_ADAPTED_TO = 500
_WITH_ENCODERS = ("parser-pretrained", "parser-large")


def pretrained(args: Namespace) -> None:
    runs = {name: _fine_tuned(args, args.data, name) for name in _WITH_ENCODERS}
    if args.baseline:
        runs["the baseline's parser-pretrained"] = _fine_tuned_by_baseline(args)
    header("Training", "CPU s", "Memory, MB", "Dev F1", "Model, MB")
    for name, run in runs.items():
        row(name, round(run.cost.cpu), round(run.cost.megabytes), run.best()["f1"], round(run.model_size()))
    alone = [f"--set={key}={value}" for key, value in parsing.SPAN_MODEL_ALONE.items()]
    commands = {name: parsing.command_for(runs[name].folder) for name in _WITH_ENCODERS}
    commands |= {f"{name}, its span model alone": command + alone for name, command in commands.items()}
    for name in runs.keys() - set(_WITH_ENCODERS):
        commands[name] = [args.baseline, "parse", runs[name].folder, "--workers", 1]
    parsing.against_berkeley(args, commands)


def encoder(args: Namespace) -> None:
    """Both installs parse with the baseline's `parser-pretrained`, so that only their code differs."""
    model = _fine_tuned_by_baseline(args).folder
    commands = {
        "baseline": [args.baseline, "parse", model, "--workers", 1],
        "as stored": parsing.command_for(model),
        "in kernels": [*parsing.command_for(model), "--set=network.backend=numba"],
    }
    points = parsing.against_berkeley(args, commands)
    print()
    for name in ("as stored", "in kernels"):
        ratio = points[name].speed / points["baseline"].speed
        print(f"With the encoder {name}, this install is {ratio:.2f} times as fast.")


def self_taught(args: Namespace) -> None:
    """Each default recipe learns from the text, as labelled by itself and by the `-pretrained` recipe."""
    runs = args.runs or args.scratch
    text = {"unlabelled": args.text}
    header("Recipe", "Dev score", "Taught by itself", "Taught by the -pretrained recipe")
    for recipe, data in (("parser", args.data), ("tagger", args.tagged)):
        if data:
            teacher = {"teacher": _fine_tuned(args, data, f"{recipe}-pretrained").folder}
            students = [measure.trained(data, runs, recipe, given=given) for given in ({}, text, text | teacher)]
            row(recipe, *(measure.headline(student.best()) for student in students))


def adapted(args: Namespace) -> None:
    other = measure.splits(args.other)
    trees = list(lveg.read_trees(other.train))
    trees = trees[:: max(len(trees) // _TREES_ADAPTED_TO, 1)][:_TREES_ADAPTED_TO]
    dev = list(lveg.read_trees(other.dev))
    few = args.scratch / f"{args.other.resolve().name}-{len(trees)}"
    few.mkdir()
    write_atomically(few / "train.ptb", "".join(f"{tree}\n" for tree in trees))
    write_atomically(few / "dev.ptb", "".join(f"{tree}\n" for tree in dev))

    runs = args.runs or args.scratch
    original = parsing.model_of(args)
    parser = lveg.load(original)
    assert isinstance(parser, lveg.Parser)
    header(f"On the dev of {args.other.resolve().name}", "F1")
    row("The original", score_trees(dev, parser.predict([tree.words() for tree in dev]))["f1"])
    row(f"Trained on {len(trees)} trees alone", measure.trained(few, runs, "parser").best()["f1"])
    row("The original, adapted to them", measure.trained(few, runs, "parser", given={"from": original}).best()["f1"])


def _fine_tuned_by_baseline(args: Namespace) -> measure.Run:
    variant = f"parser-pretrained,network.transformer={read_recipe('parser-pretrained')['network.transformer']}"
    return measure.trained(args.data, (args.runs or args.scratch) / "baseline", variant, program=[args.baseline])


def _fine_tuned(args: Namespace, data: Path, recipe: str) -> measure.Run:
    change = f",network.transformer={args.encoder}" if args.encoder and recipe.endswith("-pretrained") else ""
    return measure.trained(data, args.runs or args.scratch, recipe + change)
