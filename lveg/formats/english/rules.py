"""The English rules are the tokenizer of a model that has learned none."""

import re

from lveg.formats.english.sentences import sentences_of
from lveg.formats.english.signs import with_typed_signs
from lveg.formats.english.tokens import penn_tokens
from lveg.formats.english.word_lists import ABBREVIATIONS
from lveg.formats.tokenizer import Split, Stretch, Tokenizer

_ENDING = re.compile(r"(\w*)[.!?][\"'”’)\]]*$")
# Each pattern finds the last place where an unfinished text may be cut. The best kind of cut comes first.
_CUTS = (re.compile(r".*[a-z]{6}[.?!] (?=[A-Z])"), re.compile(r".*[.?!] "), re.compile(r".*\s"), re.compile(".*", re.S))


class EnglishRules(Tokenizer):
    scripts = ("Latin",)
    name = "the rules for English"

    def split(self, stretch: Stretch) -> Split:
        text = stretch.text
        if not stretch.is_whole:
            text = next(filter(None, (pattern.match(text) for pattern in _CUTS)))[0]
        return Split(sentences=with_typed_signs(text, _penn_sentences), used=len(text))

    def ends_sentence(self, line: str) -> bool:
        ending = _ENDING.search(line[-40:])
        return bool(ending and len(ending[1]) != 1 and ending[1].lower() not in ABBREVIATIONS)


def _penn_sentences(text: str) -> list[list[str]]:
    return [penn_tokens(tokens, text) for tokens in sentences_of(text)]
