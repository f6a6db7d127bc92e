"""Check that settings go together, and that only adjustable ones change after training.

Each `Part` that the settings name adds checks of its own.
"""

from collections.abc import Mapping
from typing import Any

from lveg.corpus.tagged import names_in, tag_columns
from lveg.errors import InputError
from lveg.registry import ANCHORS, DECODERS, ESTIMATORS, FAMILIES, FORMATS, PRUNERS
from lveg.settings.keys import all_fields, all_sections, apply, flatten, member_settings, split_member
from lveg.settings.sections import Settings


def check_for_training(settings: Settings) -> None:
    named = FORMATS.get(settings.data.format)
    if named and named.recognition_order is None:
        raise InputError(f"data.format {settings.data.format!r} has no tags or trees to learn from")
    _check_columns(settings)
    for own in member_settings(settings).values():
        ESTIMATORS[own.train.method].check(own)
    _check_for_parsing(settings)


def adjust(settings: Settings, changes: Mapping[str, Any]) -> Settings:
    """Return a trained model's settings with the `changes`. Raise an `InputError` for any that training has fixed."""
    adjusted = apply(settings, changes)
    for key in flatten(changes):
        if not _is_adjustable(key):
            keys = [name for name in all_fields() if _is_adjustable_alone(name)]
            sections = [f"{name}.*" for name, section in all_sections().items() if section.adjustable]
            raise InputError(f"{key} was fixed by training; these can change: {', '.join(keys + sections)}")
    if adjusted.members.keys() != settings.members.keys():
        raise InputError(f"the model's members are: {', '.join(settings.members) or 'none'}")
    before, after = (tag_columns(own.data.column) for own in (settings, adjusted))
    if len(before) != len(after) or settings.data.has_lemmas > adjusted.data.has_lemmas:
        raise InputError(f"data.column must name as many columns as {settings.data.column!r}, and keep any lemma")
    if len(names_in(settings.data.features)) != len(names_in(adjusted.data.features)):
        raise InputError(f"data.features must name as many columns as {settings.data.features!r}")
    _check_for_parsing(adjusted)
    return adjusted


def _check_columns(settings: Settings) -> None:
    columns = names_in(settings.data.column)
    features = names_in(settings.data.features)
    if settings.task == "parse" and (features or len(columns) > 1):
        raise InputError("data.features, and several columns in data.column, are for taggers only")
    if both := [name for name in features if name in columns]:
        raise InputError(f"column {both[0]} is in data.features, so data.column must name another for the tag")


def _check_for_parsing(settings: Settings) -> None:
    PRUNERS[settings.forest.pruner].check(settings)
    for own in member_settings(settings).values():
        FAMILIES[own.model.family].check(own)
        if own.model.anchor != "none":
            ANCHORS[own.model.anchor].check(own)
    DECODERS[settings.decode.decoder].check(settings)


def _is_adjustable(key: str) -> bool:
    _, own_key = split_member(key)
    if own_key not in all_fields() or _is_adjustable_alone(own_key):  # a bare member's name changes nothing
        return True
    section = all_sections().get(own_key.partition(".")[0])
    return section is not None and section.adjustable


def _is_adjustable_alone(key: str) -> bool:
    return all_fields()[key].metadata.get("adjustable", False)
