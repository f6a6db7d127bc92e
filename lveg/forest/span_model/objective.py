"""The span model in training: its batches and its rates. Only its loss needs torch."""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from lveg.forest.learned import Draw, Learned, Objective
from lveg.forest.span_model import tables
from lveg.forest.span_model.labels import LabelSet
from lveg.forest.span_model.settings import SpanSettings
from lveg.grammar.grammar import Derivation, Grammar
from lveg.native.adam import AdamSettings
from lveg.native.table import Gradient, Table
from lveg.networks import tuned
from lveg.settings.sections import Settings

if TYPE_CHECKING:
    from lveg.forest.span_model.loss import SpanLoss

_USUAL_WORDS = 170_000


def epochs_for(words: int, settings: SpanSettings) -> int:
    """Unless they are fixed, a treebank of a quarter of the usual size gets twice the usual epochs."""
    scale = min(max(math.sqrt(_USUAL_WORDS / words), 0.8), 8)
    return settings.epochs or max(round(settings.usual_epochs * scale), settings.min_epochs)


class SpanObjective(Objective):
    def __init__(self, grammar: Grammar, settings: Settings, derivations: Sequence[Derivation], start: Learned) -> None:
        self._grammar = grammar
        self._all_settings = settings
        self._settings = settings.of(SpanSettings)
        self._derivations = derivations
        self._fixed = start._replace(values={})
        rate = self._settings.learning_rate
        self.adam = {
            "embeddings": AdamSettings(learning_rate=2 * rate, epsilon=1e-6, beta2=0.95),
            "tensors": AdamSettings(learning_rate=rate, epsilon=1e-6, beta2=0.95),
            tuned.ENCODER: tuned.adam_at(self._settings.transformer_rate),
        }
        self.epochs = epochs_for(sum(len(derivation.words) for derivation in derivations), self._settings)

    def blank_tables(self) -> dict[str, Table]:
        metadata = self._fixed.metadata
        return tables.blank(metadata, tables.sizes_of(metadata, LabelSet.of(self._grammar), self._settings))

    def batches(self, random: np.random.Generator) -> list[list[int]]:
        """Each has sentences of one length, so that nothing is padded."""
        by_length = defaultdict(list)
        for sentence in random.permutation(len(self._derivations)).tolist():
            by_length[len(self._derivations[sentence].words)].append(sentence)
        batches = []
        for length, sentences in sorted(by_length.items()):
            count = min(math.ceil(length * len(sentences) / self._settings.batch_words), len(sentences))
            batches += [sentences[i::count] for i in range(count)]
        return [batches[i] for i in random.permutation(len(batches))]

    def loss(
        self, tables: dict[str, Table], sentences: Sequence[int], draw: Draw, gradients: dict[str, Gradient]
    ) -> float:
        return self._loss(tables, [self._derivations[sentence] for sentence in sentences], draw, gradients)

    @cached_property
    def _loss(self) -> "SpanLoss":
        from lveg.forest.span_model.loss import SpanLoss

        return SpanLoss(self._grammar, self._all_settings, self._fixed)
