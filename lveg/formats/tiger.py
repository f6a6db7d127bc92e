"""Read TIGER-XML (Mengel and Lezius 2000), which lists each sentence's words, and then its phrases with their edges."""

import re
from collections.abc import Sequence
from functools import partial

from lveg.formats.format import ReadOptions
from lveg.formats.xml_graphs import XmlGraphFormat
from lveg.registry import FORMATS

_SIGN = re.compile(r"<(?:graph|terminals)[\s>]|<feature\s[^<>]{0,200}domain=.N?T.")


@FORMATS.register("tiger")
class TigerXml(XmlGraphFormat):
    description = "TIGER-XML trees"
    example = (
        '<s id="1"><graph root="S"><terminals>\n'
        '<t id="a" word="Time" pos="NN"/><t id="b" word="flies" pos="VBZ"/><t id="c" word="." pos="."/>\n'
        '</terminals><nonterminals><nt id="S" cat="S"><edge idref="a"/><edge idref="b" label="HD"/></nt>\n'
        "</nonterminals></graph></s>\n"
    )
    recognition_order = 6
    bytes_per_word = 200
    sentence_element = "s"

    def __init__(self, file: str, options: ReadOptions) -> None:
        super().__init__(file, options)
        self._phrase = ""  # the id of the open <nt> element

    @classmethod
    def recognises(cls, lines: Sequence[str]) -> bool:
        return lines[0].startswith("<") and any(_SIGN.search(line) for line in lines)

    def open_element(self, element: str, attributes: dict[str, str], line: int) -> None:
        needed = partial(self.needed, element, attributes)
        if element == "t":
            self.add_node(needed("id", "xml:id"), needed("pos", "tag"), needed("word", "form"), line)
        elif element == "nt":
            self._phrase = needed("id", "xml:id")
            self.add_node(self._phrase, needed("cat"), "", line)
        elif element == "edge":
            self.add_edge(self._phrase, needed("idref"), attributes.get("label", ""), line)
        elif element == "secedge":
            self.drop_secondary_edges(1)

    def close_element(self, element: str) -> None:
        if element == "nt":
            self._phrase = ""
