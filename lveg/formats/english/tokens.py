"""Convert syntok's tokens to those of the Penn Treebank."""

import re
import unicodedata
from typing import TYPE_CHECKING

from lveg.formats.english.word_lists import AFTER_E, PREFIXES

if TYPE_CHECKING:
    from syntok.tokenizer import Token

_CLITIC = re.compile(r"n['’]t|['’](?:s|d|m|re|ve|ll)", re.IGNORECASE)
ADDRESS = r"(?:https?://|www\.|[\w.+-]{1,64}@)[^\s\u200b<>\"]*[\w/]"
_PREFIXED = rf"(?i:(?:{'|'.join(PREFIXES)})-[^\W\d_]+|e-(?:{'|'.join(AFTER_E)})[a-z]*)"  # as the treebanks have them
_DOLLAR = r"(?:US|AU?|CA?|NZ|HK|NT|[RS])\$"
_KEPT_WHOLE = re.compile(rf"{ADDRESS}|{_PREFIXED}|{_DOLLAR}|[A-Za-z]{{1,10}}\+\+(?![A-Za-z+])|[A-G]#(?!\w)")
_INITIALS = re.compile(r"(?:[A-Z]\.)+[A-Z]")
_FUSED = re.compile(r"(can(?=not$)|gon(?=na$)|wan(?=na$)|got(?=ta$))", re.IGNORECASE)
# syntok misses these breaks, among them a hyphen after a decomposed accent.
_BREAK = re.compile(rf"(—|…|-{{2,}}|\.{{3,}}|(?<=[\u0300-\u036f])-|^{_DOLLAR}(?=[0-9]))")


def _in_word(character: str) -> bool:
    return character == "_" or unicodedata.category(character)[0] in "LMN"  # M: a decomposed accent


def penn_tokens(tokens: "list[Token]", source: str) -> list[str]:
    """Correct syntok's tokens: join `McCoy`, `C++`, `e-mail`, addresses and the dot of `Mr.`.

    Split `cannot`, `go—now` and `US$4`.
    """
    last_word = max((i for i, token in enumerate(tokens) if token.value[:1].isalnum()), default=0)
    joined: list[str] = []
    whole_end = 0
    for i, token in enumerate(tokens):
        text = token.value
        touches_word = bool(joined) and not token.spacing and _in_word(joined[-1][-1])
        continues_word = _in_word(text.lstrip("'’")[:1] or ".") and not _CLITIC.fullmatch(text)
        is_own_dot = text == "." and (i < last_word or (touches_word and bool(_INITIALS.fullmatch(joined[-1]))))
        if token.offset < whole_end or (touches_word and (continues_word or is_own_dot)):
            joined[-1] += text
            continue
        joined.append(text)
        if whole := _KEPT_WHOLE.match(source, token.offset, token.offset + 2000):
            whole_end = whole.end()

    words = []
    for word in joined:
        splitter = _FUSED if _FUSED.match(word) else _BREAK
        words += [part for part in splitter.split(word) if part]
    return words
