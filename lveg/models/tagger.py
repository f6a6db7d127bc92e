"""The public tagger."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial

from lveg.formats.streaming import sentences_in
from lveg.models.facade import Facade, checked_words
from lveg.models.inference.results import TaggedText
from lveg.models.inference.tagging import TagPipeline
from lveg.models.model import Model


class Tagger(Facade):
    """A trained tagger, from `lveg.load` or `lveg.train`. A sentence is a list of tokens, of any length."""

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self._pipeline = TagPipeline(model)

    def tag(self, words: Sequence[str]) -> list[str]:
        """Return each word's tag."""
        [tagging] = self._pipeline.tag_batch([checked_words(words)])
        return tagging.tags

    def tag_many(self, sentences: Iterable[Sequence[str]], *, workers: int | None = None) -> Iterator[list[str]]:
        """Yield each sentence's tags, in order, reading only one batch ahead, or a few for each of the `workers`."""
        batches = self._pipeline.builder.batches(map(checked_words, sentences), len)
        return self._map(partial(_tags_of, self._pipeline), batches, workers)

    def tag_text(self, text: str) -> list[TaggedText]:
        """Cut raw English into sentences and tokens, and return each sentence's tags with its words' offsets."""
        found = []
        for batch in self._pipeline.builder.batches(sentences_in(text), lambda sentence: len(sentence.words)):
            taggings = self._pipeline.tag_batch([sentence.words for sentence in batch])
            for own, (tags, posteriors) in zip(batch, taggings, strict=True):
                found.append(TaggedText(words=own.words, tags=tags, posteriors=posteriors, offsets=own.offsets or ()))
        return found

    def predict(self, sentences: Sequence[Sequence[str]]) -> list[list[str]]:
        """Return each sentence's tags. A `Parser` has a method of this name too."""
        return list(self.tag_many(sentences))

    def tag_with_confidence(self, words: Sequence[str]) -> list[tuple[str, float]]:
        """Return each word's tag with its posterior."""
        [tagging] = self._pipeline.tag_batch([checked_words(words)])
        return list(zip(tagging.tags, tagging.posteriors, strict=True))


def _tags_of(pipeline: TagPipeline, batch: list[list[str]]) -> list[list[str]]:
    return list(pipeline.predict(batch))
