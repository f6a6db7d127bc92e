"""Words to tags."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from lveg.decode.best import best_trees
from lveg.decode.scores import mean_posterior
from lveg.forest.forests import Forests
from lveg.forest.lattice import LatticeBuilder
from lveg.grammar.grammar import Derivation
from lveg.models.model import Model, checked_words


class Tagger(Model):
    def tag(self, words: Sequence[str]) -> list[str]:
        return self.predict([checked_words(words)])[0]

    def tag_many(self, sentences: Iterable[Sequence[str]]) -> Iterator[list[str]]:
        """Yield each sentence's tags, in order, reading only one batch ahead."""
        for batch in self.batches(map(checked_words, sentences)):
            yield from (tags for tags, _ in self.answer(batch))

    def tag_with_confidence(self, words: Sequence[str]) -> list[tuple[str, float]]:
        """Return each word's tag with its posterior."""
        tags, posteriors = self.answer([checked_words(words)])[0]
        return list(zip(tags, posteriors, strict=True))

    def predict(self, sentences: Sequence[Sequence[str]]) -> list[list[str]]:
        return [tags for batch in self.batches(sentences) for tags, _ in self.answer(batch)]

    @staticmethod
    def work(length: int) -> float:
        return (length + 1) / 4000

    def training_forests(self, derivations: Sequence[Derivation]) -> tuple[Forests, np.ndarray]:
        sentences, lexicon = [tree.words for tree in derivations], self.grammar.lexicon
        lengths, tags = [*map(len, sentences)], np.concatenate([tree.tags for tree in derivations])
        candidates = lexicon.candidates(sentences, tags, leave_out=True)
        kept = np.add.reduceat(candidates.unaided.astype(np.int64), np.cumsum([0, *lengths[:-1]]))
        return self._lattices.build(lengths, candidates, derivations), np.stack([lengths, kept], 1)

    def answer(self, sentences: Sequence[Sequence[str]]) -> list[tuple[list[str], list[float]]]:
        """Each sentence's tags and their posteriors."""
        lengths = [*map(len, sentences)]
        forests = self._lattices.build(lengths, self.grammar.lexicon.candidates(sentences))
        votes, _ = self._vote(self.members.values(), sentences, forests)
        edges = np.concatenate(best_trees(forests, self._scores(forests, votes, self.settings.decode.decoder)))
        edges = edges[forests.edges["left"][edges] < 0]
        names = self.grammar.tags
        tags = [names[tag] for tag in self.grammar.rules.symbols[forests.edges["rule"][edges], 0].tolist()]
        posteriors = np.minimum(mean_posterior(votes)[edges], 1).tolist()
        return [(tags[start:end], posteriors[start:end]) for start, end in pairwise([0, *accumulate(lengths)])]

    @cached_property
    def _lattices(self) -> LatticeBuilder:
        return LatticeBuilder(self.grammar)
