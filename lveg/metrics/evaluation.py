"""Score a corpus of guesses against gold, for `lveg.evaluate` and `lveg eval`."""

import logging
import math
import os
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import compress, islice, starmap
from types import ModuleType
from typing import Any, NamedTuple

from lveg.corpus.hints import TREES_JUDGED, warn_of_punctuation
from lveg.corpus.outline import Outline
from lveg.corpus.tagged import Tagged, tag_columns
from lveg.errors import InputError
from lveg.formats.format import TreeEntry
from lveg.formats.lines import Source, name_of
from lveg.formats.memory import Corpus, are_tokens, hold_corpus, listed
from lveg.formats.reading import options_with
from lveg.metrics import brackets, label_accuracy, tags
from lveg.metrics.alignment import MismatchError, align
from lveg.metrics.annotation import score_aligned, score_outlines
from lveg.metrics.characters import Alignment
from lveg.metrics.eval_files import EvalFiles
from lveg.metrics.parameters import COLLINS, PENN_PUNCTUATION, Parameters, read_parameters
from lveg.metrics.retokenized import align_sentences, align_trees, compare_tags, compare_trees
from lveg.settings.keys import flatten
from lveg.spool import Spool

_LENGTH_BANDS = {"1-10": (0, 10), "11-20": (11, 20), "21-30": (21, 30), "31-40": (31, 40), "41+": (41, math.inf)}
_ERRORS_SHOWN = 15
_NO_WORD = "_"  # stands in for the words when only tags are given

Scores = dict[str, float]
Answers = Corpus | Iterable[Sequence[str]]  # or each sentence's tags alone

_log = logging.getLogger("lveg")


class Evaluation(NamedTuple):
    report: dict[str, Any]
    rows: dict[str, Scores]  # of all the sentences, and of the short ones


class _Compared(NamedTuple):
    sentences: Spool[Any]  # a comparison for each gold sentence, or None if it is skipped
    other_scores: dict[str, Any]  # of the tokens if those differ from the gold's, and of any annotation


def evaluate(
    gold: Answers,
    guess: Answers,
    *,
    labels: bool = False,
    details: bool = False,
    against: Answers | None = None,
    params: str | os.PathLike[str] | None = None,
    train: Corpus | None = None,
    settings: Mapping[str, Any] | None = None,
    empty_elements: bool = False,
) -> dict[str, Any]:
    """Score guessed trees or tags against gold, as `lveg eval --json` does.

    If both sides are trees, brackets are scored as by EVALB with COLLINS.prm, except that no sentence is skipped.
    Otherwise tags are scored. A guess that cuts the same text into other words or sentences is aligned with the gold
    by its characters.

    Args:
        gold: Files or folders, trees, tagged sentences, or a list of tags for each sentence.
        guess: The answers, in any of those forms and in the same order. None for a tree is a failed parse.
        labels: Score the accuracy of labels instead of brackets, for trees that have the gold's shape.
        details: Add scores by length and by label, and the commonest errors.
        against: A second guess, to compare with the first by a paired bootstrap.
        params: An EVALB parameter file or "collins", for trees. Sentences are then skipped as EVALB skips them.
        train: The training data, for tags. It adds `unknown`, the accuracy on words that it lacks.
        settings: The `data` keys of training, as in `{"data.function_tags": True}`.
        empty_elements: Score empty elements too, without and with their antecedents. The trees must be full ones.

    Returns:
        The scores in percent, with the number of `sentences`. Trees get `f1`, `precision`, `recall`, `exact` and
        `tagging`, or with `labels` get `nodes`, `root` and `exact`. Tags get `accuracy` and `exact`, and if they mark
        spans also `span_f1`, `span_precision`, `span_recall` and `by_type`. A guess that was
        aligned also gets `token_f1`, `word_f1` and `sentence_f1`. `docs/evaluation.md` describes what the other
        arguments add.

    Raises:
        InputError: An input cannot be read, the two sides differ in their text, or the arguments do not go together.

    Example:
        >>> gold = lveg.Tree.from_string("(ROOT (S (NP (DT The) (NN dog)) (VP (VBD ran)) (. .)))")
        >>> guess = lveg.Tree.from_string("(ROOT (S (NP (DT The) (NN dog)) (VBD ran) (. .)))")
        >>> lveg.evaluate([gold], [guess])["f1"]
        80.0
        >>> lveg.evaluate([gold], [["DT", "NN", "NN", "."]])["accuracy"]
        75.0
    """
    known = None if train is None else hold_corpus(train, "train")
    options = replace(options_with(flatten(settings or {})), with_full_trees=bool(empty_elements))
    files = EvalFiles(_held(gold, "gold", None), options, known)
    other = None if against is None else _held(against, "against", files)
    held = _held(guess, "guess", files)
    return evaluate_files(files, held, labels=labels, details=details, against=other, params=params).report


