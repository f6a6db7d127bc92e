"""The training corpus is read once, as a stream. It is counted as it passes, and numbered into shards on disk."""

import hashlib
import logging
import os
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain
from random import Random
from typing import Any, NamedTuple

import numpy as np

from lveg.corpus.findings import Findings
from lveg.corpus.outline import Outline
from lveg.corpus.written import Written
from lveg.download.cache import credit_for
from lveg.errors import InputError
from lveg.formats.format import ReadOptions
from lveg.formats.lines import Source, name_of, paths_of
from lveg.grammar.grammar import Derivation, Grammar
from lveg.limits import MAX_TAGS
from lveg.models.model import Model
from lveg.models.stage import wanted_stages
from lveg.settings.sections import Settings
from lveg.training.full_corpus import FullCorpus
from lveg.training.given_model import GivenModel
from lveg.training.shards import Shards
from lveg.training.tally import CountedPart, Tally
from lveg.training.tasks import Entry, SpanTask, Task, task_of
from lveg.training.testing import TestData
from lveg.training.written_corpus import WrittenCorpus

_MOST_HELD_OUT = 2000
_SAMPLE_SIZE = 1000

_log = logging.getLogger("lveg")


class Corpus:
    """Of the training sentences, only their counts and a sample stay in memory. Dev stays whole."""

    def __init__(self, task: Task, train: Iterable[Any], dev: Sequence[Any] = ()) -> None:
        """The items of `train` and `dev` are trees or tagged sentences, as the task has them."""
        self.task = task
        self.dev = dev
        self.sample: list[Any] = []  # the first training items
        self.record: dict[str, Any] = {}  # for "train" and "dev": the files, how they were read, sizes and a digest
        self.written = WrittenCorpus()
        self.full = FullCorpus()
        self.tally = Tally()
        self._roots: Counter[str] = Counter()
        # The styles are the same for any seed.
        self._gold = Shards(self.tally.count(task, map(self._noted, train), Random(0)), _length)
        self._taught: Shards[Derivation] = Shards([])
        self.task = task.suited_to({own.parent.label for own in self.tally.trees.numbers if not own.children})

    @property
    def lengths(self) -> np.ndarray:
        """This has the number of words in each training sentence, apart from any taught ones."""
        return self._gold.sizes

    def teach(self, parts: Iterable[CountedPart]) -> None:
        """Add a teacher's labelled sentences, which may be done only once."""
        self._taught = Shards(chain.from_iterable(map(self.tally.absorb, parts)), _length)

    def numbered(self, settings: Settings, earlier: Model | None = None) -> "TrainingData":
        """Make the grammar of all the training sentences, and number those that are short enough to train on.

        The grammar extends that of an `earlier` model. Beside taught sentences the others are repeated, but the
        grammar counts them once.
        """
        [(root, _)] = self._roots.most_common(1)
        lexicon = settings.lexicon
        if isinstance(self.task, SpanTask):  # each pair of tags needs a rule of its own, which is legal or not
            lexicon = replace(lexicon, dense_tags=MAX_TAGS)
        grammar = Grammar.of(self.tally.trees, lexicon, root, earlier.grammar if earlier else None)
        limit = settings.data.max_length
        if longer := np.count_nonzero(self.lengths > limit):
            message = "%d sentences longer than data.max_length, %d, count toward the treebank grammar only"
            _log.info(message, longer, limit)
        repeats = settings.data.gold_repeats - 1 if self._taught else 0
        trees = (tree for tree in chain(self._gold, self._taught, *[self._gold] * repeats) if _length(tree) <= limit)
        derivations = Shards(grammar.renumber(self.tally.trees, trees), _length)
        return TrainingData(corpus=self, grammar=grammar, derivations=derivations, earlier=earlier)

    def _noted(self, item: Any) -> Any:
        self._roots[self.task.root_label(item)] += 1
        if len(self.sample) < _SAMPLE_SIZE:
            self.sample.append(item)
        return item


class TrainingData(NamedTuple):
    """This is all that a stage may learn from."""

    corpus: Corpus
    grammar: Grammar
    derivations: Shards[Derivation]
    earlier: Model | None  # the model that is being adapted, whose grammar this one extends
    lender: GivenModel | None = None  # the model whose tokenizer this one is to keep

    @property
    def sentences(self) -> Iterable[Sequence[str]]:
        """These are the words of the derivations. They can be read any number of times."""
        return _Words(self.derivations)


class _Words:
    def __init__(self, derivations: Shards[Derivation]) -> None:
        self._derivations = derivations

    def __iter__(self) -> Iterator[Sequence[str]]:
        return (derivation.words for derivation in self._derivations)


def _length(derivation: Derivation) -> int:
    return len(derivation.words)


def names_of(source: Source) -> list[str]:
    """Return the names of the source's files as a run records them, which is without their folders."""
    return [os.path.basename(os.path.normpath(path)) for path in paths_of(source)]


