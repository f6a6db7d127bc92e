"""Decode the entities of a file that has markup, such as `&amp;`."""

import html
import re
from collections.abc import Callable

_ENTITY = re.compile(r"&(?:amp|lt|gt|quot|apos|#[0-9]{2,6}|#x[0-9A-Fa-f]{2,5});")


def without_entities(text: str, spell: Callable[[str], str] = str) -> str:
    """Replace XML's own entities and numbered characters, each by its character as `spell` writes that."""
    return _ENTITY.sub(lambda entity: spell(html.unescape(entity[0]) or entity[0]), text) if "&" in text else text
