"""`Tagger` is the public interface to a trained tagger."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import zip_longest

from lveg.corpus.tagged import by_column, with_features
from lveg.errors import InputError
from lveg.formats.memory import are_tokens
from lveg.models.facade import Facade, checked_words
from lveg.models.inference.results import TaggedText
from lveg.models.inference.tagging import TagPipeline
from lveg.models.model import Model

Features = Sequence[Sequence[str]]


class Tagger(Facade):
    """A tagger gives each word of a sentence its tag. Get one from `lveg.load` or `lveg.train`.

    A sentence is a list of tokens, of any length. If the model was trained with `data.features`, a sentence also needs
    its `features`: for each of those columns in order, a list with each word's value. If the model predicts several
    columns, its tags are the first of them that is not the lemma, and `tag_columns` gives them all.

    Args:
        model: The trained model, which `lveg.load` and `lveg.train` supply.

    Example:
        >>> tagger.tag(["The", "dog", "ran", "."])
        ['DT', 'NN', 'VBD', '.']
    """

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self._pipeline = TagPipeline(model)

    def tag(self, words: Sequence[str], *, features: Features = ()) -> list[str]:
        """Tag one sentence.

        Args:
            words: The sentence's tokens.
            features: The further columns that the model reads.

        Returns:
            Each word's tag.

        Raises:
            InputError: `words` is a single string, a token is empty or is not a string, or a column is missing.

        Example:
            >>> tagger.tag(["The", "dog", "ran", "."])
            ['DT', 'NN', 'VBD', '.']
        """
        [tagging] = self._pipeline.tag_batch([_checked(words, features)])
        return self._first_column(tagging.tags)

    def tag_many(
        self,
        sentences: Iterable[Sequence[str]],
        *,
        workers: int | None = None,
        features: Iterable[Features] | None = None,
    ) -> Iterator[list[str]]:
        """Tag a stream of sentences in batches, reading only one batch ahead, or a few for each worker.

        Args:
            sentences: The sentences, each a list of tokens.
            workers: The number of processes that tag. By default, this process does the work.
            features: For each sentence, the further columns that the model reads.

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
        return (self._first_column(tags) for tags in self._whole_tags(sentences, features, workers))

    def tag_columns(
        self,
        sentences: Iterable[Sequence[str]],
        *,
        workers: int | None = None,
        features: Iterable[Features] | None = None,
    ) -> Iterator[dict[str, list[str]]]:
        """Tag a stream of sentences as `tag_many` does, and give every column that the model predicts.

        Args:
            sentences: The sentences, each a list of tokens.
            workers: The number of processes that tag.
            features: For each sentence, the further columns that the model reads.

        Yields:
            For each sentence, its words' values in each column, by the column's name in `data.column`.

        Raises:
            InputError: As in `tag_many`.

        Example:
            >>> rows = [[("Dogs", "NOUN", "dog"), ("barked", "VERB", "bark")]] * 20
            >>> both = lveg.train(rows, rows, out="runs/both", settings={"data.column": "upos,lemma"})
            >>> next(both.tag_columns([["Cats", "walked"]]))
            {'upos': ['NOUN', 'VERB'], 'lemma': ['cat', 'walk']}
        """
        return (by_column(tags, self.settings.data.column) for tags in self._whole_tags(sentences, features, workers))

    def tag_text(self, text: str) -> list[TaggedText]:
        """Split raw text as `tokenize` does, and tag each sentence.

        Args:
            text: The text, as one string.

        Returns:
            A `TaggedText` for each sentence, with its words, their tags, the tags' posteriors, the words' offsets in
            `text`, any spans that the tags mark, and every predicted column.

        Raises:
            InputError: `text` is not a string, or the model reads further columns, which raw text lacks.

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
                    tags=self._first_column(tagging.tags),
                    posteriors=tagging.posteriors,
                    offsets=own.offsets or (),
                    spans=tagging.placed_spans(own.offsets),
                    columns=by_column(tagging.tags, self.settings.data.column),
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

    def tag_with_confidence(self, words: Sequence[str], *, features: Features = ()) -> list[tuple[str, float]]:
        """Tag one sentence, and say how probable each tag is.

        Args:
            words: The sentence's tokens.
            features: The further columns that the model reads.

        Returns:
            A pair `(tag, posterior)` for each word. The posterior is the weighted mean over the experts, calibrated if
            the model was. If the model predicts several columns, it is that of all of them together.

        Raises:
            InputError: `words` is not a list of tokens.

        Example:
            >>> tagger.tag_with_confidence(["The", "dog", "ran", "."])
            [('DT', ...), ('NN', ...), ('VBD', ...), ('.', ...)]
        """
        [tagging] = self._pipeline.tag_batch([_checked(words, features)])
        return list(zip(self._first_column(tagging.tags), tagging.posteriors, strict=True))

    def _whole_tags(
        self, sentences: Iterable[Sequence[str]], features: Iterable[Features] | None, workers: int | None
    ) -> Iterator[list[str]]:
        checked = map(checked_words, sentences) if features is None else _paired(sentences, features)
        return self._map(partial(_tags_of, self._pipeline), self._pipeline.builder.batches(checked, len), workers)

    def _first_column(self, tags: list[str]) -> list[str]:
        column = self.settings.data.column
        return next(iter(by_column(tags, column).values())) if "," in column else tags


def _checked(words: Sequence[str], features: Features) -> list[str]:
    if not isinstance(features, list | tuple) or not all(map(are_tokens, features)):
        raise InputError("features must be a list of columns, each a list with some text for each word")
    return with_features(checked_words(words), features)


def _paired(sentences: Iterable[Sequence[str]], features: Iterable[Features]) -> Iterator[list[str]]:
    for words, own in zip_longest(sentences, features):
        if words is None or own is None:
            raise InputError("features must have one list of columns for each sentence")
        yield _checked(words, own)


def _tags_of(pipeline: TagPipeline, batch: list[list[str]]) -> list[list[str]]:
    return list(pipeline.predict(batch))
