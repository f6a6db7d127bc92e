"""Raw English to sentences of Penn-style tokens, by syntok."""

import re
import unicodedata
from typing import TYPE_CHECKING

from lveg.formats.format import Format, ReadOptions, Sentence
from lveg.formats.lines import SPACE
from lveg.registry import FORMATS

if TYPE_CHECKING:
    from syntok.tokenizer import Token

_ENDING = re.compile(r"(\w*)[.!?][\"'”’)\]]*$")
_CLITIC = re.compile(r"n['’]t|['’](?:s|d|m|re|ve|ll)", re.IGNORECASE)
_ADDRESS = re.compile(r"(?:https?://|www\.|[\w.+-]{1,64}@)[^\s<>\"]*[\w/]")
_FUSED = re.compile(r"(can(?=not$)|gon(?=na$)|wan(?=na$)|got(?=ta$))", re.IGNORECASE)
_BREAK = re.compile(r"(—|…|-{2,}|\.{3,})")
_MOST_LINES = 200  # that wait for a sentence to end


@FORMATS.register("text")
class RawText(Format):
    """A sentence may run over lines, but not past an empty one. Its line is that on which its run of lines began."""

    description = "raw English"
    example = "Time flies.\n"

    def __init__(self, file: str, options: ReadOptions) -> None:
        from syntok import segmenter
        from syntok._segmentation_states import State
        from syntok.tokenizer import Tokenizer

        super().__init__(file, options)
        self._tokenizer = Tokenizer(emit_hyphen_or_underscore_sep=True, replace_not_contraction=False)
        self._segment = segmenter.segment
        self._abbreviations = State.abbreviations
        self._lines: list[str] = []
        self._first_line = 0

    def feed(self, number: int, line: str) -> list[Sentence]:
        text = line.strip(SPACE)
        if not text:
            return self.finish()
        if not self._lines:
            self._first_line = number
        self._lines.append(text)
        if self._ends_sentence(text) or len(self._lines) >= _MOST_LINES:
            return self.finish()
        return []

    def pause(self) -> list[Sentence]:
        """A sentence may lack its full stop."""
        return self.finish()

    def finish(self) -> list[Sentence]:
        text = " ".join(self._lines)
        self._lines = []
        sentences = []
        for tokens in self._segment(self._tokenizer.tokenize(text)):
            if words := _penn_tokens(tokens, text):
                sentences.append(Sentence(words=words, file=self.file, line=self._first_line))
        return sentences

    def _ends_sentence(self, line: str) -> bool:
        ending = _ENDING.search(line[-40:])
        if not ending:
            return False
        last_word = ending[1]
        return len(last_word) != 1 and last_word not in self._abbreviations


def _in_word(character: str) -> bool:
    return character == "_" or unicodedata.category(character)[0] in "LMN"  # M: a decomposed accent


def _penn_tokens(tokens: "list[Token]", source: str) -> list[str]:
    """Mend syntok's tokens: join `McCoy`, `O'Neil`, addresses and the dot of `Mr.`; part `cannot` and `go—now`."""
    last_word = max((i for i, token in enumerate(tokens) if token.value[:1].isalnum()), default=0)
    joined: list[str] = []
    address_end = 0
    for i, token in enumerate(tokens):
        text = token.value
        if not text:
            continue
        touches_word = bool(joined) and not token.spacing and _in_word(joined[-1][-1])
        continues_word = _in_word(text.lstrip("'’")[:1] or ".") and not _CLITIC.fullmatch(text)
        is_inner_dot = text == "." and i < last_word
        if token.offset < address_end or (touches_word and (continues_word or is_inner_dot)):
            joined[-1] += text
            continue
        joined.append(text)
        if address := _ADDRESS.match(source, token.offset, token.offset + 2000):
            address_end = address.end()

    words = []
    for word in joined:
        splitter = _FUSED if _FUSED.match(word) else _BREAK
        words += [part for part in splitter.split(word) if part]
    return words
