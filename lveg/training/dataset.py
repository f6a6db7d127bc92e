"""The training and dev sentences of a run, and all that differs by task in reading, deriving and scoring them."""

import gc
import hashlib
import logging
import os
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from statistics import fmean
from typing import Any, ClassVar, Generic, Self, TypeVar

import numpy as np

from lveg.corpus import hints
from lveg.corpus.findings import Findings
from lveg.corpus.tagged import Tagged
from lveg.corpus.tree import Tree, from_flat, to_flat
from lveg.download.cache import credit_for
from lveg.errors import InputError
from lveg.forest.query import Query
from lveg.formats.format import ReadOptions, TreeFormat
from lveg.formats.lines import Source, name_of, paths_of
from lveg.formats.reading import detect_format, read_tagged, read_treebank
from lveg.grammar.binarize import Production, Step, binarize, chain_tags
from lveg.grammar.grammar import Derivation, Grammar
from lveg.metrics import brackets, label_accuracy, tags
from lveg.metrics.parameters import COLLINS, PENN_PUNCTUATION, Parameters
from lveg.models.inference.parsing import ParsePipeline
from lveg.models.inference.pipeline import Pipeline
from lveg.models.inference.results import ParseOptions
from lveg.models.inference.tagging import TagPipeline
from lveg.settings.sections import DataSettings, Settings

Item = TypeVar("Item")

_MOST_HELD_OUT = 2000

_log = logging.getLogger("lveg")


@contextmanager
def _no_garbage_collection() -> Iterator[None]:
    """Trees have no cycles, and searching millions of new nodes for some would take as long as making them."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def names_of(source: Source) -> list[str]:
    """As a run records them: without their folders."""
    return [os.path.basename(os.path.normpath(path)) for path in paths_of(source)]


class Dataset(ABC, Generic[Item]):
    headline: ClassVar[str]  # the score that chooses the best epoch
    pipeline: ClassVar[type[Pipeline]]

    def __init__(self, train: list[Item], dev: list[Item], data: DataSettings = DataSettings()) -> None:  # noqa: B008
        self.train = train
        self.dev = dev
        self.data = data
        self.taught: list[Item] = []  # more to train on, with a teacher's labels
        self.record: dict[str, Any] = {}  # for "train" and "dev": the files, how they were read, sizes and a digest

    @classmethod
    @abstractmethod
    def read_items(cls, source: Source, options: ReadOptions) -> list[Item]: ...

    @classmethod
    @abstractmethod
    def labelled(cls, pipeline: Any, batch: Sequence[Sequence[str]]) -> Iterator[tuple[Any, float]]:
        """The pipeline's answers as data for JSON, each with the mean posterior of its parts, and no fallback."""

    @abstractmethod
    def from_data(self, data: Any) -> Item:
        """One of those answers."""

    @abstractmethod
    def tagged(self, item: Item) -> Tagged: ...

    @abstractmethod
    def words(self, item: Item) -> list[str]: ...

    @abstractmethod
    def steps(self, item: Item) -> list[Step]: ...

    @abstractmethod
    def compare(self, item: Item, guess: Any) -> Any:
        """With the pipeline's answer."""

    @abstractmethod
    def summarize(self, comparisons: Sequence[Any]) -> dict[str, float]: ...

    @abstractmethod
    def confidences(self, pipeline: Any, batch: Sequence[Item]) -> Iterator[tuple[float, bool]]:
        """Each constituent or tag of the pipeline's answers: its posterior, and whether it is right."""

    @abstractmethod
    def show(self, answer: Any) -> str:
        """An item, or one of the pipeline's answers, on one line."""

    @abstractmethod
    def digested(self, item: Item) -> str:
        """What the digest covers. A stored run resumes only if this stays as it is."""

    def guesses(self, pipeline: Any, batch: Sequence[Item]) -> Iterator[Any]:
        return pipeline.predict([self.words(item) for item in batch])

    def show_whole(self, item: Item) -> str:
        """With its words."""
        return self.show(item)

    def warn_of_misreading(self) -> None:
        """If the labels or the tags are not what the settings take them for."""

    def root_label(self) -> str:
        return ""

    def dev_alone(self) -> Self:
        return type(self)([], self.dev, self.data)

    @_no_garbage_collection()
    def derive(self, settings: Settings, earlier: Grammar | None = None) -> tuple[Grammar, list[Derivation]]:
        """Read the grammar off all the training sentences, and number those that are short enough to train on.

        It extends the `earlier` one. Beside taught sentences the others are repeated, but the grammar counts them once.
        """
        items = self.train + self.taught
        sentences = [self.words(item) for item in items]
        shared: dict[Production, Production] = {}  # a treebank has millions of steps and only thousands of productions
        trees = []
        for item in items:
            trees.append([Step(shared.setdefault(rule, rule), start, end) for rule, start, end in self.steps(item)])
        grammar = Grammar.count(sentences, trees, settings.lexicon, self.root_label(), earlier)
        limit = settings.data.max_length
        derivations = []
        for words, steps in zip(sentences, trees, strict=True):
            if len(words) <= limit and (derivation := grammar.number(words, steps)):
                derivations.append(derivation)
        if longer := len(trees) - len(derivations):
            message = "%d sentences longer than data.max_length, %d, count toward the treebank grammar only"
            _log.info(message, longer, limit)
        if self.taught:
            derivations += derivations[: len(self.train) - longer] * (settings.data.gold_repeats - 1)
        return grammar, derivations

    def describe(self, source: Source, items: list[Item], findings: Findings) -> dict[str, Any]:
        text = "\n".join(map(self.digested, items))
        credit = credit_for(paths_of(source))
        return ({"credit": credit} if credit else {}) | {
            "files": names_of(source),
            "sentences": len(items),
            "words": sum(len(self.words(item)) for item in items),
            "sha256": hashlib.sha256(text.encode(errors="surrogatepass")).hexdigest(),
            "reading": findings.record(),
        }


