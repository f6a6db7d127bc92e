"""The tagging pipeline takes words to tags."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from lveg.corpus.schemes import spans_of
from lveg.corpus.tagged import features_of, names_in, part_of
from lveg.errors import InputError
from lveg.forest.lattice import LatticeBuilder
from lveg.forest.query import Query
from lveg.grammar.span_rules import SpanRules
from lveg.models.inference.pipeline import Pipeline
from lveg.models.inference.results import Span, Tagging
from lveg.models.inference.tag_spans import spans_with_probabilities
from lveg.models.options import ParseOptions
from lveg.models.stage import SEARCH, Batch

_WITH_POSTERIORS = ParseOptions(constituents=True)
_LONGEST_AT_ONCE = 10_000  # words
_WINDOW = 3000
_MARGIN = 100


class TagPipeline(Pipeline):
    def tag_batch(self, sentences: Sequence[Sequence[str]]) -> list[Tagging]:
        """Return each sentence's tags with their posteriors. The caller cuts its input into `builder.batches`."""
        self.check_features(sentences)
        batch = self.model.apply(Batch(list(map(Query, sentences)), _WITH_POSTERIORS), "queries")
        if any(len(words) > _LONGEST_AT_ONCE for words in sentences):
            batch.answers = [self._in_windows(words) for words in batch.sentences]
        else:
            batch.answers = self._taggings(batch)
        return self.model.apply(batch, "answers").answers

    def predict(self, sentences: Iterable[Sequence[str]]) -> Iterator[list[str]]:
        for batch in self.builder.batches(sentences, len):
            if self.model.writing("answers") or any(len(words) > _LONGEST_AT_ONCE for words in batch):
                yield from (tagging.tags for tagging in self.tag_batch(batch))
            else:
                self.check_features(batch)
                labels = self._searched(self.model.apply(Batch(list(map(Query, batch))), "queries")).labels
                yield from _by_sentence(self._tag_names[labels.label], batch)

    def check_features(self, sentences: Sequence[Sequence[str]]) -> None:
        """Raise an `InputError` unless the sentences have the further columns that the model reads."""
        names = names_in(self.model.settings.data.features)
        for words in filter(None, sentences):
            features = features_of(words)
            if len(features) < len(names):
                raise InputError(
                    f"the input lacks column {names[len(features)]}, which the model reads (data.features)"
                )
            if len(features) > len(names):
                raise InputError(f"the model reads {len(names)} columns besides the words, not {len(features)}")
            if features and any(len(values) != len(words) for values in features):
                raise InputError(f"each column of features needs a value for each of the {len(words)} words")

    def _searched(self, batch: Batch) -> Batch:
        """Choose the tags. If a member's anchor can guide the first pass, the lattices depend on that member too."""
        anchors = (member.anchor for member in self.model.members.values())
        guide = next((anchor.guide for anchor in anchors if anchor and anchor.can_guide), None)
        if guide is None or not isinstance(self.builder, LatticeBuilder):
            return self.model.apply(batch, *SEARCH)
        batch.forests = self.builder.forests(batch.queries, batch.widening, guide=guide)
        return self.model.apply(batch, *SEARCH[1:])

    def _taggings(self, batch: Batch) -> list[Tagging]:
        labels = self._searched(batch).labels
        sentences = batch.sentences
        tags = _by_sentence(self._tag_names[labels.label], sentences)
        posteriors = _by_sentence(labels.posterior, sentences)
        if not self._span_rules:
            return list(map(Tagging, tags, posteriors))
        return list(map(Tagging, tags, posteriors, spans_with_probabilities(batch, tags, self._span_rules)))

    def _in_windows(self, words: Sequence[str]) -> Tagging:
        """Tag a very long sentence in overlapping windows, so that memory is flat. A far word has no say in a tag."""
        size = _WINDOW if len(words) > _LONGEST_AT_ONCE else _LONGEST_AT_ONCE
        whole = Tagging(tags=[], posteriors=[])
        probabilities: dict[tuple[str, int, int], float] = {}
        for start in range(0, len(words), size):
            before = min(start, _MARGIN)
            first = start - before
            [window] = self._taggings(
                Batch([Query(part_of(words, slice(first, start + size + _MARGIN)))], _WITH_POSTERIORS)
            )
            whole.tags.extend(window.tags[before : before + size])
            whole.posteriors.extend(window.posteriors[before : before + size])
            probabilities |= {
                (own.label, first + own.start, first + own.end): own.probability for own in window.spans or ()
            }
        if not self._span_rules:
            return whole
        return whole._replace(spans=[Span(*own, probabilities.get(own, 0.0)) for own in spans_of(whole.tags)])

    @property
    def _span_rules(self) -> SpanRules | None:
        return getattr(self.builder, "span_rules", None)

    @cached_property
    def _tag_names(self) -> np.ndarray:
        return np.array(self.model.grammar.tags, object)


def _by_sentence(of_tokens: np.ndarray, sentences: Sequence[Sequence[str]]) -> list[list[Any]]:
    values = of_tokens.tolist()
    bounds = [0, *accumulate(map(len, sentences))]
    return [values[start:end] for start, end in pairwise(bounds)]
