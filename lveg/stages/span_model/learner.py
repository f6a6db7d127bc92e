"""The span model learns by Adam on its own loss, before any forest is built. Only that loss needs torch."""

import math
from collections import defaultdict
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from lveg.native.adam import AdamSettings
from lveg.native.table import Gradient
from lveg.networks.encoder_data import ENCODER, Pretrained, adam_at, has_fixed_layers
from lveg.networks.settings import NetworkSettings
from lveg.networks.spans.parameters import initialize, views_of
from lveg.networks.vocabulary import collect_vocabulary, extend_vocabulary
from lveg.registry import LEARNERS
from lveg.settings.sections import Settings
from lveg.stages.span_model.settings import SpanSettings
from lveg.stages.span_model.stage import SpanModel
from lveg.training.corpus import TrainingData
from lveg.training.learner import Learner, Minibatch
from lveg.training.optimizer import ClippedAdam, Optimizer
from lveg.training.shards import Shards

if TYPE_CHECKING:
    from lveg.stages.span_model.loss import SpanLoss

_USUAL_WORDS = 170_000
_WORDS_WORTH_A_WORKER = 300
_RATE_POWER = 0.6  # of the number of replicas
_LARGEST_RATE_FACTOR = 4
_RANDOM_STREAM = 2**32  # apart from those of the members and of their epochs
_START, _ORDER, _DROPOUT = range(3)  # what the span model draws random numbers for


def epochs_for(words: int, settings: SpanSettings) -> int:
    """Unless the epochs are fixed, a treebank of a quarter of the usual size gets twice the usual number."""
    scale = min(max(math.sqrt(_USUAL_WORDS / words), 0.8), 8)
    return settings.epochs or max(round(settings.usual_epochs * scale), settings.min_epochs)


def _random(settings: Settings, *purpose: int) -> np.random.Generator:
    return np.random.default_rng([settings.train.seed, _RANDOM_STREAM, *purpose])


@LEARNERS.register("pruner")
class SpanLearner(Learner):
    """The span model's rate falls to zero, so its last epoch is kept, and no time goes into scoring it on dev."""

    can_be_averaged = True
    first_steps_alone = 200

    @classmethod
    def initial(cls, name: str, data: TrainingData, settings: Settings) -> SpanModel:
        spell = data.grammar.lexicon.spell
        sentences = map(data.grammar.lexicon.read, data.sentences)
        earlier = data.earlier.stage(name) if data.earlier else None
        start = Pretrained(metadata={}, constants={}, tables={})
        if earlier:
            metadata = extend_vocabulary(earlier.metadata, spell, sentences)
            start = Pretrained(metadata=metadata, constants=earlier.constants, tables={})
        elif cls.encoders(settings):
            from lveg.networks.encoder import fetch_encoder

            network = settings.of(NetworkSettings)
            start = fetch_encoder(
                network.transformer,
                layers=network.encoder_layers,
                fixed_layers=network.fixed_layers,
                spacing=network.spacing,
            )
        if not earlier:
            start.metadata["features"] = collect_vocabulary(spell, sentences)["features"]
        stage = SpanModel(data.grammar, settings, start.metadata, start.constants)
        stage.tables |= start.tables
        initialize(views_of(stage.tables, stage.sizes), _random(settings, _START))
        if earlier:
            stage.carry_over(earlier)
        return stage

    @classmethod
    def encoders(cls, settings: Settings) -> list[tuple[NetworkSettings, bool]]:
        return [(settings.of(NetworkSettings), True)] if settings.of(SpanSettings).transformer_rate else []

    @property
    def keeps_work(self) -> bool:  # type: ignore[override]
        """The worker that has a sentence keeps the states that the encoder's fixed layers give it."""
        return has_fixed_layers(self.stage.metadata)

    def optimizer(self, stage: SpanModel, examples: Shards, steps_per_pass: int) -> Optimizer:
        own = self.settings.of(SpanSettings)
        # Averaging takes the noise out of the replicas' steps, so those can be longer.
        rate = own.learning_rate * min(max(self.settings.train.replicas, 1) ** _RATE_POWER, _LARGEST_RATE_FACTOR)
        by_table = {
            "embeddings": AdamSettings(learning_rate=2 * rate, epsilon=1e-6, beta2=0.95),
            "tensors": AdamSettings(learning_rate=rate, epsilon=1e-6, beta2=0.95),
            ENCODER: adam_at(own.transformer_rate, stage.metadata),
        }
        epochs = epochs_for(int(examples.sizes.sum()), own)
        return ClippedAdam(stage, by_table, epochs, steps_per_pass, rate_key="spans.learning_rate")

    def shuffler(self, epoch: int, pass_number: int) -> np.random.Generator:
        return _random(self.settings, _ORDER, epoch)

    def batches(self, sizes: np.ndarray, random: np.random.Generator) -> list[np.ndarray]:
        """Deal the sentences into batches. Each has sentences of one length, so that nothing is padded."""
        by_length = defaultdict(list)
        for sentence in random.permutation(len(sizes)).tolist():
            by_length[int(sizes[sentence])].append(sentence)
        batches = []
        for length, sentences in sorted(by_length.items()):
            count = min(math.ceil(length * len(sentences) / self.settings.of(SpanSettings).batch_words), len(sentences))
            batches += [np.array(sentences[i::count]) for i in range(count)]
        return [batches[i] for i in random.permutation(len(batches))]

    def cost(self, sizes: np.ndarray) -> float:
        return float(sizes.sum()) / _WORDS_WORTH_A_WORKER

    def loss(self, batch: Minibatch, gradients: dict[str, Gradient]) -> dict[str, float]:
        random = _random(self.settings, _DROPOUT, batch.position.steps)

        def draw(count: int, dtype: type = np.float32) -> np.ndarray:
            """A sentence gets the same random numbers however its batch is split among workers."""
            return random.random((len(batch.is_own), count), dtype)[batch.is_own]

        return {"loss": self._loss(batch.examples, draw, gradients)}

    @cached_property
    def _loss(self) -> "SpanLoss":
        from lveg.stages.span_model.loss import SpanLoss

        return SpanLoss(self.stage)
