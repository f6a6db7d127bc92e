"""A task is all that differs between parsing and tagging in reading, deriving and scoring a corpus's items."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from statistics import fmean
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

from lveg.corpus import hints
from lveg.corpus.edit_scripts import kind_of_change
from lveg.corpus.schemes import SCHEMES, are_span_tags
from lveg.corpus.styles import without_last_word
from lveg.corpus.tagged import BETWEEN_CELLS, NO_VALUE, Tagged, features_of, part_of, tag_columns
from lveg.corpus.tree import Tree, from_flat, to_flat
from lveg.corpus.written import Written
from lveg.errors import InputError
from lveg.forest.query import Query
from lveg.formats.format import ReadOptions, TreeFormat
from lveg.formats.lines import Source, name_of
from lveg.formats.reading import detect_format, read_tagged_sentences, read_treebank_entries
from lveg.grammar.binarize import Step, binarize, chain_tags
from lveg.metrics import brackets, label_accuracy, tags
from lveg.metrics.parameters import COLLINS, PENN_PUNCTUATION, Parameters
from lveg.models.inference.parsing import ParsePipeline
from lveg.models.inference.pipeline import Pipeline
from lveg.models.inference.tagging import TagPipeline
from lveg.models.options import ParseOptions
from lveg.settings.sections import DataSettings, Settings

Item = TypeVar("Item")


class Entry(NamedTuple):
    """An entry is an item of a corpus, with whatever else some stages learn from."""

    item: Any
    written: Written
    full_tree: Tree | None = None  # if the options for reading ask for it


class Task(ABC, Generic[Item]):
    headline: ClassVar[str]  # the score that chooses the best epoch
    pipeline: ClassVar[type[Pipeline]]

    def __init__(self, data: DataSettings) -> None:
        self.data = data

    @abstractmethod
    def read(self, source: Source, options: ReadOptions) -> Iterator[Entry]: ...

    @abstractmethod
    def labelled(self, pipeline: Any, batch: Sequence[Sequence[str]]) -> Iterator[tuple[Any, float] | None]:
        """Yield each answer as data for JSON, with the mean posterior of its parts, and None for a fallback."""

    @abstractmethod
    def is_own_data(self, data: Any) -> bool:
        """Say whether an answer that `labelled` gave came from a task of this kind."""

    @abstractmethod
    def length_of_data(self, data: Any) -> int:
        """Count the words of an answer that `labelled` gave, which is far quicker than making its item."""

    @abstractmethod
    def from_data(self, data: Any) -> Item:
        """Make an item from one of the answers that `labelled` gave."""

    @abstractmethod
    def tagged(self, item: Item) -> Tagged: ...

    @abstractmethod
    def words(self, item: Item) -> list[str]: ...

    @abstractmethod
    def steps(self, item: Item) -> list[Step]: ...

    @abstractmethod
    def without_last_word(self, item: Item) -> Item: ...

    @abstractmethod
    def compare(self, item: Item, guess: Any) -> Any:
        """Compare an item with the pipeline's answer for it."""

    @abstractmethod
    def summarize(self, comparisons: Sequence[Any]) -> dict[str, float]: ...

    @abstractmethod
    def confidences(self, pipeline: Any, batch: Sequence[Item]) -> list[tuple[float, bool]]:
        """List the posterior of each constituent or tag in the pipeline's answers, and whether it is right."""

    @abstractmethod
    def show(self, answer: Any) -> str:
        """Write an item, or one of the pipeline's answers, on one line."""

    @abstractmethod
    def digested(self, item: Item) -> str:
        """Return the text that the corpus's digest covers. A stored run resumes only if this stays as it is."""

    def guesses(self, pipeline: Any, batch: Sequence[Item]) -> Iterator[Any]:
        return pipeline.predict([self.words(item) for item in batch])

    def show_whole(self, item: Item) -> str:
        """Write an item on one line, with its words."""
        return self.show(item)

    def warn_of_misreading(self, train: Sequence[Item], dev: Sequence[Item]) -> None:
        """Warn if the labels or the tags of these items are not what the settings take them for."""

    def root_label(self, item: Item) -> str:
        return ""

    def lemmas(self, item: Item) -> Iterable[tuple[str, str, str]]:
        """List the word, the grammar's tag and the lemma wherever the item has a lemma that is to be learned."""
        return ()

    def suited_to(self, tag_set: Iterable[str]) -> "Task":
        """Return the task for a corpus that has turned out to have these tags."""
        return self


