"""What a pruner that must be trained gives the trainer and the model file."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from lveg.native.adam import AdamSettings
from lveg.native.table import Gradient, Table

# Takes a count and a dtype, and gives [sentences, count] new random numbers below 1. A sentence gets the same ones
# however its batch is split.
Draw = Callable[[int, type], np.ndarray]


class Learned(NamedTuple):
    """All that training gave a pruner, or what its training starts from."""

    metadata: dict[str, Any]  # data for JSON
    values: dict[str, np.ndarray]  # by table
    constants: dict[str, np.ndarray]  # what does not learn


class Objective(ABC):
    """A pruner in training: the loss of its parameters on batches of the training sentences. It travels to workers."""

    adam: dict[str, AdamSettings]  # by table, at the full rate
    epochs: int

    @abstractmethod
    def blank_tables(self) -> dict[str, Table]: ...

    @abstractmethod
    def batches(self, random: np.random.Generator) -> list[list[int]]:
        """One epoch's, as numbers of sentences. Every epoch has as many."""

    @abstractmethod
    def loss(
        self, tables: dict[str, Table], sentences: Sequence[int], draw: Draw, gradients: dict[str, Gradient]
    ) -> float:
        """Return the summed loss of some sentences of a batch, and add its gradient by each table."""
