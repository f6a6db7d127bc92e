"""People type emoji, emoticons and accents for apostrophes. syntok knows none of those, so they are hidden from it."""

import re
from collections.abc import Callable
from functools import cache
from typing import Any

from lveg.corpus.scripts import EMOJI_START
from lveg.formats.layout import LINKS

_EMOTICON = r"(?<![\d:;=])(?:[:;=]['’]?-?(?:\)+|\(+)|(?<!\S)(?:[:;=]-?[DPpOo/|*]|<3+|[xX]D|\^_*\^|-_+-))(?![^\s.,!?])"
_ACCENT_AS_APOSTROPHE = re.compile(r"(?<=[^\W\d_])[´`ʼ‘](?=(?:s|t|d|m|re|ve|ll)\b)", re.IGNORECASE)
_MAY_HAVE_A_SIGN = re.compile(r"[:;=]\S|<3|[xX]D|[\^_][\^-]|[^\x00-\xa8\xaf-\u2026]")
_LONGEST_ASIDE = 300  # characters between brackets


@cache
def _signs() -> Any:
    import regex

    return regex.compile(rf"(?={EMOJI_START})\X|{_EMOTICON}")


def with_typed_signs(text: str, split: Callable[[str], list[list[str]]]) -> list[list[str]]:
    """Have `split` cut the text into sentences of tokens, and make each emoji and each emoticon a token of its own.

    A sign stays with the words before it, and ends their sentence if a capital follows.
    """
    signs: list[tuple[int, int]] = []

    def hide(sign: Any) -> str:
        before = text[max(sign.start() - _LONGEST_ASIDE, signs[-1][1] if signs else 0) : sign.start()]
        if sign[0].endswith(")") and before.count("(") > before.count(")"):  # it closes a bracket
            return sign[0]
        signs.append(sign.span())
        return " " * len(sign[0])

    hidden = _signs().sub(hide, text) if _MAY_HAVE_A_SIGN.search(text) else text
    hidden = _ACCENT_AS_APOSTROPHE.sub("’", hidden)
    if hidden == text:
        return split(text)

    signs.reverse()
    sentences: list[list[str]] = [[]]
    words = 0  # of the last sentence
    last_word = ""
    end = 0
    for tokens in split(hidden):
        for place, token in enumerate(tokens):
            start = hidden.index(token, end)
            end = start + len(token)
            follows_sign = bool(signs) and signs[-1][0] < start
            while signs and signs[-1][0] < start:
                sentences[-1].append(text[slice(*signs.pop())])
            is_after_whole_sentence = follows_sign and words > 1 and last_word.lower() not in LINKS
            if words and (not place or (is_after_whole_sentence and token[0].isupper())):
                sentences.append([])
                words = 0
            sentences[-1].append(text[start:end])
            words += 1
            last_word = token
    sentences[-1] += [text[start:end] for start, end in reversed(signs)]
    return sentences
