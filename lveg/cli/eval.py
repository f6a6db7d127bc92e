"""Score guessed trees or tags against gold.

Trees get EVALB's labelled scores with COLLINS.prm, except that no sentence is skipped. With --params, EVALB's own
skipping applies too.

examples:
  lveg eval dev.ptb guess.ptb
  lveg eval dev.ptb guess.ptb --details --against other.ptb
  lveg eval dev.conllu guess.conllu --train train.conllu
"""

import json
import logging
import math
from argparse import ArgumentParser, Namespace
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from types import ModuleType
from typing import Any

from lveg.cli.eval_files import EvalFiles
from lveg.cli.flags import add_format_flag
from lveg.corpus.hints import TREES_JUDGED, warn_of_punctuation
from lveg.corpus.tagged import Tagged
from lveg.corpus.visible import visible
from lveg.errors import InputError
from lveg.formats.lines import Source, hold, name_of
from lveg.metrics import brackets, tags
from lveg.metrics.alignment import align
from lveg.metrics.parameters import COLLINS, PENN_PUNCTUATION, Parameters, read_parameters

_LENGTH_BANDS = {"1-10": (0, 10), "11-20": (11, 20), "21-30": (21, 30), "31-40": (31, 40), "41+": (41, math.inf)}
_ERRORS_SHOWN = 15

Scores = dict[str, float]

_log = logging.getLogger("lveg")


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("gold", metavar="GOLD")
    parser.add_argument("guess", metavar="GUESS", help="or - for standard input")
    parser.add_argument("--json", action="store_true", help="print one object, in percent")
    parser.add_argument(
        "--details", action="store_true", help="add scores by label and by length, and the commonest errors"
    )
    parser.add_argument("--against", metavar="FILE", help="compare with another guess by a paired bootstrap")
    parser.add_argument("--params", metavar="FILE", help="an EVALB parameter file")
    parser.add_argument("--as-written", action="store_true", help="with --params, count the root and X-over-X unaries")
    parser.add_argument(
        "--train", nargs="+", metavar="FILE", help="for tags, the training data: adds the unknown-word score"
    )
    parser.add_argument("--column", default="upos", help="the tag's column: upos, xpos or a number (default: upos)")
    parser.add_argument("--function-tags", action="store_true", help="labels match only if their function tags do")
    parser.add_argument(
        "--punctuation", action="append", default=[], metavar="TAGS", help="leave out these tags, and not Penn's"
    )
    add_format_flag(parser, "GOLD and of the training data")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="change one data setting")
    parser.add_argument("--encoding", help="the files' encoding, if it is not UTF-8 or marked UTF-16")


def run(args: Namespace) -> None:
    files = EvalFiles(args)
    guess = hold(args.guess)
    are_trees = files.are_trees(guess)
    if (args.params and not are_trees) or (args.train and are_trees) or (args.as_written and not args.params):
        raise InputError("--params is for trees, --as-written needs --params, and --train is for tags")
    parameters = read_parameters(args.params) if args.params else COLLINS
    parameters = parameters.with_punctuation(files.data.punctuation)
    parameters = replace(parameters, count_root=args.as_written, function_tags=files.data.function_tags)
    metric: ModuleType = brackets if are_trees else tags
    compare: Callable[[Source], list[Any]]
    compare = partial(_compare_trees, files, parameters) if are_trees else partial(_compare_tags, files)

    compared: list[Any] = compare(guess)  # with None for a skipped sentence
    if not compared:
        raise InputError("no gold tree has any words", args.gold)
    counted = [sentence for sentence in compared if sentence]
    skipped = [number for number, sentence in enumerate(compared, 1) if not sentence]

    report: dict[str, Any] = metric.summarize(counted)
    rows = {"all": dict(report)}
    if are_trees:
        short = [sentence for sentence in counted if sentence.length <= parameters.cutoff]
        rows[f"up to {parameters.cutoff} words"] = metric.summarize(short)
    if args.params:
        report |= {"skipped": len(skipped)} | brackets.bracket_counts(counted) | brackets.crossings(counted)
    if args.details:
        report |= _details(metric, counted)
    if args.against:
        report["bootstrap"] = _bootstrap(compared, compare(hold(args.against)), args.against)
    files.report()
    if are_trees and not (args.params or files.data.punctuation):
        tagged = (Tagged(tree.words(), tree.tags()) for tree, _, _ in files.gold_trees[:TREES_JUDGED] if tree)
        warn_of_punctuation(tagged, PENN_PUNCTUATION, name_of(args.gold), "--punctuation ")
    if skipped:
        _log.warning("skipped %d sentences, as EVALB does: %s", len(skipped), " ".join(map(str, skipped)))
    print(visible(json.dumps(report, ensure_ascii=False) if args.json else _as_text(rows, report)))


