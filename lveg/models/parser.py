"""`Parser` is the public interface to a trained constituency parser."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, islice, starmap, zip_longest
from typing import Any

from lveg.corpus.cleaning import WRAPPERS, under_root
from lveg.corpus.outline import Outline
from lveg.corpus.tree import Tree
from lveg.errors import FallbackWarning, InputError
from lveg.forest.query import Bracket, Query
from lveg.formats.format import ReadOptions
from lveg.formats.memory import hold_corpus
from lveg.formats.reading import read_entries
from lveg.limits import MAX_KBEST
from lveg.models.facade import Facade, checked_words
from lveg.models.inference.parsing import ParsePipeline
from lveg.models.inference.restoring import full_trees, warn_if_no_annotator
from lveg.models.inference.results import Constituent, Parse
from lveg.models.model import Model
from lveg.models.options import ORDERS, ParseOptions

Brackets = Iterable[tuple[int, int] | tuple[int, int, str | None] | tuple[str, int, int] | Constituent]
Tags = Sequence[str | None]

_TREES_ANNOTATED_AT_ONCE = 200


class Parser(Facade):
    """A parser gives sentences their constituency trees. Get one from `lveg.load` or `lveg.train`.

    A sentence is a list of tokens. Every sentence with words gets a tree. If the model cannot give the parse that was
    asked for, the result is a fallback tree, which comes with a `FallbackWarning`.

    Args:
        model: The trained model, which `lveg.load` and `lveg.train` supply.

    Example:
        >>> print(parser.parse(["The", "dog", "ran", "."]))
        (ROOT (S (NP (DT The) (NN dog)) (VP (VBD ran)) (. .)))
    """

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self._pipeline = ParsePipeline(model)
        self._has_been_asked_for_full_trees = False

    def parse(
        self,
        words: Sequence[str],
        *,
        tags: Sequence[str | None] | None = None,
        require: Brackets = (),
        forbid: Brackets = (),
        decoder: str | None = None,
        full: bool = False,
    ) -> Tree:
        """Return the best tree for one sentence.

        A bracket is `(start, end)` or `(start, end, label)`, with words counted from 0 and `end` not included. The
        items of `Tree.spans` and of `Parse.constituents` also serve as brackets.

        Args:
            words: The sentence's tokens.
            tags: A tag that each word must keep, or None for a word whose tag the parser should choose.
            require: Brackets that the tree must have.
            forbid: Brackets that the tree must not have.
            decoder: The name of a decoder to use in place of the model's own, such as "max-rule-product".
            full: Whether to give the tree the function tags, empty elements and indices that its treebank would.

        Returns:
            The tree. A fallback tree comes with a `FallbackWarning`.

        Raises:
            InputError: `words` is empty or is not a list of tokens, `tags` has another length, or the decoder is
                unknown or does not suit the model. Also if a bracket lies outside the sentence, has a label that the
                grammar lacks, or is both required and forbidden, or if two required brackets cross.

        Example:
            >>> words = ["The", "dog", "ran", "."]
            >>> print(parser.parse(words))
            (ROOT (S (NP (DT The) (NN dog)) (VP (VBD ran)) (. .)))
            >>> print(parser.parse(words, tags=[None, "NN", None, None], require=[(0, 2, "NP")]))
            (ROOT (S (NP (DT The) (NN dog)) (VP (VBD ran)) (. .)))
        """
        query = self._query(words, tags, require, forbid)
        [parse] = self._answering(ParseOptions(decoder=decoder), full)([query])
        _warn_if_fallback(parse)
        return parse.tree

    def parse_many(
        self,
        sentences: Iterable[Sequence[str]],
        *,
        tags: Iterable[Tags | None] | None = None,
        decoder: str | None = None,
        workers: int | None = None,
        full: bool = False,
    ) -> Iterator[Tree]:
        """Parse a stream of sentences in batches, reading only one batch ahead, or a few for each worker.

        Args:
            sentences: The sentences, each a list of tokens.
            tags: An entry for each sentence, which is None or a list of tags as `parse` takes it.
            decoder: The name of a decoder to use in place of the model's own.
            workers: The number of processes that parse. By default, this process does the work.
            full: Whether the trees are to be full, as in `parse`.

        Yields:
            Each sentence's best tree, in order. A fallback tree comes with a `FallbackWarning`.

        Raises:
            InputError: `parse` would refuse a sentence, its tags or the decoder, `tags` does not have one entry for
                each sentence, or `workers` is out of range. The error is raised during iteration.

        Example:
            >>> for tree in parser.parse_many([["The", "dog", "ran", "."], ["We", "saw", "the", "boat", "."]]):
            ...     print(tree)
            (ROOT (S (NP (DT The) (NN dog)) (VP (VBD ran)) (. .)))
            (ROOT (S (NP (PRP We)) (VP (VBD saw) (NP (DT the) (NN boat))) (. .)))
        """
        queries = map(self._query, sentences) if tags is None else starmap(self._query, _with_tags(sentences, tags))
        batches = self._pipeline.builder.batches(queries, lambda query: len(query.words))
        for parse in self._map(self._answering(ParseOptions(decoder=decoder), full), batches, workers):
            _warn_if_fallback(parse)
            yield parse.tree

    def parse_text(self, text: str, *, decoder: str | None = None, full: bool = False) -> list[Parse]:
        """Split raw text as `tokenize` does, and parse each sentence.

        Args:
            text: The text, as one string.
            decoder: The name of a decoder to use in place of the model's own.
            full: Whether the trees are to be full, as in `parse`. The constituents are still those of the plain tree.

        Returns:
            A `Parse` for each sentence. It has the best tree, its log probability, its constituents with their
            posteriors, and the words' offsets in `text`. A fallback tree comes with a `FallbackWarning`.

        Raises:
            InputError: `text` is not a string, or the decoder is unknown or does not suit the model.

        Example:
            >>> first, second = parser.parse_text("We saw the boat. The dog ran.")
            >>> print(second.tree)
            (ROOT (S (NP (DT The) (NN dog)) (VP (VBD ran)) (. .)))
            >>> list(second.offsets)
            [(17, 20), (21, 24), (25, 28), (28, 29)]
        """
        sentences = self._sentences_in(text)
        queries = [Query(sentence.words) for sentence in sentences]
        answer = self._answering(ParseOptions(confidence=True, constituents=True, decoder=decoder), full)
        parses = chain.from_iterable(map(answer, self._pipeline.builder.batches(queries, lambda own: len(own.words))))
        found = []
        for sentence, parse in zip(sentences, parses, strict=True):
            _warn_if_fallback(parse)
            found.append(replace(parse, offsets=sentence.offsets or ()))
        return found

    def relabel(self, trees: Iterable[Tree], *, decoder: str | None = None) -> Iterator[Tree]:
        """Keep the brackets of each tree, and choose the best labels and tags for them.

        Args:
            trees: The trees, whose own labels and tags are ignored.
            decoder: The name of a decoder to use in place of the model's own.

        Yields:
            Each relabelled tree, in order. If the grammar has no labels for a tree's shape, the result is a fallback
            tree of that shape, which comes with a `FallbackWarning`.

        Raises:
            InputError: A tree has no words or has an empty one, or the decoder is unknown or does not suit the model.
                The error is raised during iteration.

        Example:
            >>> unlabelled = lveg.Tree.from_string("(ROOT (X (X (T The) (T dog)) (X (T ran)) (T .)))")
            >>> [tree] = parser.relabel([unlabelled])
            >>> print(tree)
            (ROOT (S (NP (DT The) (NN dog)) (VP (VBD ran)) (. .)))
        """
        queries = (replace(self._query(tree.words()), shape=_shape_of(tree)) for tree in trees)
        for parse in self._pipeline.best_parses(queries, ParseOptions(decoder=decoder)):
            _warn_if_fallback(parse)
            yield parse.tree

    def annotate(self, trees: Iterable[Tree]) -> Iterator[Tree]:
        """Give trees the function tags, empty elements and indices that they lack, and change nothing that they have.

        A tree that has any empty element gets no more of those.

        Args:
            trees: The trees, which may be cleaned or full.

        Yields:
            Each full tree, in order.

        Raises:
            InputError: A tree is malformed. The error is raised during iteration.

        Example:
            >>> builder = lveg.train(DEMO / "annotated.psd", out="runs/annotated", settings={"spans.epochs": 5})
            >>> [tree] = builder.annotate([lveg.Tree.from_string("(IP (NP (PRO we)) (VBD slept) (. .))")])
            >>> print(tree)
            ( (IP-MAT (NP-SBJ (PRO-N we)) (VBD slept) (. .)))
        """
        warn_if_no_annotator(self._model)
        options = ReadOptions(data=replace(self.settings.data, format="auto", encoding=""), with_full_trees=True)
        remaining = iter(trees)
        while batch := list(islice(remaining, _TREES_ANNOTATED_AT_ONCE)):
            if not all(isinstance(tree, Tree) for tree in batch):
                raise InputError("annotate takes trees: to read those from a file, use lveg.read_trees")
            entries = list(read_entries(hold_corpus(batch, "trees"), options))
            cleaned = [entry.tree for entry in entries if entry.tree]
            sources = [entry.full_tree for entry in entries if entry.tree]
            annotated = iter(full_trees(self._model, cleaned, sources, with_annotation=True))
            yield from (next(annotated) if entry.tree else tree for entry, tree in zip(entries, batch, strict=True))

    def predict(self, sentences: Sequence[Sequence[str]]) -> list[Tree]:
        """Parse all the sentences. `Tagger` has a method of this name too, so that code can take either model.

        Args:
            sentences: The sentences, each a list of tokens.

        Returns:
            A list of each sentence's best tree. A fallback tree comes with a `FallbackWarning`.

        Raises:
            InputError: A sentence is empty or is not a list of tokens.

        Example:
            >>> [tree] = parser.predict([["The", "dog", "ran", "."]])
            >>> print(tree)
            (ROOT (S (NP (DT The) (NN dog)) (VP (VBD ran)) (. .)))
        """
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
        by: str = "decoder",
    ) -> list[Parse]:
        """Return `k` distinct trees for one sentence, with their probabilities.

        If the pruned forest has fewer, it is widened, and the probabilities are then those within the wider forest.

        Args:
            words: The sentence's tokens.
            k: The number of trees to return. There are fewer only if the grammar has no more.
            tags: The tags to keep, as in `parse`.
            require: Brackets that every tree must have, as in `parse`.
            forbid: Brackets that no tree may have, as in `parse`.
            decoder: The name of a decoder to use in place of the model's own.
            by: With "decoder", the first tree is the one that `parse` returns, and the decoder's next best follow in
                order of probability. With "probability", they are the `k` likeliest trees, in that order.

        Returns:
            A `Parse` for each tree, with its log probability and its constituents' posteriors. A fallback tree comes
            alone, with its reason in `fallback` and with a `FallbackWarning`.

        Raises:
            InputError: `k` is less than 1, the answer would have more than 10,000 trees, `by` is unknown, or `parse`
                would refuse the other arguments.

        Example:
            >>> best, *others = parser.kbest(["The", "dog", "ran", "."], 3)
            >>> print(best.tree)
            (ROOT (S (NP (DT The) (NN dog)) (VP (VBD ran)) (. .)))
            >>> [constituent.label for constituent in best.constituents]
            ['S', 'NP', 'VP']
        """
        if k < 1:
            raise InputError(f"k must be at least 1, not {k}")
        if by not in ORDERS:
            raise InputError(f"by must be {' or '.join(map(repr, ORDERS))}, not {by!r}")
        query = self._query(words, tags, require, forbid)
        options = ParseOptions(kbest=min(k, MAX_KBEST + 1), by=by, confidence=True, constituents=True, decoder=decoder)
        [parses] = self._pipeline.parse_batch([query], options)
        if len(parses) > MAX_KBEST:
            raise InputError(f"k is {k}, and the sentence has more than the limit of {MAX_KBEST:,} trees")
        _warn_if_fallback(parses[0])
        return parses

    def marginals(
        self,
        words: Sequence[str],
        *,
        tags: Sequence[str | None] | None = None,
        require: Brackets = (),
        forbid: Brackets = (),
    ) -> list[Constituent]:
        """Return the posterior of every labelled span that the sentence's pruned forest has.

        A posterior is the summed probability of the trees that have the phrase. It is not calibrated, because
        calibration is fitted only to the phrases that the parser prints.

        Args:
            words: The sentence's tokens.
            tags: The tags to keep, as in `parse`.
            require: Brackets that every tree must have, as in `parse`.
            forbid: Brackets that no tree may have, as in `parse`.

        Returns:
            A `Constituent` for each labelled span below the root, by its start and then the longest first. There are
            none if the sentence would get a fallback tree, and then comes a `FallbackWarning`.

        Raises:
            InputError: `parse` would refuse the arguments.

        Example:
            >>> [own[:3] for own in parser.marginals(["The", "dog", "ran", "."]) if own.posterior > 0.5]
            [('S', 0, 4), ('NP', 0, 2), ('VP', 2, 3)]
        """
        query = self._query(words, tags, require, forbid)
        [[parse]] = self._pipeline.parse_batch([query], ParseOptions(marginals=True))
        _warn_if_fallback(parse)
        return list(parse.marginals)

    def log_prob(self, tree: Tree, *, smoothed: bool = False) -> float:
        """Return the log probability of a tree, given its words.

        The probability is normalized over the sentence's pruned forest, to which the tree is added if pruning lost it.
        With several experts, it is the weighted mean of their probabilities.

        Args:
            tree: The tree, with its tags and words.
            smoothed: Whether to take 1% of the probability from a model that draws each tag and each labelled span by
                itself. The result is then finite for any tree over the grammar's tags and labels.

        Returns:
            log P(tree | words). Unless it is smoothed, that is -inf if the grammar cannot build the tree.

        Raises:
            InputError: The tree has no words, an empty word, or more words than `forest.max_length`.

        Example:
            >>> tree = lveg.Tree.from_string("(ROOT (S (NP (DT The) (NN dog)) (VP (VBD ran)) (. .)))")
            >>> parser.log_prob(tree) > float("-inf")
            True
            >>> parser.log_prob(lveg.Tree.from_string("(ROOT (UNSEEN (NN dog)))"))
            -inf
            >>> parser.log_prob(lveg.Tree.from_string("(ROOT (PP (VP (DT The) (NN dog))))"), smoothed=True) < -20
            True
        """
        length = len(checked_words(tree.words()))
        limit = self.settings.forest.max_length
        if not 0 < length <= limit:
            raise InputError(f"the tree has {length} words, and must have from 1 to forest.max_length, {limit}")
        return self._pipeline.smoothed_log_prob(tree) if smoothed else self._pipeline.log_prob(tree)

    def _answering(self, options: ParseOptions, full: bool) -> Callable[[list[Query]], list[Parse]]:
        """Return a function that gives each query of a batch its best parse. It can be sent to a worker."""
        if full and not self._has_been_asked_for_full_trees:
            self._has_been_asked_for_full_trees = True
            warn_if_no_annotator(self._model)
        return partial(_best_parses, self._pipeline, options, full)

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
            """Say whether the bracket is the root, which every tree has without being asked."""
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


def _best_parses(pipeline: ParsePipeline, options: ParseOptions, full: bool, queries: list[Query]) -> list[Parse]:
    parses = [own[0] for own in pipeline.parse_batch(queries, options)]
    if not full:
        return parses
    trees = full_trees(pipeline.model, [parse.tree for parse in parses])
    return [replace(parse, tree=tree) for parse, tree in zip(parses, trees, strict=True)]


def _shape_of(tree: Tree) -> Tree:
    """Return the tree under a root, without any subtrees that have no words."""
    return replace(Outline.of(under_root(tree)), extras=[]).tree()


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
