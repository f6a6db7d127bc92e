"""The edges that a decoder chose become trees, with their probabilities and their constituents' posteriors."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from lveg.corpus.tree import Tree
from lveg.decoders.best import best_trees
from lveg.decoders.decoder import Expert, mean_posterior
from lveg.decoders.labels import LabelPosteriors, RuleLabels
from lveg.forest.forests import PASS, Forests
from lveg.forest.query import Query
from lveg.forest.subforests import single_trees
from lveg.grammar.binarize import PHRASE, binarize, unbinarize
from lveg.grammar.grammar import Grammar
from lveg.models.inference.marginals import SpanMarginals, span_marginals
from lveg.models.inference.product import Product
from lveg.models.inference.results import Constituent, Parse
from lveg.models.stage import Batch


def tree_of(grammar: Grammar, words: Sequence[str], forests: Forests, edges: np.ndarray, root: str | None) -> Tree:
    """Build the tree of these edges. With no `root`, it gets the treebank's own label for that."""
    productions = grammar.rule_productions
    rules = forests.edges["rule"][edges].tolist()
    used = [productions[rule] for rule in rules if rule != PASS]
    return unbinarize(used, words, grammar.root if root is None else root)


def edges_of(grammar: Grammar, tree: Tree, forests: Forests) -> np.ndarray | None:
    """Find a tree in the forest of one sentence, or return None if it is not there."""
    steps = set(binarize(tree))
    nodes = forests.nodes[forests.parents()]
    rules = forests.edges["rule"]
    spans = np.array([(start, end) for _, start, end in steps])
    score = np.where(rules == PASS, 0, -len(steps)).astype(np.float32)
    is_on_a_span = np.isin(nodes["start"] * len(steps) + nodes["end"], spans[:, 0] * len(steps) + spans[:, 1])
    for edge in np.flatnonzero(is_on_a_span & (rules != PASS)).tolist():
        if (grammar.rule_productions[rules[edge]], nodes["start"][edge], nodes["end"][edge]) in steps:
            score[edge] = 1
    [edges] = best_trees(forests, score)
    return edges if score[edges].sum() == len(steps) else None


class Assembler:
    def __init__(self, grammar: Grammar, product: Product) -> None:
        self._grammar = grammar
        self._product = product

    def parses(self, batch: Batch) -> list[list[Parse]]:
        """Return each sentence's parses. Its first derivation stays first, and the others follow by probability."""
        options = batch.options
        log_probs = None
        if any(batch.derivations) and (options.confidence or options.kbest > 1):
            log_probs = iter(self._log_probabilities(batch))
        answers = []
        for query, own in zip(batch.queries, batch.derivations, strict=True):
            parses = []
            for edges in own:
                tree = tree_of(self._grammar, query.words, batch.forests.forests, edges, options.root)
                log_prob = next(log_probs) if log_probs else None
                constituents = self._constituents(query, tree, edges, batch.labels) if options.constituents else ()
                parses.append(Parse(tree=tree, log_prob=log_prob, constituents=constituents))
            others = [parse for parse in parses[1:] if (parse.log_prob or 0) > -math.inf]
            others.sort(key=lambda parse: -(parse.log_prob or 0))
            answers.append(parses[:1] + others)
        if options.marginals:
            for parses, marginals in zip(answers, self.marginals(batch.forests.forests, batch.experts), strict=True):
                listed = [Constituent(*span, posterior) for span, posterior in marginals.phrases.items()]
                parses[:1] = [replace(best, marginals=listed) for best in parses[:1]]
        return answers

    def marginals(self, forests: Forests, experts: Sequence[Expert]) -> list[SpanMarginals]:
        return span_marginals(self._rule_labels, forests, mean_posterior(experts))

    def _log_probabilities(self, batch: Batch) -> list[float]:
        """Return the log probabilities of all the batch's derivations, end to end."""
        derivations = batch.derivations
        trees = single_trees(batch.forests.forests, [edges for own in derivations for edges in own])
        sentence_of_tree = np.repeat(np.arange(len(derivations)), [len(own) for own in derivations])
        found = batch.experts[0].log_conditional
        return self._product.log_probabilities(batch.sentences, batch.forests, trees, sentence_of_tree, found).tolist()

    def _constituents(self, query: Query, tree: Tree, edges: np.ndarray, labels: LabelPosteriors) -> list[Constituent]:
        """List the tree's phrases with their posteriors.

        A required one is certain, whatever calibration makes of that.
        """
        posteriors = []  # of the phrases, in the order of the edges: children before parents
        firsts = np.searchsorted(labels.edge, edges).tolist()
        lasts = np.searchsorted(labels.edge, edges + 1).tolist()
        for first, last in zip(firsts, lasts, strict=True):
            for i in range(first, last):
                if self._rule_labels.names[labels.label[i]].kind == PHRASE:
                    posteriors.append(float(labels.posterior[i]))
        spans = tree.spans()[1:]
        ends = [end for _, _, end in spans]
        children_first = sorted(range(len(spans)), key=lambda i: (ends[i], -i))
        posterior_of = dict(zip(children_first, posteriors, strict=True))
        constituents = []
        for i, (label, start, end) in enumerate(spans):
            posterior = 1.0 if (start, end, label) in query.require else posterior_of[i]
            constituents.append(Constituent(label=label, start=start, end=end, posterior=posterior))
        return constituents

    @cached_property
    def _rule_labels(self) -> RuleLabels:
        return RuleLabels.of(self._grammar)
