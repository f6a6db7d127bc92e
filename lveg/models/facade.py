"""The public `Parser` and `Tagger` inherit their settings, their record, `tokenize` and `save` from `Facade`."""

import os
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, TypeVar

from lveg.errors import InputError
from lveg.formats.format import Sentence
from lveg.formats.memory import are_tokens
from lveg.formats.streaming import sentences_in
from lveg.models.inference.results import TokenizedText
from lveg.models.inference.tokenizing import ModelTokenizer
from lveg.models.model import Model
from lveg.models.model_file import MODEL_FILE, write_model
from lveg.parallel.start import open_mapper
from lveg.settings.keys import device_of
from lveg.settings.sections import Settings

Batch = TypeVar("Batch")
Answer = TypeVar("Answer")


class Facade:
    def __init__(self, model: Model) -> None:
        self._model = model

    @property
    def settings(self) -> Settings:
        """The model's settings are read by section and key, as in `settings.train.epochs`.

        They are frozen. `lveg.load` can change the ones that training did not fix.

        Example:
            >>> parser.settings.task, tagger.settings.task
            ('parse', 'tag')
        """
        return self._model.settings

    @property
    def record(self) -> dict[str, Any]:
        """The record is a dictionary that says how the model was trained.

        `data` describes what the model was trained on, `epoch` is the epoch that it comes from, and `dev` has its
        scores on the dev data.

        Example:
            >>> {"data", "epoch", "dev"} <= parser.record.keys()
            True
        """
        return self._model.record

    def tokenize(self, text: str) -> list[TokenizedText]:
        """Split raw text into sentences and words, by the model's own tokenizer or else by the rules for English.

        If a sentence is in a script that the tokenizer does not know, a warning goes to the logger `lveg`.

        Args:
            text: The text, as one string.

        Returns:
            A `TokenizedText` for each sentence, with its words and their offsets in `text`.

        Raises:
            InputError: `text` is not a string.

        Example:
            >>> [sentence.words for sentence in parser.tokenize("We saw the boat. It didn't stop.")]
            [['We', 'saw', 'the', 'boat', '.'], ['It', 'did', "n't", 'stop', '.']]
        """
        return [TokenizedText(words=own.words, offsets=own.offsets or ()) for own in self._sentences_in(text)]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model as one file for `lveg.load`, with any settings that were changed when it was loaded.

        Args:
            path: The file to write. Missing folders are made, and an existing file is replaced.

        Raises:
            InputError: `path` is a folder.
            OSError: The file cannot be written.

        Example:
            >>> tagger.save("tagger.safetensors")
            >>> lveg.load("tagger.safetensors").tag(["The", "dog", "ran", "."])
            ['DT', 'NN', 'VBD', '.']
        """
        file = Path(path)
        if file.is_dir():
            raise InputError(f"this is a folder: name a file, such as {file / MODEL_FILE}", path)
        file.parent.mkdir(parents=True, exist_ok=True)
        write_model(self._model, file)

    def __reduce__(self) -> tuple:
        return type(self), (self._model,)

    def _sentences_in(self, text: str) -> list[Sentence]:
        return sentences_in(text, ModelTokenizer(self._model))

    def _map(
        self, answer: Callable[[Batch], list[Answer]], batches: Iterable[Batch], workers: int | None
    ) -> Iterator[Answer]:
        """Yield the answers for each batch in order. The workers end when the answers do, or the caller drops them."""
        with open_mapper(workers, None, device_of(self.settings)) as pool:
            for answers in pool.map(answer, batches):
                yield from answers


def checked_words(words: Iterable[str]) -> list[str]:
    if isinstance(words, str):
        raise InputError(f"a sentence is a list of tokens, not one string: try {words[:40]!r}.split()")
    words = list(words)
    if not are_tokens(words):
        raise InputError("every token must be a string of at least one character")
    return words
