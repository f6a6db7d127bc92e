"""The BiLSTM from and to numpy, with its parameters and their gradients in arrays that the caller owns."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from lveg.networks.bilstm import Sizes, SpanNetwork, Tokens
from lveg.networks.vocabulary import Spelled

# The loss ignores a constant added to all scores, so nothing else would stop them from drifting until they overflow.
_SCORE_BOUND = 15.0


class Batch(NamedTuple):
    words: np.ndarray  # [tokens] each one's embedding, after word dropout
    spelled: Spelled
    beliefs: np.ndarray  # [tokens, tags]
    pretrained: np.ndarray  # [tokens, size]
    lengths: np.ndarray  # [sentences]
    spans: np.ndarray  # [spans, 3]


class ForwardPass:
    def __init__(
        self, scores: Tensor, tensors: list[Tensor], embedded: Tensor, embedding_rows: np.ndarray, pretrained: Tensor
    ) -> None:
        self._scores = scores
        self._tensors = tensors
        self._embedded = embedded
        self._pretrained = pretrained
        self.embedding_rows = embedding_rows
        self.scores = scores.detach().numpy()

    def backward(self, by_score: np.ndarray, by_embedding: np.ndarray, by_tensor: Sequence[np.ndarray]) -> np.ndarray:
        """Add to the gradients by the embeddings and by each tensor, and return the one by the pretrained vectors."""
        leaves = [*self._tensors, self._embedded, self._pretrained]
        given = torch.from_numpy(by_score).float()
        *dense, sparse, by_pretrained = torch.autograd.grad(self._scores, leaves, given, materialize_grads=True)
        torch.from_numpy(by_embedding).index_add_(0, torch.from_numpy(self.embedding_rows), sparse)
        for total, part in zip(by_tensor, dense, strict=True):
            total += part.numpy().ravel()
        return by_pretrained.numpy()


class Scorer:
    def __init__(self, sizes: Sizes, dropout: float) -> None:
        self._dropout = dropout
        with torch.random.fork_rng([]):
            self._network = SpanNetwork(sizes)

    def tensor_sizes(self) -> list[int]:
        return [tensor.numel() for tensor in self._network.parameters()]

    def arrays(self) -> dict[str, np.ndarray]:
        """The tensors by name, sharing their memory."""
        return {name: tensor.detach().numpy() for name, tensor in self._network.named_parameters()}

    def keep_tensors_in(self, arrays: Sequence[np.ndarray]) -> None:
        for tensor, array in zip(self._network.parameters(), arrays, strict=True):
            tensor.data = torch.from_numpy(array).view_as(tensor)

    def initialize(self, seed: int) -> None:
        with torch.random.fork_rng([]), torch.no_grad():
            torch.manual_seed(seed)
            fresh = SpanNetwork(self._network.sizes)
            fresh.initialize()
            self._network.load_state_dict(fresh.state_dict())

    def run(self, batch: Batch, embeddings: np.ndarray, randoms: Sequence[np.random.Generator]) -> ForwardPass:
        """Training gives each sentence its own randomness. With none, there is no dropout and no gradient."""
        affixes = batch.spelled.features[:, 1:]
        rows = np.concatenate([batch.words, affixes.ravel()])
        sentences = len(batch.lengths)
        places = [(1 + np.arange(length)) * sentences + i for i, length in enumerate(batch.lengths)]
        with torch.set_grad_enabled(bool(randoms)):
            embedded = torch.from_numpy(embeddings[rows]).requires_grad_()
            word_vectors, affix_vectors = embedded.split([len(batch.words), affixes.size])
            tokens = Tokens(
                word=word_vectors,
                affixes=affix_vectors.view(*affixes.shape, -1).sum(1),
                letters=torch.from_numpy(batch.spelled.letters),
                of_token=torch.from_numpy(batch.spelled.of_token),
                beliefs=torch.from_numpy(batch.beliefs),
                pretrained=torch.from_numpy(batch.pretrained).requires_grad_(),
                place=torch.from_numpy(np.concatenate(places)),
                lengths=torch.from_numpy(batch.lengths),
            )
            scores = self._network(tokens, torch.from_numpy(batch.spans), partial(self._drop, randoms))
            bounded = _SCORE_BOUND * torch.tanh(scores / _SCORE_BOUND)
        return ForwardPass(bounded, list(self._network.parameters()), embedded, rows, tokens.pretrained)

    def _drop(self, randoms: Sequence[np.random.Generator], states: Tensor) -> Tensor:
        """Each sentence drops the same units at all of its places (Gal and Ghahramani 2016)."""
        if not randoms:
            return states
        kept = np.stack([random.random(states.shape[2], np.float32) >= self._dropout for random in randoms])
        return states * torch.from_numpy(kept / np.float32(1 - self._dropout))
