"""A tag lattice as a forest: the trees of a right-linear grammar over each word's likely tags."""

from collections.abc import Sequence

import numpy as np

from lveg.forest.builder import AS_SET, BuiltForests, ForestBuilder, Widening
from lveg.forest.forests import Forests
from lveg.forest.hmm import prune_tags
from lveg.forest.query import Query
from lveg.forest.records import set_edge, set_node
from lveg.grammar.candidates import Candidates
from lveg.grammar.grammar import Derivation, Grammar, tags_of
from lveg.native.compile import kernel
from lveg.settings.sections import Settings


class LatticeBuilder(ForestBuilder):
    """The symbols are the tags, then a state for each tag, and then the root."""

    words_worth_ray = 10_000_000

    def __init__(self, grammar: Grammar, settings: Settings) -> None:
        super().__init__(grammar, settings)
        tags = len(grammar.tags)
        parent, left, right = grammar.rules.symbols[: grammar.first_lexical_rule].T
        opens = parent == grammar.root_symbol
        closes = ~opens & (right < 0)
        # The rule from each tag to the next. Index `tags` stands for both ends of the sentence.
        before = np.where(opens, tags, left)
        after = np.where(closes, tags, np.where(opens, left, right) - tags)
        self._transition = np.zeros((tags + 1, tags + 1), np.int32)
        self._transition[before, after] = np.arange(len(parent))
        self._probability = grammar.rules.probability[self._transition]

    def forests(
        self, queries: Sequence[Query], widening: Widening = AS_SET, gold: Sequence[Derivation] | None = None
    ) -> BuiltForests:
        sentences = [query.words for query in queries]
        gold_tags = tags_of(gold) if gold else None
        candidates = self.grammar.lexicon.candidates(sentences, gold_tags, every_tag=widening.every_tag)
        if not gold and (threshold := self.settings.forest.tag_min * widening.scale):
            prune_tags(self._probability, _first_tokens(sentences), candidates.weight, threshold)
        return BuiltForests(self._build(sentences, candidates, gold_tags))

    def training_forests(self, derivations: Sequence[Derivation]) -> BuiltForests:
        sentences = [derivation.words for derivation in derivations]
        gold_tags = tags_of(derivations)
        candidates = self.grammar.lexicon.candidates(sentences, gold_tags, leave_out=True)
        return BuiltForests(
            forests=self._build(sentences, candidates, gold_tags),
            gold_constituents=len(gold_tags),
            gold_kept=int(candidates.kept_anyway.sum()),
        )

    def batch_share(self, length: int) -> float:
        return (length + 1) / 12_000

    def _build(
        self, sentences: Sequence[Sequence[str]], candidates: Candidates, gold_tags: np.ndarray | None
    ) -> Forests:
        first_token = _first_tokens(sentences)
        choices = np.count_nonzero(candidates.weight, axis=1)  # [tokens]
        words = int(choices.sum())
        transitions = int((choices[1:] * choices[:-1]).sum())
        forests = Forests.blank(len(sentences), nodes=2 * words + len(sentences), edges=3 * words + transitions)
        if gold_tags is None:
            gold_tags = np.full(len(choices), -1, np.int32)
        _fill(self._transition, self.grammar.first_lexical_rule, first_token, candidates, gold_tags, forests)
        return forests.trimmed()


def _first_tokens(sentences: Sequence[Sequence[str]]) -> np.ndarray:
    """[sentences + 1]"""
    return np.cumsum([0, *map(len, sentences)])


@kernel
def _fill(
    transition: np.ndarray,
    first_lexical: int,
    first_token: np.ndarray,
    candidates: Candidates,
    gold_tags: np.ndarray,
    forests: Forests,
) -> None:
    """From the last word back, add each tag's node and then its state's node."""
    tags = len(transition) - 1
    for sentence in range(len(first_token) - 1):
        nodes = forests.nodes[forests.first_node[sentence] :]
        edges = forests.edges[forests.first_edge[sentence] :]
        length = first_token[sentence + 1] - first_token[sentence]
        n = 0
        e = 0
        next_word = 0  # the nodes of the next word run from here up to `next_word_end`
        next_word_end = 0
        for i in range(length - 1, -1, -1):
            token = first_token[sentence] + i
            for tag in range(tags):
                if not candidates.weight[token, tag] > 0:
                    continue
                is_gold = tag == gold_tags[token]
                set_node(nodes[n], symbol=tag, start=i, end=i + 1, level=0, first=e, last=e + 1)
                nodes[n].bias = np.log(candidates.weight[token, tag])
                set_edge(edges[e], rule=first_lexical + candidates.rule[token, tag], left=-1, right=-1, gold=is_gold)
                e += 1

                first = e
                if i == length - 1:
                    set_edge(edges[e], rule=transition[tag, tags], left=n, right=-1, gold=is_gold)
                    e += 1
                for other in range(next_word, next_word_end, 2):
                    next_tag = nodes[other].symbol
                    both_gold = is_gold and next_tag == gold_tags[token + 1]
                    set_edge(edges[e], rule=transition[tag, next_tag], left=n, right=other + 1, gold=both_gold)
                    e += 1
                set_node(nodes[n + 1], symbol=tags + tag, start=i, end=length, level=length - i, first=first, last=e)
                n += 2
            next_word = next_word_end
            next_word_end = n

        if length:
            first = e
            for other in range(next_word, next_word_end, 2):
                tag = nodes[other].symbol
                is_gold = tag == gold_tags[first_token[sentence]]
                set_edge(edges[e], rule=transition[tags, tag], left=other + 1, right=-1, gold=is_gold)
                e += 1
            set_node(nodes[n], symbol=2 * tags, start=0, end=length, level=length + 1, first=first, last=e)
            n += 1
        forests.first_node[sentence + 1] = forests.first_node[sentence] + n
        forests.first_edge[sentence + 1] = forests.first_edge[sentence] + e
