"""The network as an anchor: its parameters in a table, and its scores on a forest's edges."""

from collections.abc import Sequence
from functools import cached_property
from typing import Self

import numpy as np
import torch
from torch import Tensor

from lveg.forest.forests import PASS, Forests
from lveg.grammar.grammar import Grammar
from lveg.settings import Settings
from lveg.weights.family import Anchor, Pace, Reading
from lveg.weights.network import pretrained
from lveg.weights.network.layers import Network, Tokens
from lveg.weights.network.vocabulary import UNKNOWN, Vocabulary, collect
from lveg.weights.table import Gradient, Table

# The loss ignores a constant added to all scores, so nothing else would stop them from drifting until they overflow.
_BOUND = 15.0


class NetworkAnchor(Anchor):
    """The table has a row for each embedding, and then one for each of the network's tensors."""

    def __init__(self, grammar: Grammar, settings: Settings, facts: dict, constants: dict[str, np.ndarray]) -> None:
        super().__init__(grammar, settings, facts, constants)
        self.grammar, self.settings = grammar, settings.network
        self.pace = Pace(settings.network.learning_rate, 1e-6, 0.98)
        self.vocabulary = Vocabulary(facts["features"], facts["letters"])
        chains = grammar.rules.arity == 1
        self._chain_column = len(grammar.symbols) + np.cumsum(chains) - 1
        self._columns = (0, 0) if grammar.linear else (len(grammar.symbols) + int(chains.sum()), len(grammar.symbols))
        with torch.random.fork_rng([]):
            self.network = self._new_network()
        tensors = list(self.network.parameters())
        rows = self.vocabulary.features
        self.table = Table.zeros(np.array([self.settings.embedding] * rows + [tensor.numel() for tensor in tensors]))
        for row, tensor in enumerate(tensors, rows):
            tensor.data = torch.from_numpy(self.table.row(row)).view_as(tensor)

    @classmethod
    def initial(
        cls, grammar: Grammar, settings: Settings, sentences: Sequence[Sequence[str]], random: np.random.Generator
    ) -> Self:
        facts, constants = pretrained.gather(settings.network, sentences)
        spelled = [[grammar.lexicon.spell(word) for word in words] for words in sentences]
        anchor = cls(grammar, settings, facts | collect(spelled), constants)
        with torch.random.fork_rng([]), torch.no_grad():
            torch.manual_seed(random.integers(2**62))
            fresh = anchor._new_network()
            fresh.initialize()
            anchor.network.load_state_dict(fresh.state_dict())
        embeddings = anchor.embeddings(anchor.table.values)
        embeddings[:] = random.normal(0, 0.05, embeddings.shape)
        return anchor

    def embeddings(self, values: np.ndarray) -> np.ndarray:
        """[features, embedding] a view of the table's values, or of a gradient's."""
        return values[: self.table.offsets[self.vocabulary.features]].reshape(self.vocabulary.features, -1)

    def read(self, sentences: Sequence[Sequence[str]], forests: Forests, seeds: np.ndarray | None = None) -> Reading:
        with torch.set_grad_enabled(seeds is not None):
            return _NetworkReading(self, sentences, forests, seeds)

    @cached_property
    def outside(self) -> pretrained.Encoder:
        return pretrained.restore(self.facts, self.constants)

    def _new_network(self) -> Network:
        return Network(
            self.settings, self.vocabulary.letters, len(self.grammar.tags), self.facts["outside"], self._columns
        )

    def locate(self, forests: Forests, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the spans to score, and as [2, edges] each edge's two places among the scores, or -1.

        A word's edge has its tag's score. Any other has its span's score for its parent, and then its split's score
        for its parent or its span's score for its chain.
        """
        nodes, edges, heads, owner = forests.nodes, forests.edges, forests.heads(), forests.node_sentences()
        symbol, rule, tags, count = nodes["symbol"][heads], edges["rule"], len(self.grammar.tags), len(lengths)
        token = (np.cumsum(lengths) - lengths)[owner] + nodes["start"]
        places = np.full((2, len(edges)), -1)
        places[0] = np.where(edges["left"] < 0, token[heads] * tags + symbol, -1)
        if self.grammar.linear:
            return np.zeros((0, 3), np.int64), places
        reach = (lengths.max() + 1) * count
        start, stop = nodes["start"] * count + owner, nodes["end"] * count + owner
        keys, span = np.unique(start * reach + stop, return_inverse=True)
        span_at = lengths.sum() * tags + span[heads] * self._columns[0]
        split = stop[forests.first_node[owner[heads]] + edges["left"]]
        split_at = lengths.sum() * tags + len(keys) * self._columns[0] + split * self._columns[1]
        inner = (edges["left"] >= 0) & (rule != PASS)
        places[0] = np.where(inner, span_at + symbol, places[0])
        places[1] = np.where(
            inner, np.where(edges["right"] >= 0, split_at + symbol, span_at + self._chain_column[rule]), -1
        )
        return np.stack([keys // reach, keys % reach, (keys % reach - keys // reach) // count], 1), places


class _NetworkReading(Reading):
    def __init__(
        self, anchor: NetworkAnchor, sentences: Sequence[Sequence[str]], forests: Forests, seeds: np.ndarray | None
    ) -> None:
        self._anchor, lexicon = anchor, anchor.grammar.lexicon
        self._randoms = [] if seeds is None else [np.random.default_rng(seed) for seed in seeds]
        lengths = np.array([len(words) for words in sentences])
        spelled = anchor.vocabulary.spell([lexicon.spell(word) for words in sentences for word in words])
        words = spelled.features[spelled.of_token, 0]
        if seeds is None:
            candidates = lexicon.candidates(sentences, every_tag=True)
        else:
            candidates = lexicon.candidates(sentences, forests.gold_tags(), leave_out=True, every_tag=True)
            draws = np.concatenate(
                [random.random(length) for random, length in zip(self._randoms, lengths, strict=True)]
            )
            words = np.where(draws < anchor.settings.word_dropout, UNKNOWN, words)
        self._rows = np.concatenate([words, spelled.features[:, 1:].ravel()])
        self._looked_up = torch.from_numpy(anchor.embeddings(anchor.table.values)[self._rows]).requires_grad_()
        word, affixes = self._looked_up.split([len(words), len(self._rows) - len(words)])
        place = np.concatenate([(1 + np.arange(length)) * len(lengths) + i for i, length in enumerate(lengths)])
        beliefs = np.sqrt(candidates.weight * lexicon.counts.total)
        arrays = spelled.letters, spelled.of_token, beliefs, anchor.outside(sentences), place, lengths
        tokens = Tokens(
            word, affixes.view(len(spelled.letters), -1, word.shape[1]).sum(1), *map(torch.from_numpy, arrays)
        )
        spans, self._places = anchor.locate(forests, lengths)
        self._scores = _BOUND * torch.tanh(anchor.network(tokens, torch.from_numpy(spans), self._drop) / _BOUND)
        self.log_weight = np.append(self._scores.detach().numpy(), np.float32(0))[self._places].sum(0)

    def _drop(self, states: Tensor) -> Tensor:
        """Each sentence drops the same units at all of its places (Gal and Ghahramani 2016)."""
        if not self._randoms:
            return states
        rate = self._anchor.settings.dropout
        kept = np.stack([random.random(states.shape[2], np.float32) >= rate for random in self._randoms])
        return states * torch.from_numpy(kept / np.float32(1 - rate))

    def backward(self, by_log_weight: np.ndarray, gradient: Gradient) -> None:
        anchor, tensors = self._anchor, list(self._anchor.network.parameters())
        by_score = np.bincount(self._places.ravel() + 1, np.tile(by_log_weight, 2), len(self._scores) + 1)[1:]
        *dense, sparse = torch.autograd.grad(
            self._scores, [*tensors, self._looked_up], torch.from_numpy(by_score).float()
        )
        torch.from_numpy(anchor.embeddings(gradient.values)).index_add_(0, torch.from_numpy(self._rows), sparse)
        whole = Table(gradient.values, gradient.offsets)
        for row, part in enumerate(dense, anchor.vocabulary.features):
            whole.row(row)[:] += part.numpy().ravel()
        gradient.touched[self._rows] = gradient.touched[anchor.vocabulary.features :] = True
