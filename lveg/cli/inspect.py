"""Show what a model is and what it learned.

With no flags it prints the model's card, in Markdown.

examples:
  lveg inspect runs/news
  lveg inspect runs/news --symbol IN --plot prepositions.svg
  lveg inspect runs/news --word because
  lveg inspect runs/shared --plot symbols.svg
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from lveg.cli.flags import positive
from lveg.corpus.visible import visible
from lveg.errors import InputError
from lveg.files import write_atomically


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="a run folder, or the model file in it")
    what = parser.add_mutually_exclusive_group()
    what.add_argument("--symbol", help="list the words or rules in each region of this symbol's latent space")
    what.add_argument("--word", help="list the words nearest to this one, for each of its tags")
    parser.add_argument("--regions", type=positive, default=6, metavar="N", help="how many regions (default: 6)")
    parser.add_argument(
        "--top", type=positive, default=10, metavar="N", help="how many entries in a list (default: 10)"
    )
    parser.add_argument(
        "--plot", type=Path, metavar="FILE", help="draw the --symbol's space as SVG, or all symbols if they share one"
    )


def run(args: Namespace) -> None:
    if args.plot and args.word is not None:
        raise InputError("--plot does not go with --word")
    from lveg.inspection import card, plot, report, space
    from lveg.models.model_file import model_path, read_model

    model = read_model(args.model)
    if args.word is not None:
        print(visible(report.neighbours(model, args.word, args.top)))
    elif args.symbol is None and not args.plot:
        print(visible(card.card(model, model_path(args.model).stat().st_size, args.top)))
    else:
        points = space.all_symbols(model) if args.symbol is None else space.points_of(model, args.symbol)
        regions = space.regions(points, args.regions)
        print(visible(report.regions(args.symbol, points, regions, args.top)))
        if args.plot:
            write_atomically(args.plot, plot.to_svg(args.symbol, points, regions))
