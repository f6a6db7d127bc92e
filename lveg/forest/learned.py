"""What a pruner that must be trained gives the trainer and the model file."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from lveg.native.adam import AdamSettings
from lveg.native.table import Gradient, Table


class Learned(NamedTuple):
    """All that training gave a pruner."""

    metadata: dict[str, Any]  # data for JSON
    values: dict[str, np.ndarray]  # by table


class Objective(ABC):
    """A pruner in training: its parameters, and their loss on batches of the training sentences."""

    metadata: dict[str, Any]
    tables: dict[str, Table]
    adam: dict[str, AdamSettings]  # by table, at the full rate
    epochs: int

    @abstractmethod
    def batches(self, random: np.random.Generator) -> list[list[int]]:
        """One epoch's, as numbers of sentences. Every epoch has as many."""

    @abstractmethod
    def loss(self, batch: list[int], random: np.random.Generator, gradients: dict[str, Gradient]) -> float:
        """Return the summed loss, and add its gradient by each table."""
