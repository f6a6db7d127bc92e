"""Join a word and its tag into one token, as in word/TAG, and part them again.

A word may hold the separator, so a token is split at its last one. A tag that holds it has it in its full width.
"""

from collections.abc import Sequence

from lveg.errors import InputError

_FULL_WIDTH = {"/": "\uff0f", "_": "\uff3f"}


def joined_pairs(words: Sequence[str], tags: Sequence[str], separator: str) -> list[str]:
    if separator in "".join(tags):
        tags = [tag.replace(separator, _FULL_WIDTH[separator]) for tag in tags]
    return [f"{word}{separator}{tag}" for word, tag in zip(words, tags, strict=True)]


def split_pair(token: str, separator: str, file: str, line: int) -> tuple[str, str]:
    word, _, tag = token.rpartition(separator)
    if not word or not tag:
        raise InputError(f"{token[:40]!r} is not word{separator}TAG", file, line)
    return word, tag if tag.isascii() else tag.replace(_FULL_WIDTH[separator], separator)
