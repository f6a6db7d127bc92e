"""A fallback is a tree for a sentence that the model cannot parse as asked.

It gives up the query's demands one at a time, and at last the grammar itself.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from lveg.corpus.tree import Tree
from lveg.decoders.max_rule_product import MaxRuleProduct
from lveg.forest.builder import BuiltForests, ForestBuilder, Widening
from lveg.forest.query import Bracket, Query
from lveg.grammar.binarize import START
from lveg.models.inference.assembly import tree_of
from lveg.models.inference.product import Product
from lveg.models.inference.results import Constituent, Parse
from lveg.models.member import Member
from lveg.models.model import Model
from lveg.models.options import ParseOptions
from lveg.settings.sections import ModelSettings
from lveg.weights.subtypes import SubtypeWeights

_Span = tuple[str, int, int]  # as in `Tree.spans`

_TREEBANK_WIDENING = Widening(scale=1e-4, every_tag=True)
_WORDS_AT_ONCE = 2000


class Fallback:
    def __init__(self, model: Model, builder: ForestBuilder) -> None:
        self._grammar = model.grammar
        self._settings = model.settings
        self._builder = builder

    def parse(
        self, query: Query, options: ParseOptions, best_tree: Callable[[Query, ParseOptions], Tree], is_too_large: bool
    ) -> Parse:
        """Return a fallback tree with its reason. `best_tree` is called to parse a query that demands less."""
        length = len(query.words)
        limit = self._settings.forest.max_length
        plain = ParseOptions(decoder=options.decoder, root=options.root)
        if length > limit:
            reason = f"its {length} words are more than forest.max_length, {limit}"
            tree = self._flat_tree(query, options.root)
        elif is_too_large:
            reason = f"the chart of its {length} words and {len(self._grammar.symbols):,} symbols needs too much memory"
            tree = self._flat_tree(query, options.root)
        elif query.shape:
            reason = "the grammar has no labels for its brackets"
            tree = self._flat_tree(query, options.root)
        elif query.is_partial:
            reason = self._why_not_completed(query)
            spans = [Bracket(start, end) for start, end, _ in query.require]
            demands_more = query.tags is not None or spans != query.require
            easier = Query(query.words, require=spans, is_partial=True) if demands_more else Query(query.words)
            tree = self._grafted(query, best_tree(easier, plain))
        elif query.listed_trees:
            reason = "the grammar has no tree within the listed constituents"
            tree = best_tree(replace(query, listed_trees=()), plain)
        elif query.tags is not None:
            reason = "the grammar cannot combine the given tags"
            free = best_tree(replace(query, tags=None), plain)
            tree = nested(query, free.tags(), free.spans()[1:], free.label)
        elif found := self._treebank_tree(query, options.root):
            reason = "only the plain treebank grammar has a tree for it"
            tree = found
        else:
            reason = "the grammar has no tree for it"
            tree = self._flat_tree(query, options.root)
        constituents = [
            Constituent(label=label, start=start, end=end, posterior=0.0) for label, start, end in tree.spans()[1:]
        ]
        return Parse(tree=tree, fallback=reason, constituents=constituents)

    def _why_not_completed(self, query: Query) -> str:
        unknown = [label for _, _, label in query.require if label and label not in self._grammar.phrase_labels]
        unknown += [tag for tag in query.tags or () if tag and self._grammar.tag_number(tag) < 0]
        if unknown:
            return f"the grammar does not have the given label {unknown[0][:40]!r}"
        return "the grammar cannot build the given brackets"

    def _grafted(self, query: Query, tree: Tree) -> Tree:
        """Give a tree the required brackets and the given tags, in place of whatever disagrees with them."""
        labels: defaultdict[tuple[int, int], list[str]] = defaultdict(list)
        for label, start, end in tree.spans()[1:]:
            if not any(start < own.start < end < own.end or own.start < start < own.end < end for own in query.require):
                labels[start, end].append(label)
        required: defaultdict[tuple[int, int], list[str]] = defaultdict(list)
        for start, end, wanted in query.require:
            required[start, end] += [wanted] if wanted else []
        for span, own in required.items():
            if not (labels[span] and set(own) <= set(labels[span])):
                labels[span] = own or [self._usual_phrase]
        return nested(query, tree.tags(), [(label, *span) for span, own in labels.items() for label in own], tree.label)

    def _treebank_tree(self, query: Query, root: str | None) -> Tree | None:
        forests = self._builder.forests([query], _TREEBANK_WIDENING).forests
        experts = self._treebank_grammar.experts([query.words], BuiltForests(forests))
        [derivations] = MaxRuleProduct(self._grammar, self._settings).best(forests, experts)
        return tree_of(self._grammar, query.words, forests, derivations[0], root) if derivations else None

    def _flat_tree(self, query: Query, root: str | None) -> Tree:
        """Build a tree without the grammar's rules. A word that has no given tag gets its likeliest one."""
        spans = self._flat_spans(query)
        grammar = self._grammar
        likeliest = []
        for start in range(0, len(query.words), _WORDS_AT_ONCE):
            candidates = grammar.lexicon.candidates([query.words[start : start + _WORDS_AT_ONCE]])
            likeliest += grammar.lexicon.tag_probabilities(candidates).argmax(1).tolist()
        return nested(query, [grammar.tags[tag] for tag in likeliest], spans, grammar.root if root is None else root)

    def _flat_spans(self, query: Query) -> list[_Span]:
        """Return the spans of the query's shape, or else its required spans and one over the whole sentence."""
        if query.shape:
            return [(self._usual_phrase, start, end) for _, start, end in query.shape.spans()[1:]]
        spans = [(label or self._usual_phrase, start, end) for start, end, label in dict.fromkeys(query.require)]
        constrained = [(start, end) for start, end, _ in (*query.require, *query.forbid)]
        if (0, len(query.words)) not in constrained:
            spans.append((self._usual_phrase, 0, len(query.words)))
        return spans

    @cached_property
    def _treebank_grammar(self) -> Product:
        one_subtype = replace(self._settings, model=ModelSettings(subtypes=1))
        weights = SubtypeWeights.initial(self._grammar, one_subtype, np.random.default_rng(0))
        return Product([Member(one_subtype, weights)])

    @cached_property
    def _usual_phrase(self) -> str:
        """The usual phrase is the label right below the root in the root's commonest rule."""
        below_root = []
        for (parent, children, middle), count in zip(self._grammar.productions, self._grammar.counts, strict=True):
            if parent == START:
                below_root.append((count, middle[0] if middle else children[0].label))
        _, label = max(below_root)
        return label


def nested(query: Query, guessed_tags: Sequence[str], spans: Sequence[_Span], root: str) -> Tree:
    """Build the tree of the query's words and given tags that has just these spans, of which no two cross.

    Of two spans over the same words, the first is on top.
    """
    waiting = sorted(spans, key=lambda span: (span[1], -span[2]))
    waiting.reverse()
    siblings: list[Tree] = []  # under the innermost open phrase
    opened: list[tuple[str, int, list[Tree]]] = []  # each open phrase's label and end, and its earlier siblings
    for i, (word, given, guessed) in enumerate(zip(query.words, query.given_tags, guessed_tags, strict=True)):
        while waiting and waiting[-1][1] == i:
            label, _, end = waiting.pop()
            opened.append((label, end, siblings))
            siblings = []
        siblings.append(Tree(given or guessed, (word,)))
        while opened and opened[-1][1] == i + 1:
            label, _, earlier = opened.pop()
            earlier.append(Tree(label, siblings))
            siblings = earlier
    return Tree(root, siblings)
