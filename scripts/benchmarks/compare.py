"""Train recipes on one corpus, one core each, and print a table. A finished run is not trained again.

examples:
  scripts/compare GUM                                  every parser recipe that needs no encoder
  scripts/compare GUM parser parser,train.margin=0 --seeds 3
"""

import argparse
import tempfile
from pathlib import Path
from statistics import mean

from benchmarks import measure


def main() -> None:
    parser = argparse.ArgumentParser(
        "scripts/compare", description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("data", type=Path, help="a folder with a train and a dev file")
    parser.add_argument("variants", nargs="*", metavar="RECIPE[,KEY=VALUE...]")
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--runs", type=Path, default=Path("runs/compare"))
    parser.add_argument("--no-speed", action="store_true", help="do not time the parsing of dev")
    args = parser.parse_intermixed_args()
    dev = measure.splits(args.data).dev
    kind = "tagger" if dev.suffix == ".conllu" else "parser"
    measure.header(
        "Recipe", "Dev score", "Exact", "Training, CPU s", "Epoch, s", "Memory, MB", "Sentences a second", "Model, MB"
    )
    for variant in args.variants or measure.recipes_of(kind):
        runs = [measure.trained(args.data, args.runs, variant, seed) for seed in range(1, args.seeds + 1)]
        first = runs[0]
        measure.row(
            variant,
            measure.mean_and_range([measure.headline(run.best()) for run in runs]),
            mean(run.best()["exact"] for run in runs),
            round(mean(run.cost.cpu for run in runs)),
            f"{first.metrics()[-1]['seconds']:.1f}",
            round(max(run.cost.megabytes for run in runs)),
            "-" if args.no_speed else round(_sentences_per_second(first, dev)),
            f"{first.model_size():.1f}",
        )


def _sentences_per_second(run: measure.Run, dev: Path) -> float:
    verb = "parse" if "f1" in run.best() else "tag"
    sentences = measure.distinct_sentences(dev)
    with tempfile.TemporaryDirectory() as scratch:
        text = measure.write_sentences(Path(scratch, "dev.txt"), sentences)
        cost = measure.without_start([*measure.LVEG, verb, run.folder, "--workers", 1], text)
    return len(sentences) / cost.cpu


main()
