"""The network itself: a BiLSTM over words and their characters, with a score for each tag, span and split."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor, nn

from lveg.settings import NetworkSettings

_LETTER_SIZE = 24
_WIDTHS = 16  # spans are told their width on a log scale


class Tokens(NamedTuple):
    """A batch, laid out as [places, sentences], with a place before the first word and after the last."""

    word: Tensor  # [tokens, embedding]
    affixes: Tensor  # [words, embedding]
    letters: Tensor  # [words, letters]
    of_token: Tensor  # [tokens] which of the distinct words
    beliefs: Tensor  # [tokens, tags] the lexicon's P(tag | word)
    outside: Tensor  # [tokens, size] what a pretrained encoder makes of them
    place: Tensor  # [tokens] the flat position in the layout
    lengths: Tensor  # [sentences]


class Network(nn.Module):
    def __init__(
        self, settings: NetworkSettings, letters: int, tags: int, outside: int, columns: tuple[int, int]
    ) -> None:
        """`columns` is the number of scores for a span and for a split; a tagger has none."""
        super().__init__()
        size, width, hidden = settings.embedding, settings.width, settings.hidden
        self.letter = nn.Embedding(letters, _LETTER_SIZE)
        self.convolution = nn.Linear(3 * _LETTER_SIZE, size)
        self.belief = nn.Linear(tags, size, bias=False)
        self.outside = nn.Linear(outside, 2 * size, bias=False) if outside else None
        self.ends = nn.Parameter(torch.zeros(2, 2 * size))
        inputs = [2 * size] + [2 * width] * (settings.layers - 1)
        self.forward_layers = nn.ModuleList(nn.LSTM(before, width) for before in inputs)
        self.backward_layers = nn.ModuleList(nn.LSTM(before, width) for before in inputs)
        self.tag = nn.Linear(2 * width, tags)
        self.has_spans = columns[0] > 0
        if self.has_spans:
            self.boundary = nn.Linear(2 * width, 2 * hidden + columns[1])
            self.span_width = nn.Parameter(torch.zeros(_WIDTHS, hidden))
            self.normal = nn.LayerNorm(hidden)
            self.span = nn.Linear(hidden, columns[0])

    def initialize(self) -> None:
        """Start with every score at zero, that is, at the grammar."""
        for name, parameter in self.named_parameters():
            if "weight_hh" in name or "weight_ih" in name:
                nn.init.orthogonal_(parameter)
            elif name.startswith(("tag.", "span.")) or "bias_" in name:
                nn.init.zeros_(parameter)
        if self.has_spans:
            nn.init.zeros_(self.boundary.weight[2 * self.span.in_features :])

    def forward(self, tokens: Tokens, spans: Tensor, drop: Callable[[Tensor], Tensor]) -> Tensor:
        """Return the scores of [tokens, tags], [spans, columns] and [fenceposts, columns], flattened and joined.

        A span is a row of its two fenceposts and its width. Fencepost i lies after place i and has its flat position.
        """
        letters = self.letter(tokens.letters)  # [words, letters, size]
        windows = torch.cat([letters[:, :-2], letters[:, 1:-1], letters[:, 2:]], 2)
        spelling = tokens.affixes + self.convolution(windows).max(1).values
        words = torch.cat([tokens.word, spelling[tokens.of_token] + self.belief(tokens.beliefs)], 1)
        if self.outside is not None:
            words = words + self.outside(tokens.outside)

        count, places = len(tokens.lengths), int(tokens.lengths.max()) + 2
        sentences = torch.arange(count)
        ends = torch.cat([sentences, (tokens.lengths + 1) * count + sentences])
        filling = torch.cat([words, self.ends.repeat_interleave(count, 0)])
        state = words.new_zeros(places * count, words.shape[1]).index_copy(0, torch.cat([tokens.place, ends]), filling)
        state = state.view(places, count, -1)
        # Each sentence is reversed within its own length, so that padding never reaches a word.
        mirror = (((tokens.lengths + 1 - torch.arange(places)[:, None]) % places) * count + sentences).flatten()

        def reverse(states: Tensor) -> Tensor:
            return states.flatten(0, 1).index_select(0, mirror).view_as(states)

        for onward, back in zip(self.forward_layers, self.backward_layers, strict=True):
            state = drop(state)
            state = torch.cat([onward(state)[0], reverse(back(reverse(state))[0])], 2)
        state = drop(state)
        scores = [self.tag(state.flatten(0, 1).index_select(0, tokens.place))]
        if self.has_spans:
            onward_state, back_state = state.chunk(2, 2)
            fenceposts = self.boundary(torch.cat([onward_state[:-1], back_state[1:]], 2).flatten(0, 1))
            hidden = self.span.in_features
            starts, stops, splits = fenceposts.split([hidden, hidden, fenceposts.shape[1] - 2 * hidden], 1)
            width = self.span_width.index_select(0, (2 * spans[:, 2].log2()).long().clamp(max=_WIDTHS - 1))
            joined = starts.index_select(0, spans[:, 0]) + stops.index_select(0, spans[:, 1]) + width
            scores += [self.span(self.normal(joined).relu()), splits]
        return torch.cat([score.flatten() for score in scores])
