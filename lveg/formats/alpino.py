"""Read the XML of the Alpino and Lassy treebanks, whose nodes are nested and whose words each give their position."""

import re
from collections.abc import Sequence
from functools import partial

from lveg.formats.format import ReadOptions, TreeEntry
from lveg.formats.graphs import VIRTUAL_ROOT
from lveg.formats.xml_graphs import XmlGraphFormat
from lveg.registry import FORMATS

_POSITION = re.compile("[0-9]{1,9}")


@FORMATS.register("alpino")
class AlpinoXml(XmlGraphFormat):
    description = "Alpino XML trees"
    example = (
        '<alpino_ds><node cat="top"><node cat="S"><node begin="1" pos="VBZ" rel="hd" word="flies"/>\n'
        '<node begin="0" pos="NN" word="Time"/></node><node begin="2" pos="." word="."/></node></alpino_ds>\n'
    )
    recognition_order = 7
    since_reading = 3
    bytes_per_word = 300
    sentence_element = "alpino_ds"

    def __init__(self, file: str, options: ReadOptions) -> None:
        super().__init__(file, options)
        self._open: list[str] = []  # the names of the open nodes
        self._count = 0  # of the sentence's nodes so far
        self._positions: set[int] = set()

    @classmethod
    def recognises(cls, lines: Sequence[str]) -> bool:
        return lines[0].startswith("<") and any("<alpino_ds" in line for line in lines)

    def open_element(self, element: str, attributes: dict[str, str], line: int) -> None:
        if element != "node":
            return
        needed = partial(self.needed, element, attributes)
        self._count += 1
        name = f"node {self._count}"
        self._open.append(name)
        if "word" in attributes:
            self.add_node(name, needed("pt", "pos", "postag"), needed("word"), line, self._position(needed("begin")))
        elif "cat" in attributes or "index" not in attributes:
            label = needed("cat")
            self.add_node(name, VIRTUAL_ROOT if label == "top" and len(self._open) == 1 else label, "", line)
        else:  # it only refers to a node that has another parent
            self.drop_secondary_edges(1)
            return
        if len(self._open) > 1:
            self.add_edge(self._open[-2], name, attributes.get("rel", ""), line)

    def close_element(self, element: str) -> None:
        if element == "node":
            self._open.pop()

    def end_sentence(self) -> TreeEntry:
        self._count = 0
        self._positions.clear()
        return super().end_sentence()

    def _position(self, begin: str) -> int:
        if not _POSITION.fullmatch(begin) or int(begin) in self._positions:
            self.refuse(f"a word needs a position of its own in `begin`, and this has {begin[:40]!r}")
        self._positions.add(int(begin))
        return int(begin)
