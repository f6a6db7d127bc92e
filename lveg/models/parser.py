"""The public parser."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import starmap, zip_longest
from typing import Any

from lveg.corpus.cleaning import WRAPPERS, under_root
from lveg.corpus.tree import Tree
from lveg.errors import FallbackWarning, InputError
from lveg.forest.query import Bracket, Query
from lveg.formats.streaming import sentences_in
from lveg.limits import MAX_KBEST
from lveg.models.facade import Facade, checked_words
from lveg.models.inference.parsing import ParsePipeline
from lveg.models.inference.results import Constituent, Parse, ParseOptions
from lveg.models.model import Model

Brackets = Iterable[tuple[int, int] | tuple[int, int, str | None] | tuple[str, int, int] | Constituent]
Tags = Sequence[str | None]


class Parser(Facade):
    """A trained constituency parser, from `lveg.load` or `lveg.train`. A sentence is a list of tokens.

    Every sentence with words gets a tree. One that the model did not choose comes with a `FallbackWarning`.
    """

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self._pipeline = ParsePipeline(model)

    def parse(
        self,
        words: Sequence[str],
        *,
        tags: Sequence[str | None] | None = None,
        require: Brackets = (),
        forbid: Brackets = (),
        decoder: str | None = None,
    ) -> Tree:
        """Return the best tree that keeps the `tags` and has the required brackets but none of the forbidden.

        A bracket is `(start, end)` or `(start, end, label)`, with words counted from 0 and `end` not included.
        Those of `Tree.spans` and of `Parse.constituents` will do too.
        """
        query = self._query(words, tags, require, forbid)
        [parses] = self._pipeline.parse_batch([query], ParseOptions(decoder=decoder))
        _warn_if_fallback(parses[0])
        return parses[0].tree

    def parse_many(
        self,
        sentences: Iterable[Sequence[str]],
        *,
        tags: Iterable[Tags | None] | None = None,
        decoder: str | None = None,
        workers: int | None = None,
    ) -> Iterator[Tree]:
        """Yield each sentence's best tree, in order, reading only one batch ahead, or a few for each of the `workers`.

        `tags` has an entry for each sentence, as `parse` takes it.
        """
        queries = map(self._query, sentences) if tags is None else starmap(self._query, _with_tags(sentences, tags))
        batches = self._pipeline.builder.batches(queries, lambda query: len(query.words))
        answer = partial(self._pipeline.parse_batch, options=ParseOptions(decoder=decoder))
        for [parse] in self._map(answer, batches, workers):
            _warn_if_fallback(parse)
            yield parse.tree

    def parse_text(self, text: str, *, decoder: str | None = None) -> list[Parse]:
        """Cut raw English into sentences and tokens, and return each sentence's best parse with its words' offsets."""
        sentences = sentences_in(text)
        queries = [Query(sentence.words) for sentence in sentences]
        parses = self._pipeline.best_parses(queries, ParseOptions(confidence=True, constituents=True, decoder=decoder))
        found = []
        for sentence, parse in zip(sentences, parses, strict=True):
            _warn_if_fallback(parse)
            found.append(replace(parse, offsets=sentence.offsets or ()))
        return found

    def relabel(self, trees: Iterable[Tree], *, decoder: str | None = None) -> Iterator[Tree]:
        """Yield each tree with its shape as it is, and with the best labels and tags. Its own count for nothing."""
        queries = (replace(self._query(tree.words()), shape=under_root(tree)) for tree in trees)
        for parse in self._pipeline.best_parses(queries, ParseOptions(decoder=decoder)):
            _warn_if_fallback(parse)
            yield parse.tree

    def predict(self, sentences: Sequence[Sequence[str]]) -> list[Tree]:
        """Return each sentence's best tree. A `Tagger` has a method of this name too."""
        return list(self.parse_many(sentences))

    def kbest(
        self,
        words: Sequence[str],
        k: int = 1,
        *,
        tags: Sequence[str | None] | None = None,
        require: Brackets = (),
        forbid: Brackets = (),
        decoder: str | None = None,
    ) -> list[Parse]:
        """Return up to `k` distinct trees, each with its log probability, constituent posteriors and fallback flag.

        The first is the tree that `parse` returns. The decoder's next best follow in order of probability.
        """
        if k < 1:
            raise InputError(f"k must be at least 1, not {k}")
        query = self._query(words, tags, require, forbid)
        options = ParseOptions(kbest=min(k, MAX_KBEST + 1), confidence=True, constituents=True, decoder=decoder)
        [parses] = self._pipeline.parse_batch([query], options)
        if len(parses) > MAX_KBEST:
            raise InputError(f"k is {k}, and the sentence has more than the limit of {MAX_KBEST:,} trees")
        _warn_if_fallback(parses[0])
        return parses

    def log_prob(self, tree: Tree) -> float:
        """Return log P(tree | words), or -inf if the grammar cannot build the tree.

        The sum is over the pruned forest, to which this tree is added if pruning lost it.
        """
        length = len(checked_words(tree.words()))
        limit = self.settings.forest.max_length
        if not 0 < length <= limit:
            raise InputError(f"the tree has {length} words, and must have from 1 to forest.max_length, {limit}")
        return self._pipeline.log_prob(tree)

    def _query(
        self,
        words: Sequence[str],
        tags: Sequence[str | None] | None = None,
        require: Brackets = (),
        forbid: Brackets = (),
    ) -> Query:
        grammar = self._model.grammar
        words = checked_words(words)

        def is_root(bracket: Bracket) -> bool:
            """Every tree has one."""
            start, end, label = bracket
            return (start, end) == (0, len(words)) and label in WRAPPERS and label not in grammar.phrase_labels

        query = Query(
            words=words,
            tags=tags,
            require=[bracket for bracket in map(_bracket_of, require) if not is_root(bracket)],
            forbid=list(map(_bracket_of, forbid)),
        )
        query.check(grammar)
        return query


def _bracket_of(given: Sequence[Any]) -> Bracket:
    if given and isinstance(given[0], str):
        label, start, end, *_ = given
        return Bracket(start=start, end=end, label=label)
    return Bracket(*given)


def _with_tags(
    sentences: Iterable[Sequence[str]], tags: Iterable[Tags | None]
) -> Iterator[tuple[Sequence[str], Tags | None]]:
    missing: Any = object()
    for number, (words, own) in enumerate(zip_longest(sentences, tags, fillvalue=missing), 1):
        if words is missing or own is missing or isinstance(own, str):
            raise InputError(f"tags must have a list or None for each sentence, and goes wrong at sentence {number}")
        yield words, own


def _warn_if_fallback(parse: Parse) -> None:
    if parse.fallback:
        warnings.warn(f"fallback tree: {parse.fallback}", FallbackWarning, stacklevel=3)
