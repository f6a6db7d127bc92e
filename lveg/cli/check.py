"""List a treebank's likely errors, the likeliest first.

A model has memorized the trees that it was trained on. To check those, give --folds.

examples:
  lveg check runs/news dev.ptb --top 20
  lveg check runs/news train.ptb --folds 5 --format json > doubts.jsonl
"""

from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from lveg.cli.answering import read_options
from lveg.cli.flags import add_common_flags, add_format_flag, add_model_argument, positive
from lveg.formats.json_lines import json_line
from lveg.formats.lines import files_of, line_of
from lveg.limits import MAX_WORKERS
from lveg.settings.keys import parse_assignments

if TYPE_CHECKING:
    from lveg.checking.doubts import Doubt

_LONGEST_QUOTED = 8  # words


def add_arguments(parser: ArgumentParser) -> None:
    add_model_argument(parser)
    parser.add_argument("treebank", nargs="+", metavar="TREEBANK", help="files or folders; for a tagger, tagged text")
    parser.add_argument("--format", choices=["text", "json"], default="text", help="the output's form")
    parser.add_argument("--top", type=positive, metavar="N", help="list only the first N (default: all)")
    parser.add_argument(
        "--folds", type=positive, metavar="K", help="cross-validate, by training K models with MODEL's settings"
    )
    parser.add_argument(
        "--workers", type=partial(positive, most=MAX_WORKERS), metavar="N", help="processes to work in; 1 is this one"
    )
    add_format_flag(parser, "the treebank")
    add_common_flags(parser)


def run(args: Namespace) -> None:
    files_of(args.treebank)  # a missing file is refused before the slow imports
    from lveg.checking.corpora import check
    from lveg.models.model_file import read_model

    model = read_model(args.model, parse_assignments(args.set))
    options = read_options(model, args.encoding)
    options = replace(options, data=replace(options.data, format=args.input or "auto"), with_tags=True, is_held=True)
    for doubt in check(model, args.treebank, options, args.folds, args.workers)[: args.top]:
        print(json_line(doubt.record()) if args.format == "json" else _as_text(doubt), end="")


def _as_text(doubt: "Doubt") -> str:
    has, instead = (_described(spans, doubt.words) for spans in doubt.difference[:2])
    start, end = doubt.difference.extent
    place = f"word {end}" if start + 1 == end else f"words {start + 1} to {end}"
    return f"{doubt.file}:{doubt.line}: {place}: has {has}; would have {instead}; {doubt.confidence:.1%} sure\n"


def _described(spans: Sequence[tuple[str, int, int]], words: Sequence[str]) -> str:
    described = []
    for label, start, end in spans:
        quoted = list(words[start:end])
        if len(quoted) > _LONGEST_QUOTED:
            quoted[_LONGEST_QUOTED // 2 : -_LONGEST_QUOTED // 2 + 1] = ["..."]
        described.append(f"({label} {line_of(quoted)[:-1]})")
    return " and ".join(described) or "no phrase"