def read_corpus(train: Source, dev: Source | None, settings: Settings) -> Corpus:
    """Read the files of a run. With no `dev`, a part of `train` stands in for it, which takes one more reading."""
    task = task_of(settings)
    fields = {stage.writes for stage in wanted_stages(settings)}
    options = ReadOptions(data=settings.data, is_held=True, settings=settings, with_full_trees="outlines" in fields)
    written = WrittenCorpus()
    full = FullCorpus()

    def read(source: Source, findings: Findings) -> Iterator[Entry]:
        entries = task.read(source, replace(options, findings=findings, leaves={}))
        if (first := next(entries, None)) is None:
            raise InputError("no sentences found", name_of(source))
        return chain([first], entries)

    def item_of(entry: Entry, description: "_Description", is_dev: bool) -> Any:
        """Describe the entry, and keep whatever a stage learns from besides its item."""
        description.add(entry.item)
        if "tokens" in fields:
            description.add_text(entry.written)
            (written.dev.append if is_dev else written.add)(entry.written)
        if entry.full_tree:
            outline = Outline.of_syntax(entry.full_tree)
            description.add_annotation(outline)
            if is_dev:
                full.dev.append(outline)
            else:
                full.add(outline, entry.item)
        return entry.item

    of_train = _Description(task, train, Findings())
    held_out: list[Any] = []
    items = read(train, of_train.findings)
    if dev is None:
        count = sum(1 for _ in read(train, Findings()))
        if count < 2:
            raise InputError("one sentence cannot be split into training and dev data: give --dev", name_of(train))
        items = _holding_out(items, count, settings.data.held_out, held_out)
    corpus = Corpus(task, (item_of(entry, of_train, is_dev=False) for entry in items))
    written.train.close()
    full.train.close()
    corpus.written = written
    corpus.full = full
    of_dev = _Description(task, train if dev is None else dev, Findings(lemmas=of_train.findings.lemmas))
    dev_entries = held_out if dev is None else read(dev, of_dev.findings)
    corpus.dev = [item_of(entry, of_dev, is_dev=True) for entry in dev_entries]
    if corpus.lengths.min() > settings.data.max_length:
        raise InputError(f"every sentence is longer than data.max_length, {settings.data.max_length}", name_of(train))
    dev_words = sum(len(task.words(item)) for item in corpus.dev)
    corpus.record = {"train": of_train.reported(int(corpus.lengths.sum())), "dev": of_dev.reported(dev_words)}
    return corpus


def read_test(source: Source, corpus: Corpus) -> TestData:
    """Read test data as the corpus's dev was read."""
    task = corpus.task
    description = _Description(task, source, Findings(lemmas=corpus.record["train"]["reading"]["lemmas"]))
    options = ReadOptions(data=task.data, is_held=True, findings=description.findings)
    items = [entry.item for entry in task.read(source, options)]
    if not items:
        raise InputError("no sentences found", name_of(source))
    for item in items:
        description.add(item)
    return TestData(items=items, record=description.reported(sum(len(task.words(item)) for item in items)))


def _holding_out(items: Iterable[Any], count: int, fraction: float, held_out: list[Any]) -> Iterator[Any]:
    """Yield the items that are not moved to `held_out`. Those are the same for any seed."""
    wanted = min(max(1, round(count * fraction)), _MOST_HELD_OUT)
    chosen = set(np.random.default_rng(0).permutation(count)[:wanted].tolist())
    _log.warning("no dev data given: holding out %d of the %d training sentences", wanted, count)
    for number, item in enumerate(items):
        if number in chosen:
            held_out.append(item)
        else:
            yield item


class _Description:
    """A run records the size and the digest of its data, and resumes only on data with the same digest."""

    def __init__(self, task: Task, source: Source, findings: Findings) -> None:
        self.findings = findings
        self._task = task
        self._source = source
        self._digest = hashlib.sha256()
        self._sentences = 0

    def add(self, item: Any) -> None:
        separator = "\n" if self._sentences else ""
        self._update(separator + self._task.digested(item))
        self._sentences += 1

    def add_text(self, written: Written) -> None:
        if written.spaces or written.expansions:
            self._update(f"{written.opens_paragraph} {written.text}")

    def add_annotation(self, outline: Outline) -> None:
        extras = [f"{phrase} {position} {tree}" for phrase, position, tree in outline.extras]
        self._update(" ".join([*outline.labels, *outline.tags, *extras]))

    def _update(self, text: str) -> None:
        self._digest.update(text.encode(errors="surrogatepass"))

    def reported(self, words: int) -> dict[str, Any]:
        """Log what the reader found, and return the record."""
        self.findings.report(name_of(self._source))
        credit = credit_for(paths_of(self._source))
        return ({"credit": credit} if credit else {}) | {
            "files": names_of(self._source),
            "sentences": self._sentences,
            "words": words,
            "sha256": self._digest.hexdigest(),
            "reading": self.findings.record(),
        }
