"""Tell an empty element that has no -NONE- above it from a word, and write a word so that it is not taken for one."""

import re

from lveg.corpus.labels import bare_label

STARRED = re.compile(r"(\*[^*]+\*)(?:[-=].*)?")  # with any index or case
FIRST_CHARACTERS = "*0\\"  # of the leaves that this module has any say in

# The Penn historical corpora write these with no -NONE- above them.
_TRACE = re.compile(r"\*(?:pro|PRO|T|ICH|con|exp|EXP|arb|RNR|PPA|OP|CL)\*(?:-[0-9]+)?|\*-[0-9]+")
_PHRASE = re.compile(r"W?(?:H?NP|H?ADJP|H?ADVP|H?PP|QP|XP)|VP|IP|CP|SBAR")


def is_phrase_label(label: str, separators: str = "", of_the_file: frozenset[str] = frozenset()) -> bool:
    category = bare_label(label, separators=f";{separators}")
    return category in of_the_file or bool(_PHRASE.fullmatch(category))


def is_english_empty(label: str, text: str) -> bool:
    """Say whether a leaf is an empty element by one of the names that the English treebanks give them."""
    category = bare_label(label)
    if _TRACE.fullmatch(text) or (text == "0" and category == "C"):
        return True
    return text in ("*", "0") and bool(_PHRASE.fullmatch(category))


def is_empty(label: str, text: str, separators: str = "", phrase_labels: frozenset[str] = frozenset()) -> bool:
    """Say whether a leaf is an empty element, in a file that has these further labels of phrases."""
    if is_english_empty(label, text):
        return True
    starred = STARRED.fullmatch(text)
    if starred and (starred[1] == "*0*" or _TRACE.fullmatch(starred[1])):
        return True
    return bool(starred or text == "*") and is_phrase_label(label, separators, phrase_labels)


def protected(tag: str, word: str, among_stars: bool = False) -> str:
    """Put a backslash before a word that would be read as an empty element, or as such a word with its backslash.

    A file is `among_stars` if it has empty elements such as `(NP *pro*)`, since any starred word then passes for one.
    """
    bare = word.lstrip("\\")
    is_at_risk = is_empty(tag, bare) or (_is_in_stars(bare) and (among_stars or bare != word))
    return f"\\{word}" if is_at_risk else word


def unprotected(tag: str, text: str) -> str:
    """Undo `protected`."""
    return text[1:] if text[0] == "\\" and protected(tag, text) != text else text


def _is_in_stars(word: str) -> bool:
    """Say whether a word is starred, unless a star has a backslash before it, as the Penn Treebank writes them."""
    return bool(STARRED.fullmatch(word)) and "\\*" not in word