class Treebank(Dataset[Tree]):
    headline = "f1"
    pipeline = ParsePipeline

    @classmethod
    def read_items(cls, source: Source, options: ReadOptions) -> list[Tree]:
        try:
            return list(read_treebank(source, options))
        except InputError:
            if issubclass(detect_format(source, options), TreeFormat):
                raise
        raise InputError("a parser needs bracketed trees, and this is tagged text", name_of(source))

    @classmethod
    def labelled(cls, pipeline: ParsePipeline, batch: Sequence[Sequence[str]]) -> Iterator[tuple[Any, float]]:
        for [parse] in pipeline.parse_batch([Query(words) for words in batch], ParseOptions(constituents=True)):
            if not parse.fallback:
                yield to_flat(parse.tree), fmean([own.posterior for own in parse.constituents] or [1])

    def from_data(self, data: Any) -> Tree:
        return from_flat(data)

    def tagged(self, item: Tree) -> Tagged:
        return Tagged(words=item.words(), tags=item.tags())

    def words(self, item: Tree) -> list[str]:
        return item.words()

    def steps(self, item: Tree) -> list[Step]:
        return binarize(item)

    def compare(self, item: Tree, guess: Tree) -> Any:
        return brackets.compare(item, guess, self._parameters)

    def summarize(self, comparisons: Sequence[Any]) -> dict[str, float]:
        return brackets.summarize(comparisons)

    def confidences(self, pipeline: ParsePipeline, batch: Sequence[Tree]) -> Iterator[tuple[float, bool]]:
        found = pipeline.parse_batch(list(map(self.query, batch)), ParseOptions(constituents=True))
        for gold, [parse] in zip(batch, found, strict=True):
            if not parse.fallback:
                right = set(gold.spans()[1:])
                for label, start, end, posterior in parse.constituents:
                    yield posterior, (label, start, end) in right

    def query(self, item: Tree) -> Query:
        return Query(item.words())

    def show(self, answer: Tree) -> str:
        return str(answer)

    def digested(self, item: Tree) -> str:
        return str(item)

    def root_label(self) -> str:
        [(label, _)] = Counter(tree.label for tree in self.train).most_common(1)
        return label

    def warn_of_misreading(self) -> None:
        if not self.data.function_separator:
            hints.warn_of_function_tags(self.train[: hints.TREES_JUDGED])
        if not self.data.punctuation:
            dev = map(self.tagged, self.dev[: hints.TREES_JUDGED])
            hints.warn_of_punctuation(dev, PENN_PUNCTUATION, "dev", "data.punctuation=")

    @cached_property
    def _parameters(self) -> Parameters:
        """The first reading learned function tags and did not score them."""
        data = self.data
        return replace(
            COLLINS.with_punctuation(data.punctuation), function_tags=data.function_tags and data.reading > 1
        )


