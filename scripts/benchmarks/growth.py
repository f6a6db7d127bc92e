"""How cost grows with the treebank, the input and the sentence."""

from argparse import Namespace

import lveg
from benchmarks import measure
from benchmarks.measure import LVEG, header, row
from benchmarks.parsing import model_of
from lveg.files import write_atomically


def report(args: Namespace) -> None:
    train, dev = measure.splits(args.data)
    trees = [f"{tree}\n" for tree in lveg.read_trees(train)]
    parse, sentences = [*LVEG, "parse", model_of(args), "--workers", 1], measure.dev_sentences(args.data)
    header("Training trees, one epoch", "CPU s", "Memory, MB")
    for own in (trees[::10], trees):
        folder = args.scratch / f"trees-{len(own)}"
        folder.mkdir()
        write_atomically(folder / "train.ptb", "".join(own))
        write_atomically(folder / "dev.ptb", f"{next(lveg.read_trees(dev))}\n")
        cost = measure.trained(folder, args.scratch, "parser,train.epochs=1")[1]
        row(len(own), cost.cpu, round(cost.megabytes))
    header("Sentences to parse", "CPU s", "Memory, MB")
    for times in (1, 10):
        cost = measure.without_start(parse, measure.write_sentences(args.scratch / "input.txt", sentences * times))
        row(len(sentences) * times, cost.cpu, round(cost.megabytes))
    header("Words in a sentence", "CPU ms a sentence", "Memory, MB")
    words = [word for own in sentences for word in own]
    for length, count in ((10, 1500), (25, 400), (50, 100), (100, 20), (200, 5), (400, 3)):
        # Real sentences are never this long, so all lengths are cut from running text.
        cut = [["."], *(words[i * length : (i + 1) * length] for i in range(count))]
        cost = measure.without_start(parse, measure.write_sentences(args.scratch / "input.txt", cut))
        row(length, f"{1000 * cost.cpu / count:.1f}", round(cost.megabytes))
