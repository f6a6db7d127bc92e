"""Draw trees.

examples:
  echo "Time flies ." | lveg parse runs/news | lveg draw
  lveg draw guess.ptb --format svg > trees.svg
"""

from argparse import ArgumentParser, Namespace

from lveg.cli.flags import add_format_flag
from lveg.formats.reading import read_trees
from lveg.registry import DRAWINGS


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", nargs="?", default="-", metavar="FILE", help="the trees (default: standard input)")
    parser.add_argument("--format", choices=list(DRAWINGS), default="text", help="LaTeX needs the package forest")
    parser.add_argument("--encoding", help="the input's encoding, if it is not UTF-8 or marked UTF-16")
    add_format_flag(parser, "the trees")


def run(args: Namespace) -> None:
    trees = read_trees(
        args.file, encoding=args.encoding, function_tags=True, settings={"data.format": args.input or "auto"}
    )
    for text in DRAWINGS[args.format](trees):
        print(text, flush=True)
