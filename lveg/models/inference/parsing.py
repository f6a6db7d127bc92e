"""The parsing pipeline takes words to trees.

It retries a sentence whose pruned forest has none, or fewer than were asked for, and at last falls back.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from lveg.corpus.cleaning import under_root
from lveg.corpus.tree import Tree
from lveg.forest.builder import AS_SET, BuiltForests, Widening
from lveg.forest.query import Query
from lveg.forest.subforests import restrict
from lveg.grammar.binarize import binarize
from lveg.limits import MAX_KBEST
from lveg.models.inference.assembly import Assembler, edges_of
from lveg.models.inference.fallback import Fallback
from lveg.models.inference.likeliest import likeliest_trees
from lveg.models.inference.marginals import SpanMarginals, independent_log_prob
from lveg.models.inference.pipeline import Pipeline
from lveg.models.inference.printing import Printer
from lveg.models.inference.product import Product
from lveg.models.inference.results import Line, Parse
from lveg.models.model import Model
from lveg.models.options import ParseOptions
from lveg.models.stage import SEARCH, Batch

Answer = TypeVar("Answer")

# What to try, in turn, when a pruned forest has no tree.
_RETRIES = (Widening(scale=1e-2), Widening(scale=1e-4, every_tag=True), Widening(scale=0.0, every_tag=True))
_ALL_TRIES = (AS_SET, *_RETRIES)
_SMOOTHING = 0.01  # the share of a smoothed probability that does not come from the grammar


class ParsePipeline(Pipeline):
    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self._product = Product(model.members.values())
        self._assembler = Assembler(model.grammar, self._product)
        self._printers: dict[str | None, Printer] = {}  # by the root's label

    def parse_batch(self, queries: Sequence[Query], options: ParseOptions) -> list[list[Parse]]:
        """Give every query with words at least one tree. The caller cuts its queries into `builder.batches`."""
        batch = self.model.apply(Batch(queries, options), "queries")
        batch.answers = self._parses(batch)
        return self.model.apply(batch, "answers").answers

    def print_batch(self, queries: Sequence[Query], options: ParseOptions) -> list[Line]:
        """Return the best trees of `parse_batch` as text. No `Tree` is built unless a later stage needs one."""
        if self.model.writing("answers"):
            return list(map(_line_of, self.parse_batch(queries, options)))
        return self._answers(self.model.apply(Batch(queries, options), "queries"), self._lines, _line_of)

    def best_parses(self, queries: Iterable[Query], options: ParseOptions) -> Iterator[Parse]:
        for batch in self.builder.batches(queries, lambda query: len(query.words)):
            yield from (parses[0] for parses in self.parse_batch(batch, options))

    def predict(self, sentences: Iterable[Sequence[str]]) -> Iterator[Tree]:
        return (parse.tree for parse in self.best_parses(map(Query, sentences), ParseOptions()))

    def log_prob(self, tree: Tree) -> float:
        """Return the tree's log probability within the forest that parsing its words would use, with it added."""
        query = Query(tree.words())
        derivation = self.model.grammar.number(query.words, binarize(under_root(tree)))
        if derivation is None:
            return -math.inf
        widening, _ = self._first_forest(query)
        built = self.builder.forests([query], widening, gold=[derivation])
        alone = restrict(built.forests, built.forests.edges["gold"])
        return float(self._product.log_probabilities([query.words], built, alone, np.zeros(1, int))[0])

    def smoothed_log_prob(self, tree: Tree) -> float:
        """Mix the tree's probability with a little of what it has if its spans are drawn one by one."""
        words = tree.words()
        _, built = self._first_forest(Query(words))
        [marginals] = self.marginals([words], built)
        of_spans = independent_log_prob(under_root(tree), marginals, self.model.grammar)
        return float(np.logaddexp(math.log1p(-_SMOOTHING) + self.log_prob(tree), math.log(_SMOOTHING) + of_spans))

    def marginals(self, sentences: Sequence[Sequence[str]], built: BuiltForests) -> list[SpanMarginals]:
        """Return the posteriors of the labelled spans and tags in these forests, however small they are."""
        return self._assembler.marginals(built.forests, self._product.experts(sentences, built, exact=True))

    def _first_forest(self, query: Query) -> tuple[Widening, BuiltForests]:
        """Build the narrowest forest that has any tree."""
        for widening in _ALL_TRIES:
            built = self.builder.forests([query], widening)
            if len(built.forests.nodes):
                break
        return widening, built

    def _parses(self, batch: Batch) -> list[list[Parse]]:
        answers = self._answers(batch, self._assembler.parses, list[Parse])
        if not 1 < batch.options.kbest <= MAX_KBEST:  # whoever asks for more than that wants the forest as it is
            return answers
        return [self._filled(query, own, batch.options) for query, own in zip(batch.queries, answers, strict=True)]

    def _filled(self, query: Query, parses: list[Parse], options: ParseOptions) -> list[Parse]:
        """Widen the forest until it has as many trees as were asked for. The decoder's first tree stays first."""
        if not parses or parses[0].fallback or query.listed_trees:
            return parses
        with suppress(MemoryError):
            for widening in _RETRIES:
                if len(parses) < options.kbest:
                    batch = self._searched(Batch([query], options, widening))
                    if options.by == "decoder":
                        self._put_first(parses[0].tree, batch)
                    [wider] = self._assembler.parses(batch)
                    parses = max(parses, wider, key=len)
        return parses

    def _put_first(self, tree: Tree, batch: Batch) -> None:
        """Make this tree the first derivation of the batch's one sentence, which gets none if its forest lacks it."""
        [found] = batch.derivations
        first = edges_of(self.model.grammar, tree, batch.forests.forests) if found else None
        others = [edges for edges in found if not np.array_equal(edges, first)]  # type: ignore[arg-type]
        batch.derivations = [[] if first is None else [first, *others][: batch.options.kbest]]

    def _searched(self, batch: Batch) -> Batch:
        options = batch.options
        if options.by == "decoder":
            return self.model.apply(batch, *SEARCH)
        batch.options = replace(options, kbest=1)
        self.model.apply(batch, *SEARCH).options = options
        for sentence, words in enumerate(batch.sentences):
            if batch.derivations[sentence]:
                trees, _ = likeliest_trees(self._product, words, batch.forests.one(sentence), options.kbest)
                batch.derivations[sentence] = [batch.forests.forests.first_edge[sentence] + own for own in trees]
        return batch

    def _answers(
        self, batch: Batch, read: Callable[[Batch], Sequence[Answer | None]], convert: Callable[[list[Parse]], Answer]
    ) -> list[Answer]:
        """Search all the sentences at once, and `read` their answers off the batch.

        A sentence that gets none in that way is tried by itself, and its parses are `convert`ed into its answer.
        """
        options = batch.options
        self.model.stage("decoder").decoder(options.decoder)  # a bad one is refused even if no sentence reaches it
        parsable = {i: query for i, query in enumerate(batch.queries) if self._can_have_forest(query)}
        found: dict[int, Answer | None] = {}
        retries: Sequence[Widening] = _RETRIES
        if parsable:
            try:
                searched = self._searched(Batch(list(parsable.values()), options))
                found = dict(zip(parsable, read(searched), strict=True))
            except MemoryError:
                retries = _ALL_TRIES
        queries = enumerate(batch.queries)
        return [found.get(i) or convert(self._try_harder(query, retries, options)) for i, query in queries]

    def _can_have_forest(self, query: Query) -> bool:
        if not 0 < len(query.words) <= self.model.settings.forest.max_length:
            return False
        if not (query.require or query.tags):
            return True
        if any(label not in self.model.grammar.phrase_labels for _, _, label in query.require if label):
            return False
        given = [tag for tag in query.tags or () if tag is not None]
        return all(self.model.grammar.tag_number(tag) >= 0 for tag in given)

    def _lines(self, batch: Batch) -> list[Line | None]:
        """Print the best tree of each sentence that has one."""
        root = batch.options.root
        if root not in self._printers:
            self._printers[root] = Printer(self.model.grammar, root)
        sentences = [words for words, own in zip(batch.sentences, batch.derivations, strict=True) if own]
        best = [own[0] for own in batch.derivations if own]
        texts = iter(self._printers[root].lines(sentences, batch.forests.forests, best))
        return [Line(next(texts)) if own else None for own in batch.derivations]

    def _try_harder(self, query: Query, retries: Sequence[Widening], options: ParseOptions) -> list[Parse]:
        """Parse a query that got no tree in its batch. A wider forest can be very large, so it is built alone."""
        if not query.words:
            return []
        try:
            for widening in retries if self._can_have_forest(query) else ():
                [parses] = self._assembler.parses(self._searched(Batch([query], options, widening)))
                if parses:
                    return parses
            parse = self._fallback.parse(query, options, self._best_tree, is_too_large=False)
        except MemoryError:
            parse = self._fallback.parse(query, options, self._best_tree, is_too_large=True)
        return [replace(parse, log_prob=-math.inf) if options.confidence else parse]

    def _best_tree(self, query: Query, options: ParseOptions) -> Tree:
        [parses] = self._parses(Batch([query], options))
        return parses[0].tree

    @cached_property
    def _fallback(self) -> Fallback:
        return Fallback(self.model, self.builder)


def _line_of(parses: list[Parse]) -> Line:
    return Line(text=str(parses[0].tree), fallback=parses[0].fallback) if parses else Line("")
