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
from argparse import ArgumentParser, Namespace
from collections import Counter
from typing import Any

from lveg.corpus.brackets import read_entries
from lveg.corpus.cleaning import Cleaning
from lveg.corpus.tagged import detect_format, read_placed, read_tagged
from lveg.corpus.text import Source, hold, is_unicode
from lveg.errors import InputError
from lveg.metrics import brackets, tags
from lveg.metrics.alignment import align, with_empty_lines
from lveg.metrics.parameters import COLLINS, Parameters, read_parameters

_BANDS = {"1-10": (0, 10), "11-20": (11, 20), "21-30": (21, 30), "31-40": (31, 40), "41+": (41, float("inf"))}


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
    parser.add_argument(
        "--column", choices=["upos", "xpos"], default="upos", help="CoNLL-U's tag column (default: upos)"
    )
    parser.add_argument("--encoding", help="the files' encoding, if it is not UTF-8 or marked UTF-16")


def run(args: Namespace) -> None:
    gold, guess = hold(args.gold), hold(args.guess)
    trees = all(detect_format(source, _encoding(source, args)) == "trees" for source in (gold, guess))
    if (args.params and not trees) or (args.train and trees) or (args.as_written and not args.params):
        raise InputError("--params is for trees, --as-written needs --params, and --train is for tags")
    parameters = read_parameters(args.params) if args.params else COLLINS
    if args.as_written:
        parameters.count_root = True
    metric: Any = brackets if trees else tags
    compared = _compare(gold, guess, trees, parameters, args)
    if not compared:
        raise InputError("no gold tree has any words", args.gold)
    counted = [one for one in compared if one]
    report: dict[str, Any] = metric.summarize(counted)
    rows = {"all": dict(report)}
    if trees:
        short = metric.summarize([one for one in counted if one.length <= parameters.cutoff])
        rows[f"up to {parameters.cutoff} words"] = short
    if skipped := [number for number, one in enumerate(compared, 1) if not one]:
        logging.getLogger("lveg").warning(
            "skipped %d sentences, as EVALB does: %s", len(skipped), " ".join(map(str, skipped))
        )
    if args.params:
        report |= {"skipped": len(skipped)} | brackets.bracket_counts(counted)
    if args.details:
        bands = {name: [one for one in counted if low <= one.length <= high] for name, (low, high) in _BANDS.items()}
        report["by_length"] = {name: metric.summarize(own) for name, own in bands.items() if own}
        report["by_label"] = metric.by_label(counted)
        report["errors"] = dict(Counter(error for one in counted for error in metric.errors(one)).most_common(15))
    if args.against:
        from lveg.metrics.bootstrap import paired_bootstrap

        others = _compare(gold, hold(args.against), trees, parameters, args)
        both = [(a.counts, b.counts) for a, b in zip(compared, others, strict=True) if a and b]
        if not both:
            raise InputError("no sentence counts for both guesses", args.against)
        report["bootstrap"] = paired_bootstrap([a for a, _ in both], [b for _, b in both])
    print(json.dumps(report, ensure_ascii=False) if args.json else _as_text(rows, report))


def _encoding(source: Source, args: Namespace) -> str | None:
    """lveg writes UTF-8 whatever it read, so the gold may need --encoding while the guess does not."""
    return None if args.encoding and is_unicode(source) else args.encoding


def _compare(gold: Source, guess: Source, trees: bool, parameters: Parameters, args: Namespace) -> list[Any]:
    gold_encoding, encoding = _encoding(gold, args), _encoding(guess, args)
    if trees:
        cleaning = Cleaning(as_written=args.as_written)
        golds = list(read_entries(gold, gold_encoding, cleaning))
        guesses = with_empty_lines(list(read_entries(guess, encoding, cleaning)), guess, encoding, len(golds))
        return [
            brackets.compare(*pair, parameters) for pair in align(golds, guesses, check_words=not parameters.strict)
        ]
    known = None
    if args.train:
        train = hold(args.train)
        known = {
            word
            for one in read_tagged(train, encoding=_encoding(train, args), column=args.column)
            for word in one.words
        }
    pairs = align(read_placed(gold, gold_encoding, args.column), read_placed(guess, encoding, args.column))
    return [tags.compare(one, other.tags, known) for one, other in pairs]


def _table(title: str, rows: dict[str, dict[str, float]]) -> str:
    width, columns = max(map(len, [title, *rows])), list(next(iter(rows.values()), ()))
    lines = [title.ljust(width) + "".join(f"{name:>11}" for name in columns)]
    for name, row in rows.items():
        lines.append(
            name.ljust(width) + "".join(f"{x:>11.2f}" if isinstance(x, float) else f"{x:>11}" for x in row.values())
        )
    return "\n".join(lines)


def _as_text(rows: dict[str, dict[str, float]], report: dict[str, Any]) -> str:
    parts = [_table("", rows)]
    if "skipped" in report:
        parts.append(
            "{matched} matched, {gold} gold and {guessed} guessed brackets; {skipped} skipped".format(**report)
        )
    if "errors" in report:
        errors = {name: {"count": count} for name, count in report["errors"].items()}
        parts += [_table("length", report["by_length"]), _table("label", report["by_label"]), _table("error", errors)]
    if "bootstrap" in report:
        text = "GUESS leads by {difference:.2f} (95% interval {low:.2f} to {high:.2f}); p = {p:.4f}"
        parts.append(text.format(**report["bootstrap"]))
    return "\n\n".join(parts)
