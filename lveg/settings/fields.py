"""Declare one setting, with its default and the values that it takes, and check a value against that."""

import difflib
import math
from collections.abc import Iterable
from dataclasses import Field, field
from typing import Any

from lveg.errors import InputError
from lveg.registry import Registry

_KINDS: dict[Any, str] = {int: "a whole number", float: "a number", bool: "true or false", str: "text"}


def number(default: float, low: float, high: float = math.inf, *, adjustable: bool = False) -> Any:
    """A number from `low` to `high`. An `adjustable` one can be changed in a trained model."""
    return field(default=default, metadata={"range": (low, high), "adjustable": adjustable})


def one_of(default: str, *others: str) -> Any:
    return field(default=default, metadata={"choices": (default, *others)})


def registered(registry: Registry, default: str) -> Any:
    """The name of any part in the registry, or `default`."""
    return field(default=default, metadata={"choices": (default,), "registry": registry})


def choices_of(setting: Field) -> list[str]:
    """Empty if the setting is not a choice."""
    listed = setting.metadata.get("choices", ())
    parts = setting.metadata.get("registry", ())
    return list(dict.fromkeys([*listed, *parts]))


def check_value(key: str, setting: Field, value: Any) -> Any:
    """Return the value in the setting's type, or say what is wrong with it."""
    if setting.type is float and type(value) is int:
        value = float(value)
    if type(value) is not setting.type or (setting.type is float and not math.isfinite(value)):
        raise InputError(f"{key} must be {_KINDS[setting.type]}, not {value!r}")
    choices = choices_of(setting)
    if choices and value not in choices:
        raise InputError(f"{key} must be one of {', '.join(choices)}, not {value!r}{suggestion(value, choices)}")
    low, high = setting.metadata.get("range", (value, value))
    if not low <= value <= high:
        bounds = f"at least {low}" if high == math.inf else f"at least {low} and at most {high}"
        raise InputError(f"{key} must be {bounds}, not {value!r}")
    return value


def suggestion(name: str, valid: Iterable[str]) -> str:
    """The end of a message about a mistyped name."""
    valid = list(valid)
    nearest = [other for other in valid if other.endswith(f".{name}")]
    if not nearest:
        nearest = difflib.get_close_matches(name.lower(), valid, n=1, cutoff=0)
    return f"; did you mean {nearest[0]!r}?" if nearest else ""
