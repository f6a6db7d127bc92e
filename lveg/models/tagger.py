"""`Tagger` is the public interface to a trained tagger."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial

from lveg.models.facade import Facade, checked_words
from lveg.models.inference.results import TaggedText
from lveg.models.inference.tagging import TagPipeline
from lveg.models.model import Model


class Tagger(Facade):
    """A tagger gives each word of a sentence its tag. Get one from `lveg.load` or `lveg.train`.

    A sentence is a list of tokens, of any length.

    Args:
        model: The trained model, which `lveg.load` and `lveg.train` supply.

    Example:
        >>> tagger.tag(["The", "dog", "ran", "."])
        ['DT', 'NN', 'VBD', '.']
    """

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self._pipeline = TagPipeline(model)

    def tag(self, words: Sequence[str]) -> list[str]:
        """Tag one sentence.

        Args:
            words: The sentence's tokens.

        Returns:
            Each word's tag.

        Raises:
            InputError: `words` is a single string, or a token is empty or is not a string.

        Example:
            >>> tagger.tag(["The", "dog", "ran", "."])
            ['DT', 'NN', 'VBD', '.']
        """
        [tagging] = self._pipeline.tag_batch([checked_words(words)])
        return tagging.tags

    def tag_many(self, sentences: Iterable[Sequence[str]], *, workers: int | None = None) -> Iterator[list[str]]:
        """Tag a stream of sentences in batches, reading only one batch ahead, or a few for each worker.

        Args:
            sentences: The sentences, each a list of tokens.
            workers: The number of processes that tag. By default, this process does the work.

        Yields:
            Each sentence's list of tags, in order.

        Raises:
            InputError: A sentence is not a list of tokens, or `workers` is out of range. The error is raised during
                iteration.

        Example:
            >>> for tags in tagger.tag_many([["The", "dog", "ran", "."], ["We", "saw", "the", "boat", "."]]):
            ...     print(*tags)
            DT NN VBD .
            PRP VBD DT NN .
        """
        batches = self._pipeline.builder.batches(map(checked_words, sentences), len)
        return self._map(partial(_tags_of, self._pipeline), batches, workers)

    def tag_text(self, text: str) -> list[TaggedText]:
        """Split raw text as `tokenize` does, and tag each sentence.

        Args:
            text: The text, as one string.

        Returns:
            A `TaggedText` for each sentence, with its words, their tags, the tags' posteriors, the words' offsets in
            `text`, and any spans that the tags mark.

        Raises:
            InputError: `text` is not a string.

        Example:
            >>> [sentence] = tagger.tag_text("The dog ran.")
            >>> sentence.tags, list(sentence.offsets)
            (['DT', 'NN', 'VBD', '.'], [(0, 3), (4, 7), (8, 11), (11, 12)])
        """
        found = []
        for batch in self._pipeline.builder.batches(self._sentences_in(text), lambda sentence: len(sentence.words)):
            taggings = self._pipeline.tag_batch([sentence.words for sentence in batch])
            for own, tagging in zip(batch, taggings, strict=True):
                text_of_sentence = TaggedText(
                    words=own.words,
                    tags=tagging.tags,
                    posteriors=tagging.posteriors,
                    offsets=own.offsets or (),
                    spans=tagging.placed_spans(own.offsets),
                )
                found.append(text_of_sentence)
        return found

    def predict(self, sentences: Sequence[Sequence[str]]) -> list[list[str]]:
        """Tag all the sentences. `Parser` has a method of this name too, so that code can take either model.

        Args:
            sentences: The sentences, each a list of tokens.

        Returns:
            A list with each sentence's list of tags.

        Raises:
            InputError: A sentence is not a list of tokens.

        Example:
            >>> tagger.predict([["The", "dog", "ran", "."]])
            [['DT', 'NN', 'VBD', '.']]
        """
        return list(self.tag_many(sentences))

    def tag_with_confidence(self, words: Sequence[str]) -> list[tuple[str, float]]:
        """Tag one sentence, and say how probable each tag is.

        Args:
            words: The sentence's tokens.

        Returns:
            A pair `(tag, posterior)` for each word. The posterior is the weighted mean over the experts, calibrated if
            the model was.

        Raises:
            InputError: `words` is not a list of tokens.

        Example:
            >>> tagger.tag_with_confidence(["The", "dog", "ran", "."])
            [('DT', ...), ('NN', ...), ('VBD', ...), ('.', ...)]
        """
        [tagging] = self._pipeline.tag_batch([checked_words(words)])
        return list(zip(tagging.tags, tagging.posteriors, strict=True))


def _tags_of(pipeline: TagPipeline, batch: list[list[str]]) -> list[list[str]]:
    return list(pipeline.predict(batch))
