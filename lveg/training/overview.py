"""Training opens with a few lines about its data, so that a misread corpus shows at once."""

import logging
from collections.abc import Sequence
from itertools import chain
from typing import Any

from lveg.corpus.hints import WORDS_JUDGED, warn_if_unknown
from lveg.corpus.visible import visible
from lveg.grammar.grammar import Grammar
from lveg.grammar.span_rules import SpanRules
from lveg.models.inference.tokenizing import ModelTokenizer, describe_tokenizer
from lveg.models.model import Model
from lveg.training.corpus import Corpus, TrainingData
from lveg.training.tasks import Task

_SHOWN_LENGTH = 8  # words, if there is such a sentence
_SHOWN_CHARACTERS = 400

_log = logging.getLogger("lveg")


def introduce(corpus: Corpus, grammar: Grammar) -> None:
    task = corpus.task
    train = corpus.record["train"]
    dev = corpus.record["dev"]
    labels = "" if grammar.is_linear else f" and {len(grammar.phrase_labels):,} phrase labels"
    sizes = f"{train['sentences']:,} sentences, {train['words']:,} words, {len(grammar.tags):,} tags{labels}"
    _log.info("%s; %s sentences of dev", sizes, f"{dev['sentences']:,}")
    example = min(corpus.sample, key=lambda item: abs(len(task.words(item)) - _SHOWN_LENGTH))
    _log.info("one as it was understood: %s", visible(task.show_whole(example)[:_SHOWN_CHARACTERS]))
    if rules := SpanRules.of(grammar, task.data.spans):
        _log.info("the tags mark spans, in the scheme %s; data.spans overrules that", rules.scheme.upper())
    task.warn_of_misreading(corpus.sample, corpus.dev)
    warn_if_unlike(task, corpus.dev[:: max(1, len(corpus.dev) // WORDS_JUDGED)], grammar, "dev")


def introduce_extension(grammar: Grammar, earlier: Grammar) -> None:
    words = len(grammar.lexicon.words) - len(earlier.lexicon.words)
    rules = len(set(grammar.productions) - set(earlier.productions))
    labels = sorted({*grammar.tags, *grammar.phrase_labels} - {*earlier.tags, *earlier.phrase_labels})
    named = visible(f": {' '.join(labels)}"[:_SHOWN_CHARACTERS]) if labels else ""
    _log.info("new to the model: %s words, %s rules and %d labels%s", f"{words:,}", f"{rules:,}", len(labels), named)


def introduce_tokenizer(model: Model, data: TrainingData) -> None:
    """Say which tokenizer the model has, and warn if that does not suit the corpus."""
    _log.info("raw text will be split by %s", describe_tokenizer(model))
    known = ModelTokenizer(model).scripts
    advice = "to borrow another tokenizer, give --tokenizer MODEL"
    if foreign := [script for script in data.corpus.written.scripts[:1] if script not in known]:
        _log.warning("that is no tokenizer for the corpus's %s script: %s", foreign[0], advice)
    elif not model.writing("tokens") and not data.grammar.lexicon.english:
        _log.warning("the corpus does not look English: %s", advice)


def warn_if_unlike(task: Task, sample: Sequence[Any], grammar: Grammar, name: str) -> None:
    """Warn if the grammar lacks nearly all the words or the tags of this sample of another corpus."""
    warn_if_unknown([*chain.from_iterable(map(task.words, sample))], grammar.lexicon.knows, "words", name)
    tags = [tag for item in sample for tag in task.tagged(item).tags]
    warn_if_unknown(tags, lambda tag: grammar.tag_number(tag) >= 0, "tags", name)
