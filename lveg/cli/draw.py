"""Draw trees, with any function tags, empty elements and indices that they have.

examples:
  echo "Time flies ." | lveg parse runs/news | lveg draw
  lveg draw guess.ptb --format svg > trees.svg
"""

from argparse import ArgumentParser, Namespace
from dataclasses import replace

from lveg.cli.flags import add_format_flag
from lveg.corpus.cleaning import EMPTY_ELEMENT
from lveg.corpus.outline import Outline
from lveg.formats.lines import name_of
from lveg.formats.reading import options_with, read_treebank_entries
from lveg.registry import DRAWINGS, FORMATS


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", nargs="?", default="-", metavar="FILE", help="the trees (default: standard input)")
    parser.add_argument("--format", choices=list(DRAWINGS), default="text", help="LaTeX needs the package forest")
    parser.add_argument("--encoding", help="the input's encoding, if it is not UTF-8 or marked UTF-16")
    parser.add_argument("--clean", action="store_true", help="leave out empty elements, indices and X-over-X unaries")
    add_format_flag(parser, "the trees")


def run(args: Namespace) -> None:
    flags = {"data.encoding": args.encoding or "", "data.format": args.input or "auto"}
    options = replace(options_with(flags | {"data.function_tags": True}), with_full_trees=not args.clean)
    entries = read_treebank_entries(args.file, options)
    trees = (Outline.of_syntax(full).tree() if full else tree for tree, _, _, full in entries if tree)
    for text in DRAWINGS[args.format](trees):
        print(text, flush=True)
    if not args.clean:
        options.findings.forget(EMPTY_ELEMENT)
    options.findings.report(name_of(args.file), expected_format=FORMATS[args.input or "trees"].description)
