"""The reader of raw text leaves it to a tokenizer to find the sentences and words in a stretch of text."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

from lveg.corpus.written import SEPARATORS, Written

WINDOW = 20_000  # the most characters that a tokenizer is given at once


class Stretch(NamedTuple):
    """A stretch of text begins with a sentence."""

    text: str
    is_whole: bool  # whether it ends with one too, or goes on


class Split(NamedTuple):
    sentences: list[list[str]]  # of tokens
    used: int  # the characters of the stretch that those take up, which are all if it is whole and else at least one


class Tokenizer(ABC):
    scripts: Sequence[str]  # those that it can split
    name: str  # for messages

    @abstractmethod
    def split(self, stretch: Stretch) -> Split: ...

    def expand(self, sentences: list[list[str]]) -> list[Written]:
        """Find the multiword tokens, and their words."""
        return [Written(tokens=tokens, expansions={}) for tokens in sentences]

    def ends_sentence(self, line: str) -> bool:
        """Say whether a sentence is certain to end with this line, whatever follows."""
        return False


def without_final_space(text: str) -> str:
    end = len(text)
    while end and (text[end - 1].isspace() or text[end - 1] in SEPARATORS):
        end -= 1
    return text[:end]