class ParsingTask(Task[Tree]):
    headline = "f1"
    pipeline = ParsePipeline

    def read(self, source: Source, options: ReadOptions) -> Iterator[Entry]:
        try:
            for tree, _, _, full_tree in read_treebank_entries(source, options):
                if tree:
                    yield Entry(item=tree, written=Written(tokens=tree.words(), expansions={}), full_tree=full_tree)
        except InputError:
            if issubclass(detect_format(source, options), TreeFormat):
                raise
            raise InputError("a parser needs bracketed trees, and this is tagged text", name_of(source)) from None

    def labelled(self, pipeline: ParsePipeline, batch: Sequence[Sequence[str]]) -> Iterator[tuple[Any, float] | None]:
        for [parse] in pipeline.parse_batch([Query(words) for words in batch], ParseOptions(constituents=True)):
            confidence = fmean([own.posterior for own in parse.constituents] or [1])
            yield None if parse.fallback else (to_flat(parse.tree), confidence)

    def is_own_data(self, data: Any) -> bool:
        _, children_of_root = data[0]
        return isinstance(children_of_root, int)

    def length_of_data(self, data: Any) -> int:
        return sum(isinstance(below, str) for _, below in data)

    def from_data(self, data: Any) -> Tree:
        return from_flat(data)

    def tagged(self, item: Tree) -> Tagged:
        return Tagged(words=item.words(), tags=item.tags())

    def words(self, item: Tree) -> list[str]:
        return item.words()

    def steps(self, item: Tree) -> list[Step]:
        return binarize(item)

    def without_last_word(self, item: Tree) -> Tree:
        return without_last_word(item)

    def compare(self, item: Tree, guess: Tree) -> Any:
        return brackets.compare(item, guess, self._parameters)

    def summarize(self, comparisons: Sequence[Any]) -> dict[str, float]:
        return brackets.summarize(comparisons)

    def confidences(self, pipeline: ParsePipeline, batch: Sequence[Tree]) -> list[tuple[float, bool]]:
        found = pipeline.parse_batch(list(map(self.query, batch)), ParseOptions(constituents=True))
        pairs = []
        for gold, [parse] in zip(batch, found, strict=True):
            if not parse.fallback:
                right = set(gold.spans()[1:])
                pairs += [(own.posterior, (own.label, own.start, own.end) in right) for own in parse.constituents]
        return pairs

    def query(self, item: Tree) -> Query:
        return Query(item.words())

    def show(self, answer: Tree) -> str:
        return str(answer)

    def digested(self, item: Tree) -> str:
        return str(item)

    def root_label(self, item: Tree) -> str:
        return item.label

    def warn_of_misreading(self, train: Sequence[Tree], dev: Sequence[Tree]) -> None:
        if not self.data.function_separator:
            hints.warn_of_function_tags(train[: hints.TREES_JUDGED])
        if not self.data.punctuation:
            tagged = map(self.tagged, dev[: hints.TREES_JUDGED])
            hints.warn_of_punctuation(tagged, PENN_PUNCTUATION, "dev", "data.punctuation=")

    @cached_property
    def _parameters(self) -> Parameters:
        """Function tags are scored if they are learned, except under the first reading of corpora."""
        data = self.data
        return replace(
            COLLINS.with_punctuation(data.punctuation), function_tags=data.function_tags and data.reading > 1
        )


class LabellingTask(ParsingTask):
    """The brackets are given, and only their labels are to be chosen."""

    headline = "nodes"

    def query(self, item: Tree) -> Query:
        return Query(item.words(), shape=item)

    def guesses(self, pipeline: ParsePipeline, batch: Sequence[Tree]) -> Iterator[Tree]:
        return (parse.tree for parse in pipeline.best_parses(map(self.query, batch), ParseOptions()))

    def compare(self, item: Tree, guess: Tree) -> Any:
        return label_accuracy.compare(item, guess)

    def summarize(self, comparisons: Sequence[Any]) -> dict[str, float]:
        return label_accuracy.summarize(comparisons)

    def warn_of_misreading(self, train: Sequence[Tree], dev: Sequence[Tree]) -> None:
        """There is nothing to warn of, since punctuation counts as any word does."""