def evaluate_files(
    files: EvalFiles,
    guess: Source,
    *,
    labels: bool,
    details: bool,
    against: Source | None,
    params: str | os.PathLike[str] | None,
) -> Evaluation:
    """Score `guess` against the gold of `files`. Every source is read more than once, so `hold` a pipe first."""
    are_trees = files.are_trees(guess)
    if (params and not are_trees) or (files.train and are_trees) or (files.as_written and not params):
        raise InputError("--params is for trees, --as-written needs --params, and --train is for tags")
    if labels and (params or not are_trees):
        raise InputError("--labels is for trees, and goes with no --params")
    if files.with_full_trees and (labels or not are_trees):
        raise InputError("--empty-elements is for trees, and goes with no --labels")
    if not are_trees and files.has_only_tokens(guess):
        if details or against:
            raise InputError("--details and --against need tags, and the guess has only tokens", name_of(guess))
        scores = align_sentences(list(files.gold_sentences), list(files.untagged_sentences(guess))).scores
        files.report()
        return Evaluation(report=scores | {"sentences": len(files.gold_sentences)}, rows={})
    parameters = read_parameters(params) if params else COLLINS
    parameters = parameters.with_punctuation(files.data.punctuation)
    parameters = replace(parameters, count_root=files.as_written, function_tags=files.data.function_tags)
    metric: ModuleType = brackets if are_trees else tags
    compare: Callable[[Source], _Compared]
    compare = partial(_compare_trees, files, parameters) if are_trees else partial(_compare_tags, files)
    if labels:
        metric = label_accuracy
        compare = partial(_compare_labels, files)

    compared, other_scores = compare(guess)
    if not compared:
        raise InputError("no gold tree has any words", name_of(files.gold))
    skipped = [number for number, sentence in enumerate(compared, 1) if not sentence] if are_trees else []
    counted = Spool(filter(None, compared)) if skipped else compared

    has_spans = metric is tags and tags.marks_spans(counted)
    columns = tag_columns(files.data.column)
    report: dict[str, Any] = (
        tags.summarize(counted, has_spans, columns) if metric is tags else metric.summarize(counted)
    )
    rows = {"all": {name: score for name, score in report.items() if not (metric is tags and "_" in name)}}
    if has_spans:
        report["by_type"] = tags.by_type(counted)
    report |= other_scores
    if are_trees:
        short = (sentence for sentence in counted if sentence.length <= parameters.cutoff)
        rows[f"up to {parameters.cutoff} words"] = metric.summarize(short)
    if params:
        report |= {"skipped": len(skipped)} | brackets.bracket_counts(counted) | brackets.crossings(counted)
    if details:
        report |= _details(metric, counted)
    if against:
        report["bootstrap"] = _bootstrap(compared, compare(against).sentences, name_of(against))
    files.report()
    if are_trees and not (labels or params or files.data.punctuation):
        tagged = (Tagged(tree.words(), tree.tags()) for tree, *_ in islice(files.gold_trees, TREES_JUDGED) if tree)
        warn_of_punctuation(tagged, PENN_PUNCTUATION, name_of(files.gold), "--punctuation ")
    if skipped:
        _log.warning("skipped %d sentences, as EVALB does: %s", len(skipped), " ".join(map(str, skipped)))
    return Evaluation(report=report, rows=rows)


def _held(answers: Answers, name: str, gold: EvalFiles | None) -> Source:
    """Return the answers as a source that can be read twice. Lists of bare tags take their words from the `gold`."""
    items = listed(answers, name)
    if not all(map(are_tokens, items)):
        return hold_corpus(items, name)
    gold_words = (sentence.words for sentence in (gold.gold_sentences if gold else ()))
    sentences = []
    for number, own in enumerate(items, 1):
        words = next(gold_words, []) if own else []
        if words and len(words) != len(own):
            raise InputError(f"there are {len(own)} tags for {len(words)} words", f"<{name}>", number)
        sentences.append((words or [_NO_WORD] * len(own), list(own)))
    return hold_corpus(sentences, name)


