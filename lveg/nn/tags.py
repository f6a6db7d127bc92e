"""`TagLVeG` is the GM-LVeG over sequences of tags."""

import numpy as np
import torch
from torch import Tensor

from lveg.errors import InputError
from lveg.forest.lattice import LatticeBuilder
from lveg.grammar.binarize import chain_tags
from lveg.grammar.candidates import Candidates
from lveg.grammar.grammar import Grammar
from lveg.nn.layer import (
    NO_WORD_RULES,
    Batch,
    Layer,
    check_max_tags,
    likeliest,
    reduced,
)
from lveg.nn.words import Lengths, Words

_MOST_TAGS = 1000  # each pair has a rule


class TagLVeG(Layer):
    """This layer defines a distribution over tag sequences, as a linear-chain CRF does, with a latent vector per tag.

    A sequence weighs the exponential of its words' scores, times the integral of its transitions' Gaussian mixtures
    over those vectors. The methods take `scores` of [sentences, words, tags] and `lengths` of [sentences]. What lies
    past a sentence's length is ignored. So is what lies outside a `mask`, such as the later pieces of a word.

    Args:
        num_tags: The number of tags, from 1 to 1,000. Tags are numbered from 0.
        components: The number of Gaussians in each mixture.
        dimension: The length of the latent vectors.
        covariance: Either "spherical" or "diagonal".
        max_tags: How many of each word's best tags to keep. With None all sums are exact, at a cost that grows with
            the cube of the tags.

    Raises:
        InputError: An argument is out of range.

    Example:
        >>> import torch
        >>> from lveg.nn import TagLVeG
        >>> layer = TagLVeG(num_tags=3)
        >>> tags = torch.tensor([[0, 2, 1], [1, 1, 0]])
        >>> lengths = torch.tensor([3, 2])
        >>> scores = (8.0 * torch.eye(3)[tags]).requires_grad_()
        >>> layer(scores, tags, lengths).backward()
        >>> layer.decode(scores, lengths)
        [[0, 2, 1], [1, 1]]
        >>> layer.marginals(scores, lengths).sum(2).round().tolist()
        [[1.0, 1.0, 1.0], [1.0, 1.0, 0.0]]
    """

    def __init__(
        self,
        num_tags: int,
        *,
        components: int = 4,
        dimension: int = 4,
        covariance: str = "spherical",
        max_tags: int | None = 8,
    ) -> None:
        if not 1 <= num_tags <= _MOST_TAGS:
            raise InputError(f"num_tags must be at least 1 and at most {_MOST_TAGS:,}, not {num_tags}")
        check_max_tags(max_tags)
        alone = [chain_tags([f"{tag:04d}"]) for tag in range(num_tags)]
        super().__init__(Grammar.count([["w"]] * num_tags, alone, NO_WORD_RULES), components, dimension, covariance)
        self.num_tags = num_tags
        self.max_tags = max_tags
        self._lattices = LatticeBuilder(self._grammar, self._settings)

    @torch.compiler.disable
    def forward(
        self,
        scores: Tensor,
        tags: Tensor,
        lengths: Lengths = None,
        *,
        mask: Tensor | None = None,
        reduction: str = "mean",
    ) -> Tensor:
        """Compute the loss, -log P(tags).

        A gold tag that `max_tags` would drop is kept, and adds the loss of a softmax over its word's scores.

        Args:
            scores: The score of each tag at each word, [sentences, words, tags].
            tags: The gold tags, as whole numbers [sentences, words].
            lengths: Each sentence's number of words. With None, no sentence is padded.
            mask: Instead of the lengths, [sentences, words] with 1 at each word. It may have holes.
            reduction: "mean", "sum" or "none".

        Returns:
            The mean or the sum of the sentences' losses, or with "none" a tensor [sentences].

        Raises:
            InputError: A shape, a length, a tag or the reduction is wrong, or a word has a score of nan or +inf.

        Example:
            >>> import torch
            >>> from lveg.nn import TagLVeG
            >>> TagLVeG(3)(torch.zeros(2, 4, 3), torch.zeros(2, 4, dtype=torch.long), reduction="none").shape
            torch.Size([2])
        """
        words = Words.of(scores, self.num_tags, lengths, mask)
        gold = self._gold_tags(tags, scores, words)
        losses = self._losses(self._batch(scores, words, gold))
        of_pruning = self._pruning_losses(scores, words, np.split(gold, np.cumsum(words.lengths)[:-1]), self.max_tags)
        return reduced(losses + of_pruning, reduction)

    @torch.compiler.disable
    def log_partition(self, scores: Tensor, lengths: Lengths = None, *, mask: Tensor | None = None) -> Tensor:
        """Compute log Z, the log of the summed weight of all tag sequences.

        Args:
            scores: The score of each tag at each word, [sentences, words, tags].
            lengths: Each sentence's number of words. With None, no sentence is padded.
            mask: Instead of the lengths, [sentences, words] with 1 at each word. It may have holes.

        Returns:
            A tensor [sentences].

        Raises:
            InputError: A shape or a length is wrong, or a word has a score of nan or +inf.

        Example:
            >>> import torch
            >>> from lveg.nn import TagLVeG
            >>> TagLVeG(3).log_partition(torch.zeros(2, 4, 3), [4, 2]).shape
            torch.Size([2])
        """
        return self._log_z(self._batch(scores, Words.of(scores, self.num_tags, lengths, mask)))

    @torch.compiler.disable
    def marginals(self, scores: Tensor, lengths: Lengths = None, *, mask: Tensor | None = None) -> Tensor:
        """Compute the probability of each tag at each word.

        Args:
            scores: The score of each tag at each word, [sentences, words, tags].
            lengths: Each sentence's number of words. With None, no sentence is padded.
            mask: Instead of the lengths, [sentences, words] with 1 at each word. It may have holes.

        Returns:
            A tensor [sentences, words, tags], which is 0 in the padding.

        Raises:
            InputError: A shape or a length is wrong, or a word has a score of nan or +inf.

        Example:
            >>> import torch
            >>> from lveg.nn import TagLVeG
            >>> TagLVeG(3).marginals(torch.zeros(1, 3, 3), [2]).sum(2).round().tolist()
            [[1.0, 1.0, 0.0]]
        """
        return self._marginals(self._batch(scores, Words.of(scores, self.num_tags, lengths, mask))).view(scores.shape)

    @torch.compiler.disable
    def decode(self, scores: Tensor, lengths: Lengths = None, *, mask: Tensor | None = None) -> list[list[int]]:
        """Find the tag sequence with the largest product of its rules' posteriors (max-rule-product).

        Args:
            scores: The score of each tag at each word, [sentences, words, tags].
            lengths: Each sentence's number of words. With None, no sentence is padded.
            mask: Instead of the lengths, [sentences, words] with 1 at each word. It may have holes.

        Returns:
            A list of tags for each sentence, without padding.

        Raises:
            InputError: A shape or a length is wrong, or a word has a score of nan or +inf.

        Example:
            >>> import torch
            >>> from lveg.nn import TagLVeG
            >>> TagLVeG(3).decode(torch.tensor([[[0.0, 0.0, 9.0], [9.0, 0.0, 0.0]]]))
            [[2, 0]]
        """
        grammar = self._grammar
        found = self._best_rules(self._batch(scores, Words.of(scores, self.num_tags, lengths, mask)))
        return [grammar.rules.parent[rules[rules >= grammar.first_lexical_rule]].tolist() for rules in found]

    def _batch(self, scores: Tensor, words: Words, gold: np.ndarray | None = None) -> Batch:
        is_kept = likeliest(words.unpadded(scores), self.max_tags, gold)
        candidates = Candidates.with_default_rules(is_kept.astype(np.float32))
        forests = self._lattices.build(np.cumsum([0, *words.lengths]), candidates, gold)
        word_edges = np.flatnonzero(forests.edges["left"] < 0)
        nodes = forests.parents()[word_edges]
        sentence = forests.node_sentences()[nodes]
        place = (sentence, words.place[sentence, forests.nodes["start"][nodes]], forests.nodes["symbol"][nodes])
        return Batch(
            forests=forests, scores=scores.flatten(), edge=word_edges, place=np.ravel_multi_index(place, scores.shape)
        )

    def _gold_tags(self, tags: Tensor, scores: Tensor, words: Words) -> np.ndarray:
        if tags.shape != scores.shape[:2] or tags.is_floating_point():
            raise InputError(f"the tags must be whole numbers in the shape {list(scores.shape[:2])}")
        gold = words.unpadded(tags).numpy().astype(np.int64)
        if not 0 <= gold.min() <= gold.max() < self.num_tags:
            raise InputError(f"every word's tag must be from 0 to {self.num_tags - 1}")
        return gold
