"""What the public `Parser` and `Tagger` have in common."""

import os
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, TypeVar

from lveg.errors import InputError
from lveg.formats.memory import are_tokens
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
        """As in `settings.task` and `settings.train.epochs`. `lveg.load` can change those of parsing."""
        return self._model.settings

    @property
    def record(self) -> dict[str, Any]:
        """The `data` that it was trained on, the `epoch` that it comes from, and its scores on `dev`."""
        return self._model.record

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it as one file for `lveg.load`, with any settings that were changed when it was loaded."""
        file = Path(path)
        if file.is_dir():
            raise InputError(f"this is a folder: name a file, such as {file / MODEL_FILE}", path)
        file.parent.mkdir(parents=True, exist_ok=True)
        write_model(self._model, file)

    def __reduce__(self) -> tuple:
        return type(self), (self._model,)

    def _map(
        self, answer: Callable[[Batch], list[Answer]], batches: Iterable[Batch], workers: int | None
    ) -> Iterator[Answer]:
        """The workers end when the answers do, or when the caller drops them."""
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