def _compare_trees(files: EvalFiles, parameters: Parameters, guess: Source) -> _Compared:
    guesses = files.guessed_trees(guess)
    try:
        pairs = partial(files.tree_pairs, guess, guesses, as_evalb=parameters.strict)
        compared = Spool(
            brackets.compare(right.tree, own.tree, parameters) if right.tree else None for right, own in pairs()
        )
    except MismatchError as mismatch:
        if parameters.strict:
            raise
        alignment = _aligned(partial(align_trees, list(files.gold_trees), list(guesses)), mismatch)
        gold_trees, guessed_trees = ([own.tree for own in side if own.tree] for side in (files.gold_trees, guesses))
        scores: dict[str, Any] = dict(alignment.scores)
        if files.with_full_trees:
            golds, guessed = ([own for own in map(_outline_of, side) if own] for side in (files.gold_trees, guesses))
            scores |= _asked_for(score_aligned(alignment, golds, guessed, files.data.function_separator), files)
        return _Compared(Spool(compare_trees(alignment, gold_trees, guessed_trees, parameters)), scores)
    if not files.with_full_trees:
        return _Compared(compared, {})
    outlines = ((_outline_of(right), _outline_of(own)) for right, own in compress(pairs(), compared))
    by_kind = score_outlines([(gold, own) for gold, own in outlines if gold], files.data.function_separator)
    return _Compared(compared, _asked_for(by_kind, files))


def _outline_of(entry: TreeEntry) -> Outline | None:
    return Outline.of_syntax(entry.full_tree) if entry.tree and entry.full_tree else None


def _asked_for(by_kind: dict[str, Scores], files: EvalFiles) -> dict[str, Scores]:
    return {kind: scores for kind, scores in by_kind.items() if kind != "function_tags" or files.data.function_tags}


def _compare_labels(files: EvalFiles, guess: Source) -> _Compared:
    def compare(right: TreeEntry, guessed: TreeEntry) -> label_accuracy.Comparison:
        comparison = label_accuracy.compare(right.tree, guessed.tree) if right.tree and guessed.tree else None
        if comparison is None:
            cause = f"the tree has other brackets than the gold at {right.file}:{right.line}"
            raise InputError(f"{cause}: parse with --keep-brackets", guessed.file, guessed.line)
        return comparison

    return _Compared(Spool(starmap(compare, align(files.gold_trees, files.guessed_trees(guess)))), {})


def _compare_tags(files: EvalFiles, guess: Source) -> _Compared:
    known = files.known_words
    golds = files.gold_sentences
    guesses = files.guessed_sentences(guess)
    try:
        pairs = align(golds, guesses)
        compared = Spool(
            tags.compare(Tagged(right.words, right.tags or []), own.tags or [], known) for right, own in pairs
        )
    except MismatchError as mismatch:
        sides = (list(golds), list(guesses))
        alignment = _aligned(partial(align_sentences, *sides), mismatch)
        return _Compared(Spool(compare_tags(alignment, *sides, known)), alignment.scores)
    return _Compared(compared, {})


def _aligned(align_by_characters: Callable[[], Alignment], of_words: MismatchError) -> Alignment:
    """Align a guess whose words differ from the gold's. If its text differs too, raise the later error."""
    try:
        return align_by_characters()
    except MismatchError as of_text:
        raise (of_text if of_text.agreed > of_words.agreed else of_words) from None


def _details(metric: ModuleType, sentences: Spool[Any]) -> dict[str, Any]:
    by_length = {}
    for name, (shortest, longest) in _LENGTH_BANDS.items():
        scores = metric.summarize(sentence for sentence in sentences if shortest <= sentence.length <= longest)
        if scores["sentences"]:
            by_length[name] = scores
    errors = Counter(error for sentence in sentences for error in metric.errors(sentence))
    return {
        "by_length": by_length,
        "by_label": metric.by_label(sentences),
        "errors": dict(errors.most_common(_ERRORS_SHOWN)),
    }


def _bootstrap(compared: Spool[Any], others: Spool[Any], others_file: str) -> Scores:
    from lveg.metrics.bootstrap import paired_bootstrap

    pairs = [(one.counts, other.counts) for one, other in zip(compared, others, strict=True) if one and other]
    if not pairs:
        raise InputError("no sentence counts for both guesses", others_file)
    return paired_bootstrap([one for one, _ in pairs], [other for _, other in pairs])
