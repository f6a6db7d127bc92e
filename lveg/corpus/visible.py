"""Users' text as a terminal should get it."""

import re

# Control characters, but for tabs and line ends, and those that reorder what follows them.
_ACTIVE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def visible(text: str) -> str:
    """Whatever a terminal would act on is spelled out, in a way that JSON reads back."""
    return _ACTIVE.sub(lambda found: f"\\u{ord(found[0]):04x}", text)
