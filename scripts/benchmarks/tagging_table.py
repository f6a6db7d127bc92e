"""Rerun Table 7 of Zhao, Zhang and Tu (2018) on Universal Dependencies folders, and print dev figures.

Each cell is token accuracy and then sentence accuracy. A finished run is not trained again.
"""

import argparse
from pathlib import Path
from statistics import mean

from benchmarks import measure


def main() -> None:
    parser = argparse.ArgumentParser("scripts/tagging-table", description=__doc__)
    parser.add_argument("data", type=Path, nargs="+", help="folders with *train.conllu and *dev.conllu")
    parser.add_argument("--seeds", type=int, default=3, help="for the GM-LVeGs")
    parser.add_argument("--runs", type=Path, default=Path("runs/compare"))
    args = parser.parse_args()
    models = {
        f"LVG-{way.upper()}-{n}": f"tagger-lvg-{way},model.subtypes={n}" for way in "dg" for n in (1, 2, 4, 8, 16)
    }
    models |= {"GM-LVeG-D": "tagger-paper,model.covariance=diagonal", "GM-LVeG-S": "tagger-paper"}
    measure.header("Model", *(folder.resolve().name for folder in args.data))
    for name, variant in models.items():
        cells = []
        for data in args.data:
            seeds = range(1, 1 + (args.seeds if name.startswith("GM") else 1))
            found = [measure.best(measure.trained(data, args.runs, variant, seed)[0]) for seed in seeds]
            tokens = [one["accuracy"] for one in found]
            spread = f" ({min(tokens):.2f} to {max(tokens):.2f})" * (len(found) > 1)
            cells.append(f"{mean(tokens):.2f}{spread}; {mean(one['exact'] for one in found):.2f}")
        measure.row(name, *cells)


main()
