"""Draw bracketed trees.

examples:
  echo "Time flies ." | lveg parse runs/news | lveg draw
  lveg draw guess.ptb --format svg > trees.svg
"""

from argparse import ArgumentParser, Namespace

from lveg.corpus.brackets import read_trees


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", nargs="?", default="-", metavar="FILE", help="the trees (default: standard input)")
    parser.add_argument(
        "--format", choices=["text", "svg", "latex"], default="text", help="LaTeX needs the package forest"
    )
    parser.add_argument("--encoding", help="the input's encoding, if it is not UTF-8 or marked UTF-16")


def run(args: Namespace) -> None:
    from lveg.draw.latex import to_latex
    from lveg.draw.svg import to_svg
    from lveg.draw.terminal import to_text

    trees = read_trees(args.file, encoding=args.encoding, function_tags=True)
    if args.format == "svg":
        print(to_svg(list(trees)))
    else:
        for tree in trees:
            print((to_text if args.format == "text" else to_latex)(tree), end="\n\n", flush=True)
