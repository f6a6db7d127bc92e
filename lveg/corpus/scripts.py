"""Tell which scripts a text is written in."""

import unicodedata
from collections import Counter
from collections.abc import Mapping
from functools import lru_cache

# These scripts put no spaces between words. The first four may also break a line between any two characters.
IDEOGRAPHIC = ("Han", "Hiragana", "Katakana", "Yi")
UNSPACED = (*IDEOGRAPHIC, "Thai", "Lao", "Khmer", "Myanmar", "Tibetan", "Javanese", "Balinese")
# This pattern, for the module `regex`, matches the start of a grapheme that is shown as an emoji.
EMOJI_START = r"\p{Emoji_Presentation}|\p{Emoji}[\ufe0f\u20e3\u200d\p{Emoji_Modifier}]|[☺☹❤♥]"

_OTHER_NAMES = {"Cjk": "Han", "Ideographic": "Han", "Katakana-Hiragana": "Katakana", "Modifier": ""}


@lru_cache(maxsize=2**15)
def script_of(character: str) -> str:
    """Return the script of a letter, such as `Latin` or `Han`, and the empty string for any other character."""
    letter = unicodedata.normalize("NFKC", character)[0]
    if not character.isalpha() or not letter.isalpha():
        return ""
    first_word = unicodedata.name(letter, "").partition(" ")[0].title()
    return _OTHER_NAMES.get(first_word, first_word)


def letters_by_script(characters: Mapping[str, int]) -> Counter[str]:
    """Add up the counts of some characters by script."""
    letters: Counter[str] = Counter()
    for character, count in characters.items():
        if script := script_of(character):
            letters[script] += count
    return letters
