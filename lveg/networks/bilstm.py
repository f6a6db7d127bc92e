"""A BiLSTM over words and their characters, with a score for each tag, span and split."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor, nn

_LETTER_SIZE = 24
_WIDTH_CLASSES = 16  # spans are told their width on a log scale


class Sizes(NamedTuple):
    embedding: int
    width: int  # of the BiLSTM, in each direction
    layers: int
    hidden: int  # of a span's vector
    letters: int
    tags: int
    pretrained: int  # of a pretrained encoder's output, or 0
    span_scores: int  # 0 for a tagger
    split_scores: int


class Tokens(NamedTuple):
    """A batch, laid out as [places, sentences], with a place before the first word and after the last."""

    word: Tensor  # [tokens, embedding]
    affixes: Tensor  # [words, embedding]
    letters: Tensor  # [words, letters]
    of_token: Tensor  # [tokens] which of the distinct words
    beliefs: Tensor  # [tokens, tags] the root of the lexicon's P(tag | word)
    pretrained: Tensor  # [tokens, size] what a pretrained encoder makes of them
    place: Tensor  # [tokens] the flat position in the layout
    lengths: Tensor  # [sentences]


class SpanNetwork(nn.Module):
    """The model file stores the parameters by their order, which must therefore stay."""

    def __init__(self, sizes: Sizes) -> None:
        super().__init__()
        self.sizes = sizes
        input_size = 2 * sizes.embedding
        state_size = 2 * sizes.width
        self.letter = nn.Embedding(sizes.letters, _LETTER_SIZE)
        self.convolution = nn.Linear(3 * _LETTER_SIZE, sizes.embedding)
        self.belief = nn.Linear(sizes.tags, sizes.embedding, bias=False)
        self.pretrained = nn.Linear(sizes.pretrained, input_size, bias=False) if sizes.pretrained else None
        self.sentence_ends = nn.Parameter(torch.zeros(2, input_size))
        layer_inputs = [input_size] + [state_size] * (sizes.layers - 1)
        self.forward_layers = nn.ModuleList(nn.LSTM(size, sizes.width) for size in layer_inputs)
        self.backward_layers = nn.ModuleList(nn.LSTM(size, sizes.width) for size in layer_inputs)
        self.tag = nn.Linear(state_size, sizes.tags)
        if sizes.span_scores:
            self.fencepost = nn.Linear(state_size, 2 * sizes.hidden + sizes.split_scores)
            self.span_width = nn.Parameter(torch.zeros(_WIDTH_CLASSES, sizes.hidden))
            self.normalize = nn.LayerNorm(sizes.hidden)
            self.span = nn.Linear(sizes.hidden, sizes.span_scores)

    def initialize(self) -> None:
        """Start with every score at zero, that is, at the grammar."""
        for name, parameter in self.named_parameters():
            if "weight_hh" in name or "weight_ih" in name:
                nn.init.orthogonal_(parameter)
            elif name.startswith(("tag.", "span.")) or "bias_" in name:
                nn.init.zeros_(parameter)
        if self.sizes.span_scores:
            nn.init.zeros_(self.fencepost.weight[2 * self.sizes.hidden :])

    def forward(self, tokens: Tokens, spans: Tensor, drop: Callable[[Tensor], Tensor]) -> Tensor:
        """Return the scores of [tokens, tags], [spans, scores] and [fenceposts, scores], flattened and joined.

        A span is a row of its two fenceposts and its width. Fencepost i lies after place i and has its flat position.
        """
        states = self._encode(self._embed(tokens), tokens.lengths, drop)
        token_states = states.flatten(0, 1).index_select(0, tokens.place)
        scores = [self.tag(token_states)]
        if self.sizes.span_scores:
            scores += self._score_spans_and_splits(states, spans)
        return torch.cat([score.flatten() for score in scores])

    def _embed(self, tokens: Tokens) -> Tensor:
        """[places, sentences, 2 * embedding]"""
        letters = self.letter(tokens.letters)  # [words, letters, size]
        trigrams = torch.cat([letters[:, :-2], letters[:, 1:-1], letters[:, 2:]], 2)
        spelling = tokens.affixes + self.convolution(trigrams).max(1).values
        words = torch.cat([tokens.word, spelling[tokens.of_token] + self.belief(tokens.beliefs)], 1)
        if self.pretrained is not None:
            words = words + self.pretrained(tokens.pretrained)

        sentences = len(tokens.lengths)
        places = int(tokens.lengths.max()) + 2
        before_first = torch.arange(sentences)
        after_last = (tokens.lengths + 1) * sentences + before_first
        filled_places = torch.cat([tokens.place, before_first, after_last])
        filling = torch.cat([words, self.sentence_ends.repeat_interleave(sentences, 0)])
        layout = words.new_zeros(places * sentences, words.shape[1]).index_copy(0, filled_places, filling)
        return layout.view(places, sentences, -1)

    def _encode(self, states: Tensor, lengths: Tensor, drop: Callable[[Tensor], Tensor]) -> Tensor:
        """[places, sentences, 2 * width]"""
        places, sentences, _ = states.shape
        # Each sentence is reversed within its own length, so that padding never reaches a word.
        mirrored_place = (lengths + 1 - torch.arange(places)[:, None]) % places
        mirror = (mirrored_place * sentences + torch.arange(sentences)).flatten()

        def reverse(layout: Tensor) -> Tensor:
            return layout.flatten(0, 1).index_select(0, mirror).view_as(layout)

        for forward_layer, backward_layer in zip(self.forward_layers, self.backward_layers, strict=True):
            states = drop(states)
            forward_states, _ = forward_layer(states)
            backward_states, _ = backward_layer(reverse(states))
            states = torch.cat([forward_states, reverse(backward_states)], 2)
        return drop(states)

    def _score_spans_and_splits(self, states: Tensor, spans: Tensor) -> list[Tensor]:
        forward_states, backward_states = states.chunk(2, 2)
        fenceposts = torch.cat([forward_states[:-1], backward_states[1:]], 2).flatten(0, 1)
        parts = [self.sizes.hidden, self.sizes.hidden, self.sizes.split_scores]
        as_start, as_end, split_scores = self.fencepost(fenceposts).split(parts, 1)
        width_class = (2 * spans[:, 2].log2()).long().clamp(max=_WIDTH_CLASSES - 1)
        width = self.span_width.index_select(0, width_class)
        hidden = as_start.index_select(0, spans[:, 0]) + as_end.index_select(0, spans[:, 1]) + width
        return [self.span(self.normalize(hidden).relu()), split_scores]
