"""Rerun Table 7 of Zhao, Zhang and Tu (2018) on Universal Dependencies folders, and print dev figures.

Each cell is token accuracy and then sentence accuracy. A finished run is not trained again.
"""

import argparse
from pathlib import Path
from statistics import mean

from benchmarks import measure

_GAUSSIAN = {"GM-LVeG-D": "tagger-paper,model.covariance=diagonal", "GM-LVeG-S": "tagger-paper"}


def main() -> None:
    parser = argparse.ArgumentParser("scripts/tagging-table", description=__doc__)
    parser.add_argument("data", type=Path, nargs="+", help="folders with *train.conllu and *dev.conllu")
    parser.add_argument("--seeds", type=int, default=3, help="for the GM-LVeGs")
    parser.add_argument("--runs", type=Path, default=Path("runs/compare"))
    args = parser.parse_args()
    variants = {}
    for training in "dg":  # discriminative and generative
        for subtypes in (1, 2, 4, 8, 16):
            variants[f"LVG-{training.upper()}-{subtypes}"] = f"tagger-lvg-{training},model.subtypes={subtypes}"
    measure.header("Model", *(folder.resolve().name for folder in args.data))
    for name, variant in (variants | _GAUSSIAN).items():
        seeds = args.seeds if name in _GAUSSIAN else 1
        measure.row(name, *(_cell(data, args.runs, variant, seeds) for data in args.data))


def _cell(data: Path, runs: Path, variant: str, seeds: int) -> str:
    scores = [measure.trained(data, runs, variant, seed).best() for seed in range(1, seeds + 1)]
    tokens = measure.mean_and_range([one["accuracy"] for one in scores])
    sentences = mean(one["exact"] for one in scores)
    return f"{tokens}; {sentences:.2f}"


main()
