"""Train recipes on one corpus, one core each, and print a table. A finished run is not trained again.

examples:
  scripts/compare GUM                                  every parser recipe
  scripts/compare GUM parser parser,train.margin=0 --seeds 3
"""

import argparse
import tempfile
from pathlib import Path
from statistics import mean

from benchmarks import measure
from lveg.config import recipes
from lveg.corpus.tagged import read_tagged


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
    dev = measure.splits(args.data)[1]
    kind = "parser" if dev.suffix == ".ptb" else "tagger"
    sentences = [sentence.words for sentence in read_tagged(dev)]
    measure.header(
        "Recipe", "Dev score", "Exact", "Training, CPU s", "Epoch, s", "Memory, MB", "Sentences a second", "Model, MB"
    )
    for variant in args.variants or [name for name in recipes() if name.startswith(kind)]:
        folders, costs = zip(
            *(measure.trained(args.data, args.runs, variant, seed + 1) for seed in range(args.seeds)), strict=True
        )
        found = [measure.best(folder) for folder in folders]
        scores = [one.get("f1", one.get("accuracy", 0.0)) for one in found]
        speed = "-"
        if not args.no_speed:
            with tempfile.TemporaryDirectory() as scratch:
                command = [
                    *measure.LVEG,
                    "parse" if variant.startswith("parser") else "tag",
                    folders[0],
                    "--workers",
                    1,
                ]
                cost = measure.without_start(command, measure.write_sentences(Path(scratch, "dev.txt"), sentences))
                speed = f"{len(sentences) / cost.cpu:.0f}"
        measure.row(
            variant,
            f"{mean(scores):.2f}" + (f" ({min(scores):.2f} to {max(scores):.2f})" if args.seeds > 1 else ""),
            mean(one["exact"] for one in found),
            round(mean(cost.cpu for cost in costs)),
            f"{measure.metrics(folders[0])[-1]['seconds']:.1f}",
            round(max(cost.megabytes for cost in costs)),
            speed,
            f"{(folders[0] / 'model.safetensors').stat().st_size / 1e6:.1f}",
        )


main()
