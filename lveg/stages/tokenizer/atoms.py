"""An atom is a piece of text that the tokenizer never splits: a run of letters, a run of digits, or one grapheme.

In a script that has no spaces between words, each grapheme is an atom. An atom includes the whitespace before it.
"""

import struct
import unicodedata
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np

from lveg.corpus.scripts import EMOJI_START, UNSPACED, script_of
from lveg.corpus.written import SEPARATORS, parts_of
from lveg.native.descriptions import Descriptions, hash_of

# An atom's properties are hashes, except for its case, whether whitespace precedes it, and whether it is an emoji.
# Its case is added to its kind and to its shape.
KEY, PREFIX, SUFFIX, KIND, SHAPE, CASE, SPACE, EMOJI, LENGTH = range(9)
PROPERTIES = 9
NO_CASE, LOWER, TITLE, UPPER = range(4)

_ALIKE = str.maketrans(dict.fromkeys("’‘´`ʼ", "'") | dict.fromkeys("“”„«»", '"') | dict.fromkeys("‐‑", "-"))
_ROW = struct.Struct(f"{PROPERTIES}q")
_LONGEST_DESCRIBED = 40  # characters


class Atoms(NamedTuple):
    properties: np.ndarray  # [atoms, PROPERTIES]
    ends: np.ndarray  # [atoms] the offset past each one's last character


@cache
def _patterns() -> Any:
    """Return the patterns of an atom and of an emoji. Python's own `re` knows neither scripts nor graphemes."""
    import regex

    unspaced = "".join(rf"\p{{Script={script}}}" for script in UNSPACED) + "ーｰﾞﾟ"
    space = rf"[\s\x1c-\x1f{SEPARATORS}]"
    word = rf"[\p{{L}}--[{unspaced}]][[\p{{L}}\p{{M}}\xad\u200c\u200d]--[{unspaced}]]*+"
    digits = r"\d++(?![\ufe0f\u20e3])"
    grapheme = r"(?=\p{GCB=Prepend}).|\X"  # a prepended sign would take the space after it
    atom = regex.compile(rf"(?V1){space}*+(?:{word}|{digits}|{grapheme})")
    return atom, regex.compile(EMOJI_START)


def fold(text: str) -> str:
    """Return the text in lower case and with plain quotes, with one character for each of its own."""
    if text.isascii():
        return text.lower().replace("`", "'")
    return text.replace("İ", "I").lower().replace("ς", "σ").translate(_ALIKE)


def case_of(text: str) -> int:
    if text.islower():
        return LOWER
    if text.isupper() and len(text) > 1:
        return UPPER
    return NO_CASE if text.lower() == text.upper() else TITLE


def cut(text: str) -> list[str]:
    """Cut a text that does not end with whitespace into its atoms."""
    atom, _ = _patterns()
    return atom.findall(text)


@lru_cache(maxsize=10_000)
def is_inside_atom(token: str, following: str) -> bool:
    """Say whether two tokens with no space between them meet inside an atom, as `do` and `n't` do."""
    return len(cut(cut(token)[-1] + following[0])) == 1


def atoms_of(text: str) -> Atoms:
    """Describe the atoms of a text that does not end with whitespace."""
    properties = DESCRIPTIONS.rows(cut(text), _ROW)
    return Atoms(properties=properties, ends=np.cumsum(properties[:, LENGTH]))


def _described(atom: str) -> bytes:
    _, emoji = _patterns()
    [text] = parts_of(atom)
    has_space = len(text) < len(atom)
    text = unicodedata.normalize("NFC", text[:_LONGEST_DESCRIBED])
    case = case_of(text)
    key = "0" * min(len(text), 5) if text.isdecimal() else fold(text)
    kind = unicodedata.category(text[0])
    shape = key + kind
    if text[0].isalpha():
        script = script_of(text[0])
        kind = script if script in UNSPACED else "letters"
        shape = f"{kind}{min(len(text), 4)}"
    spelling = map(hash_of, (key, key[:2], key[-2:]))
    return _ROW.pack(
        *spelling, hash_of(kind) + case, hash_of(shape) + case, case, has_space, bool(emoji.match(text)), len(atom)
    )


DESCRIPTIONS = Descriptions(_described)
