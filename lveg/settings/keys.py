"""Read and change settings by dotted keys, such as `train.epochs` and `members.first.model.vote`."""

import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import Field, asdict, fields, replace
from functools import cache
from typing import Any

from lveg.errors import InputError
from lveg.limits import MAX_MEMBERS
from lveg.registry import SECTIONS
from lveg.settings.fields import check_value, suggestion
from lveg.settings.sections import Section, Settings

_SHARED_SECTIONS = {own.name: type(own.default) for own in fields(Settings) if isinstance(own.default, Section)}
# The members of a product see the same batches, and give one answer.
_SAME_FOR_ALL_MEMBERS = (
    "train.batch_size",
    "train.sort_window",
    "train.lag",
    "train.replicas",
    "train.checkpoint_seconds",
    "train.seed",
    "train.calibrate",
)
_MOST_DOTS = 4


@cache
def all_sections() -> dict[str, type[Section]]:
    return _SHARED_SECTIONS | dict(SECTIONS)


@cache
def all_fields() -> dict[str, Field]:
    """Return the dataclass field of every setting, by its dotted key."""
    found = {own.name: own for own in fields(Settings) if own.name == "task"}
    for name, section in all_sections().items():
        found |= {f"{name}.{own.name}": own for own in fields(section)}
    return found


def split_member(key: str) -> tuple[str | None, str]:
    """Split a key such as `members.first.model.vote` into `first` and `model.vote`. Any other key's member is None."""
    if key.startswith("members.") and key.count(".") >= 2:
        _, member, own_key = key.split(".", 2)
        return member, own_key
    return None, key


def check_setting(key: str, value: Any) -> Any:
    """Return the value in the setting's type, or raise an `InputError` that says what is wrong with it or the key."""
    return value if _is_bare_member(key, value) else check_value(key, _field_of(key), value)


def _is_bare_member(key: str, value: Any) -> bool:
    """Return whether the key declares a member with no settings of its own, which differs only in its random start."""
    return key.startswith("members.") and key.count(".") == 1 and isinstance(value, Mapping) and not value


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """Read `KEY=VALUE` flags. A value is TOML, except that text needs no quotes."""
    found = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not equals:
            raise InputError(f"--set takes KEY=VALUE, as in train.epochs=3, not {assignment!r}")
        is_bare_text = _field_of(key).type is str and not text.startswith(("'", '"'))
        found[key] = check_setting(key, text if is_bare_text else _toml_value(text))
    return found


def flatten(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Turn nested tables into dotted keys. A member with no settings of its own keeps its empty table."""
    flat: dict[str, Any] = {}
    for key, value in table.items():
        name = f"{prefix}{key}"
        if not isinstance(value, Mapping) or _is_bare_member(name, value):
            flat[name] = value
            continue
        if name.count(".") > _MOST_DOTS:
            raise InputError(f"unknown setting {name[:100]!r}")
        member, _ = split_member(f"{name}.")
        below = flatten(value, f"{name}.")
        flat |= below if below or member is None else {f"members.{member}": {}}
    return flat


def apply(settings: Settings, changes: Mapping[str, Any]) -> Settings:
    """Return the settings with some dotted keys changed."""
    members = {name: dict(own) for name, own in settings.members.items()}
    by_section: dict[str, dict[str, Any]] = {}
    for key, given in flatten(changes).items():
        value = check_setting(key, given)
        member, own_key = split_member(key)
        if _is_bare_member(key, value):
            members.setdefault(key.removeprefix("members."), {})
        elif member is not None:
            members.setdefault(member, {})[own_key] = value
        elif key == "task":
            settings = replace(settings, task=value)
        else:
            section, _, name = key.partition(".")
            by_section.setdefault(section, {})[name] = value
    for section, values in by_section.items():
        settings = _with_section(settings, section, replace(_section_of(settings, section), **values))
    if len(members) > MAX_MEMBERS:
        raise InputError(f"a product may have at most {MAX_MEMBERS} members, not {len(members)}")
    return replace(settings, members=members)


def to_keys(settings: Settings) -> dict[str, Any]:
    """Return the value of every setting, by its dotted key."""
    sections = {name: asdict(_section_of(settings, name)) for name in all_sections()}
    return flatten({"task": settings.task, **sections, "members": settings.members})


def member_settings(settings: Settings) -> dict[str, Settings]:
    """Return each member's full settings, by its name. No member trains for more epochs than the product does."""
    shared = replace(settings, members={})
    members = {}
    for name, changes in (settings.members or {"model": {}}).items():
        own = apply(shared, changes)
        epochs = min(own.train.epochs, settings.train.epochs)
        members[name] = apply(own, {"train.epochs": epochs})
    return members


def device_of(settings: Settings) -> str:
    """Return a device other than the CPU if the model or any member asks for one, and otherwise "cpu"."""
    devices = [own.chart.device for own in (settings, *member_settings(settings).values())]
    return next((device for device in devices if device != "cpu"), "cpu")


def _field_of(key: str) -> Field:
    member, own_key = split_member(key)
    if own_key not in all_fields():
        raise InputError(f"unknown setting {key!r}{suggestion(own_key, all_fields())}")
    if member is not None:
        section = all_sections().get(own_key.partition(".")[0])
        if section is None or not section.per_member or own_key in _SAME_FOR_ALL_MEMBERS:
            raise InputError(f"{key}: the members of a product share {own_key}")
    return all_fields()[own_key]


def _toml_value(text: str) -> Any:
    """Read the text as a TOML value. Text that is not TOML is returned as it is, for the message that refuses it."""
    source = f"0{text}" if text.startswith(".") else text
    try:
        return tomllib.loads(f"value = {source}")["value"]
    except (ValueError, RecursionError):
        return text


def _section_of(settings: Settings, name: str) -> Section:
    if name in _SHARED_SECTIONS:
        return getattr(settings, name)
    return settings.of(SECTIONS[name])


def _with_section(settings: Settings, name: str, section: Any) -> Settings:
    if name in _SHARED_SECTIONS:
        return replace(settings, **{name: section})
    sections = settings.own_sections | {type(section): section}
    return replace(settings, own_sections={kind: own for kind, own in sections.items() if own != kind()})