def _compare_trees(files: EvalFiles, parameters: Parameters, guess: Source) -> list[brackets.Comparison | None]:
    pairs = files.tree_pairs(guess, as_evalb=parameters.strict)
    return [brackets.compare(right, guessed, parameters) if right else None for right, guessed in pairs]


def _compare_tags(files: EvalFiles, guess: Source) -> list[tags.Comparison]:
    known = files.known_words
    return [
        tags.compare(Tagged(words=right.words, tags=right.tags or []), guessed.tags or [], known)
        for right, guessed in align(files.gold_sentences, files.guessed_sentences(guess))
    ]


def _details(metric: ModuleType, sentences: list[Any]) -> dict[str, Any]:
    by_length = {}
    for name, (shortest, longest) in _LENGTH_BANDS.items():
        band = [sentence for sentence in sentences if shortest <= sentence.length <= longest]
        if band:
            by_length[name] = metric.summarize(band)
    errors = Counter(error for sentence in sentences for error in metric.errors(sentence))
    return {
        "by_length": by_length,
        "by_label": metric.by_label(sentences),
        "errors": dict(errors.most_common(_ERRORS_SHOWN)),
    }


def _bootstrap(compared: list[Any], others: list[Any], others_file: str) -> Scores:
    from lveg.metrics.bootstrap import paired_bootstrap

    pairs = [(one, other) for one, other in zip(compared, others, strict=True) if one and other]
    if not pairs:
        raise InputError("no sentence counts for both guesses", others_file)
    return paired_bootstrap([one.counts for one, _ in pairs], [other.counts for _, other in pairs])


def _table(title: str, rows: dict[str, Scores]) -> str:
    width = max(map(len, [title, *rows]))
    columns = next(iter(rows.values()), {})
    lines = [title.ljust(width) + "".join(f"{name:>11}" for name in columns)]
    for name, row in rows.items():
        cells = [f"{value:>11.2f}" if isinstance(value, float) else f"{value:>11}" for value in row.values()]
        lines.append(name.ljust(width) + "".join(cells))
    return "\n".join(lines)


def _as_text(rows: dict[str, Scores], report: dict[str, Any]) -> str:
    parts = [_table("", rows)]
    if "skipped" in report:
        text = "{matched} matched, {gold} gold and {guessed} guessed brackets; {skipped} skipped"
        text += "\n{crossing} crossing brackets, {average_crossing:.2f} a sentence; {no_crossing:.2f}% of sentences"
        text += " have none, and {two_or_less_crossing:.2f}% two or fewer"
        parts.append(text.format(**report))
    if "errors" in report:
        errors = {name: {"count": count} for name, count in report["errors"].items()}
        parts += [_table("length", report["by_length"]), _table("label", report["by_label"]), _table("error", errors)]
    if "bootstrap" in report:
        text = "GUESS leads by {difference:.2f} (95% interval {low:.2f} to {high:.2f}); p = {p:.4f}"
        parts.append(text.format(**report["bootstrap"]))
    return "\n\n".join(parts)
