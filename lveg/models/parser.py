"""Words to trees."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from lveg.config import adjust
from lveg.corpus.cleaning import WRAPPERS
from lveg.corpus.tree import Tree
from lveg.decode.best import best_trees
from lveg.decode.kbest import best_k_trees
from lveg.decode.labels import Labelled, label_posteriors
from lveg.decode.scores import mean_posterior
from lveg.errors import InputError
from lveg.forest.coarse import NO_MASK
from lveg.forest.constraints import Bracket, Masker
from lveg.forest.forests import PASS, Forests, restrict, single_trees
from lveg.forest.prune import Pruner, Thresholds
from lveg.grammar.binarize import PHRASE, TAG, Symbol, binarize, unbinarize
from lveg.grammar.grammar import Derivation
from lveg.grammar.lexicon import Candidates
from lveg.models.member import Member, class_of
from lveg.models.model import Model, checked_words
from lveg.models.parse import Constituent, Parse, Query, Wanted, nest
from lveg.settings import ModelSettings

Brackets = Iterable[tuple[int, int] | tuple[int, int, str | None]]

# When a pruned forest has no tree: what to multiply the thresholds by, and whether to let any word take any tag.
_RETRIES = ((1.0, False), (1e-2, False), (1e-4, True), (0.0, True))


class Parser(Model):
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
        return self.answer([query], Wanted(decoder=decoder))[0][0].tree

    def parse_many(self, sentences: Iterable[Sequence[str]], *, decoder: str | None = None) -> Iterator[Tree]:
        """Yield each sentence's best tree, in order, reading only one batch ahead."""
        for batch in self.batches(map(self._query, sentences), lambda query: len(query.words)):
            yield from (parses[0].tree for parses in self.answer(batch, Wanted(decoder=decoder)))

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
        return self.answer([self._query(words, tags, require, forbid)], Wanted(k, True, True, decoder))[0]

    def log_prob(self, tree: Tree) -> float:
        """Return log P(tree | words), or -inf if the grammar cannot build the tree.

        The sum is over the pruned forest, to which this tree is added if pruning lost it.
        """
        words, limit = checked_words(tree.words()), self.settings.forest.max_length
        if not 0 < len(words) <= limit:
            raise InputError(f"the tree has {len(words)} words, and must have from 1 to forest.max_length, {limit}")
        rooted = tree if tree.label in WRAPPERS and not tree.is_tag else Tree("", [tree])
        derivation = self.grammar.number(words, binarize(rooted))
        if derivation is None:
            return -np.inf
        for retry in _RETRIES:
            if len(self._forests([Query(words)], retry).nodes):
                break
        forests = self._forests([Query(words)], retry, [derivation])
        alone, origin = restrict(forests, forests.edges["gold"])
        return float(self._log_probabilities([words], forests, alone, origin, np.zeros(1, int))[0])

    def predict(self, sentences: Sequence[Sequence[str]]) -> list[Tree]:
        return list(self.parse_many(sentences))

    @staticmethod
    def work(length: int) -> float:
        return (length * length + 100) / 40_000

    def training_forests(self, derivations: Sequence[Derivation]) -> tuple[Forests, np.ndarray]:
        sentences, forest = [tree.words for tree in derivations], self.settings.forest
        tags = np.concatenate([tree.tags for tree in derivations])
        candidates = self.grammar.lexicon.candidates(sentences, tags, leave_out=True)
        kept = np.zeros((len(derivations), 2), np.int64)
        thresholds = Thresholds(forest.train_p_min, forest.train_edge_min)
        return self._pruner.build([*map(len, sentences)], candidates, thresholds, derivations, kept=kept), kept

    def answer(self, queries: Sequence[Query], wanted: Wanted) -> list[list[Parse]]:
        """Give every query with words at least one tree. The caller cuts its queries into `batches`."""
        if wanted.decoder is not None:
            adjust(self.settings, {"decode.decoder": wanted.decoder})
        root = self.grammar.root if wanted.root is None else wanted.root
        wanted = replace(wanted, decoder=wanted.decoder or self.settings.decode.decoder, root=root)
        answers: list[list[Parse]] = [[] for _ in queries]
        pending = [i for i, query in enumerate(queries) if 0 < len(query.words) <= self.settings.forest.max_length]
        pending = [i for i in pending if all(self._tag(tag) >= 0 for tag in queries[i].tags or () if tag is not None)]
        for retry in _RETRIES:
            # A retry's forest can be very large, so it is built alone.
            for batch in [pending] if pending and retry == _RETRIES[0] else [[i] for i in pending]:
                found = self._search([queries[i] for i in batch], retry, list(self.members.values()), wanted)
                for i, parses in zip(batch, found, strict=True):
                    answers[i] = parses
            pending = [i for i in pending if not answers[i]]
        for i, query in enumerate(queries):
            if query.words and not answers[i]:
                answers[i] = [replace(self._fall_back(query, wanted), log_prob=-np.inf if wanted.confidence else None)]
        return answers

    @cached_property
    def _pruner(self) -> Pruner:
        return Pruner(self.grammar)

    @cached_property
    def _masker(self) -> Masker:
        return Masker(self.grammar, self._pruner.coarse)

    @cached_property
    def _treebank(self) -> Member:
        plain = class_of("subtypes").initial(self.grammar, ModelSettings(subtypes=1), np.random.default_rng(0))
        return Member(self.settings, plain)

    def _tag(self, tag: str | None) -> int:
        return -1 if tag is None else self.grammar.symbol_index.get(Symbol(TAG, tag), -1)

    def _query(
        self,
        words: Sequence[str],
        tags: Sequence[str | None] | None = None,
        require: Brackets = (),
        forbid: Brackets = (),
    ) -> Query:
        query = Query(checked_words(words), tags, [Bracket(*one) for one in require], [Bracket(*one) for one in forbid])
        if not query.words:
            raise InputError("a sentence with no words has no tree")
        if tags is not None and len(tags) != len(query.words):
            raise InputError(f"{len(query.words)} words came with {len(tags)} tags")
        if query.masked:
            self._masker.check(len(query.words), query.require, query.forbid)
        return query

    def _candidates(self, queries: Sequence[Query], every_tag: bool, gold: Sequence[Derivation] | None) -> Candidates:
        sentences, lexicon = [query.words for query in queries], self.grammar.lexicon
        if gold:
            return lexicon.candidates(sentences, np.concatenate([tree.tags for tree in gold]), every_tag=every_tag)
        if all(query.tags is None for query in queries):
            return lexicon.candidates(sentences, every_tag=every_tag)
        given = np.array([self._tag(tag) for query in queries for tag in query.tags or [None] * len(query.words)])
        candidates = lexicon.candidates(sentences, given, every_tag=every_tag)
        candidates.weight[(given[:, None] >= 0) & (given[:, None] != np.arange(len(self.grammar.tags)))] = 0
        return candidates

    def _forests(
        self, queries: Sequence[Query], retry: tuple[float, bool], gold: Sequence[Derivation] | None = None
    ) -> Forests:
        (loosen, every_tag), forest = retry, self.settings.forest
        if any(query.trees for query in queries):  # the lists are the pruning
            loosen, every_tag = 0.0, True
        lengths = [len(query.words) for query in queries]
        masks = [
            self._masker.mask(length, query.require, query.forbid, query.trees) if query.masked else NO_MASK
            for length, query in zip(lengths, queries, strict=True)
        ]
        thresholds = Thresholds(forest.p_min * loosen, min(forest.edge_min, forest.p_min) * loosen)
        return self._pruner.build(lengths, self._candidates(queries, every_tag, gold), thresholds, gold, masks)

    def _search(
        self, queries: Sequence[Query], retry: tuple[float, bool], members: Sequence[Member], wanted: Wanted
    ) -> list[list[Parse]]:
        sentences = [query.words for query in queries]
        if self.remembered is None:
            forests = self._forests(queries, retry)
        else:
            key = (retry, *map(tuple, sentences))
            forests = self.remembered[key] = self.remembered.get(key) or self._forests(queries, retry)
        votes, weighed = self._vote(members, sentences, forests)
        score = self._scores(forests, votes, wanted.decoder or "")
        trees = [[edges] * bool(found) for edges, found in zip(best_trees(forests, score), weighed, strict=True)]
        if wanted.kbest > 1:
            for i in np.flatnonzero(weighed).tolist():
                first, last = forests.first_edge[i : i + 2]
                others = (first + edges for edges in best_k_trees(forests.one(i), score[first:last], wanted.kbest))
                trees[i] += [edges for edges in others if not np.array_equal(edges, trees[i][0])][: wanted.kbest - 1]
        flat, owner = [edges for own in trees for edges in own], np.repeat(np.arange(len(trees)), [*map(len, trees)])
        logs: list = [None] * len(flat)
        if flat and (wanted.confidence or wanted.kbest > 1):
            logs = self._log_probabilities(sentences, forests, *single_trees(forests, flat), owner).tolist()
        labelled = label_posteriors(self._labels, forests, mean_posterior(votes)) if wanted.constituents else None

        productions, rules = self.grammar.rule_productions, forests.edges["rule"]
        answers: list[list[Parse]] = [[] for _ in queries]
        for edges, i, log_prob in zip(flat, owner.tolist(), logs, strict=True):
            used = [productions[rule] for rule in rules[edges].tolist() if rule != PASS]
            tree = unbinarize(used, sentences[i], wanted.root or "")
            if not answers[i] or log_prob > -np.inf:
                answers[i].append(
                    Parse(tree, "", log_prob, self._constituents(tree, edges, labelled) if labelled else ())
                )
        return [parses[:1] + sorted(parses[1:], key=lambda parse: -(parse.log_prob or 0)) for parses in answers]

    def _constituents(self, tree: Tree, edges: np.ndarray, labelled: Labelled) -> list[Constituent]:
        ranges = np.searchsorted(labelled.edge, [edges, edges + 1]).T.tolist()
        places = [i for first, last in ranges for i in range(first, last)]
        posteriors = [
            float(labelled.posterior[i]) for i in places if self._labels.names[labelled.label[i]].kind == PHRASE
        ]
        spans = tree.spans()[1:]
        children_first = sorted(range(len(spans)), key=lambda i: (spans[i][2], -i))
        found = dict(zip(children_first, posteriors, strict=True))
        return [Constituent(*span, found[i]) for i, span in enumerate(spans)]

    def _fall_back(self, query: Query, wanted: Wanted) -> Parse:
        """Give up one demand at a time, and at last the grammar itself."""
        words, limit = query.words, self.settings.forest.max_length
        plain, given = Wanted(decoder=wanted.decoder, root=wanted.root), query.tags or [None] * len(words)
        reason = f"its {len(words)} words are more than forest.max_length, {limit}"
        if len(words) <= limit:
            reason = "the grammar has no tree for it"
            if query.trees:
                tree = self.answer([replace(query, trees=())], plain)[0][0].tree
                return self._flag(tree, "the grammar has no tree within the listed constituents")
            if query.tags is not None:
                tree = self.answer([replace(query, tags=None)], plain)[0][0].tree
                tags = [tag or guess for tag, guess in zip(given, tree.tags(), strict=True)]
                brackets = [(start, end, label) for label, start, end in tree.spans()[1:]]
                return self._flag(nest(words, tags, brackets, tree.label), "the grammar cannot combine the given tags")
            if found := self._search(
                [query], _RETRIES[2], [self._treebank], replace(plain, decoder="max-rule-product")
            )[0]:
                return self._flag(found[0].tree, "only the plain treebank grammar has a tree for it")
        grammar = self.grammar
        likeliest = (grammar.lexicon.candidates([words]).weight * grammar.lexicon.counts.total).argmax(1)
        tags = [tag or grammar.tags[guess] for tag, guess in zip(given, likeliest, strict=True)]
        brackets = [(start, end, label or self._usual_phrase) for start, end, label in dict.fromkeys(query.require)]
        if not any((start, end) == (0, len(words)) for start, end, _ in (*query.require, *query.forbid)):
            brackets.append((0, len(words), self._usual_phrase))
        return self._flag(nest(words, tags, brackets, wanted.root or ""), reason)

    @staticmethod
    def _flag(tree: Tree, reason: str) -> Parse:
        return Parse(tree, reason, None, [Constituent(*span, 0.0) for span in tree.spans()[1:]])

    @cached_property
    def _usual_phrase(self) -> str:
        """The commonest label right below the root."""
        top = [
            (count, (*middle, children[0].label)[0])
            for (parent, children, middle), count in zip(self.grammar.productions, self.grammar.counts, strict=True)
            if parent == self.grammar.symbols[-1]
        ]
        return max(top)[1]
