"""Draw trees.

examples:
  echo "Time flies ." | lveg parse runs/news | lveg draw
  lveg draw guess.ptb --format svg > trees.svg
"""

from argparse import ArgumentParser, Namespace

from lveg.cli.flags import add_format_flag
from lveg.formats.lines import name_of
from lveg.formats.reading import options_with, read_treebank
from lveg.registry import DRAWINGS, FORMATS


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", nargs="?", default="-", metavar="FILE", help="the trees (default: standard input)")
    parser.add_argument("--format", choices=list(DRAWINGS), default="text", help="LaTeX needs the package forest")
    parser.add_argument("--encoding", help="the input's encoding, if it is not UTF-8 or marked UTF-16")
    add_format_flag(parser, "the trees")


def run(args: Namespace) -> None:
    flags = {"data.encoding": args.encoding or "", "data.format": args.input or "auto"}
    options = options_with(flags | {"data.function_tags": True})
    for text in DRAWINGS[args.format](read_treebank(args.file, options)):
        print(text, flush=True)
    options.findings.report(name_of(args.file), expected_format=FORMATS[args.input or "trees"].description)
