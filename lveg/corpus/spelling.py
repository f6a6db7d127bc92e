"""List the other ways in which a treebank may spell a token."""

import unicodedata
from typing import Literal

_LONGEST_AT_ONCE = 500  # characters
_BRACKETS = {"(": "-LRB-", ")": "-RRB-", "[": "-LSB-", "]": "-RSB-", "{": "-LCB-", "}": "-RCB-"}
BRACKET_NAMES = frozenset(_BRACKETS.values())
_ALIKE = [
    ["(", "-LRB-"],
    [")", "-RRB-"],
    ["[", "-LSB-", "-LRB-", "("],
    ["]", "-RSB-", "-RRB-", ")"],
    ["{", "-LCB-", "-LRB-", "("],
    ["}", "-RCB-", "-RRB-", ")"],
    ['"', "''", "``", "”", "“"],
    ["“", "``", '"', "„", "«"],
    ["”", "''", '"', "»"],
    ["'", "’", "`", "‘"],
    ["‘", "`", "'"],
    ["—", "--", "–", "-", "−", "‐", "‑"],
    ["…", "..."],
]
# A token that is in several groups takes the group that it comes first in, or else the earliest.
_GROUP = {token: group for group in reversed(_ALIKE) for token in group} | {group[0]: group for group in _ALIKE}
_GROUP |= {"``": _GROUP["“"], "''": _GROUP["”"], "`": _GROUP["‘"]}
_WITHIN = [
    str.maketrans({"(": "-LRB-", ")": "-RRB-"}),
    str.maketrans(_BRACKETS),  # type: ignore[arg-type]
    str.maketrans({"’": "'", "‘": "'", "“": '"', "”": '"', "–": "-", "—": "--", "‐": "-", "‑": "-", "\u00a0": " "}),
    str.maketrans({"'": "’", " ": "\u00a0"}),
    str.maketrans({"/": "\\/", "*": "\\*"}),
]


def normalized(word: str, form: Literal["NFC", "NFD", "NFKC"] = "NFC") -> str:
    """Put a word in one of Unicode's normal forms.

    A very long one is done in parts, because the time grows with the square of a run of combining marks.
    """
    if len(word) <= _LONGEST_AT_ONCE or word.isascii():
        return unicodedata.normalize(form, word)
    starts = range(0, len(word), _LONGEST_AT_ONCE)
    return "".join(unicodedata.normalize(form, word[start : start + _LONGEST_AT_ONCE]) for start in starts)


def natural(word: str) -> str:
    """Return a word as it would be written outside a treebank, such as `(` for `-LRB-`."""
    if word.isascii() and word.isalnum():
        return word
    return '"' if word in ("``", "''") else _unescaped(normalized(word))


def _unescaped(word: str) -> str:
    for bracket, name in _BRACKETS.items():
        word = word.replace(name, bracket)
    return word.replace("\\/", "/").replace("\\*", "*")


def spellings(word: str) -> list[str]:
    """Return the other spellings of a word, best first, without the word itself."""
    if word.isascii() and word.isalnum():
        return []
    composed = normalized(word)
    translated = [composed.translate(table) for table in _WITHIN]
    found = [composed, *_GROUP.get(composed, ()), *translated, _unescaped(composed)]
    return [other for other in dict.fromkeys(found) if other != word]
