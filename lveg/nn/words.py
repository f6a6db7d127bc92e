"""A padded batch says where its words are, by its sentences' lengths or by a mask."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from lveg.errors import InputError

Lengths = Tensor | Sequence[int] | None


class Words(NamedTuple):
    is_word: np.ndarray  # [sentences, places]
    lengths: np.ndarray  # [sentences]
    place: np.ndarray  # [sentences, places] of each sentence's first word, its second, and so on

    @classmethod
    def of(cls, tag_scores: Tensor, tags: int, lengths: Lengths, mask: Tensor | None) -> "Words":
        """Check the shapes, and find the words. A mask may stand in the place of the lengths, as with pytorch-crf."""
        if tag_scores.dim() != 3 or tag_scores.shape[2] != tags or not len(tag_scores):
            raise InputError(f"the tags' scores must be [sentences, words, {tags}], not {list(tag_scores.shape)}")
        sentences, places, _ = tag_scores.shape
        if lengths is not None and mask is not None:
            raise InputError("give either the lengths or a mask")
        if isinstance(lengths, Tensor) and lengths.shape == (sentences, places):
            mask = lengths
        is_word = _from_lengths(lengths, sentences, places) if mask is None else _from_mask(mask, sentences, places)
        return cls(is_word=is_word, lengths=is_word.sum(1), place=np.argsort(~is_word, 1, kind="stable"))

    def unpadded(self, padded: Tensor) -> Tensor:
        """Drop all but the words, and return the sentences end to end, as a tensor [tokens, ...] on the CPU."""
        return padded.detach().cpu()[torch.from_numpy(self.is_word)]


def _from_lengths(lengths: Lengths, sentences: int, places: int) -> np.ndarray:
    found = np.full(sentences, places) if lengths is None else torch.as_tensor(lengths).cpu().numpy()
    if found.shape != (sentences,) or found.dtype.kind not in "iu" or not 1 <= found.min() <= found.max() <= places:
        raise InputError(f"the lengths must be {sentences} whole numbers from 1 to {places}")
    return np.arange(places) < found[:, None]


def _from_mask(mask: Tensor, sentences: int, places: int) -> np.ndarray:
    mask = torch.as_tensor(mask).detach().cpu()
    is_word = (mask == 1).numpy()
    if is_word.shape != (sentences, places) or not (is_word | (mask == 0).numpy()).all() or not is_word.any(1).all():
        raise InputError(f"the mask must be [{sentences}, {places}] ones and zeros, with a word in every sentence")
    return is_word
