"""The lines with which training opens, so that a misread corpus shows at once."""

import logging
from itertools import chain

from lveg.corpus.hints import WORDS_JUDGED, warn_if_unknown
from lveg.corpus.visible import visible
from lveg.grammar.grammar import Grammar
from lveg.training.dataset import Dataset

_SHOWN_LENGTH = 8  # words, if there is such a sentence
_SHOWN_CHARACTERS = 400

_log = logging.getLogger("lveg")


def introduce(dataset: Dataset, grammar: Grammar) -> None:
    train = dataset.record["train"]
    dev = dataset.record["dev"]
    labels = "" if grammar.is_linear else f" and {len(grammar.phrase_labels):,} phrase labels"
    sizes = f"{train['sentences']:,} sentences, {train['words']:,} words, {len(grammar.tags):,} tags{labels}"
    _log.info("%s; %s sentences of dev", sizes, f"{dev['sentences']:,}")
    example = min(dataset.train[:1000], key=lambda item: abs(len(dataset.words(item)) - _SHOWN_LENGTH))
    _log.info("one as it was understood: %s", visible(dataset.show_whole(example)[:_SHOWN_CHARACTERS]))
    dataset.warn_of_misreading()

    _warn_if_unlike(dataset, dataset.dev, grammar, "dev")


def warn_of_teacher(dataset: Dataset, grammar: Grammar) -> None:
    """`grammar` is that of the training data alone."""
    _warn_if_unlike(dataset, dataset.taught, grammar, "the text as the teacher labelled it")


def introduce_extension(grammar: Grammar, earlier: Grammar) -> None:
    words = len(grammar.lexicon.words) - len(earlier.lexicon.words)
    rules = len(set(grammar.productions) - set(earlier.productions))
    labels = sorted({*grammar.tags, *grammar.phrase_labels} - {*earlier.tags, *earlier.phrase_labels})
    named = visible(f": {' '.join(labels)}"[:_SHOWN_CHARACTERS]) if labels else ""
    _log.info("new to the model: %s words, %s rules and %d labels%s", f"{words:,}", f"{rules:,}", len(labels), named)


def _warn_if_unlike(dataset: Dataset, items: list, grammar: Grammar, name: str) -> None:
    spread = items[:: max(1, len(items) // WORDS_JUDGED)]
    warn_if_unknown([*chain.from_iterable(map(dataset.words, spread))], grammar.lexicon.knows, "words", name)
    tags = [tag for item in spread for tag in dataset.tagged(item).tags]
    warn_if_unknown(tags, lambda tag: grammar.tag_number(tag) >= 0, "tags", name)
