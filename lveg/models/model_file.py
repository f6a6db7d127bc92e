"""A model to and from its file. `docs/runs.md` describes the format."""

import copyreg
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from lveg.chart.inside_outside import check_device
from lveg.errors import InputError
from lveg.files import write_atomically
from lveg.forest.learned import Learned
from lveg.grammar.binarize import Production, Symbol
from lveg.grammar.grammar import Grammar
from lveg.grammar.lexicon import Lexicon
from lveg.grammar.tag_counts import TagCounts
from lveg.models import archive
from lveg.models.archive import Archive
from lveg.models.calibration import Calibration
from lveg.models.member import Member
from lveg.models.model import Model
from lveg.registry import ANCHORS, FAMILIES, PRUNERS
from lveg.settings.checks import adjust
from lveg.settings.keys import apply, flatten, member_settings, to_keys
from lveg.settings.sections import Settings

MODEL_FILE = "model.safetensors"


def model_path(model: str | os.PathLike[str]) -> Path:
    """The file itself, or the one in a run folder."""
    path = Path(model)
    if not path.is_dir():
        return path
    if not (path / MODEL_FILE).exists():
        raise InputError(f"the folder holds no {MODEL_FILE}; a run writes it after its first epoch", path)
    return path / MODEL_FILE


def read_model(model: str | os.PathLike[str], changes: Mapping[str, Any] | None = None, *, fast: bool = False) -> Model:
    """It runs on the CPU, and if `fast` it prunes harder, unless the `changes` to its settings say otherwise."""
    path = model_path(model)
    stored = archive.read(path, "model")
    try:
        trained = apply(Settings(), stored.header["settings"] | {"chart.device": "cpu"})
    except (KeyError, TypeError, InputError) as error:
        raise InputError(f"the model's settings are damaged, or those of a newer lveg: {error}", path) from None
    faster = PRUNERS[trained.forest.pruner].faster(trained) if fast else {}
    settings = adjust(trained, faster | flatten(changes or {}))
    check_device(settings.chart)
    try:
        return from_archive(stored, settings)
    except InputError:
        raise
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise InputError(f"the model is damaged: {type(error).__name__}: {error}", path) from None


def write_model(model: Model, path: Path) -> None:
    write_atomically(path, archive.encode(to_archive(model), "model"))


def to_archive(model: Model) -> Archive:
    grammar = model.grammar
    index = grammar.symbol_index
    arrays = {"counts": grammar.counts}
    arrays |= {f"lexicon/{name}": array for name, array in grammar.lexicon.counts._asdict().items()}
    for name, member in model.members.items():
        arrays[f"members/{name}/sizes"] = member.weights.sizes
        arrays |= {f"members/{name}/{part}": table.used for part, table in member.tables.items()}
        if member.anchor:
            arrays |= {f"members/{name}/constants/{key}": array for key, array in member.anchor.constants.items()}
    productions = [
        [index[parent], [index[child] for child in children], middle]
        for parent, children, middle in grammar.productions
    ]
    header = {
        "settings": to_keys(model.settings),
        "record": model.record,
        "root": grammar.root,
        "symbols": grammar.symbols,
        "productions": productions,
        "keys": grammar.lexicon.keys,
        "english": grammar.lexicon.english,
        "anchors": {name: member.anchor.metadata for name, member in model.members.items() if member.anchor},
    }
    if model.pruner:
        header["pruner"] = model.pruner.metadata
        arrays |= {f"pruner/{name}": values for name, values in model.pruner.values.items()}
    if model.calibration:
        header["calibration"] = model.calibration._asdict()
    return Archive(header=header, arrays=arrays)


def from_archive(stored: Archive, settings: Settings | None = None) -> Model:
    """Pickled models name this function, so it must stay where it is."""
    settings = settings or apply(Settings(), stored.header["settings"])
    grammar = _grammar_of(stored, settings)
    members = {name: _member_of(stored, name, grammar, own) for name, own in member_settings(settings).items()}
    pruner = None
    if "pruner" in stored.header:
        pruner = Learned(metadata=stored.header["pruner"], values=_arrays_below(stored, "pruner/"))
    calibration = None
    if "calibration" in stored.header:
        calibration = Calibration(**{name: float(value) for name, value in stored.header["calibration"].items()})
    return Model(
        grammar=grammar,
        members=members,
        settings=settings,
        pruner=pruner,
        calibration=calibration,
        record=stored.header["record"],
    )


def _arrays_below(stored: Archive, prefix: str) -> dict[str, np.ndarray]:
    return {key.removeprefix(prefix): array for key, array in stored.arrays.items() if key.startswith(prefix)}


def _grammar_of(stored: Archive, settings: Settings) -> Grammar:
    header, arrays = stored
    symbols = [Symbol(kind, label) for kind, label in header["symbols"]]
    productions = [
        Production(symbols[parent], tuple([symbols[child] for child in children]), tuple(middle))
        for parent, children, middle in header["productions"]
    ]
    counts = TagCounts(**{name: np.array(arrays[f"lexicon/{name}"]) for name in TagCounts._fields})
    return Grammar(
        symbols=symbols,
        productions=productions,
        counts=np.array(arrays["counts"]),
        lexicon=Lexicon(keys=header["keys"], counts=counts, english=header["english"], settings=settings.lexicon),
        root=header["root"],
    )


def _member_of(stored: Archive, name: str, grammar: Grammar, settings: Settings) -> Member:
    header, arrays = stored
    weights = FAMILIES[settings.model.family](grammar, settings, arrays[f"members/{name}/sizes"])
    anchor = None
    if settings.model.anchor != "none":
        constants = _arrays_below(stored, f"members/{name}/constants/")
        anchor = ANCHORS[settings.model.anchor](grammar, settings, header["anchors"][name], constants)
    member = Member(settings, weights, anchor)
    for part, table in member.tables.items():
        table.used[:] = arrays[f"members/{name}/{part}"]
    return member


def _reduce(model: Model) -> tuple:
    """A model travels to another process as the content of its file."""
    return from_archive, (to_archive(model),)


copyreg.pickle(Model, _reduce)
