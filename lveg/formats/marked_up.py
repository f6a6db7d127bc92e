"""Read word_TAG or word/TAG tokens among markup, as the CLAWS tagger writes them.

A sentence is what lies between `<s>` and `</s>`. Outside those, it is a line.
"""

import re
from collections.abc import Iterable, Sequence

from lveg.corpus.findings import Note
from lveg.formats.entities import without_entities
from lveg.formats.format import ReadOptions, Sentence
from lveg.formats.lines import Lines, look_ahead, split_tokens
from lveg.formats.pairs import split_pair
from lveg.formats.slashed import SlashedLines
from lveg.formats.token_rows import TokenRows
from lveg.formats.underscores import UnderscoredLines
from lveg.registry import FORMATS

_MARKUP = re.compile(r"(<[/!?]?[A-Za-z][^<>]{0,1000}>)(?![_/]\S)")  # but not a word that looks like it
_SENTENCE = re.compile(r"<(/?)(?:s|sentence)[\s>]", re.IGNORECASE)
_SKIPPED = Note("skipped {} tags of markup")


@FORMATS.register("marked-up")
class MarkedUpLines(TokenRows):
    description = "tagged words among markup"
    example = '<s n="1"> Time_NN flies_VBZ ._. </s>\n'
    recognition_order = 19
    since_reading = 3
    bytes_per_word = 12
    tags_bind_parser = True

    def __init__(self, file: str, options: ReadOptions) -> None:
        super().__init__(file, options)
        self._separator = "_"
        self._is_in_sentence = False

    @classmethod
    def recognises(cls, lines: Sequence[str]) -> bool:
        return bool(_MARKUP.match(lines[0])) and _kind_of(lines) is not None

    @classmethod
    def cells_of(cls, lines: Sequence[str]) -> list[list[str]]:
        return (_kind_of(lines) or UnderscoredLines).cells_of(_without_markup(lines))

    def survey(self, text: Iterable[Lines]) -> None:
        opening, _ = look_ahead(text)
        kind = _kind_of([line[:5000] for lines in opening for line in lines.texts])
        self._separator = (kind or UnderscoredLines).separator

    def feed(self, number: int, line: str) -> list[Sentence]:
        ended = []
        for place, part in enumerate(_MARKUP.split(line)):
            if place % 2 == 0:
                self._add_tokens(number, part)
            elif boundary := _SENTENCE.match(part):
                ended += self.finish()
                self._is_in_sentence = not boundary[1]
            else:
                self.options.findings.counts[_SKIPPED] += 1
        return ended if self._is_in_sentence else ended + self.finish()

    def _add_tokens(self, number: int, text: str) -> None:
        for token in self.tokens_of(number, text):
            word, tag = split_pair(token, self._separator, self.file, number)
            self.add_token(without_entities(word), without_entities(tag), number)


def _kind_of(lines: Sequence[str]) -> type[SlashedLines] | None:
    bare = _without_markup(lines)
    return next((kind for kind in (UnderscoredLines, SlashedLines) if kind.recognises(bare)), None)


def _without_markup(lines: Sequence[str]) -> list[str]:
    return [bare for line in lines if split_tokens(bare := _MARKUP.sub(" ", line))]
