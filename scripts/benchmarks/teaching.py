"""These parts measure the fast parser that a large one has taught, on one worker and on a cluster."""

import time
from argparse import Namespace
from pathlib import Path

import lveg
from benchmarks import measure, parsing
from benchmarks.measure import LVEG, header, row
from benchmarks.plot import plot_learning_curve
from lveg.metrics.brackets import score_trees
from lveg.models.model_file import read_model
from lveg.parallel.resources import usable_cores
from lveg.parallel.start import open_pool
from lveg.settings.recipes import read_recipe, resolve
from lveg.training.labelled import labelled_files
from lveg.training.tasks import task_of
from lveg.training.unlabelled import UnlabelledText

STUDENT = "parser-taught"

_TEACHER = "parser-large"
_STRIDES = (10, 3, 1)  # a student learns from every so-manyth file of labels
_CHEAPEST = "parser-markov"  # for a run that is only there to label


def labels_of(args: Namespace) -> Path:
    """Return the folder of the teacher's labels for the text. Those that are not there yet are made on all cores."""
    if labelled_files(args.text):
        return args.text
    folder = (args.runs or args.scratch) / f"{args.text.name}-labelled"
    settings = resolve(read_recipe(STUDENT), "parse")
    teacher = read_model(_teacher_of(args))
    with open_pool(usable_cores()) as pool:
        UnlabelledText(args.text, settings.data).label(folder, task_of(settings), teacher, pool)
    return folder


def report(args: Namespace) -> None:
    labels = labels_of(args)
    default = parsing.model_of(args)
    runs = args.runs or args.scratch
    curve = {0: measure.best_score(default)}
    students = []
    header("Words of text", "Dev F1", "Training, CPU s", "Memory, MB", "Times the first row's memory", "Model, MB")
    for stride in _STRIDES:
        student = measure.trained(args.data, runs, STUDENT, given={"unlabelled": _every(stride, labels, args.scratch)})
        students.append(student)
        words = lveg.load(student.folder).record["data"]["unlabelled"]["words"]
        curve[words] = measure.best_score(student.folder)
        cpu, _, megabytes = student.cost
        growth = megabytes / students[0].cost.megabytes
        row(f"{words:,}", curve[words], round(cpu), round(megabytes), growth, round(student.model_size()))
    if args.plot:
        plot_learning_curve(curve, measure.best_score(_teacher_of(args)), args.plot)

    models = {"parser": default, STUDENT: students[-1].folder, _TEACHER: _teacher_of(args)}
    points = parsing.against_berkeley(args, {name: parsing.command_for(model) for name, model in models.items()})
    print(f"\n{STUDENT} parses at {points[STUDENT].speed / points['parser'].speed:.2f} of the default's speed.")
    if args.other:
        dev = list(lveg.read_trees(measure.splits(args.other).dev))
        header(f"On the dev of {args.other.resolve().name}", "F1")
        for name, model in models.items():
            row(name, score_trees(dev, lveg.load(model).predict([tree.words() for tree in dev]))["f1"])


def report_cluster(args: Namespace) -> None:
    """Time the labelling of the text, and the training on `--labelled`, on one worker and on the whole cluster."""
    places = {"One worker": ["--workers=1"], "The cluster": [f"--address={args.address}", f"--workers={args.workers}"]}
    seconds: dict[str, list[float]] = {"Labelling": [], "Labelling, once under way": [], "Training": []}
    scores = []
    few_trees = args.scratch / "few"
    measure.sample_of(args.data, 1000, few_trees)
    for name, flags in places.items():
        began = time.time()
        text = [f"--unlabelled={args.text}", f"--teacher={_teacher_of(args)}"]
        folder = _train(few_trees, args.scratch / f"{name}, labelling", [*flags, *text], _CHEAPEST)
        written = [file.stat().st_mtime for file in labelled_files(folder / "labelled")]
        seconds["Labelling"].append(written[-1] - began)
        seconds["Labelling, once under way"].append(written[-1] - written[args.workers - 1])

        began = time.time()
        replicas = 1 if name == "One worker" else args.workers
        labels = [f"--unlabelled={args.labelled or folder / 'labelled'}", f"--set=train.replicas={replicas}"]
        scores.append(measure.best_score(_train(args.data, args.scratch / name, [*flags, *labels])))
        seconds["Training"].append(time.time() - began)
    header("Seconds by the clock", *places, "Speed-up")
    for job, (alone, together) in seconds.items():
        row(job, round(alone), round(together), alone / together)
    row("Dev F1", *scores, "")


def _teacher_of(args: Namespace) -> Path:
    return parsing.model_of(args, _TEACHER)


def _train(data: Path, folder: Path, flags: list[str], recipe: str = STUDENT) -> Path:
    train, dev = measure.splits(data)
    measure.run([*LVEG, "train", train, "--dev", dev, "--out", folder, "--config", recipe, *flags])
    return folder


def _every(stride: int, labels: Path, scratch: Path) -> Path:
    """Return a folder that has every so-manyth file of the labels."""
    if stride == 1:
        return labels
    folder = scratch / f"{labels.name}-every-{stride}"
    folder.mkdir()
    for file in labelled_files(labels)[::stride]:
        (folder / file.name).symlink_to(file.resolve())
    return folder
