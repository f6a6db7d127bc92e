"""Parse sentences with a trained model.

Output line N answers input line N. Sentences that got a fallback tree are named on standard error.

examples:
  echo "Time flies ." | lveg parse runs/news
  lveg parse runs/news dev.ptb --input trees > guess.ptb
  lveg parse runs/news story.txt --input text --format json
  lveg parse runs/news sentences.txt --kbest 10 --confidence
"""

import json
import logging
import math
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from lveg.cli.answering import answer_input, open_model
from lveg.cli.flags import add_model_flags, list_length
from lveg.corpus.tree import Tree
from lveg.errors import InputError
from lveg.formats.format import Sentence
from lveg.formats.kbest_lists import read_kbest
from lveg.models.inference.results import Line, Parse, ParseOptions

if TYPE_CHECKING:
    from lveg.forest.query import Query
    from lveg.models.inference.parsing import ParsePipeline

_log = logging.getLogger("lveg")


class _Output(NamedTuple):
    is_json: bool
    is_list: bool  # of the k best
    options: ParseOptions


def add_arguments(parser: ArgumentParser) -> None:
    add_model_flags(parser)
    parser.add_argument("--format", choices=["brackets", "json"], default="brackets", help="the output's form")
    parser.add_argument("--decoder", metavar="NAME", help="such as max-recall (default: the recipe's)")
    parser.add_argument("--kbest", type=list_length, metavar="K", help="write up to K trees and then an empty line")
    parser.add_argument("--confidence", action="store_true", help="put log P(tree | words) and a tab before each tree")
    parser.add_argument("--prune-with", metavar="FILE", help="allow only the constituents of these k-best lists")
    parser.add_argument("--root", metavar="LABEL", help="the root's label (default: as in the training trees)")
    parser.add_argument("--fast", action="store_true", help="prune harder, which costs some accuracy")


def run(args: Namespace) -> None:
    changes = {"decode.decoder": args.decoder} if args.decoder else {}
    model = open_model(args, "parse", changes, fast=args.fast)
    from lveg.forest.query import Query
    from lveg.models.inference.parsing import ParsePipeline

    pipeline = ParsePipeline(model)
    options = ParseOptions(
        kbest=args.kbest or 1, confidence=args.confidence, constituents=args.format == "json", root=args.root
    )
    lists = read_kbest(args.prune_with, encoding=args.encoding) if args.prune_with else None

    def query_of(sentence: Sentence) -> Query:
        listed_trees = _next_list(lists, sentence, args.prune_with) if lists else []
        return Query(words=sentence.words, tags=sentence.tags, listed_trees=listed_trees)

    output = _Output(is_json=args.format == "json", is_list=bool(args.kbest), options=options)
    answer_batch = partial(_lines, pipeline, output)
    answers = answer_input(args, pipeline, question_of=query_of, answer_batch=answer_batch, answers_each=options.kbest)
    sentences = 0
    fallbacks = 0
    for sentence, line in answers:
        sentences += bool(sentence.words)
        if line.fallback:
            fallbacks += 1
            _log.warning("%s:%d: fallback tree: %s", sentence.file, sentence.line, line.fallback)
        sys.stdout.write(line.text + "\n")
    if fallbacks:
        _log.warning("%d of %d sentences got a fallback tree", fallbacks, sentences)
    if lists and any(lists):
        raise InputError("it has more lists than the input has sentences", args.prune_with)


def _next_list(lists: Iterator[list[Tree]], sentence: Sentence, lists_file: str) -> list[Tree]:
    trees = next(lists, None)
    if trees is None and sentence.words:
        raise InputError(f"{lists_file} has no list for this sentence", sentence.file, sentence.line)
    for tree in trees or ():
        words = tree.words()
        if len(words) != len(sentence.words):
            cause = f"this sentence has {len(sentence.words)} words, but its list has the {len(words)} of"
            raise InputError(f"{cause} {' '.join(words)[:60]!r}", sentence.file, sentence.line)
    return trees or []


def _lines(pipeline: "ParsePipeline", output: _Output, queries: list["Query"]) -> list[Line]:
    if not (output.is_json or output.is_list or output.options.confidence):
        return pipeline.print_batch(queries, output.options)
    write = _as_json if output.is_json else _as_brackets
    answers = pipeline.parse_batch(queries, output.options)
    return [Line(text=write(parses, output), fallback=parses[0].fallback) if parses else Line("") for parses in answers]


def _as_brackets(parses: list[Parse], output: _Output) -> str:
    confidence = output.options.confidence
    lines = [f"{parse.log_prob:.6f}\t{parse.tree}" if confidence else str(parse.tree) for parse in parses]
    if output.is_list:
        lines.append("")
    return "\n".join(lines)


def _as_json(parses: list[Parse], output: _Output) -> str:
    best = parses[0]
    confidence = output.options.confidence
    record = {"words": best.tree.words(), **_described(best, confidence), "fallback": bool(best.fallback)}
    if output.is_list:
        record["kbest"] = [_described(parse, confidence) for parse in parses]
    return json.dumps(record, ensure_ascii=False)


def _described(parse: Parse, confidence: bool) -> dict[str, Any]:
    constituents = [
        {"label": label, "start": start, "end": end, "posterior": round(posterior, 6)}
        for label, start, end, posterior in parse.constituents
    ]
    record: dict[str, Any] = {"tree": str(parse.tree), "tags": parse.tree.tags(), "constituents": constituents}
    if confidence:
        is_number = parse.log_prob is not None and math.isfinite(parse.log_prob)  # JSON has no -inf
        record["log_prob"] = parse.log_prob if is_number else None
    return record
