"""Run lveg beside its peers, on one core each, and print ratios of CPU time with accuracy and peak memory.

parts:
  train     the whole training, against Berkeley's with --jar (which takes a quarter of an hour on GUM)
  parse     words to printed trees by the main recipes, against Berkeley's with --jar and --grammar;
            and with --plot, by every recipe and as pruning varies
  ablation  the F1 of the span model, of the GM-LVeG and of both
  tag       training on --tagged, and the first pass over its dev and over --other-text, against python-crfsuite
  start     a cold process, against `import torch`
  backend   an epoch of the torch back end, against the fused one
  stages    where a sentence's time goes
  kernels   vector instructions in the inner loops, and each kernel against the core's peak
  growth    ten times the trees, ten times the input, and sentences of 10 to 400 words
  reading   the treebank and ten times as much, and against --baseline
  workers   training and parsing on two workers against one, by the wall clock
  taggers   tagging, likewise
  simulated the steps of training on 8 and 16 workers that sleep for each batch's measured time
  baseline  training, parsing and the first tree, against the other install of lveg that --baseline names
"""

import argparse
import tempfile
from pathlib import Path

from benchmarks import baseline, growth, kernels, parsing, reading, simulation, stages, tagging, workers

PARTS = {
    "train": parsing.train,
    "parse": parsing.parse,
    "ablation": parsing.ablation,
    "tag": tagging.tag,
    "start": parsing.start,
    "backend": parsing.backend,
    "stages": stages.report,
    "kernels": kernels.report,
    "growth": growth.report,
    "reading": reading.report,
    "workers": workers.report,
    "taggers": workers.report_tagging,
    "simulated": simulation.report,
    "baseline": baseline.report,
}
NEEDS = {"tag": "tagged", "baseline": "baseline"}  # a part, and the flag that it cannot do without


def main() -> None:
    parser = argparse.ArgumentParser(
        "scripts/bench", description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("data", type=Path, help="a folder with train.ptb and dev.ptb")
    parser.add_argument("parts", nargs="*", metavar="PART", help="default: all that the other arguments allow")
    parser.add_argument("--jar", type=Path, help="BerkeleyParser-1.7.jar")
    parser.add_argument(
        "--grammar", type=Path, help="its grammar for this treebank (default: the one that `train` makes)"
    )
    parser.add_argument("--tagged", type=Path, help="a folder with train.conllu and dev.conllu")
    parser.add_argument("--model", type=Path, help="a trained `parser` to measure (default: train one)")
    parser.add_argument("--other-text", type=Path, help="a corpus with words to tag (default: the treebank's dev)")
    parser.add_argument("--runs", type=Path, help="keep trained recipes here, as scripts/compare does")
    parser.add_argument("--plot", type=Path, help="an SVG file for speed against F1")
    parser.add_argument("--baseline", type=Path, help="the `lveg` command of another install")
    args = parser.parse_intermixed_args()
    if unknown := set(args.parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(unknown)}")
    possible = [name for name in PARTS if name not in NEEDS or getattr(args, NEEDS[name])]
    for name in args.parts:
        if name not in possible:
            parser.error(f"{name} needs --{NEEDS[name]}")
    with tempfile.TemporaryDirectory() as scratch:
        args.scratch = Path(scratch)
        for name in args.parts or possible:
            print(f"\n## {name}", flush=True)
            PARTS[name](args)


main()
