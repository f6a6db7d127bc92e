"""The training and dev sentences of a run, and the two things that differ by task: deriving and scoring."""

import gc
import hashlib
import logging
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from lveg.corpus.brackets import read_trees
from lveg.corpus.tagged import detect_format, read_tagged
from lveg.corpus.text import Source, name_of, paths_of
from lveg.errors import InputError
from lveg.grammar.binarize import Production, Step, binarize, chain_tags
from lveg.grammar.grammar import Derivation, Grammar
from lveg.metrics.brackets import score_trees
from lveg.metrics.tags import score_tags
from lveg.settings import Settings

_log = logging.getLogger("lveg")


@contextmanager
def _no_collection() -> Iterator[None]:
    """Trees have no cycles, and searching millions of new nodes for some would take as long as making them."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


@dataclass(frozen=True)
class Corpus:
    """Trees for a parser, or tagged sentences for a tagger."""

    task: str
    train: list[Any]
    dev: list[Any]
    record: dict[str, Any]  # for "train" and "dev": the files' names, the sizes and a digest

    @classmethod
    @_no_collection()
    def read(cls, train: Source, dev: Source | None, settings: Settings) -> "Corpus":
        items = _read(train, settings)
        if dev is not None:
            held = _read(dev, settings)
        elif len(items) < 2:
            raise InputError("one sentence cannot be split into training and dev data: give --dev", name_of(train))
        else:
            count = min(max(1, round(len(items) * settings.data.held_out)), 2000)
            chosen = set(np.random.default_rng(0).permutation(len(items))[:count].tolist())
            _log.warning("no dev data given: holding out %d of the %d training sentences", count, len(items))
            held, items = [items[i] for i in sorted(chosen)], [item for i, item in enumerate(items) if i not in chosen]
        corpus = cls(settings.task, items, held, {})
        if min(len(corpus.words(item)) for item in items) > settings.data.max_length:
            raise InputError(
                f"every sentence is longer than data.max_length, {settings.data.max_length}", name_of(train)
            )
        for name, source, own in (("train", train, items), ("dev", train if dev is None else dev, held)):
            corpus.record[name] = {
                "files": [os.path.basename(os.path.normpath(path)) for path in paths_of(source)],
                "sentences": len(own),
                "words": sum(len(corpus.words(item)) for item in own),
                "sha256": hashlib.sha256("\n".join(map(str, own)).encode(errors="surrogatepass")).hexdigest(),
            }
        return corpus

    def words(self, item: Any) -> list[str]:
        return item.words() if self.task == "parse" else item.words

    @_no_collection()
    def derive(self, settings: Settings) -> tuple[Grammar, list[Derivation]]:
        """Read the grammar off all the training sentences, and number those that are short enough to train on."""
        sentences = [self.words(item) for item in self.train]
        one: dict[Production, Production] = {}  # a treebank has millions of steps and only thousands of productions
        derived = (binarize(item) if self.task == "parse" else chain_tags(item.tags) for item in self.train)
        trees = [[Step(one.setdefault(rule, rule), start, end) for rule, start, end in steps] for steps in derived]
        root = Counter(tree.label for tree in self.train).most_common(1)[0][0] if self.task == "parse" else ""
        grammar = Grammar.count(sentences, trees, settings.lexicon, root)
        limit = settings.data.max_length
        numbered = [
            grammar.number(words, steps) for words, steps in zip(sentences, trees, strict=True) if len(words) <= limit
        ]
        if longer := len(trees) - len(numbered):
            _log.info(
                "%d sentences longer than data.max_length, %d, count toward the treebank grammar only", longer, limit
            )
        return grammar, [derivation for derivation in numbered if derivation]

    def score(self, guesses: Sequence[Any]) -> dict[str, float]:
        return score_trees(self.dev, guesses) if self.task == "parse" else score_tags(self.dev, guesses)

    def show(self, item: Any) -> str:
        """A gold or guessed tree or tag sequence on one line."""
        return str(item) if self.task == "parse" else " ".join(getattr(item, "tags", item))

    @property
    def headline(self) -> str:
        """The score that chooses the best epoch."""
        return "f1" if self.task == "parse" else "accuracy"


def _read(source: Source, settings: Settings) -> list[Any]:
    data, encoding = settings.data, settings.data.encoding or None
    if settings.task == "parse":
        if detect_format(source, encoding) != "trees":
            raise InputError("a parser needs bracketed trees, and this is tagged text", name_of(source))
        items: list[Any] = list(read_trees(source, encoding=encoding, function_tags=data.function_tags))
    else:
        items = list(read_tagged(source, encoding=encoding, column=data.column))
    if not items:
        raise InputError("no sentences found", name_of(source))
    return items
