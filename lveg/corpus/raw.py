"""Raw English to sentences of Penn-style tokens, by syntok."""

import re
import unicodedata

from syntok import segmenter
from syntok._segmentation_states import State
from syntok.tokenizer import Token, Tokenizer

from lveg.corpus.text import SPACE

_ENDING = re.compile(r"(\w*)[.!?][\"'”’)\]]*$")
_CLITIC = re.compile(r"n['’]t|['’](?:s|d|m|re|ve|ll)", re.IGNORECASE)
_ADDRESS = re.compile(r"(?:https?://|www\.|[\w.+-]{1,64}@)[^\s<>\"]*[\w/]")
_FUSED = re.compile(r"(can(?=not$)|gon(?=na$)|wan(?=na$)|got(?=ta$))", re.IGNORECASE)
_BREAK = re.compile(r"(—|…|-{2,}|\.{3,})")
_MOST_LINES = 200  # that wait for a sentence to end


class RawReader:
    """Takes text line by line. A sentence may run over lines, but not past an empty one."""

    def __init__(self) -> None:
        self._lines: list[str] = []
        self._first = 0
        self._tokenizer = Tokenizer(emit_hyphen_or_underscore_sep=True, replace_not_contraction=False)

    def feed(self, number: int, line: str) -> list[tuple[list[str], int]]:
        """Return the finished sentences, each with the line on which its paragraph or run of lines began."""
        if line := line.strip(SPACE):
            self._first = self._first if self._lines else number
            self._lines.append(line)
            ending = _ENDING.search(line[-40:])
            goes_on = not ending or len(ending[1]) == 1 or ending[1] in State.abbreviations
            if goes_on and len(self._lines) < _MOST_LINES:
                return []
        return self.finish()

    def finish(self) -> list[tuple[list[str], int]]:
        text, self._lines = " ".join(self._lines), []
        sentences = (_penn(tokens, text) for tokens in segmenter.segment(self._tokenizer.tokenize(text)))
        return [(words, self._first) for words in sentences if words]


def _in_word(character: str) -> bool:
    return character == "_" or unicodedata.category(character)[0] in "LMN"  # M: a decomposed accent


def _penn(tokens: list[Token], source: str) -> list[str]:
    """Mend syntok's tokens: join `McCoy`, `O'Neil`, addresses and the dot of `Mr.`; part `cannot` and `go—now`."""
    words: list[str] = []
    last_word = max((i for i, token in enumerate(tokens) if token.value[:1].isalnum()), default=0)
    address_end = 0
    for i, token in enumerate(tokens):
        if not (text := token.value):
            continue
        attached = bool(words) and not token.spacing and _in_word(words[-1][-1])
        continues = _in_word(text.lstrip("'’")[:1] or ".") and not _CLITIC.fullmatch(text)
        if token.offset < address_end or (attached and (continues or (text == "." and i < last_word))):
            words[-1] += text
            continue
        words.append(text)
        if address := _ADDRESS.match(source, token.offset, token.offset + 2000):
            address_end = address.end()
    return [part for word in words for part in (_FUSED if _FUSED.match(word) else _BREAK).split(word) if part]