class GivenBrackets(Treebank):
    """Only the labels are to be chosen."""

    headline = "nodes"

    def query(self, item: Tree) -> Query:
        return Query(item.words(), shape=item)

    def guesses(self, pipeline: ParsePipeline, batch: Sequence[Tree]) -> Iterator[Tree]:
        return (parse.tree for parse in pipeline.best_parses(map(self.query, batch), ParseOptions()))

    def compare(self, item: Tree, guess: Tree) -> Any:
        return label_accuracy.compare(item, guess)

    def summarize(self, comparisons: Sequence[Any]) -> dict[str, float]:
        return label_accuracy.summarize(comparisons)

    def warn_of_misreading(self) -> None:
        """Punctuation counts as any word does."""


class TaggedCorpus(Dataset[Tagged]):
    headline = "accuracy"
    pipeline = TagPipeline

    @classmethod
    def read_items(cls, source: Source, options: ReadOptions) -> list[Tagged]:
        return list(read_tagged(source, options))

    @classmethod
    def labelled(cls, pipeline: TagPipeline, batch: Sequence[Sequence[str]]) -> Iterator[tuple[Any, float]]:
        for words, tagging in zip(batch, pipeline.tag_batch(batch), strict=True):
            yield list(zip(words, tagging.tags, strict=True)), fmean(tagging.posteriors)

    def from_data(self, data: Any) -> Tagged:
        return Tagged(words=[word for word, _ in data], tags=[tag for _, tag in data])

    def tagged(self, item: Tagged) -> Tagged:
        return item

    def show_whole(self, item: Tagged) -> str:
        return " ".join(f"{word}/{tag}" for word, tag in zip(*item, strict=True))

    def words(self, item: Tagged) -> list[str]:
        return item.words

    def steps(self, item: Tagged) -> list[Step]:
        return chain_tags(item.tags)

    def compare(self, item: Tagged, guess: list[str]) -> tags.Comparison:
        return tags.compare(item, guess)

    def summarize(self, comparisons: Sequence[tags.Comparison]) -> dict[str, float]:
        return tags.summarize(comparisons)

    def confidences(self, pipeline: TagPipeline, batch: Sequence[Tagged]) -> Iterator[tuple[float, bool]]:
        for gold, guess in zip(batch, pipeline.tag_batch([sentence.words for sentence in batch]), strict=True):
            for right_tag, tag, posterior in zip(gold.tags, guess.tags, guess.posteriors, strict=True):
                yield posterior, tag == right_tag

    def show(self, answer: Tagged | list[str]) -> str:
        return " ".join(answer.tags if isinstance(answer, Tagged) else answer)

    def digested(self, item: Tagged) -> str:
        return f"Tagged(words={item.words!r}, tags={item.tags!r})"


@_no_garbage_collection()
def read_dataset(train: Source, dev: Source | None, settings: Settings) -> Dataset:
    """With no `dev`, a part of `train` stands in for it."""
    kind: type[Dataset] = TaggedCorpus
    if settings.task == "parse":
        kind = GivenBrackets if settings.forest.keep_brackets else Treebank

    def read(source: Source, findings: Findings) -> list[Any]:
        options = ReadOptions(data=settings.data, is_held=True, settings=settings, findings=findings)
        items = kind.read_items(source, options)
        if not items:
            raise InputError("no sentences found", name_of(source))
        return items

    train_findings = Findings()
    train_items = read(train, train_findings)
    dev_findings = Findings(lemmas=train_findings.lemmas)
    if dev is not None:
        dev_items = read(dev, dev_findings)
    elif len(train_items) < 2:
        raise InputError("one sentence cannot be split into training and dev data: give --dev", name_of(train))
    else:
        train_items, dev_items = _hold_out(train_items, settings.data.held_out)
    dataset = kind(train_items, dev_items, settings.data)
    limit = settings.data.max_length
    if all(len(dataset.words(item)) > limit for item in train_items):
        raise InputError(f"every sentence is longer than data.max_length, {limit}", name_of(train))
    train_findings.report(name_of(train))
    if dev is not None:
        dev_findings.report(name_of(dev))
    dataset.record = {
        "train": dataset.describe(train, train_items, train_findings),
        "dev": dataset.describe(train if dev is None else dev, dev_items, dev_findings),
    }
    return dataset


def _hold_out(items: list[Item], share: float) -> tuple[list[Item], list[Item]]:
    """The same sentences for any seed."""
    count = min(max(1, round(len(items) * share)), _MOST_HELD_OUT)
    chosen = set(np.random.default_rng(0).permutation(len(items))[:count].tolist())
    _log.warning("no dev data given: holding out %d of the %d training sentences", count, len(items))
    kept = [item for i, item in enumerate(items) if i not in chosen]
    return kept, [items[i] for i in sorted(chosen)]
