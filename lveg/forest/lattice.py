"""Build a tag lattice as a forest, whose trees are those of a right-linear grammar over each word's likely tags."""

from collections.abc import Callable, Sequence

import numpy as np

from lveg.forest.builder import AS_SET, BuiltForests, ForestBuilder, Widening
from lveg.forest.forests import Forests
from lveg.forest.hmm import prune_tags
from lveg.forest.query import Query
from lveg.forest.records import set_edge, set_node
from lveg.forest.subforests import restrict
from lveg.grammar.candidates import Candidates
from lveg.grammar.grammar import Derivation, Grammar, tags_of
from lveg.grammar.span_rules import SpanRules
from lveg.native.compile import kernel
from lveg.settings.sections import Settings

_WEIGHTS_IN_A_BATCH = 3_000_000  # one for each word and tag
_FREE_TAG_WEIGHT = 1e-4  # against that of the word's best tag

Guide = Callable[[Sequence[Sequence[str]], np.ndarray], np.ndarray]


class LatticeBuilder(ForestBuilder):
    """The lattice builder makes a tagger's forests.

    Its grammar's symbols are the tags, then a state for each tag, then perhaps `ANY_STATE`, and then the root.
    """

    words_worth_ray = 10_000_000

    def __init__(self, grammar: Grammar, settings: Settings, floor: float = 1.0) -> None:
        """A `floor` that is lower than `lexicon.floor` lets more tags into the lattice."""
        super().__init__(grammar, settings)
        self._floor = floor
        tags = len(grammar.tags)
        parent, left, right = grammar.rules.symbols[: grammar.first_lexical_rule].T
        # The rule from each tag to the next, or -1. Index `tags` is both ends of the sentence, and the last ANY_STATE.
        index_of = np.full(len(grammar.symbols), tags + 1)  # [symbols] the root's also stands for a missing child
        index_of[tags : 2 * tags] = np.arange(tags)
        index_of[grammar.root_symbol] = tags
        self._transition = np.full((tags + 2, tags + 2), -1, np.int32)
        self._transition[index_of[parent], index_of[np.where(left < tags, right, left)]] = np.arange(len(parent))
        probability = np.append(grammar.rules.probability, 0)[self._transition]
        self._probability = probability[:-1, :-1] + np.outer(probability[:-1, -1], probability[-1, :-1])
        self.span_rules = SpanRules.of(grammar, settings.data.spans)
        self._words_in_a_batch = min(12_000, _WEIGHTS_IN_A_BATCH // tags)

    def forests(
        self,
        queries: Sequence[Query],
        widening: Widening = AS_SET,
        gold: Sequence[Derivation] | None = None,
        guide: Guide | None = None,
    ) -> BuiltForests:
        """A `guide` changes the lexicon's weights for the first pass, and only for that."""
        sentences = [query.words for query in queries]
        gold_tags = tags_of(gold) if gold else None
        candidates = self.grammar.lexicon.candidates(
            sentences, gold_tags, every_tag=widening.every_tag, floor=self._floor
        )
        self._break_ties(candidates, gold_tags)
        if not gold and (threshold := self.settings.forest.tag_min * widening.scale):
            guided = guide(sentences, candidates.weight) if guide else candidates.weight
            prune_tags(self._probability, _first_tokens(sentences), guided, threshold)
            if guide:
                np.multiply(candidates.weight, guided > 0, out=candidates.weight)
        return BuiltForests(self._legal(_first_tokens(sentences), candidates, gold_tags))

    def training_forests(self, derivations: Sequence[Derivation]) -> BuiltForests:
        sentences = [derivation.words for derivation in derivations]
        gold_tags = tags_of(derivations)
        candidates = self.grammar.lexicon.candidates(sentences, gold_tags, leave_out=True, floor=self._floor)
        self._break_ties(candidates, gold_tags)
        return BuiltForests(
            forests=self._legal(_first_tokens(sentences), candidates, gold_tags),
            gold_constituents=len(gold_tags),
            gold_kept=int(candidates.kept_anyway.sum()),
        )

    def batch_fraction(self, length: int) -> float:
        return (length + 1) / self._words_in_a_batch

    def _break_ties(self, candidates: Candidates, gold_tags: np.ndarray | None) -> None:
        """Cut each word's tags down to `lexicon.max_tags` and the gold one, if the grammar has `ANY_STATE`.

        The lexicon leaves a word all its tags if too many tie for the best, and a lattice costs their number squared.
        """
        if not self.grammar.has_any_state:
            return
        lexicon = self.grammar.lexicon
        most = lexicon.settings.max_tags
        for token in np.flatnonzero(np.count_nonzero(candidates.weight, axis=1) > most + 1).tolist():
            weight = candidates.weight[token]
            unlikely = np.argsort(-weight * lexicon.counts.total, kind="stable")[most:]
            weight[unlikely if gold_tags is None else unlikely[unlikely != gold_tags[token]]] = 0

    def _legal(self, first_token: np.ndarray, candidates: Candidates, gold_tags: np.ndarray | None) -> Forests:
        """Build the lattices, and keep the paths that are legal in the tags' scheme of spans, or are gold.

        In a sentence that is left with no path, every word may also take a tag such as O.
        """
        rules = self.span_rules
        lattices = self.build(first_token, candidates, gold_tags)
        if rules is None or rules.free_tag is None:
            return lattices
        legal = restrict(lattices, rules.is_legal[lattices.edges["rule"]] | lattices.edges["gold"]).forests
        is_stuck = np.repeat(np.diff(legal.first_node) == 0, np.diff(first_token))
        if not is_stuck.any():
            return legal
        weight = candidates.weight
        least = _FREE_TAG_WEIGHT * weight[is_stuck].max(1)
        weight[is_stuck, rules.free_tag] = np.maximum(weight[is_stuck, rules.free_tag], least)
        return self._legal(first_token, candidates, gold_tags)

    def build(self, first_token: np.ndarray, candidates: Candidates, gold_tags: np.ndarray | None) -> Forests:
        """Return the lattices over the candidate tags. `first_token` is [sentences + 1]: where each sentence starts."""
        sentences = len(first_token) - 1
        choices = np.count_nonzero(candidates.weight, axis=1)  # [tokens]
        words = int(choices.sum())
        transitions = int((choices[1:] * choices[:-1]).sum())
        nodes = 2 * words + sentences
        edges = 3 * words + transitions
        if self.grammar.has_any_state:
            nodes += len(choices)
            edges += 2 * words
        forests = Forests.blank(sentences, nodes=nodes, edges=edges)
        if gold_tags is None:
            gold_tags = np.full(len(choices), -1, np.int32)
        _fill(self._transition, self.grammar.first_lexical_rule, first_token, candidates, gold_tags, forests)
        return forests.trimmed()


def _first_tokens(sentences: Sequence[Sequence[str]]) -> np.ndarray:
    """Return where each sentence starts among the batch's tokens, as an array [sentences + 1]."""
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
    """Write each sentence's lattice into `forests`, from the last word back.

    A word gets the node of `ANY_STATE` after it, if the grammar has that, and then for each tag a node for the tag and
    a node for its state.
    """
    tags = len(transition) - 2
    any_state = tags + 1
    has_any_state = transition[any_state, 0] >= 0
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
            any_node = -1
            gold_has_no_rule = False
            if has_any_state and i < length - 1:
                gold_has_no_rule = gold_tags[token] >= 0 and transition[gold_tags[token], gold_tags[token + 1]] < 0
                first = e
                for other in range(next_word, next_word_end, 2):
                    next_tag = nodes[other].symbol
                    is_gold = gold_has_no_rule and next_tag == gold_tags[token + 1]
                    set_edge(edges[e], rule=transition[any_state, next_tag], left=other + 1, right=-1, gold=is_gold)
                    e += 1
                set_node(nodes[n], symbol=2 * tags, start=i + 1, end=length, first=first, last=e)
                any_node = n
                n += 1
            this_word = n
            for tag in range(tags):
                if not candidates.weight[token, tag] > 0:
                    continue
                is_gold = tag == gold_tags[token]
                set_node(nodes[n], symbol=tag, start=i, end=i + 1, first=e, last=e + 1)
                nodes[n].bias = np.log(candidates.weight[token, tag])
                set_edge(edges[e], rule=first_lexical + candidates.rule[token, tag], left=-1, right=-1, gold=is_gold)
                e += 1

                first = e
                if i == length - 1:
                    set_edge(edges[e], rule=transition[tag, tags], left=n, right=-1, gold=is_gold)
                    e += 1
                for other in range(next_word, next_word_end, 2):
                    next_tag = nodes[other].symbol
                    if transition[tag, next_tag] >= 0:
                        both_gold = is_gold and next_tag == gold_tags[token + 1]
                        set_edge(edges[e], rule=transition[tag, next_tag], left=n, right=other + 1, gold=both_gold)
                        e += 1
                if any_node >= 0:
                    both_gold = is_gold and gold_has_no_rule
                    set_edge(edges[e], rule=transition[tag, any_state], left=n, right=any_node, gold=both_gold)
                    e += 1
                set_node(nodes[n + 1], symbol=tags + tag, start=i, end=length, first=first, last=e)
                n += 2
            next_word = this_word
            next_word_end = n

        if length:
            first = e
            for other in range(next_word, next_word_end, 2):
                tag = nodes[other].symbol
                is_gold = tag == gold_tags[first_token[sentence]]
                set_edge(edges[e], rule=transition[tags, tag], left=other + 1, right=-1, gold=is_gold)
                e += 1
            root = 2 * tags + has_any_state
            set_node(nodes[n], symbol=root, start=0, end=length, first=first, last=e)
            n += 1
        forests.first_node[sentence + 1] = forests.first_node[sentence] + n
        forests.first_edge[sentence + 1] = forests.first_edge[sentence] + e