class TaggingTask(Task[Tagged]):
    headline = "accuracy"
    pipeline = TagPipeline

    def read(self, source: Source, options: ReadOptions) -> Iterator[Entry]:
        for sentence in read_tagged_sentences(source, options):
            yield Entry(item=Tagged(words=sentence.words, tags=sentence.tags or []), written=sentence.as_written())

    def labelled(self, pipeline: TagPipeline, batch: Sequence[Sequence[str]]) -> Iterator[tuple[Any, float]]:
        for words, tagging in zip(batch, pipeline.tag_batch(batch), strict=True):
            yield list(zip(words, tagging.tags, strict=True)), fmean(tagging.posteriors)

    def is_own_data(self, data: Any) -> bool:
        _, first_tag = data[0]
        return isinstance(first_tag, str)

    def length_of_data(self, data: Any) -> int:
        return len(data)

    def from_data(self, data: Any) -> Tagged:
        return Tagged(words=[word for word, _ in data], tags=[tag for _, tag in data])

    def tagged(self, item: Tagged) -> Tagged:
        """The grammar's tags have no lemmas. If there is nothing else to predict, they are kinds of edit."""
        if not self.data.has_lemmas:
            return item
        if len(self._columns) == 1:
            return item._replace(tags=list(map(kind_of_change, item.words, item.tags)))
        return item._replace(tags=[tag.rpartition(BETWEEN_CELLS)[0] for tag in item.tags])

    def lemmas(self, item: Tagged) -> Iterable[tuple[str, str, str]]:
        if not self.data.has_lemmas:
            return ()
        lemmas = [tag.rpartition(BETWEEN_CELLS)[2] for tag in item.tags]
        entries = zip(item.words, self.tagged(item).tags, lemmas, strict=True)
        return [(word, tag, lemma) for word, tag, lemma in entries if lemma != NO_VALUE or word == NO_VALUE]

    def show_whole(self, item: Tagged) -> str:
        return " ".join(f"{word}/{tag}" for word, tag in zip(*item, strict=True)).replace(BETWEEN_CELLS, "/")

    def words(self, item: Tagged) -> list[str]:
        return item.words

    def steps(self, item: Tagged) -> list[Step]:
        return chain_tags(self.tagged(item).tags)

    def without_last_word(self, item: Tagged) -> Tagged:
        return Tagged(words=part_of(item.words, slice(-1)), tags=item.tags[:-1])

    def compare(self, item: Tagged, guess: list[str]) -> tags.Comparison:
        return tags.compare(item, guess)

    def summarize(self, comparisons: Sequence[tags.Comparison]) -> dict[str, float]:
        return tags.summarize(comparisons, columns=self._columns)

    def confidences(self, pipeline: TagPipeline, batch: Sequence[Tagged]) -> list[tuple[float, bool]]:
        pairs: list[tuple[float, bool]] = []
        for gold, guess in zip(batch, pipeline.tag_batch([sentence.words for sentence in batch]), strict=True):
            pairs += zip(guess.posteriors, map(str.__eq__, gold.tags, guess.tags), strict=True)
        return pairs

    def show(self, answer: Tagged | list[str]) -> str:
        return " ".join(answer.tags if isinstance(answer, Tagged) else answer)

    def digested(self, item: Tagged) -> str:
        return f"Tagged(words={item.words!r}, tags={item.tags!r}){features_of(item.words) or ''}"

    def suited_to(self, tag_set: Iterable[str]) -> Task:
        if self.data.spans != "none" and are_span_tags(tag_set):
            return SpanTask(self.data)
        if self.data.spans in SCHEMES:
            raise InputError(f"data.spans is {self.data.spans}, but not all the tags are O or like B-X and I-X")
        return self

    @cached_property
    def _columns(self) -> list[str]:
        return tag_columns(self.data.column)


class SpanTask(TaggingTask):
    """The tags mark entities or chunks, and it is those that are scored."""

    headline = "span_f1"

    def summarize(self, comparisons: Sequence[tags.Comparison]) -> dict[str, float]:
        return tags.summarize(comparisons, with_spans=True, columns=self._columns)


def task_of(settings: Settings) -> Task:
    if settings.task == "tag":
        return TaggingTask(settings.data)
    return LabellingTask(settings.data) if settings.forest.keep_brackets else ParsingTask(settings.data)
