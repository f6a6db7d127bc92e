"""Parse sentences with a trained model.

Output line N answers input line N. Sentences that got a fallback tree are named on standard error.

examples:
  echo "Time flies ." | lveg parse runs/news
  lveg parse runs/news dev.ptb --input trees > guess.ptb
  lveg parse runs/saga texts.psd --input trees --full --indent
  lveg parse runs/news story.txt --input text --format json
  lveg parse runs/news big.txt.gz --output big.ptb --resume
  lveg parse runs/news sentences.txt --kbest 10 --by probability --confidence
"""

import logging
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING, Any, NamedTuple

from lveg.cli.answering import answer_input, open_model, read_options
from lveg.cli.destination import open_destination
from lveg.cli.flags import add_model_flags, list_length
from lveg.corpus.tree import Tree
from lveg.errors import InputError
from lveg.formats.format import ReadOptions, Sentence, TreeFormat
from lveg.formats.kbest_lists import read_kbest
from lveg.formats.lines import hold, is_unicode
from lveg.grammar.heads import HeadRules, warn_if_few_have_rules
from lveg.models.inference.results import Constituent, Line, Parse
from lveg.models.options import ORDERS, ParseOptions
from lveg.models.records import Output, place_of
from lveg.registry import FORMATS

if TYPE_CHECKING:
    from lveg.forest.query import Query
    from lveg.models.inference.parsing import ParsePipeline
    from lveg.models.model import Model

_log = logging.getLogger("lveg")


class _Task(NamedTuple):
    output: Output
    keeps_trees: bool  # whether the input's trees are only annotated, and not parsed
    keeps_annotation: bool  # whether their function tags and empty elements stay


class _Question(NamedTuple):
    query: "Query"
    place: dict[str, Any]  # for JSON
    source: Tree | None  # the input's full tree
    had_crossing: bool  # whether brackets that were to be kept crossed


def add_arguments(parser: ArgumentParser) -> None:
    add_model_flags(parser)
    parser.add_argument("--format", choices=["brackets", "json"], default="brackets", help="the output's form")
    parser.add_argument("--decoder", metavar="NAME", help="such as max-recall (default: the recipe's)")
    parser.add_argument("--kbest", type=list_length, metavar="K", help="write K trees and then an empty line")
    parser.add_argument(
        "--by", choices=ORDERS, default="decoder", help="which trees are best (default: by the decoder)"
    )
    parser.add_argument("--marginals", action="store_true", help="give the JSON the posterior of every labelled span")
    parser.add_argument("--confidence", action="store_true", help="put log P(tree | words) and a tab before each tree")
    parser.add_argument("--prune-with", metavar="FILE", help="allow only the constituents of these k-best lists")
    parser.add_argument("--full", action="store_true", help="add function tags and empty elements, and keep any IDs")
    parser.add_argument("--indent", action="store_true", help="indent each tree, and put an empty line after it")
    kept = parser.add_mutually_exclusive_group()
    kept.add_argument("--require-brackets", action="store_true", help="keep each input tree's brackets, and add more")
    kept.add_argument("--keep-brackets", action="store_true", help="keep each input tree's shape, and only label it")
    kept.add_argument("--keep-trees", action="store_true", help="with --full, keep each input tree and only add to it")
    parser.add_argument("--root", metavar="LABEL", help="the root's label (default: as in the training trees)")
    parser.add_argument("--fast", action="store_true", help="prune harder, which costs some accuracy")
    parser.add_argument("--heads", action="store_true", help="give each constituent of the JSON its head word")
    parser.add_argument("--head-rules", metavar="FILE", help="likewise, by these rules and not those for Penn's labels")


