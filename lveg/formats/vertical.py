"""Read columns among lines of markup, as TreeTagger, the Corpus Workbench and Sketch Engine write them."""

import html
import re
from collections.abc import Sequence

from lveg.corpus.findings import Note
from lveg.formats.columns import Columns, split_row
from lveg.formats.entities import without_entities
from lveg.formats.format import ReadOptions, Sentence
from lveg.formats.lines import SPACE
from lveg.formats.tables import rows_of
from lveg.registry import FORMATS

_MARKUP = re.compile(r"<[/!?]?[A-Za-z-][^\t]*>")
_BOUNDARY = re.compile(r"</?(?:s|sentence|p|text|doc)[\s>/]", re.IGNORECASE)
_SENTENCE = re.compile(r"</?(?:s|sentence)[\s>/]", re.IGNORECASE)
_SKIPPED = Note("skipped {} lines of markup")


@FORMATS.register("vertical")
class Vertical(Columns):
    description = "vertical text"
    example = "<s>\nTime\tNN\ttime\nflies\tVBZ\tfly\n.\t.\t.\n</s>\n"
    recognition_order = 25
    since_reading = 2
    bytes_per_word = 20
    tags_bind_parser = False

    def __init__(self, file: str, options: ReadOptions) -> None:
        super().__init__(file, options)
        self._has_markup = False  # entities such as &amp; are decoded only once markup has been seen

    @classmethod
    def recognises(cls, lines: Sequence[str]) -> bool:
        rows = [line for line in lines if not cls.is_comment(line)]
        return 0 < len(rows) < len(lines) and Columns.recognises(rows)

    @classmethod
    def cells_of(cls, lines: Sequence[str]) -> list[list[str]]:
        return super().cells_of([line for line in lines if not cls.is_comment(line)])

    @classmethod
    def is_comment(cls, line: str) -> bool:
        return line.lstrip(SPACE).startswith("<") and bool(_MARKUP.fullmatch(line.strip(SPACE)))

    def cells(self, line: str) -> list[str]:
        if self.is_comment(line):
            return []
        cells = super().cells(line)
        return list(map(without_entities, cells)) if self._has_markup and "&" in line else cells

    @classmethod
    def write_tags(
        cls, sentence: Sentence, tags: Sequence[str], posteriors: Sequence[float] | None, column: str
    ) -> str:
        rows = [
            "\t".join(html.escape(cell, quote=False) for cell in row)
            for row in rows_of(sentence, tags, posteriors, column)
        ]
        return "".join(f"{line}\n" for line in ["<s>", *rows, "</s>"])

    def parts_sentences(self, line: str) -> bool:
        return bool(_SENTENCE.match(line.lstrip(SPACE))) if self.is_comment(line) else not split_row(line)

    def feed(self, number: int, line: str) -> list[Sentence]:
        if not self.is_comment(line):
            return super().feed(number, line)
        self._has_markup = True
        self.options.findings.counts[_SKIPPED] += 1
        return self.finish() if _BOUNDARY.match(line.lstrip(SPACE)) else []
