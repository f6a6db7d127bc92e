"""Search for the settings that score best on dev, and write them as a recipe.

examples:
  lveg tune train.ptb --dev dev.ptb --out runs/search --range train.margin=0:2 --range model.dimension=2,4,8
  lveg tune train.ptb --dev dev.ptb --out runs/states --config parser-spectral --search beam --trials 100
  lveg train train.ptb --dev dev.ptb --out runs/best --config runs/search/best.toml
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from lveg.cli.flags import add_corpus_flags, add_worker_flags, corpus_settings, positive


def add_arguments(parser: ArgumentParser) -> None:
    add_corpus_flags(parser, files_required=True)
    parser.add_argument(
        "--search", choices=["bayes", "beam"], default="bayes", help="over any settings, or over each symbol's subtypes"
    )
    parser.add_argument(
        "--trials", type=positive, default=20, metavar="N", help="how many in all; --resume may raise it (default: 20)"
    )
    parser.add_argument(
        "--range",
        action="append",
        default=[],
        metavar="KEY=LOW:HIGH[:log]|A,B,C",
        help="a setting for the Bayesian search to vary",
    )
    parser.add_argument("--width", type=positive, default=1, metavar="N", help="the beam's width (default: 1)")
    add_worker_flags(parser)


def run(args: Namespace) -> None:
    settings = corpus_settings(args)
    from lveg.tuning.search import Search, tune

    best = tune(
        args.train,
        args.dev,
        folder=Path(args.out),
        config=args.config,
        changes=settings,
        search=Search(method=args.search, ranges=args.range, width=args.width),
        trials=args.trials,
        workers=args.workers,
        address=args.address,
        resume=args.resume,
    )
    print(best)
