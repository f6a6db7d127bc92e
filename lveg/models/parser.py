"""The public parser."""

import warnings
from collections.abc import Iterable, Iterator, Sequence

from lveg.corpus.tree import Tree
from lveg.errors import FallbackWarning, InputError
from lveg.forest.query import Bracket, Query
from lveg.limits import MAX_KBEST
from lveg.models.facade import Facade, checked_words
from lveg.models.inference.parsing import ParsePipeline
from lveg.models.inference.results import Parse, ParseOptions
from lveg.models.model import Model

Brackets = Iterable[tuple[int, int] | tuple[int, int, str | None]]


class Parser(Facade):
    """A trained constituency parser, from `lveg.load` or `lveg.train`. A sentence is a list of tokens.

    Every sentence with words gets a tree. `docs/usage.md` has examples, and says when that tree is a fallback, which
    comes with a `FallbackWarning`.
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
        """
        query = self._query(words, tags, require, forbid)
        [parses] = self._pipeline.parse_batch([query], ParseOptions(decoder=decoder))
        _warn_if_fallback(parses[0])
        return parses[0].tree

    def parse_many(self, sentences: Iterable[Sequence[str]], *, decoder: str | None = None) -> Iterator[Tree]:
        """Yield each sentence's best tree, in order, reading only one batch ahead."""
        for parse in self._pipeline.best_parses(map(self._query, sentences), ParseOptions(decoder=decoder)):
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
        query = Query(
            words=checked_words(words),
            tags=tags,
            require=[Bracket(*bracket) for bracket in require],
            forbid=[Bracket(*bracket) for bracket in forbid],
        )
        query.check(self._model.grammar)
        return query


def _warn_if_fallback(parse: Parse) -> None:
    if parse.fallback:
        warnings.warn(f"fallback tree: {parse.fallback}", FallbackWarning, stacklevel=3)
