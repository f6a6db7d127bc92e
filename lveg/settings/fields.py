"""Declare one setting, with its default and the values that it takes, and check a value against that."""

import difflib
import math
import re
from collections.abc import Iterable
from dataclasses import Field, field
from typing import Any, TypeVar

from lveg.corpus.tagged import names_in
from lveg.errors import InputError
from lveg.registry import Registry

Choice = TypeVar("Choice", str, int)

_MOST_COLUMNS = 50
_KINDS: dict[Any, str] = {int: "a whole number", float: "a number", bool: "true or false", str: "text"}


def number(default: float, low: float, high: float | None = None, *, adjustable: bool = False) -> Any:
    """Declare a setting that is a number from `low` to `high`. An `adjustable` one can be changed in a trained model.

    A setting that costs no more for being huge needs no `high`: it may go as far as the arithmetic allows.
    """
    if high is None:
        high = 10**18 if isinstance(default, int) else 1e30
    return field(default=default, metadata={"range": (low, high), "adjustable": adjustable})


def one_of(default: Choice, *others: Choice, adjustable: bool = False) -> Any:
    return field(default=default, metadata={"choices": (default, *others), "adjustable": adjustable})


def name_or_number(default: str, *, adjustable: bool = False) -> Any:
    """Declare a setting that lists names or whole numbers from 1 to 999 between commas. It is kept as text."""
    return field(default=default, metadata={"or_number": True, "adjustable": adjustable})


def text(*, adjustable: bool = False) -> Any:
    """Declare a setting that is any text, and empty by default."""
    return field(default="", metadata={"adjustable": adjustable})


def registered(registry: Registry, default: str) -> Any:
    """Declare a setting that is the name of any part in the registry, or `default`."""
    return field(default=default, metadata={"choices": (default,), "registry": registry})


def choices_of(setting: Field) -> list[Any]:
    """Return the names that the setting may take. The list is empty if the setting is not a choice."""
    listed = setting.metadata.get("choices", ())
    parts = setting.metadata.get("registry", ())
    return list(dict.fromkeys([*listed, *parts]))


def check_value(key: str, setting: Field, value: Any) -> Any:
    """Return the value in the setting's type, or raise an `InputError` that says what is wrong with it."""
    if setting.metadata.get("or_number"):
        if type(value) in (int, str) and (value == setting.default or _are_names_or_small_numbers(value)):
            return str(value)
        raise InputError(f"{key} must be a name or a number from 1, or several with commas, not {value!r:.60}")
    if type(value) is int and abs(value) > 1e300:
        raise InputError(f"{key} is far too large a number")
    if setting.type is float and type(value) is int:
        value = float(value)
    if type(value) is not setting.type or (setting.type is float and not math.isfinite(value)):
        raise InputError(f"{key} must be {_KINDS[setting.type]}, not {value!r}")
    choices = choices_of(setting)
    if choices and value not in choices:
        hint = suggestion(value, choices) if isinstance(value, str) else ""
        raise InputError(f"{key} must be one of {', '.join(map(str, choices))}, not {value!r}{hint}")
    low, high = setting.metadata.get("range", (value, value))
    if not low <= value <= high:
        raise InputError(f"{key} must be at least {low} and at most {high}, not {value!r}")
    return value


def _are_names_or_small_numbers(value: int | str) -> bool:
    if isinstance(value, int):
        return 0 < value < 1000
    names = names_in(value)
    are_sound = all(re.fullmatch(r"[1-9][0-9]{0,2}|[^\W\d].{0,99}", name) for name in names)
    return are_sound and 0 < len(names) == len(set(names)) <= _MOST_COLUMNS


def suggestion(name: str, valid: Iterable[str]) -> str:
    """Return "; did you mean ...?" with the nearest valid name, to end a message about a mistyped one."""
    valid = list(valid)
    nearest = [other for other in valid if other.endswith(f".{name}")]
    if not nearest:
        nearest = difflib.get_close_matches(name[:100].lower(), valid, n=1, cutoff=0)
    return f"; did you mean {nearest[0]!r}?" if nearest else ""
