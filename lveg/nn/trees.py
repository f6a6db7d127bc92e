"""`TreeLVeG` is the GM-LVeG over constituency trees."""

from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np
import torch
from torch import Tensor

from lveg.chart.batched.layout import ranges
from lveg.corpus.tree import Tree
from lveg.decoders.labels import RuleLabels
from lveg.errors import InputError
from lveg.forest.forests import PASS, Forest, Forests
from lveg.forest.pruner import Thresholds
from lveg.forest.query import Query
from lveg.forest.treebank import TreebankPruner
from lveg.grammar.binarize import binarize, unbinarize
from lveg.grammar.candidates import Candidates
from lveg.grammar.grammar import Derivation, Grammar
from lveg.nn.layer import (
    NO_WORD_RULES,
    Batch,
    Layer,
    check_max_tags,
    likeliest,
    reduced,
)
from lveg.nn.words import Lengths, Words

_EDGE_FRACTION = 0.1  # an edge must pass this fraction of the threshold for a symbol
_LEAST_PROBABILITY = 1e-6  # the floor on the probability of a tag that is kept


class TreeLVeG(Layer):
    """This layer defines a distribution over the trees of a treebank's grammar, with a latent vector per symbol.

    A tree weighs the exponential of its tags' and its phrases' scores, times the integral of its rules' Gaussian
    mixtures over those vectors. `tag_scores` is [sentences, words, len(layer.tags)]. `span_scores` is
    [sentences, words + 1, words + 1, len(layer.labels)], by a phrase's first word and its end, as in `Tree.spans`.
    The root has no score, and what lies past a sentence's length is ignored. With a `mask`, the words are the
    places that it marks, and a phrase's score is at its first word's place and one past its last word's.

    Args:
        trees: The treebank, as from `lveg.read_trees`. A `state_dict` fits a layer that was made from the same trees.
        components: The number of Gaussians in each mixture.
        dimension: The length of the latent vectors.
        covariance: Either "spherical" or "diagonal".
        threshold: The posterior below which a symbol is pruned from a span. It is taken under the plain treebank
            grammar, given the tags' scores. The spans' scores have no say in it.
        max_tags: How many of each word's best tags to keep. With None, and a threshold of 0, all sums are exact.

    Raises:
        InputError: There are no trees, a tree has no root above its tags, or another argument is out of range.

    Example:
        >>> import torch
        >>> from lveg import Tree
        >>> from lveg.nn import TreeLVeG
        >>> texts = ["(ROOT (S (NP (N time)) (VP (V flies))))", "(ROOT (NP (N fruit) (N flies)))"]
        >>> trees = [Tree.from_string(text) for text in texts]
        >>> layer = TreeLVeG(trees)
        >>> layer.tags, layer.labels
        (['N', 'V'], ['NP', 'S', 'VP'])
        >>> tag_scores = torch.zeros(1, 2, 2, requires_grad=True)
        >>> span_scores = torch.zeros(1, 3, 3, 3)
        >>> span_scores[0, 1, 2, layer.labels.index("VP")] = 8.0
        >>> layer(tag_scores, span_scores, trees[:1]).backward()
        >>> print(*layer.decode(tag_scores, span_scores, [["bees", "sting"]]))
        (ROOT (S (NP (N bees)) (VP (V sting))))
    """

    def __init__(
        self,
        trees: Iterable[Tree],
        *,
        components: int = 4,
        dimension: int = 4,
        covariance: str = "spherical",
        threshold: float = 1e-3,
        max_tags: int | None = 8,
    ) -> None:
        trees = list(trees)
        if not trees or any(tree.is_tag for tree in trees):
            raise InputError("the grammar needs at least one tree, and each needs a root above its tags")
        if not 0 <= threshold < 1:
            raise InputError(f"threshold must be at least 0 and less than 1, not {threshold}")
        check_max_tags(max_tags)
        [(root, _)] = Counter(tree.label for tree in trees).most_common(1)
        sentences = [["w"] * len(tree.words()) for tree in trees]
        grammar = Grammar.count(sentences, [binarize(tree) for tree in trees], NO_WORD_RULES, root)
        super().__init__(grammar, components, dimension, covariance)
        self.threshold = threshold
        self.max_tags = max_tags
        self._pruner = TreebankPruner(grammar, self._settings)
        self._rule_labels = RuleLabels.of(grammar)
        self.tags = list(grammar.tags)
        self.labels = [symbol.label for symbol in self._rule_labels.names[len(self.tags) :]]

    @torch.compiler.disable
    def forward(
        self,
        tag_scores: Tensor,
        span_scores: Tensor,
        trees: Sequence[Tree],
        *,
        mask: Tensor | None = None,
        reduction: str = "mean",
    ) -> Tensor:
        """Compute the loss, -log P(tree), which is inf for a tree with a rule that the grammar lacks.

        A tree that pruning would lose is kept. A gold tag that `max_tags` would drop adds the loss of a softmax over
        its word's scores.

        Args:
            tag_scores: The score of each tag at each word, [sentences, words, tags].
            span_scores: The score of each label on each span, [sentences, words + 1, words + 1, labels].
            trees: Each sentence's gold tree, which also gives its length.
            mask: Where those words are, as [sentences, words] with 1 at each. By default they come first.
            reduction: "mean", "sum" or "none".

        Returns:
            The mean or the sum of the sentences' losses, or with "none" a tensor [sentences].

        Raises:
            InputError: A shape, a tree's length or the reduction is wrong, or a word has a score of nan or +inf.

        Example:
            >>> import torch
            >>> from lveg import Tree
            >>> from lveg.nn import TreeLVeG
            >>> tree = Tree.from_string("(ROOT (S (N dogs) (V bark)))")
            >>> TreeLVeG([tree])(torch.zeros(1, 2, 2), torch.zeros(1, 3, 3, 1), [tree], reduction="none").shape
            torch.Size([1])
        """
        words = self._words_of(tag_scores, [len(tree.words()) for tree in trees], mask)
        gold = [self._grammar.number(tree.words(), binarize(tree)) for tree in trees]
        losses = self._losses(self._batch(tag_scores, span_scores, words, gold))
        gold_tags = [own.tags if own else np.zeros(0, np.int64) for own in gold]
        return reduced(losses + self._pruning_losses(tag_scores, words, gold_tags, self.max_tags), reduction)

    @torch.compiler.disable
    def log_partition(
        self, tag_scores: Tensor, span_scores: Tensor, lengths: Lengths = None, *, mask: Tensor | None = None
    ) -> Tensor:
        """Compute log Z, the log of the summed weight of all trees that survive pruning.

        Args:
            tag_scores: The score of each tag at each word, [sentences, words, tags].
            span_scores: The score of each label on each span, [sentences, words + 1, words + 1, labels].
            lengths: Each sentence's number of words. With None, no sentence is padded.
            mask: Instead of the lengths, [sentences, words] with 1 at each word. It may have holes.

        Returns:
            A tensor [sentences], which is -inf for a sentence that has no tree.

        Raises:
            InputError: A shape or a length is wrong, or a word has a score of nan or +inf.

        Example:
            >>> import torch
            >>> from lveg import Tree
            >>> from lveg.nn import TreeLVeG
            >>> tree = Tree.from_string("(ROOT (S (N dogs) (V bark)))")
            >>> TreeLVeG([tree]).log_partition(torch.zeros(2, 2, 2), torch.zeros(2, 3, 3, 1), [2, 1]).isfinite()
            tensor([ True, False])
        """
        return self._log_z(self._batch(tag_scores, span_scores, Words.of(tag_scores, len(self.tags), lengths, mask)))

    @torch.compiler.disable
    def marginals(
        self, tag_scores: Tensor, span_scores: Tensor, lengths: Lengths = None, *, mask: Tensor | None = None
    ) -> tuple[Tensor, Tensor]:
        """Compute the probability of each tag and of each labelled span.

        Args:
            tag_scores: The score of each tag at each word, [sentences, words, tags].
            span_scores: The score of each label on each span, [sentences, words + 1, words + 1, labels].
            lengths: Each sentence's number of words. With None, no sentence is padded.
            mask: Instead of the lengths, [sentences, words] with 1 at each word. It may have holes.

        Returns:
            The tags' and the spans' probabilities, in the shapes of their scores.

        Raises:
            InputError: A shape or a length is wrong, or a word has a score of nan or +inf.

        Example:
            >>> import torch
            >>> from lveg import Tree
            >>> from lveg.nn import TreeLVeG
            >>> tree = Tree.from_string("(ROOT (S (N dogs) (V bark)))")
            >>> of_tags, of_spans = TreeLVeG([tree]).marginals(torch.zeros(1, 2, 2), torch.zeros(1, 3, 3, 1))
            >>> of_spans[0, 0, 2].round().tolist()
            [1.0]
        """
        flat = self._marginals(
            self._batch(tag_scores, span_scores, Words.of(tag_scores, len(self.tags), lengths, mask))
        )
        of_tags, of_spans = flat.split([tag_scores.numel(), span_scores.numel()])
        return of_tags.view(tag_scores.shape), of_spans.view(span_scores.shape)

    @torch.compiler.disable
    def decode(
        self, tag_scores: Tensor, span_scores: Tensor, sentences: Sequence[Sequence[str]], *, mask: Tensor | None = None
    ) -> list[Tree]:
        """Find the tree with the largest product of its rules' posteriors (max-rule-product).

        Args:
            tag_scores: The score of each tag at each word, [sentences, words, tags].
            span_scores: The score of each label on each span, [sentences, words + 1, words + 1, labels].
            sentences: Each sentence's words, which become the leaves.
            mask: Where those words are, as [sentences, words] with 1 at each. By default they come first.

        Returns:
            A tree for each sentence. If the grammar has none, it is a flat tree with each word's best tag.

        Raises:
            InputError: A shape or a length is wrong, or a word has a score of nan or +inf.

        Example:
            >>> import torch
            >>> from lveg import Tree
            >>> from lveg.nn import TreeLVeG
            >>> tree = Tree.from_string("(ROOT (S (N dogs) (V bark)))")
            >>> print(*TreeLVeG([tree]).decode(torch.zeros(1, 2, 2), torch.zeros(1, 3, 3, 1), [["bees", "sting"]]))
            (ROOT (S (N bees) (V sting)))
        """
        grammar = self._grammar
        placed = self._words_of(tag_scores, [len(words) for words in sentences], mask)
        found = self._best_rules(self._batch(tag_scores, span_scores, placed))
        best_by_word = np.take_along_axis(tag_scores.argmax(2).cpu().numpy(), placed.place, 1)
        trees = []
        for words, rules, best_tags in zip(sentences, found, best_by_word.tolist(), strict=True):
            if len(rules):
                trees.append(unbinarize([grammar.rule_productions[rule] for rule in rules], words, grammar.root))
            else:
                leaves = [Tree(self.tags[tag], [word]) for word, tag in zip(words, best_tags, strict=False)]
                trees.append(Tree(grammar.root, leaves))
        return trees

    def _words_of(self, tag_scores: Tensor, lengths: list[int], mask: Tensor | None) -> Words:
        words = Words.of(tag_scores, len(self.tags), lengths if mask is None else None, mask)
        if words.lengths.tolist() != lengths:
            raise InputError(f"the mask must mark {lengths} words, not {words.lengths.tolist()}")
        return words

    def _batch(
        self, tag_scores: Tensor, span_scores: Tensor, placed: Words, gold: Sequence[Derivation | None] = ()
    ) -> Batch:
        sentences, words, _ = tag_scores.shape
        expected = [sentences, words + 1, words + 1, len(self.labels)]
        if list(span_scores.shape) != expected:
            raise InputError(f"the spans' scores must be {expected}, not {list(span_scores.shape)}")
        by_sentence = placed.unpadded(tag_scores).double().split(placed.lengths.tolist())
        forests = Forests.join(list(map(self._forest, by_sentence, gold or [None] * sentences)))
        forests.nodes["bias"] = 0  # the tags' scores come by way of the edges

        rules = forests.edges["rule"]
        first = self._rule_labels.first
        counts = np.where(rules == PASS, 0, np.diff(first)[rules])
        edge = np.repeat(np.arange(len(rules)), counts)
        label = self._rule_labels.label[ranges(first[rules], counts)]
        nodes = forests.parents()[edge]
        sentence = forests.node_sentences()[nodes]
        word = sentence * words + placed.place[sentence, forests.nodes["start"][nodes]]
        fencepost = word + sentence
        span = fencepost * (words + 1) + placed.place[sentence, forests.nodes["end"][nodes] - 1] + 1
        of_tag = word * len(self.tags) + label
        of_phrase = tag_scores.numel() + span * len(self.labels) + label - len(self.tags)
        return Batch(
            forests=forests,
            scores=torch.cat([tag_scores.flatten(), span_scores.flatten()]),
            edge=edge,
            place=np.where(label < len(self.tags), of_tag, of_phrase),
        )

    def _forest(self, tag_scores: Tensor, gold: Derivation | None) -> Forest:
        """Return one sentence's pruned forest. If its best tags give no tree, try all tags, and then no pruning."""
        probability = np.fmax(tag_scores.softmax(1).numpy(), _LEAST_PROBABILITY)
        weight = probability / self._grammar.lexicon.counts.total
        for max_tags, threshold in dict.fromkeys([(self.max_tags, self.threshold), (None, self.threshold), (None, 0)]):
            is_kept = likeliest(tag_scores, max_tags, gold.tags if gold else None)
            candidates = Candidates.with_default_rules((weight * is_kept).astype(np.float32))
            thresholds = Thresholds(node=float(threshold), edge=_EDGE_FRACTION * threshold)
            built = self._pruner.prune([Query(["w"] * len(weight))], candidates, thresholds, [gold] if gold else None)
            if len(built.forests.nodes):
                break
        return built.forests.one(0)
