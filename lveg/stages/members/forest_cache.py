"""Training needs the same forests in every epoch, so each worker builds those of its own sentences once."""

import copy
from dataclasses import dataclass, field

import numpy as np

from lveg.files import ScratchFile
from lveg.forest.builder import BuiltForests
from lveg.forest.forests import EDGE, NODE, Forests
from lveg.models.model import Model
from lveg.models.stage import Batch

_BYTE, _NODES, _EDGES = range(3)


class ForestFile:
    """The training forests are kept on disk, so that memory does not grow with the treebank."""

    def __init__(self) -> None:
        self._file = ScratchFile()
        self._index = np.full((0, 3), -1)  # by sentence: where its forest starts, or -1, and its nodes and edges

    def holds(self, sentences: np.ndarray) -> np.ndarray:
        """Say for each of these sentences whether its forest is here."""
        if sentences.max() >= len(self._index):
            self._index = np.pad(self._index, ((0, sentences.max() + 1), (0, 0)), constant_values=-1)
        return self._index[sentences, _BYTE] >= 0

    def edges(self, sentences: np.ndarray) -> np.ndarray:
        return self._index[sentences, _EDGES]

    def put(self, sentences: np.ndarray, forests: Forests) -> None:
        """Store the forests of sentences that `holds` has found missing."""
        for i, sentence in enumerate(sentences):
            nodes, edges = forests.one(i)
            byte = self._file.append(nodes.view(np.uint8).data, edges.view(np.uint8).data)
            self._index[sentence] = byte, len(nodes), len(edges)

    def get(self, sentences: np.ndarray) -> Forests:
        index = self._index[sentences]
        first_node = np.cumsum([0, *index[:, _NODES]])
        first_edge = np.cumsum([0, *index[:, _EDGES]])
        forests = Forests(
            first_node=first_node,
            first_edge=first_edge,
            nodes=np.empty(first_node[-1], NODE),
            edges=np.empty(first_edge[-1], EDGE),
        )
        for i, byte in enumerate(index[:, _BYTE].tolist()):
            nodes, edges = forests.one(i)
            self._file.read_into(byte, nodes.view(np.uint8).data, edges.view(np.uint8).data)
        return forests


@dataclass
class ForestCache:
    """One cache can serve several runs, as long as they have the same grammar and forest settings."""

    training: ForestFile = field(default_factory=ForestFile)
    dev: dict[tuple, BuiltForests] = field(default_factory=dict)  # by batch


def with_remembered_forests(model: Model, remembered: dict[tuple, BuiltForests]) -> Model:
    """Return the model such that it builds the forests of each batch of dev only once."""
    [stage] = model.writing("forests")

    def apply(batch: Batch) -> None:
        key = (batch.widening, *(query.shape or tuple(query.words) for query in batch.queries))
        if key not in remembered:
            stage.apply(batch)
            remembered[key] = batch.forests
        batch.forests = remembered[key]

    remembering = copy.copy(stage)
    remembering.builder = stage.builder
    remembering.apply = apply
    return model.with_stage(remembering)
