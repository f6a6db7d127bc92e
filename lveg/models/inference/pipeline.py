"""A pipeline takes sentences through a model's stages. This is what those of parsing and of tagging have in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from lveg.forest.builder import ForestBuilder
from lveg.models.model import Model

_LARGEST_KEPT_BLOCK = 31 << 20  # bytes; glibc's own limit is 32 MiB


def _keep_freed_memory() -> None:
    """Allocate one large block and free it at once, so that each batch reuses the memory of the one before.

    glibc returns a large block to the system when it is freed, but from then on it keeps all smaller blocks. Without
    this, fetching new pages takes a tenth of parsing's time.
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
