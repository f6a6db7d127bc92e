"""A pipeline takes sentences through a model's stages. This is what those of parsing and of tagging have in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from lveg.forest.builder import ForestBuilder
from lveg.models.model import Model

_LARGEST_KEPT_BLOCK = 31 << 20  # bytes; glibc's own limit is 32 MiB


def _keep_freed_memory() -> None:
    """Have a batch reuse the memory of the one before, since new pages would take a tenth of the time.

    glibc gives large blocks back to the system, but not those that are smaller than one that it has seen freed.
    """
    np.empty(_LARGEST_KEPT_BLOCK, np.uint8)


class Pipeline(ABC):
    def __init__(self, model: Model) -> None:
        self.model = model
        _keep_freed_memory()

    def __reduce__(self) -> tuple:
        return type(self), (self.model,)

    @property
    def builder(self) -> ForestBuilder:
        return self.model.forest_builder

    @abstractmethod
    def predict(self, sentences: Iterable[Sequence[str]]) -> Iterator[Any]:
        """Yield each sentence's best tree or tags, reading only one batch ahead."""
