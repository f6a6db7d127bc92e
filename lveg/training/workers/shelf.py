"""Training forests, built once and kept on disk, so that memory does not grow with the treebank."""

import tempfile
from collections.abc import Iterable, Sequence

import numpy as np

from lveg.forest.forests import EDGE, NODE, Forests


class Shelf:
    """The file has no name, so it goes when the process does, however that ends."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile(prefix="lveg-forests-")  # noqa: SIM115
        self._places: dict[int, tuple[int, int, int]] = {}  # by sentence: the first byte, the nodes and the edges

    def __contains__(self, sentence: int) -> bool:
        return sentence in self._places

    def put(self, sentences: Iterable[int], forests: Forests) -> None:
        self._file.seek(0, 2)
        for i, sentence in enumerate(sentences):
            nodes, edges = forests.one(i)
            self._places[sentence] = (self._file.tell(), len(nodes), len(edges))
            self._file.write(nodes.view(np.uint8).data)
            self._file.write(edges.view(np.uint8).data)

    def edges(self, sentence: int) -> int:
        return self._places[sentence][2]

    def get(self, sentences: Sequence[int]) -> Forests:
        starts, nodes, edges = zip(*(self._places[sentence] for sentence in sentences), strict=True)
        forests = Forests(
            np.cumsum([0, *nodes]), np.cumsum([0, *edges]), np.empty(sum(nodes), NODE), np.empty(sum(edges), EDGE)
        )
        for i, start in enumerate(starts):
            self._file.seek(start)
            for part in forests.one(i):
                self._file.readinto(part.view(np.uint8).data)
        return forests

    def close(self) -> None:
        self._file.close()
