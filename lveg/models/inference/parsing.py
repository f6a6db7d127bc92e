"""The parsing pipeline takes words to trees.

It retries a sentence whose pruned forest has none, and then falls back.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from lveg.corpus.cleaning import under_root
from lveg.corpus.tree import Tree
from lveg.forest.builder import AS_SET, Widening
from lveg.forest.query import Query
from lveg.forest.subforests import restrict
from lveg.grammar.binarize import binarize
from lveg.models.inference.assembly import Assembler
from lveg.models.inference.fallback import Fallback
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
        for widening in _ALL_TRIES:
            if len(self.builder.forests([query], widening).forests.nodes):
                break
        built = self.builder.forests([query], widening, gold=[derivation])
        alone = restrict(built.forests, built.forests.edges["gold"])
        return float(self._product.log_probabilities([query.words], built, alone, np.zeros(1, int))[0])

    def _parses(self, batch: Batch) -> list[list[Parse]]:
        return self._answers(batch, self._assembler.parses, list[Parse])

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
                searched = self.model.apply(Batch(list(parsable.values()), options), *SEARCH)
                found = dict(zip(parsable, read(searched), strict=True))
            except MemoryError:
                retries = _ALL_TRIES
        queries = enumerate(batch.queries)
        return [found.get(i) or convert(self._try_harder(query, retries, options)) for i, query in queries]

    def _can_have_forest(self, query: Query) -> bool:
        if not 0 < len(query.words) <= self.model.settings.forest.max_length:
            return False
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
                [parses] = self._assembler.parses(self.model.apply(Batch([query], options, widening), *SEARCH))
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
