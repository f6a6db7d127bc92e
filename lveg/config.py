"""Recipes: from TOML files and `--set` flags to checked settings, and back."""

import difflib
import math
import os
import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import Field, asdict, fields, is_dataclass, replace
from pathlib import Path
from typing import Any

from lveg.errors import InputError
from lveg.settings import Settings

# What the members of a product may differ in. They share the grammar, the forests and the order of the sentences.
_MEMBER_SECTIONS = ("model", "markov", "surface", "network", "spectral", "chart", "train")
_SHARED_KEYS = ("train.batch_size", "train.sort_window", "train.checkpoint_seconds", "train.seed")
# What can change once a model is trained.
_PARSING_KEYS = ("forest.p_min", "forest.edge_min", "forest.max_length", "lexicon.floor", "lexicon.max_tags")
_PARSING_SECTIONS = ("chart", "decode")
# The families that each method can estimate.
_FAMILIES = {
    "adam": ("gaussian", "log-subtypes"),
    "adam-split": ("gaussian",),
    "em": ("subtypes",),
    "count": ("markov",),
    "split-merge": ("subtypes",),
    "spectral": ("subtypes",),
    "cluster": ("subtypes",),
}


def recipes() -> dict[str, Path]:
    """The shipped recipes by name. A wheel holds them in the package; a checkout, in `configs`."""
    package = Path(__file__).parent
    folder = package / "recipes" if (package / "recipes").is_dir() else package.parent / "configs"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def read_recipe(config: str | os.PathLike[str], _within: tuple[Path, ...] = ()) -> dict[str, Any]:
    """Read a recipe, by name or from a file, into dotted keys, on top of the one that it `extends`."""
    shipped = recipes()
    path = shipped.get(str(config)) or (_within[-1].parent if _within else Path()) / config
    if not path.is_file():
        raise InputError(
            f"no recipe or file is named {str(config)!r}{_hint(str(config), shipped)}", _within[-1] if _within else None
        )
    if path.resolve() in _within:
        raise InputError("the recipe extends itself", path)
    try:
        raw = path.read_bytes()
        table = tomllib.loads(raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"))
    except (OSError, UnicodeDecodeError, tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"not a readable TOML file: {error}", path) from None
    base = table.pop("extends", None)
    inherited = {} if base is None else read_recipe(str(base), (*_within, path.resolve()))
    try:
        return inherited | {key: _check(key, value) for key, value in flatten(table).items()}
    except InputError as error:
        raise InputError(error.cause, path) from None


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """Read `KEY=VALUE` flags. A value is TOML, except that text needs no quotes."""
    found = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not equals:
            raise InputError(f"--set takes KEY=VALUE, as in train.epochs=3, not {assignment!r}")
        value: Any = text
        if not isinstance(_field(key).default, str) or text[:1] in ("'", '"'):
            try:
                value = tomllib.loads(f"value = {'0' * text.startswith('.')}{text}")["value"]
            except tomllib.TOMLDecodeError:
                value = text
        found[key] = _check(key, value)
    return found


def flatten(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in table.items():
        flat |= flatten(value, f"{prefix}{key}.") if isinstance(value, Mapping) else {prefix + key: value}
    return flat


def apply(settings: Settings, changes: Mapping[str, Any]) -> Settings:
    """Return the settings with some dotted keys changed."""
    for key, value in flatten(changes).items():
        value, (section, _, name) = _check(key, value), key.partition(".")
        if section == "members":
            member, _, own = name.partition(".")
            value = settings.members | {member: settings.members.get(member, {}) | {own: value}}
        elif name:
            value = replace(getattr(settings, section), **{name: value})
        settings = replace(settings, **{section: value})
    return settings


def resolve(recipe: Mapping[str, Any], task: str) -> Settings:
    """Complete a recipe. It need say only how it differs from its task's default recipe."""
    base = read_recipe("parser" if task == "parse" else "tagger")
    settings = apply(Settings(), base | dict(recipe))
    members = member_settings(settings)
    for own in members.values():
        method, family = own.train.method, own.model.family
        if family not in _FAMILIES[method]:
            raise InputError(
                f"train.method {method!r} needs model.family {' or '.join(_FAMILIES[method])}, not {family!r}"
            )
        if own.model.anchor != "none" and not method.startswith("adam"):
            raise InputError(f"model.anchor {own.model.anchor!r} needs train.method 'adam'")
        if own.task == "tag" and method in ("count", "split-merge", "spectral", "cluster"):
            raise InputError(f"train.method {method!r} trains parsers only")
    check_decoder(settings)
    return settings


def check_decoder(settings: Settings) -> None:
    members = [own.model for own in member_settings(settings).values()]
    if settings.decode.decoder == "viterbi" and [model.family for model in members] != ["markov"]:
        raise InputError("the viterbi decoder needs observed subtypes, as in parser-markov: use max-rule-product")


def adjust(settings: Settings, changes: Mapping[str, Any]) -> Settings:
    """Change how a trained model parses, refusing what only training could change."""
    adjusted = apply(settings, changes)
    for key in flatten(changes):
        if key not in _PARSING_KEYS and key.partition(".")[0] not in _PARSING_SECTIONS and not key.endswith(".vote"):
            raise InputError(
                f"{key} was fixed by training; these can change: {', '.join(_PARSING_KEYS)}, chart.*, decode.*"
            )
    if adjusted.members.keys() != settings.members.keys():
        raise InputError(f"the model's members are: {', '.join(settings.members) or 'none'}")
    check_decoder(adjusted)
    return adjusted


def member_settings(settings: Settings) -> dict[str, Settings]:
    """Each member's own settings. None trains for more epochs than the product does."""
    members = {}
    for name, changes in (settings.members or {"model": {}}).items():
        own = apply(replace(settings, members={}), changes)
        members[name] = replace(own, train=replace(own.train, epochs=min(own.train.epochs, settings.train.epochs)))
    return members


def to_keys(settings: Settings) -> dict[str, Any]:
    return flatten(asdict(settings))


def to_toml(keys: Mapping[str, Any]) -> str:
    import tomli_w

    table: dict[str, Any] = {}
    for key, value in keys.items():
        *sections, name = key.split(".")
        place = table
        for section in sections:
            place = place.setdefault(section, {})
        place[name] = value
    return tomli_w.dumps(table)


def _known() -> dict[str, Field]:
    known: dict[str, Field] = {}
    for section in fields(Settings):
        if is_dataclass(section.default):
            known |= {f"{section.name}.{own.name}": own for own in fields(section.default)}
        elif section.name != "members":
            known[section.name] = section
    return known


_KNOWN = _known()


def _hint(name: str, valid: Iterable[str]) -> str:
    valid = list(valid)
    nearest = [other for other in valid if other.endswith(f".{name}")] or difflib.get_close_matches(
        name.lower(), valid, 1, 0
    )
    return f"; did you mean {nearest[0]!r}?" if nearest else ""


def _field(key: str) -> Field:
    own = key
    if key.startswith("members.") and key.count(".") >= 2:
        own = key.split(".", 2)[2]
        if own in _KNOWN and (own.partition(".")[0] not in _MEMBER_SECTIONS or own in _SHARED_KEYS):
            raise InputError(f"{key}: the members of a product share {own}")
    if own not in _KNOWN:
        raise InputError(f"unknown setting {key!r}{_hint(own, _KNOWN)}")
    return _KNOWN[own]


def _check(key: str, value: Any) -> Any:
    field = _field(key)
    kind = field.type
    if kind is float and type(value) is int:
        value = float(value)
    if type(value) is not kind or (kind is float and not math.isfinite(value)):
        names: dict[Any, str] = {int: "a whole number", float: "a number", bool: "true or false", str: "text"}
        raise InputError(f"{key} must be {names[kind]}, not {value!r}")
    if (choices := field.metadata.get("choices")) and value not in choices:
        raise InputError(f"{key} must be one of {', '.join(choices)}, not {value!r}{_hint(value, choices)}")
    low, high = field.metadata.get("range", (value, value))
    if not low <= value <= high:
        raise InputError(
            f"{key} must be at least {low}{f' and at most {high}' if high < math.inf else ''}, not {value!r}"
        )
    return value
