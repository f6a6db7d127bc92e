"""Some treebanks write a leaf as named fields, as in `{turkish=kedi}{english=cat}`, of which one has the word."""

import re

FIELDS = re.compile(r"(?:\{\w++=[^{}]*+\})++")

_FIELD = re.compile(r"\{(\w++)=([^{}]*+)\}")


def fields_of(leaf: str) -> dict[str, str]:
    """Return the leaf's fields by name. It has none unless it is nothing but fields."""
    return dict(_FIELD.findall(leaf)) if FIELDS.fullmatch(leaf) else {}


def field_of(leaf: str, name: str) -> str:
    return fields_of(leaf).get(name, "")
