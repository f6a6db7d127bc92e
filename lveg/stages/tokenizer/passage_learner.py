"""The tokenizer and the expander learn alike: from passages of the corpus as it is written, or else not at all."""

import logging
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from operator import attrgetter
from random import Random
from typing import Any, ClassVar

import numpy as np

from lveg.corpus.split_words import rejoined
from lveg.corpus.styles import Style, drawn_styles
from lveg.corpus.written import Written
from lveg.metrics.rates import f1_scores
from lveg.models.model import Model
from lveg.models.stage import Stage
from lveg.native.adam import AdamSettings
from lveg.parallel.pool import Mapper
from lveg.registry import STAGES
from lveg.settings.sections import Settings
from lveg.stages.tokenizer.passages import Passage, as_raw_text, passages_of
from lveg.stages.tokenizer.settings import TokenizerSettings
from lveg.training.corpus import TrainingData
from lveg.training.learner import Learner, Minibatch
from lveg.training.optimizer import ClippedAdam, Optimizer
from lveg.training.shards import Shards
from lveg.training.written_corpus import WrittenCorpus

_TOKENS_IN_A_BATCH = 1500
_FEWEST_BATCHES = 40  # of an epoch, unless there are fewer passages
_USUAL_TOKENS = 60_000  # a corpus of a quarter as many gets twice the usual epochs
_FEWEST_EPOCHS, _MOST_EPOCHS = 3, 20
# Adam's epsilon by table. The ends of sentences are few and noisy, so there a rare feature is to move less.
_EPSILONS = {"tokens": 0.1, "sentences": 1.0, "rules": 0.1}

_log = logging.getLogger("lveg")


def raw_sentences(corpus: WrittenCorpus, sentences: Iterable[Written]) -> Iterator[Written]:
    """Yield sentences of the corpus as raw text would have them."""
    for sentence in sentences:
        if corpus.mark and not sentence.expansions:
            sentence = rejoined(sentence.tokens, corpus.mark)
        yield as_raw_text(sentence, is_unspaced=corpus.is_unspaced and not corpus.shows_raw_text)


def training_passages(corpus: WrittenCorpus) -> Iterator[Passage]:
    return passages_of(raw_sentences(corpus, corpus.train), len(corpus.train))


def source_of_tokenizer(data: TrainingData) -> Model | None:
    """Return the model that lends its tokenizer, or else the one that is being adapted if its tokenizer will do."""
    if data.lender:
        return data.lender.model
    written = data.corpus.written
    if data.earlier and (stages := data.earlier.writing("tokens")):
        return data.earlier if set(written.scripts[:1]) <= set(stages[0].metadata["scripts"]) else None
    return None if written.shows_raw_text or written.is_unspaced else data.earlier


def kept_from(source: Model, name: str, data: TrainingData, settings: Settings) -> Stage | None:
    """Copy the named stage of another model, if that has one. Its `origin` says that it is not to be trained."""
    if not any(stage.name == name for stage in source.stages):
        return None
    theirs = source.stage(name)
    lender = data.lender
    origin = lender.record["files"][0] if lender and lender.model is source else "the model that was adapted"
    stage = STAGES[name].blank(data.grammar, settings, theirs.metadata | {"origin": origin}, theirs.constants)
    return stage.with_values({key: table.used for key, table in theirs.tables.items()})


class PassageLearner(Learner):
    """The rate falls to zero, so the last epoch is kept, and dev is scored only once."""

    usual_epochs: ClassVar[int]

    def examples(self, data: TrainingData) -> Shards:
        passages = () if self.stage.metadata["origin"] else training_passages(data.corpus.written)
        return Shards(map(self.prepared, passages), attrgetter("size"))

    def prepared(self, passage: Passage) -> Any:
        """Return the passage as an example, which has its `size` in tokens."""
        return passage

    def optimizer(self, stage: Stage, examples: Shards, steps_per_pass: int) -> Optimizer:
        if not steps_per_pass:
            return Optimizer(stage)
        own = self.settings.of(TokenizerSettings)
        adam = {name: AdamSettings(learning_rate=own.learning_rate, epsilon=_EPSILONS[name]) for name in stage.tables}
        by_size = round(self.usual_epochs * math.sqrt(_USUAL_TOKENS / examples.sizes.sum()))
        epochs = own.epochs or min(max(by_size, _FEWEST_EPOCHS), _MOST_EPOCHS)
        return ClippedAdam(stage, adam, epochs, steps_per_pass, rate_key="tokenizer.learning_rate")

    def batches(self, sizes: np.ndarray, random: np.random.Generator) -> list[np.ndarray]:
        count = max(math.ceil(sizes.sum() / _TOKENS_IN_A_BATCH), _FEWEST_BATCHES)
        return np.array_split(random.permutation(len(sizes)), min(count, len(sizes)))

    def cost(self, sizes: np.ndarray) -> float:
        return float(sizes.sum()) / _TOKENS_IN_A_BATCH

    def styled(self, batch: Minibatch) -> Iterator[tuple[Any, Style, Random]]:
        """Yield each passage with its style for this epoch, and more random numbers. No worker has a say in those."""
        fraction = self.settings.of(TokenizerSettings).restyle
        for number, passage in zip(batch.numbers.tolist(), batch.examples, strict=True):
            random = Random(f"{self.settings.train.seed} {batch.position.epoch} {number}")
            yield passage, next(drawn_styles(fraction, random)), random

    def finish(self, model: Model, data: TrainingData, pool: Mapper) -> Model:
        """Score the trained stage on dev, and record that."""
        stage = model.stage(self.name)
        written = data.corpus.written
        shows_too_little = written.shows_raw_text and not any(sentence.spaces for sentence in written.dev)
        if stage.metadata["origin"] or shows_too_little:
            return model
        counts = self.matches(stage, [sentence for sentence in raw_sentences(written, written.dev) if sentence.tokens])
        scores = {name: f1_scores(*own)["f1"] for name, own in counts.items() if any(own)}
        for name, score in scores.items():
            _log.info("%s: dev F1 of %s %.2f", self.name, name, score)
        return replace(model, record=model.record | {self.name: scores})

    def matches(self, stage: Any, dev: Sequence[Written]) -> dict[str, tuple[int, int, int]]:
        """Return the numbers of matched, gold and guessed things on dev, by the name of those things."""
        raise NotImplementedError
