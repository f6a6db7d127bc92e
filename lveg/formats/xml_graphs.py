"""Read a treebank in XML with expat, one sentence at a time. Entity definitions are refused."""

from abc import abstractmethod
from typing import Any, NoReturn
from xml.parsers import expat

from lveg.errors import InputError
from lveg.formats.format import ReadOptions, TreeEntry
from lveg.formats.graphs import GraphFormat
from lveg.formats.lines import SPACE
from lveg.limits import MAX_DEPTH

_MOST_LINES_IN_A_TAG = 1000  # expat rereads an unfinished tag with every new line


class XmlGraphFormat(GraphFormat):
    sentence_element: str  # the name of the element that holds one sentence

    def __init__(self, file: str, options: ReadOptions) -> None:
        super().__init__(file, options)
        self._parser: Any = None
        self._lines_before = 0  # lines of the file before the current XML document
        self._depth = 0  # of the open elements
        self._ended: list[TreeEntry] = []
        self._lines_in_tag = 0

    @abstractmethod
    def open_element(self, element: str, attributes: dict[str, str], line: int) -> None:
        """Take the start of an element within a sentence."""

    @abstractmethod
    def close_element(self, element: str) -> None:
        """Take the end of an element within a sentence."""

    def needed(self, element: str, attributes: dict[str, str], *names: str) -> str:
        """Return the first of these attributes that has a value, and refuse an element that has none."""
        value = next((attributes[name].strip() for name in names if attributes.get(name, "").strip()), "")
        return value or self.refuse(f"<{element}> has no attribute {names[0]}")

    def refuse(self, cause: str) -> NoReturn:
        raise InputError(cause, self.file, self._line())

    def feed_trees(self, number: int, line: str) -> list[TreeEntry]:
        """Return the trees that end on this line. A file may hold several XML documents, one after another."""
        if self._parser is None:
            line = line.lstrip(SPACE)
            if not line:
                return []
            self._begin_document(number)
        place = self._parser.CurrentByteIndex
        self._parse(line + "\n", is_last=False)
        if self._parser is not None:
            self._lines_in_tag = self._lines_in_tag + 1 if self._parser.CurrentByteIndex == place else 0
            if self._lines_in_tag > _MOST_LINES_IN_A_TAG:
                self.refuse(f"this tag or comment is longer than the limit of {_MOST_LINES_IN_A_TAG:,} lines")
        return self._take_ended()

    def finish_trees(self) -> list[TreeEntry]:
        if self._parser is not None and self._depth:
            self._parse("", is_last=True)
        return self._take_ended()

    def _begin_document(self, number: int) -> None:
        parser: Any = expat.ParserCreate("utf-8")  # the text has been decoded, whatever it declares
        parser.StartElementHandler = self._start
        parser.EndElementHandler = self._end
        parser.EntityDeclHandler = lambda name, *_: self.refuse(f"entities are not read, and this defines {name!r}")
        parser.SkippedEntityHandler = lambda name, _: self.refuse(f"the entity {name!r} is not defined")
        parser.StartDoctypeDeclHandler = self._start_doctype
        if hasattr(parser, "SetReparseDeferralEnabled"):  # else a sentence could wait for the lines after it
            parser.SetReparseDeferralEnabled(False)
        self._parser = parser
        self._lines_before = number - 1
        self._has_root = False

    def _parse(self, text: str, is_last: bool) -> None:
        try:
            self._parser.Parse(text.encode(errors="replace"), is_last)
        except expat.ExpatError as error:
            cause = "the file ends too early" if is_last else expat.ErrorString(error.code)
            line = self._lines_before + error.lineno - is_last
            raise InputError(f"not well-formed XML: {cause}", self.file, line) from None
        if self._has_root and not self._depth:
            self._parser = None

    def _take_ended(self) -> list[TreeEntry]:
        ended = self._ended
        self._ended = []
        return ended

    def _start_doctype(self, name: str, system: str | None, public: str | None, has_subset: bool) -> None:
        """Refuse an external DTD, with which expat would silently drop an unknown entity from a word."""
        if system:
            self.refuse("external definitions are not read: remove the DOCTYPE line")

    def _start(self, element: str, attributes: dict[str, str]) -> None:
        self._has_root = True
        self._depth += 1
        if self._depth > MAX_DEPTH:
            self.refuse(f"the elements are nested deeper than the limit of {MAX_DEPTH:,}")
        if element == self.sentence_element:
            if self.first_line:
                self.refuse("a sentence begins inside another")
            self.first_line = self._line()
        elif self.first_line:
            self.open_element(element, attributes, self._line())

    def _end(self, element: str) -> None:
        self._depth -= 1
        if element == self.sentence_element:
            self._ended.append(self.end_sentence())
        elif self.first_line:
            self.close_element(element)

    def _line(self) -> int:
        return self._lines_before + self._parser.CurrentLineNumber
