"""The span model's loss: the CRF's on the gold spans, and a softmax's on each one's symbol and on its chain."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import cross_entropy

from lveg.forest.learned import Draw, Learned
from lveg.forest.span_model.crf import batch_marginals
from lveg.forest.span_model.inputs import InputMaker
from lveg.forest.span_model.labels import NO_CHAIN, LabelSet
from lveg.forest.span_model.settings import SpanSettings
from lveg.forest.span_model.tables import sizes_of
from lveg.grammar.grammar import Derivation, Grammar
from lveg.native.table import Gradient, Table
from lveg.networks.settings import NetworkSettings
from lveg.networks.spans.parameters import views_of
from lveg.networks.spans.twin import Twin
from lveg.networks.tuned import ENCODER
from lveg.networks.tuned_encoder import EncoderPass, TunedEncoder, open_encoder
from lveg.networks.vocabulary import UNKNOWN
from lveg.settings.sections import Settings


class _GoldSpans(NamedTuple):
    sentence: np.ndarray  # within the batch
    start: np.ndarray
    end: np.ndarray
    symbol: np.ndarray  # the lower one
    chain_class: np.ndarray


@contextmanager
def _on_one_thread() -> Iterator[None]:
    """A step is too small to share, and threads that wait for a busy core make it many times slower."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


class SpanLoss:
    def __init__(self, grammar: Grammar, settings: Settings, fixed: Learned) -> None:
        """`fixed` has the metadata and the constants."""
        self._settings = settings.of(SpanSettings)
        self._device = settings.chart.device
        self._bfloat16 = settings.of(NetworkSettings).bfloat16
        self._fixed = fixed
        self._labels = LabelSet.of(grammar)
        self._inputs = InputMaker(grammar, fixed.metadata)
        self._sizes = sizes_of(fixed.metadata, self._labels, self._settings)
        self._encoder: TunedEncoder | None = None

    @_on_one_thread()
    def __call__(
        self, tables: dict[str, Table], derivations: Sequence[Derivation], draw: Draw, gradients: dict[str, Gradient]
    ) -> float:
        """As `Objective.loss`, for sentences of one length."""
        length = len(derivations[0].words)
        inputs = self._inputs.for_training(derivations)
        is_dropped = draw(length, np.float64) < self._settings.word_dropout
        inputs.features[is_dropped.ravel(), 0] = UNKNOWN
        layout = (len(derivations), length, -1)

        twin = Twin(views_of(tables, self._sizes), self._sizes, self._device)
        embedded = twin.look_up(inputs.features.reshape(layout))
        encoded = self._encode(tables[ENCODER], derivations, draw) if ENCODER in tables else None
        pretrained = twin.put(encoded.vectors.reshape(layout)) if encoded else None
        leaves = [leaf.requires_grad_() for leaf in (embedded, *twin.tensors.values(), pretrained) if leaf is not None]
        with torch.enable_grad():
            beliefs = twin.put(inputs.beliefs.reshape(layout))
            heads = twin.heads(embedded, beliefs, pretrained, partial(self._drop, draw))
            gold = self._gold_spans(derivations)
            span_scores = twin.span_scores(heads)
            label_loss = self._label_loss(twin, heads, gold)

        scores = span_scores.detach().cpu().numpy()
        log_z, by_score = batch_marginals(scores)
        by_score[gold.sentence, gold.start, gold.end] -= 1
        span_loss = log_z - float(scores[gold.sentence, gold.start, gold.end].sum())
        by_embedded, *by_tensor = torch.autograd.grad(
            [span_scores, label_loss], leaves, [twin.put(by_score), torch.ones_like(label_loss)]
        )

        if encoded:
            encoded.backward(by_tensor.pop().flatten(0, 1).cpu().numpy(), gradients[ENCODER])
        rows = inputs.features.ravel()
        by_embedding = torch.from_numpy(gradients["embeddings"].table.used).view(self._sizes.features, -1)
        by_embedding.index_add_(0, torch.from_numpy(rows), by_embedded.flatten(0, 2).cpu())
        gradients["embeddings"].touched[rows] = True
        for row, part in enumerate(by_tensor):
            gradients["tensors"].table.row(row)[:] += part.cpu().numpy().ravel()
        gradients["tensors"].touched[:] = True
        return span_loss + label_loss.item()

    def _encode(self, table: Table, derivations: Sequence[Derivation], draw: Draw) -> EncoderPass:
        if self._encoder is None or self._encoder.table is not table:
            metadata, constants = self._fixed.metadata[ENCODER], self._fixed.constants
            self._encoder = open_encoder(metadata, constants, table, self._device, bfloat16=self._bfloat16)
        seeds = (draw(1, np.float64)[:, 0] * 2**53).astype(np.int64)
        return self._encoder.forward([derivation.words for derivation in derivations], seeds.tolist())

    def _gold_spans(self, derivations: Sequence[Derivation]) -> _GoldSpans:
        """A chain's step follows that of its child."""
        rule, start, end = np.concatenate([derivation.steps for derivation in derivations]).T.astype(np.int64)
        sentence = np.repeat(np.arange(len(derivations)), [len(derivation.steps) for derivation in derivations])
        is_word = rule < 0
        production = np.maximum(rule, 0)
        chain_class = np.where(is_word, NO_CHAIN, self._labels.class_of_rule[production])
        is_lower = chain_class == NO_CHAIN
        return _GoldSpans(
            sentence=sentence[is_lower],
            start=start[is_lower],
            end=end[is_lower],
            symbol=np.where(is_word, -1 - rule, self._labels.rules.symbols[production, 0])[is_lower],
            chain_class=np.append(chain_class[1:], NO_CHAIN)[is_lower],
        )

    def _label_loss(self, twin: Twin, heads: Tensor, gold: _GoldSpans) -> Tensor:
        labels = self._labels
        first_post = gold.sentence * heads.shape[1]
        scores = twin.label_scores(heads, twin.put(first_post + gold.start), twin.put(first_post + gold.end))
        of_symbols, of_chains = scores.split([labels.symbols, labels.classes], 1)
        is_word = gold.end - gold.start == 1
        is_ruled_out = is_word[:, None] != (np.arange(labels.symbols) < labels.tags)
        of_symbols = of_symbols.masked_fill(twin.put(is_ruled_out), -math.inf)
        symbol_loss = cross_entropy(of_symbols, twin.put(gold.symbol), reduction="sum")
        return symbol_loss + cross_entropy(of_chains, twin.put(gold.chain_class), reduction="sum")

    def _drop(self, draw: Draw, states: Tensor) -> Tensor:
        """Each sentence drops the same units at all of its words (Gal and Ghahramani 2016)."""
        rate = self._settings.dropout
        is_kept = draw(states.shape[2], np.float32) >= rate
        return states * torch.from_numpy(is_kept / np.float32(1 - rate)).to(states.device)
