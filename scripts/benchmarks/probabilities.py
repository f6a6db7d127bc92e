"""These parts measure the lists of trees, the smoothed score, the calibration's ties and `lveg check`."""

import json
import math
from argparse import Namespace
from collections import Counter
from random import Random
from statistics import mean

import lveg
from benchmarks import measure, parsing
from benchmarks.measure import LVEG, header, mean_and_range, row
from benchmarks.planting import KINDS, planted
from lveg.files import write_atomically
from lveg.forest.query import Query
from lveg.models.inference.likeliest import likeliest_trees
from lveg.models.inference.product import Product
from lveg.models.model_file import read_model

_SENTENCES = 300
_PLANTED_FRACTION = 0.05
_SEEDS = (1, 2, 3)


def report(args: Namespace) -> None:
    model = read_model(parsing.model_of(args))
    parser = lveg.Parser(model)
    dev = list(lveg.read_trees(measure.splits(args.data).dev))
    product = Product(model.members.values())
    sentences = [tree.words() for tree in dev[:_SENTENCES]]
    header("K", "Lists that are proven the likeliest of the usual forest, %")
    for k in (1, 5, 20):
        forests = ((words, model.forest_builder.forests([Query(words)])) for words in sentences)
        are_proven = [likeliest_trees(product, *own, k).is_proven for own in forests if len(own[1].forests.nodes)]
        row(k, 100 * mean(are_proven))
    header("On dev", "Count", "Of")
    for smoothed in (False, True):
        unscored = sum(parser.log_prob(tree, smoothed=smoothed) == -math.inf for tree in dev)
        row(f"Trees whose {'smoothed ' * smoothed}log_prob is -inf", unscored, len(dev))
    printed = Counter(round(own.posterior, 6) for tree in dev for own in parser.kbest(tree.words())[0].constituents)
    row("Constituents that have the commonest printed posterior", max(printed.values()), printed.total())


def report_check(args: Namespace) -> None:
    """Plant errors in dev, and count those in the tenth of the trees that each ranking puts first."""
    folder = parsing.model_of(args)
    parser = lveg.load(folder)
    assert isinstance(parser, lveg.Parser)
    clean = list(lveg.read_trees(measure.splits(args.data).dev))
    of_the_best = [parse.log_prob or 0 for tree in clean for parse in parser.kbest(tree.words())]
    clean_gaps = [best - parser.log_prob(tree) for best, tree in zip(of_the_best, clean, strict=True)]
    found: dict[str, list[float]] = {"lveg check": [], "The gap in log_prob": []}
    for seed in _SEEDS:
        wrong = _planted(clean, Random(seed))
        file = args.scratch / "planted.ptb"
        write_atomically(file, "".join(f"{wrong.get(number, tree)}\n" for number, tree in enumerate(clean)))
        measure.run([*LVEG, "check", folder, file, "--format=json"], stdout=args.scratch / "doubts.jsonl")
        lines = (args.scratch / "doubts.jsonl").read_text().splitlines()
        by_check = list(dict.fromkeys(json.loads(line)["line"] - 1 for line in lines))
        gaps = dict(enumerate(clean_gaps)) | {own: of_the_best[own] - parser.log_prob(wrong[own]) for own in wrong}
        for name, ranking in zip(found, (by_check, sorted(gaps, key=lambda own: -gaps[own])), strict=True):
            found[name].append(100 * len(wrong.keys() & ranking[: len(clean) // 10]) / len(wrong))
    header("Ranking", "Planted errors in its first tenth, %")
    for name, shares in found.items():
        row(name, mean_and_range(shares))


def _planted(trees: list[lveg.Tree], random: Random) -> dict[int, lveg.Tree]:
    labels = [label for tree in trees for label, _, _ in tree.spans()[1:]]
    wrong: dict[int, lveg.Tree] = {}
    for number in random.sample(range(len(trees)), len(trees)):
        if len(wrong) < _PLANTED_FRACTION * len(trees):
            changed = planted(trees[number], KINDS[len(wrong) % len(KINDS)], labels, random)
            wrong |= {number: changed} if changed else {}
    return wrong
