"""Show the scores of some runs in one table.

Runs that differ only in their seed share a row, with their mean and their standard deviation.

examples:
  lveg compare runs/*
  lveg compare runs/news-1 runs/news-2 runs/news-wide --json
"""

from argparse import ArgumentParser, Namespace

from lveg.formats.json_lines import json_line


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("runs", nargs="+", metavar="RUN", help="run folders, or model files")
    parser.add_argument("--json", action="store_true", help="print one object for each row")


def run(args: Namespace) -> None:
    from lveg.inspection.comparison import as_table, compare_runs

    groups = compare_runs(args.runs)
    print("".join(json_line(group.record()) for group in groups) if args.json else as_table(groups), end="")
