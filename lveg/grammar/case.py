"""Tell whether the case of a sentence says anything about its words.

It does not if the sentence is all in lower case, all in capitals, or written like a headline. The lexicon and the span
model then read each word as *uncased*, and so give the same answer whichever of those styles it was typed in.
"""

import re
from collections.abc import Callable, Sequence

UNCASED = "\0"  # begins an uncased word, whose letters follow in lower case

_BRACKET = re.compile("-[LR][RSC]B-")
_LONGEST_MINOR_WORD = 3  # a headline may leave a word of this many letters in lower case
_CHANCE_OF_A_HEADLINE = 0.03


def uncased(word: str) -> str:
    """Return the word as uncased, unless it has no case to lose."""
    lower = word.lower()
    return word if lower == word.upper() else UNCASED + lower


def folded(word: str) -> str:
    """Return any word in lower case, whether it is uncased or not."""
    return word.removeprefix(UNCASED).lower()


def has_telling_case(words: Sequence[str], chance_of_capital: Callable[[str], float]) -> bool:
    """Say whether the sentence has its capitals where ordinary text would.

    A sentence in which every long word has a capital may be a headline, or just a name. It is a headline if the words
    after its first would seldom all have their capitals in ordinary text.
    """
    text = "".join(words)
    if "B-" in text:
        text = _BRACKET.sub("", text)
    if text.islower() or text.isupper():
        return False
    for word in words:
        if len(word) > _LONGEST_MINOR_WORD and word[0].islower():
            return True
    chance = 1.0
    for word in [word for word in words if word[0].isupper()][1:]:
        chance *= chance_of_capital(word)
    return chance > _CHANCE_OF_A_HEADLINE
