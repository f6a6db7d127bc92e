"""A parser learns an annotator if its treebank has annotation that cleaning removes."""

import logging
import math
from dataclasses import replace
from itertools import islice
from operator import attrgetter
from random import Random

import numpy as np

from lveg.corpus.outline import Outline
from lveg.formats.format import label_cleaner
from lveg.metrics.annotation import score_outlines
from lveg.models.model import Model
from lveg.models.stage import Batch, Stage
from lveg.native.adam import AdamSettings
from lveg.native.table import Gradient
from lveg.parallel.pool import Mapper
from lveg.registry import LEARNERS
from lveg.settings.sections import Settings
from lveg.stages.annotator.antecedents import bind_traces
from lveg.stages.annotator.bundles import Bundler
from lveg.stages.annotator.counting import count_inventory
from lveg.stages.annotator.gaps import fill_gaps
from lveg.stages.annotator.labelling import label_nodes
from lveg.stages.annotator.network import CHOICE_SIZE, WIDTH, Network
from lveg.stages.annotator.nodes import linked
from lveg.stages.annotator.settings import AnnotatorSettings
from lveg.stages.annotator.stage import FEWEST_BITS, MOST_BITS, Annotator
from lveg.training.corpus import TrainingData
from lveg.training.learner import Learner, Minibatch
from lveg.training.optimizer import ClippedAdam, Optimizer
from lveg.training.shards import Shards

_TREES_IN_A_BUNDLE = 16
_WORDS_IN_A_BATCH = 2000
_FEWEST_BATCHES = 30  # of an epoch, unless there are fewer bundles
_USUAL_WORDS = 500_000  # a corpus of a sixteenth as many gets twice the usual epochs
_FEWEST_EPOCHS, _USUAL_EPOCHS, _MOST_EPOCHS = 3, 6, 30
_EPSILON = 1.0  # Adam's, which is large so that a rare feature moves less
_SPREAD_OF_CHOICES = 0.15  # at the start

_log = logging.getLogger("lveg")


@LEARNERS.register("annotator")
class AnnotatorLearner(Learner):
    """It learns from the treebank's own brackets. The rate falls to zero, so the last epoch is kept."""

    @classmethod
    def initial(cls, name: str, data: TrainingData, settings: Settings) -> Stage | None:
        """An adapted model goes on from its annotator, and keeps that as it is if the new trees have no annotation."""
        earlier: Annotator | None = next(iter(data.earlier.writing("outlines")), None) if data.earlier else None
        full = data.corpus.full
        outlines = full.train if full.has_annotation else ()
        inventory = count_inventory(outlines, label_cleaner(settings.data), earlier.inventory if earlier else None)
        if inventory is None:
            return None
        bits = min(max(int(full.train.sizes.sum()).bit_length(), FEWEST_BITS), MOST_BITS)
        metadata = {"inventory": inventory._asdict(), "bits": earlier.metadata["bits"] if earlier else bits}
        stage = Annotator(data.grammar, settings, metadata, {})
        choices = stage.tables["choices"].used.reshape(-1, CHOICE_SIZE)
        random = np.random.default_rng(settings.train.seed)
        choices[:, :WIDTH] = random.normal(0, _SPREAD_OF_CHOICES, (len(choices), WIDTH))
        if earlier:
            stage.tables["features"].assign(earlier.tables["features"].used)
            rows = {choice: row for row, choice in enumerate(stage.inventory.choices)}
            kept = [rows[choice] for choice in earlier.inventory.choices]
            choices[kept] = earlier.tables["choices"].used.reshape(-1, CHOICE_SIZE)
        return stage

    def examples(self, data: TrainingData) -> Shards:
        full = data.corpus.full
        outlines = iter(full.train if full.has_annotation else ())
        size = min(_TREES_IN_A_BUNDLE, 1 + len(full.train) // _FEWEST_BATCHES)
        groups = iter(lambda: list(islice(outlines, size)), [])
        return Shards(map(Bundler(self.stage).bundle_of, groups), attrgetter("size"))

    def optimizer(self, stage: Stage, examples: Shards, steps_per_pass: int) -> Optimizer:
        if not steps_per_pass:
            return Optimizer(stage)
        own = self.settings.of(AnnotatorSettings)
        adam = dict.fromkeys(stage.tables, AdamSettings(learning_rate=own.learning_rate, epsilon=_EPSILON))
        by_size = round(_USUAL_EPOCHS * (_USUAL_WORDS / examples.sizes.sum()) ** 0.25)
        epochs = own.epochs or min(max(by_size, _FEWEST_EPOCHS), _MOST_EPOCHS)
        return ClippedAdam(stage, adam, epochs, steps_per_pass, rate_key="annotator.learning_rate")

    def batches(self, sizes: np.ndarray, random: np.random.Generator) -> list[np.ndarray]:
        count = max(math.ceil(sizes.sum() / _WORDS_IN_A_BATCH), _FEWEST_BATCHES)
        return np.array_split(random.permutation(len(sizes)), min(count, len(sizes)))

    def cost(self, sizes: np.ndarray) -> float:
        return float(sizes.sum()) / _WORDS_IN_A_BATCH

    def loss(self, batch: Minibatch, gradients: dict[str, Gradient]) -> dict[str, float]:
        """The first pass sees its own earlier decisions. The others see the gold ones, so that they agree with them."""
        stage: Annotator = self.stage
        network = Network.of(stage.tables, gradients, self.settings.of(AnnotatorSettings).dropout)
        for number, bundle in zip(batch.numbers.tolist(), batch.examples, strict=True):
            network.noise[0] = Random(f"{self.settings.train.seed} {batch.position.epoch} {number}").getrandbits(62)
            label_nodes(linked(bundle.cleaned), stage.choices, network, bundle.labellings)
            if stage.inventory.templates:
                nodes = linked(bundle.labelled)
                inserted = fill_gaps(nodes, bundle.labelled.roots, stage.choices, network, bundle.insertions)
                bind_traces(np.concatenate([nodes, inserted]), len(nodes), stage.choices, network, bundle.chains)
        return {"loss": float(network.loss[0])}

    def finish(self, model: Model, data: TrainingData, pool: Mapper) -> Model:
        """Score the trained stage on the brackets of dev, and record that."""
        stage: Annotator = model.stage(self.name)
        batch = Batch(queries=())
        batch.outlines = list(map(Outline.of, data.corpus.dev))
        stage.apply(batch)
        pairs = zip(data.corpus.full.dev, batch.outlines, strict=True)
        by_kind = score_outlines(pairs, self.settings.data.function_separator)
        scores = {name: own["f1"] for name, own in by_kind.items() if own["gold"]}
        for name, score in scores.items():
            _log.info("%s: on dev's own brackets, F1 of %s %.2f", self.name, name.replace("_", " "), score)
        return replace(model, record=model.record | {self.name: scores})
