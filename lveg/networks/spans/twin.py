"""The network in torch ops, on sentences of one length."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import leaky_relu, linear

from lveg.networks.spans.parameters import DIRECTIONS, LEAK, Fenceposts, Inputs, SpanSizes, width_classes

Drop = Callable[[Tensor], Tensor]


class Twin:
    def __init__(self, views: dict[str, np.ndarray], sizes: SpanSizes, device: str) -> None:
        """On the CPU it shares the views' memory. Elsewhere it has a copy of them as they are now."""
        self.sizes = sizes
        self.device = device
        self.tensors = {name: self.put(view) for name, view in views.items() if name != "embeddings"}
        self._embeddings = views["embeddings"]

    def put(self, array: np.ndarray) -> Tensor:
        return torch.from_numpy(array).to(self.device)

    def look_up(self, features: np.ndarray) -> Tensor:
        """[sentences, length, features, embedding]"""
        return self.put(self._embeddings[features])

    def heads(
        self, embedded: Tensor, beliefs: Tensor, pretrained: Tensor | None, drop: Drop = lambda states: states
    ) -> Tensor:
        """[sentences, length + 1, heads], from the looked-up features and the others as [sentences, length, size]."""
        spelling = embedded[:, :, 1:].sum(2) + linear(beliefs, self.tensors["belief"])
        words = torch.cat([embedded[:, :, 0], spelling], 2)
        if pretrained is not None:
            words = words + linear(pretrained, self.tensors["pretrained"])
        states = words.transpose(0, 1)
        for layer in range(self.sizes.layers):
            states = self._bilstm(drop(states), layer)
        forward, backward = drop(states).chunk(2, 2)
        nothing = torch.zeros_like(forward[:1])
        posts = torch.cat([torch.cat([nothing, forward]), torch.cat([backward, nothing])], 2)
        heads = linear(posts.transpose(0, 1), self.tensors["heads"], self.tensors["heads.bias"])
        for_scores, for_labels = heads.split([2 * self.sizes.boundary, 2 * self.sizes.hidden], 2)
        return torch.cat([leaky_relu(for_scores, LEAK), for_labels], 2)

    def left(self, heads: Tensor) -> Tensor:
        return linear(heads[:, :, : self.sizes.boundary], self.tensors["biaffine"], self.tensors["biaffine.bias"])

    def span_scores(self, heads: Tensor) -> Tensor:
        """[sentences, start, end], of which only those that start before they end mean anything."""
        right = heads[:, :, self.sizes.boundary : 2 * self.sizes.boundary]
        posts = np.arange(heads.shape[1])
        classes = width_classes(heads.shape[1])[np.abs(posts - posts[:, None])]
        return self.left(heads) @ right.transpose(1, 2) + self.tensors["width"][self.put(classes)]

    def label_scores(self, heads: Tensor, starts: Tensor, ends: Tensor) -> Tensor:
        """[spans, labels] for fenceposts that are numbered across the batch."""
        as_start, as_end = heads.flatten(0, 1)[:, 2 * self.sizes.boundary :].chunk(2, 1)
        hidden = (as_start.index_select(0, starts) + as_end.index_select(0, ends)).relu()
        return linear(hidden, self.tensors["labels"], self.tensors["labels.bias"])

    @torch.no_grad()
    def fenceposts(self, inputs: Inputs) -> Fenceposts:
        """What `FusedNetwork.fenceposts` gives."""
        first_token = np.cumsum(inputs.lengths) - inputs.lengths
        first_post = first_token + np.arange(len(first_token))
        posts = len(inputs.of_token) + len(inputs.lengths)
        result = Fenceposts(
            left=np.zeros((posts, self.sizes.boundary), np.float32),
            heads=np.zeros((posts, len(self.tensors["heads"])), np.float32),
        )
        for length in np.unique(inputs.lengths[inputs.lengths > 0]):
            sentences = np.flatnonzero(inputs.lengths == length)
            tokens = first_token[sentences, None] + np.arange(length)
            rows = inputs.of_token[tokens]
            pretrained = None if inputs.pretrained is None else self.put(inputs.pretrained[tokens])
            heads = self.heads(self.look_up(inputs.features[rows]), self.put(inputs.beliefs[rows]), pretrained)
            places = first_post[sentences, None] + np.arange(length + 1)
            result.left[places] = self.left(heads).cpu().numpy()
            result.heads[places] = heads.cpu().numpy()
        return result

    def _bilstm(self, states: Tensor, layer: int) -> Tensor:
        """From and to [length, sentences, size]."""
        weights = []
        for direction in DIRECTIONS:
            of_input, of_state, bias = (
                self.tensors[f"{direction}{layer}.{part}"] for part in ("input", "state", "bias")
            )
            weights += [of_input, of_state, bias, torch.zeros_like(bias)]  # torch wants a second bias
        zeros = states.new_zeros(2, states.shape[1], self.sizes.width)
        output, _, _ = torch.lstm(
            states.contiguous(),
            (zeros, zeros),
            weights,
            has_biases=True,
            num_layers=1,
            dropout=0.0,
            train=torch.is_grad_enabled(),
            bidirectional=True,
            batch_first=False,
        )
        return output
