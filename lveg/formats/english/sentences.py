"""Find where sentences end. syntok decides, except after an abbreviation and in text that has no capitals."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from lveg.formats.english.word_lists import ABBREVIATIONS, MONTHS, OPENERS, PRONOUNS, TITLES
from lveg.formats.layout import ITEM

if TYPE_CHECKING:
    from syntok.tokenizer import Token

_LONGEST_ABBREVIATION = 5  # a word of up to this many letters may be an abbreviation that is not listed


def sentences_of(text: str) -> "Iterator[list[Token]]":
    from syntok.segmenter import segment
    from syntok.tokenizer import Tokenizer

    tokenizer = Tokenizer(emit_hyphen_or_underscore_sep=True, replace_not_contraction=False)
    marker = ITEM.match(text)
    sentence: list[Token] = []
    begins_in_lower_case = None
    for found in segment(tokenizer.tokenize(text)):
        for place, token in enumerate(own for own in found if own.value):
            follows_marker = marker and sentence and sentence[-1].offset < marker.end()
            if sentence and not follows_marker and _is_first(token, sentence, bool(begins_in_lower_case), not place):
                yield sentence
                sentence = []
                begins_in_lower_case = None
            sentence.append(token)
            if begins_in_lower_case is None and token.value[0].isalpha():
                begins_in_lower_case = token.value[0].islower()
    if sentence:
        yield sentence


def is_abbreviation(word: str) -> bool:
    """Return whether a word, given without its last full stop, is an abbreviation."""
    *parts, _ = word.split(".")
    return word.lower() in ABBREVIATIONS or (bool(parts) and all(own.isalpha() and len(own) <= 2 for own in parts))


def _is_first(token: "Token", before: "list[Token]", begins_in_lower_case: bool, says_syntok: bool) -> bool:
    """Return whether the token begins a new sentence. `before` holds the tokens of the sentence so far."""
    if len(before) < 2 or before[-1].value not in (".", "?", "!") or before[-1].spacing or not token.spacing:
        return says_syntok
    last_word = before[-2].value
    word = token.value
    if before[-1].value == "." and is_abbreviation(last_word):
        if last_word in ("e.g", "i.e") or (last_word.lower() in MONTHS and word[0].isdecimal()):
            return False
        is_opener = word.istitle() and word.lower() in OPENERS and word != "A"
        return says_syntok or (is_opener and last_word.lower() not in TITLES)
    if word[0].islower() and last_word.isalpha() and len(last_word) > 1:
        is_whole_word = len(last_word) > _LONGEST_ABBREVIATION or last_word in PRONOUNS
        return (
            says_syntok or begins_in_lower_case or (before[-1].value == "." and is_whole_word and last_word.islower())
        )
    return says_syntok
