"""Represent a sentence as it is written: as tokens, each of which is one word or a multiword token of several."""

from collections.abc import Sequence
from typing import NamedTuple

SEPARATORS = "\u200b\ufeff"  # the zero-width spaces, which part tokens as any whitespace does

_AS_SPACES = str.maketrans(dict.fromkeys(SEPARATORS, " "))


class Written(NamedTuple):
    tokens: Sequence[str]
    expansions: dict[int, list[str]]  # the words of each multiword token, by the token's place
    spaces: Sequence[bool] | None = None  # whether whitespace follows each token, if that is known
    opens_paragraph: bool = False

    @property
    def words(self) -> list[str]:
        if not self.expansions:
            return list(self.tokens)
        return [word for place, token in enumerate(self.tokens) for word in self.expansions.get(place, (token,))]

    @property
    def text(self) -> str:
        """This is the sentence's raw text, with any space that follows it."""
        spaces = self.spaces or [True] * len(self.tokens)
        return "".join([f"{token} " if space else token for token, space in zip(self.tokens, spaces, strict=True)])


def parts_of(text: str) -> list[str]:
    """Split a text at every kind of whitespace."""
    return text.split() if text.isascii() else text.translate(_AS_SPACES).split()


def spaces_in(text: str, tokens: Sequence[str]) -> list[bool] | None:
    """Say whether whitespace follows each token of a sentence's text, or return None if they are not that text."""
    text = " ".join(parts_of(text)) + " "
    spaces = []
    end = 0
    for token in tokens:
        if not text.startswith(token, end):
            return None
        end += len(token)
        spaces.append(text.startswith(" ", end))
        end += spaces[-1]
    return spaces if end == len(text) else None
