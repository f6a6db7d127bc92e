"""The public tagger."""

from collections.abc import Iterable, Iterator, Sequence

from lveg.models.facade import Facade, checked_words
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

    def tag_many(self, sentences: Iterable[Sequence[str]]) -> Iterator[list[str]]:
        """Yield each sentence's tags, in order, reading only one batch ahead."""
        return self._pipeline.predict(map(checked_words, sentences))

    def predict(self, sentences: Sequence[Sequence[str]]) -> list[list[str]]:
        """Return each sentence's tags. A `Parser` has a method of this name too."""
        return list(self.tag_many(sentences))

    def tag_with_confidence(self, words: Sequence[str]) -> list[tuple[str, float]]:
        """Return each word's tag with its posterior."""
        [tagging] = self._pipeline.tag_batch([checked_words(words)])
        return list(zip(tagging.tags, tagging.posteriors, strict=True))
