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
    """Time the labelling of the text, and the training on `--labelled`, on the whole cluster and on one worker."""
    on_the_cluster = [f"--address={args.address}", f"--workers={args.workers}"]
    few_trees = args.scratch / "few"
    measure.sample_of(args.data, 1000, few_trees)
    labels = args.scratch / "labelling together" / "labelled"
    together = _labelling_seconds(args, few_trees, labels.parent, on_the_cluster)
    alone = _labelling_seconds(args, few_trees, args.scratch / "labelling alone", ["--workers=1"])
    header("Seconds by the clock", "One worker", "The cluster", "Speed-up")
    for job in alone:
        row(job, round(alone[job]), round(together[job]), alone[job] / together[job])

    runs = args.runs or args.scratch
    given = {"unlabelled": args.labelled or labels}
    variant = f"{STUDENT},train.replicas={args.workers}"
    replicated = measure.trained(args.data, runs, variant, workers=args.workers, given=given, address=args.address)
    student = measure.trained(args.data, runs, STUDENT, given=given)
    row("Training", round(student.cost.wall), round(replicated.cost.wall), student.cost.wall / replicated.cost.wall)
    row("Dev F1", measure.best_score(student.folder), measure.best_score(replicated.folder), "")


def _labelling_seconds(args: Namespace, data: Path, folder: Path, flags: list[str]) -> dict[str, float]:
    began = time.time()
    train, dev = measure.splits(data)
    text = [f"--unlabelled={args.text}", f"--teacher={_teacher_of(args)}"]
    measure.run([*LVEG, "train", train, "--dev", dev, "--out", folder, "--config", _CHEAPEST, *text, *flags])
    written = [file.stat().st_mtime for file in labelled_files(folder / "labelled")]
    return {"Labelling": written[-1] - began, "Labelling, once under way": written[-1] - written[args.workers - 1]}


def _teacher_of(args: Namespace) -> Path:
    return parsing.model_of(args, _TEACHER)


def _every(stride: int, labels: Path, scratch: Path) -> Path:
    """Return a folder that has every so-manyth file of the labels."""
    if stride == 1:
        return labels
    folder = scratch / f"{labels.name}-every-{stride}"
    folder.mkdir()
    for file in labelled_files(labels)[::stride]:
        (folder / file.name).symlink_to(file.resolve())
    return folder