def run(args: Namespace) -> None:
    head_rules = _head_rules(args)
    if head_rules and args.format != "json":
        raise InputError("heads need --format json")
    _check_flags(args)
    changes = {"decode.decoder": args.decoder} if args.decoder else {}
    model = open_model(args, "parse", changes, fast=args.fast)
    if model.settings.forest.keep_brackets and not (args.keep_brackets or args.keep_trees):
        _log.warning("this model has learned to label brackets, not to find them: use --input trees --keep-brackets")
    if head_rules:
        warn_if_few_have_rules(model.grammar.phrase_labels, head_rules, "--head-rules")
    from lveg.forest.query import Query
    from lveg.models.inference.parsing import ParsePipeline
    from lveg.models.inference.restoring import warn_if_no_annotator

    if args.full:
        warn_if_no_annotator(model)
    pipeline = ParsePipeline(model)
    options = ParseOptions(
        kbest=args.kbest or 1,
        by=args.by,
        confidence=args.confidence,
        constituents=args.format == "json",
        marginals=args.marginals,
        root=args.root,
    )
    output = Output(
        is_json=args.format == "json",
        is_list=bool(args.kbest),
        is_full=args.full,
        is_indented=args.indent,
        options=options,
        head_rules=head_rules,
        data=model.settings.data,
    )
    task = _Task(output, keeps_trees=args.keep_trees, keeps_annotation=args.keep_trees or args.require_brackets)
    lists = read_kbest(args.prune_with, encoding=args.encoding) if args.prune_with else None

    def question_of(sentence: Sentence) -> _Question:
        listed_trees = _next_list(lists, sentence, args.prune_with) if lists else []
        query = Query(words=sentence.words, tags=sentence.tags, listed_trees=listed_trees, shape=sentence.tree)
        return _Question(
            query=Query.completing(sentence.tree) if args.require_brackets and sentence.tree else query,
            place=place_of(sentence) if output.is_json else {},
            source=sentence.full_tree,
            had_crossing=sentence.had_crossing and task.keeps_annotation,
        )

    reading = _read_options(args, model)
    with open_destination(args, reading) as destination:
        if destination is None:
            return
        answer_input(
            args,
            pipeline,
            destination,
            options=reading,
            question_of=question_of,
            answer_batch=partial(_lines, pipeline, task),
            answers_each=options.kbest,
        )
        if lists and any(lists):
            raise InputError("it has more lists than the input has sentences", args.prune_with)


def _check_flags(args: Namespace) -> None:
    for flag in ("require_brackets", "keep_brackets", "keep_trees"):
        if getattr(args, flag) and (args.prune_with or not issubclass(FORMATS[args.input], TreeFormat)):
            raise InputError(f"--{flag.replace('_', '-')} needs --input trees, and goes with no --prune-with")
    if args.keep_trees and (args.kbest or args.confidence or not args.full):
        raise InputError("--keep-trees needs --full, and goes with no --kbest or --confidence")
    if args.marginals and (args.format != "json" or args.keep_trees):
        raise InputError("--marginals needs --format json, and goes with no --keep-trees")
    if args.indent and (args.kbest or args.confidence or args.format == "json"):
        raise InputError("--indent goes with no --kbest, --confidence or --format json")


def _read_options(args: Namespace, model: "Model") -> ReadOptions:
    grammar = model.grammar
    with_trees = args.require_brackets or args.keep_brackets or args.keep_trees
    return replace(
        read_options(model, args.encoding),
        with_trees=with_trees,
        cleans=with_trees or not args.full,
        with_full_trees=with_trees and args.full,
        never_tags=frozenset(grammar.phrase_labels) - set(grammar.tags) if args.require_brackets else None,
    )


def _head_rules(args: Namespace) -> HeadRules | None:
    """Return the head rules that the flags ask for, if any. Their file need not be in the input's encoding."""
    if not args.head_rules:
        return HeadRules() if args.heads else None
    file = hold(args.head_rules)[0]
    return HeadRules(file, encoding=None if is_unicode(file) else args.encoding)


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


def _lines(pipeline: "ParsePipeline", task: _Task, questions: list[_Question]) -> list[Line]:
    output = task.output
    queries = [question.query for question in questions]
    if output.is_one_line and not (output.is_full or task.keeps_annotation):
        return [Line(text + "\n", fallback) for text, fallback in pipeline.print_batch(queries, output.options)]
    answers = (
        [_as_given(query, output.options.root) for query in queries]
        if task.keeps_trees
        else pipeline.parse_batch(queries, output.options)
    )
    trees = [parse.tree for parses in answers for parse in parses]
    if output.is_full:
        from lveg.models.inference.restoring import full_lines, full_trees

        if output.is_one_line and not any(question.source for question in questions):
            texts = iter(full_lines(pipeline.model, trees))
            return [Line(next(texts) + "\n", parses[0].fallback) if parses else Line("\n") for parses in answers]
        sources = [question.source for question, parses in zip(questions, answers, strict=True) for _ in parses]
        trees = full_trees(
            pipeline.model, trees, sources, with_annotation=task.keeps_annotation, root=output.options.root
        )
    shown = iter(trees)
    lines = []
    for question, parses in zip(questions, answers, strict=True):
        if not parses:
            lines.append(Line(output.text_without_words(question.source, question.place)))
            continue
        if question.had_crossing and not parses[0].fallback:
            parses[0] = replace(parses[0], fallback="the given brackets cross, so some words left their phrases")
        lines.append(Line(output.text(parses, list(islice(shown, len(parses))), question.place), parses[0].fallback))
    return lines


def _as_given(query: "Query", root: str | None) -> list[Parse]:
    if not query.shape:
        return []
    tree = query.shape if root is None else Tree(root, query.shape.children)
    return [Parse(tree=tree, constituents=[Constituent(*span, 1.0) for span in tree.spans()[1:]])]
