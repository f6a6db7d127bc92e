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
from typing import TYPE_CHECKING, Any

from lveg.cli.flags import add_model_flags, positive
from lveg.errors import InputError

if TYPE_CHECKING:
    from lveg.corpus.sentences import Sentence
    from lveg.corpus.tree import Tree
    from lveg.models.parse import Parse

_log = logging.getLogger("lveg")


def add_arguments(parser: ArgumentParser) -> None:
    add_model_flags(parser, ["tokens", "tagged", "text", "trees", "conllu"])
    parser.add_argument("--format", choices=["brackets", "json"], default="brackets", help="the output's form")
    parser.add_argument(
        "--decoder", metavar="NAME", help="max-rule-product, max-recall or viterbi (default: the recipe's)"
    )
    parser.add_argument("--kbest", type=positive, metavar="K", help="write up to K trees and then an empty line")
    parser.add_argument("--confidence", action="store_true", help="put log P(tree | words) and a tab before each tree")
    parser.add_argument("--prune-with", metavar="FILE", help="allow only the constituents of these k-best lists")
    parser.add_argument("--root", metavar="LABEL", help="the root's label (default: as in the training trees)")
    parser.add_argument("--fast", action="store_true", help="prune harder, which costs some accuracy")


def run(args: Namespace) -> None:
    from lveg.cli.stream import answers, open_model
    from lveg.corpus.brackets import read_kbest
    from lveg.settings import FAST

    changes = (FAST if args.fast else {}) | ({"decode.decoder": args.decoder} if args.decoder else {})
    model = open_model(args, "parse", changes)
    from lveg.models.parse import Query, Wanted

    wanted = Wanted(args.kbest or 1, args.confidence, args.format == "json", root=args.root)
    lists = read_kbest(args.prune_with, encoding=args.encoding) if args.prune_with else None

    def ask(batch: "list[Sentence]") -> tuple:
        return [Query(one.words, one.tags, trees=_listed(lists, one, args) if lists else ()) for one in batch], wanted

    count = fallbacks = 0
    for sentence, parses in answers(model, args, 300_000, ask):
        count += bool(parses)
        if parses and parses[0].fallback:
            fallbacks += 1
            _log.warning("%s:%d: fallback tree: %s", sentence.file, sentence.line, parses[0].fallback)
        if args.format == "json":
            lines = [json.dumps(_record(parses, args), ensure_ascii=False)] if parses else [""]
        else:
            lines = [f"{parse.log_prob:.6f}\t{parse.tree}" if args.confidence else str(parse.tree) for parse in parses]
            lines += [""] * bool(args.kbest or not parses)
        sys.stdout.write("\n".join(lines) + "\n")
    if fallbacks:
        _log.warning("%d of %d sentences got a fallback tree", fallbacks, count)
    if lists and any(lists):
        raise InputError("it has more lists than the input has sentences", args.prune_with)


def _listed(lists: "Iterator[list[Tree]]", sentence: "Sentence", args: Namespace) -> "list[Tree]":
    trees = next(lists, None)
    if trees is None and sentence.words:
        raise InputError(f"{args.prune_with} has no list for this sentence", sentence.file, sentence.line)
    for tree in trees or ():
        if len(words := tree.words()) != len(sentence.words):
            cause = f"this sentence has {len(sentence.words)} words, but its list has the {len(words)} of"
            raise InputError(f"{cause} {' '.join(words)[:60]!r}", sentence.file, sentence.line)
    return trees or []


def _record(parses: "list[Parse]", args: Namespace) -> dict[str, Any]:
    def described(parse: "Parse") -> dict[str, Any]:
        constituents = [one._asdict() | {"posterior": round(one.posterior, 6)} for one in parse.constituents]
        record: dict[str, Any] = {"tree": str(parse.tree), "tags": parse.tree.tags(), "constituents": constituents}
        if args.confidence:  # JSON has no -inf
            record["log_prob"] = (
                parse.log_prob if parse.log_prob is not None and math.isfinite(parse.log_prob) else None
            )
        return record

    record = {"words": parses[0].tree.words(), **described(parses[0]), "fallback": bool(parses[0].fallback)}
    return record | ({"kbest": [described(parse) for parse in parses]} if args.kbest else {})
