"""Words to tags."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, pairwise

import numpy as np

from lveg.decoders.best import best_trees
from lveg.decoders.decoder import mean_posterior
from lveg.forest.query import Query
from lveg.models.inference.pipeline import Pipeline
from lveg.models.inference.results import Tagging


class TagPipeline(Pipeline):
    def tag_batch(self, sentences: Sequence[Sequence[str]]) -> list[Tagging]:
        built = self.builder.forests([Query(words) for words in sentences])
        lattices = built.forests
        votes = self.product.votes(sentences, built)
        paths = best_trees(lattices, self.decoder().edge_scores(lattices, votes))

        grammar = self.model.grammar
        edges = np.concatenate(paths)
        word_edges = edges[lattices.edges["left"][edges] < 0]
        tag_numbers = grammar.rules.parent[lattices.edges["rule"][word_edges]]
        tags = [grammar.tags[number] for number in tag_numbers.tolist()]
        raw = np.minimum(mean_posterior(votes)[word_edges], 1)
        posteriors = (self.model.calibration(raw) if self.model.calibration else raw).tolist()
        bounds = [0, *accumulate(map(len, sentences))]
        return [Tagging(tags[start:end], posteriors[start:end]) for start, end in pairwise(bounds)]

    def predict(self, sentences: Iterable[Sequence[str]]) -> Iterator[list[str]]:
        for batch in self.builder.batches(sentences, len):
            yield from (tagging.tags for tagging in self.tag_batch(batch))
