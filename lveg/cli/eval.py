"""Score guessed trees or tags against gold.

Trees get EVALB's labelled scores with COLLINS.prm, except that no sentence is skipped. With --params, EVALB's own
skipping applies too. A guess from raw text, with other words or sentences, is aligned by its characters.

examples:
  lveg eval dev.ptb guess.ptb
  lveg eval dev.ptb guess.ptb --details --against other.ptb
  lveg eval dev.conllu guess.conllu --train train.conllu
"""

from argparse import ArgumentParser, Namespace
from dataclasses import replace
from typing import Any

from lveg.cli.flags import add_format_flag
from lveg.corpus.visible import visible
from lveg.formats.json_lines import json_line
from lveg.formats.lines import hold
from lveg.formats.reading import options_with
from lveg.metrics.eval_files import EvalFiles
from lveg.metrics.evaluation import Scores, evaluate_files
from lveg.settings.keys import parse_assignments

_OF_ANNOTATION = {
    "function_tags": "function tags",
    "empty_elements": "empty elements",
    "antecedents": "with antecedents",
}


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("gold", metavar="GOLD")
    parser.add_argument("guess", metavar="GUESS", help="or - for standard input")
    parser.add_argument("--json", action="store_true", help="print one object, in percent")
    parser.add_argument(
        "--details", action="store_true", help="add scores by label and by length, and the commonest errors"
    )
    parser.add_argument(
        "--labels", action="store_true", help="for trees of one shape: accuracy at the root and overall"
    )
    parser.add_argument("--against", metavar="FILE", help="compare with another guess by a paired bootstrap")
    parser.add_argument("--params", metavar="FILE", help="an EVALB parameter file, or `collins` for its usual one")
    parser.add_argument("--as-written", action="store_true", help="with --params, count the root and X-over-X unaries")
    parser.add_argument(
        "--train", nargs="+", metavar="FILE", help="for tags, the training data: adds the unknown-word score"
    )
    parser.add_argument(
        "--column", default="upos", help="the tags' columns by name or number, with commas (default: upos)"
    )
    parser.add_argument("--function-tags", action="store_true", help="labels match only if their function tags do")
    parser.add_argument("--empty-elements", action="store_true", help="score those too, and then with antecedents")
    parser.add_argument(
        "--punctuation", action="append", default=[], metavar="TAGS", help="leave out these tags, and not Penn's"
    )
    add_format_flag(parser, "GOLD and of the training data")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="change one data setting")
    parser.add_argument("--encoding", help="the files' encoding, if it is not UTF-8 or marked UTF-16")


def run(args: Namespace) -> None:
    flags = {
        "data.format": args.input or "auto",
        "data.encoding": args.encoding or "",
        "data.column": args.column,
        "data.function_tags": args.function_tags,
        "data.punctuation": " ".join(args.punctuation),
    }
    options = replace(
        options_with(flags | parse_assignments(args.set)),
        as_written=args.as_written,
        with_full_trees=args.empty_elements,
    )
    files = EvalFiles(hold(args.gold), options, args.train)
    against = hold(args.against) if args.against else None
    report, rows = evaluate_files(
        files, hold(args.guess), labels=args.labels, details=args.details, against=against, params=args.params
    )
    print(visible(json_line(report).rstrip() if args.json else _as_text(rows, report)))


def _table(title: str, rows: dict[str, Scores]) -> str:
    width = max(map(len, [title, *rows]))
    columns = next(iter(rows.values()), {})
    lines = [title.ljust(width) + "".join(f"{name:>11}" for name in columns)]
    for name, row in rows.items():
        cells = [f"{value:>11.2f}" if isinstance(value, float) else f"{value:>11}" for value in row.values()]
        lines.append(name.replace("\t", " ").ljust(width) + "".join(cells))
    return "\n".join(lines)


def _as_text(rows: dict[str, Scores], report: dict[str, Any]) -> str:
    parts = [_table("", rows)] if rows else []
    if "token_f1" in report:
        text = "aligned by characters: F1 of tokens {token_f1:.2f}, words {word_f1:.2f}, sentences {sentence_f1:.2f}"
        parts.append(text.format(**report))
    if by_column := {key.removesuffix("_accuracy"): own for key, own in report.items() if key.endswith("_accuracy")}:
        parts.append(_table("column", {name: {"accuracy": own} for name, own in by_column.items()}))
    if "by_type" in report:
        of_all = {name: report[f"span_{name}"] for name in ("f1", "precision", "recall")}
        of_all["gold"] = sum(own["gold"] for own in report["by_type"].values())
        parts.append(_table("spans", {"of any type": of_all} | report["by_type"]))
    if "empty_elements" in report:
        parts.append(_table("", {name: report[key] for key, name in _OF_ANNOTATION.items() if key in report}))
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
