"""What the public `Parser` and `Tagger` have in common."""

from collections.abc import Iterable
from itertools import repeat
from typing import Any

from lveg.errors import InputError
from lveg.models.model import Model
from lveg.settings.sections import Settings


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

    def __reduce__(self) -> tuple:
        return type(self), (self._model,)


def checked_words(words: Iterable[str]) -> list[str]:
    if isinstance(words, str):
        raise InputError(f"a sentence is a list of tokens, not one string: try {words[:40]!r}.split()")
    words = list(words)
    are_strings = all(map(isinstance, words, repeat(str)))
    if not are_strings or not all(words):
        raise InputError("every token must be a string of at least one character")
    return words
