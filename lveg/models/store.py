"""The model file. `docs/runs.md` describes it."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from lveg.chart.inside_outside import check_device
from lveg.config import adjust, apply, member_settings, to_keys
from lveg.errors import InputError
from lveg.files import write_atomically
from lveg.grammar.binarize import Production, Symbol
from lveg.grammar.grammar import Grammar
from lveg.grammar.lexicon import Lexicon, TagCounts
from lveg.models import archive
from lveg.models.archive import Archive
from lveg.models.member import Member, class_of
from lveg.models.model import Model
from lveg.models.parser import Parser
from lveg.models.tagger import Tagger
from lveg.settings import Settings

MODEL_FILE = "model.safetensors"
TASKS: dict[str, type[Parser] | type[Tagger]] = {"parse": Parser, "tag": Tagger}


def load(model: str | os.PathLike[str], settings: Mapping[str, Any] | None = None) -> Any:
    """Open a run folder or a model file, as a `Parser` or a `Tagger`.

    `settings` changes how it parses, as in `{"forest.p_min": 1e-3}`. It runs on the CPU unless they say otherwise.
    """
    path = model_path(model)
    stored = archive.read(path, "model")
    try:
        trained = apply(Settings(), stored.header["settings"] | {"chart.device": "cpu"})
    except (KeyError, TypeError, InputError) as error:
        raise InputError(f"the model's settings are damaged, or those of a newer lveg: {error}", path) from None
    adjusted = adjust(trained, settings or {})
    check_device(adjusted.chart)
    try:
        return unpack(stored, adjusted)
    except InputError:
        raise
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise InputError(f"the model is damaged: {type(error).__name__}: {error}", path) from None


def model_path(model: str | os.PathLike[str]) -> Path:
    path = Path(model)
    if path.is_dir() and not (path / MODEL_FILE).exists():
        raise InputError(f"the folder holds no {MODEL_FILE}; a run writes it after its first epoch", path)
    return path / MODEL_FILE if path.is_dir() else path


def save(model: Model, path: Path) -> None:
    write_atomically(path, archive.encode(pack(model), "model"))


def pack(model: Model) -> Archive:
    grammar, index = model.grammar, model.grammar.symbol_index
    arrays = {"counts": grammar.counts} | {
        f"lexicon/{name}": array for name, array in grammar.lexicon.counts._asdict().items()
    }
    for name, member in model.members.items():
        arrays[f"members/{name}/sizes"] = member.weights.sizes
        arrays |= {f"members/{name}/{part}": table.used for part, table in member.tables.items()}
        if member.anchor:
            arrays |= {f"members/{name}/constants/{key}": array for key, array in member.anchor.constants.items()}
    header = {
        "settings": to_keys(model.settings),
        "record": model.record,
        "root": grammar.root,
        "symbols": grammar.symbols,
        "productions": [
            [index[parent], [index[child] for child in children], middle]
            for parent, children, middle in grammar.productions
        ],
        "keys": grammar.lexicon.keys,
        "english": grammar.lexicon.english,
        "anchors": {name: member.anchor.facts for name, member in model.members.items() if member.anchor},
    }
    return Archive(header, arrays)


def unpack(stored: Archive, settings: Settings | None = None) -> Parser | Tagger:
    header, arrays = stored
    settings = settings or apply(Settings(), header["settings"])
    symbols = [Symbol(*symbol) for symbol in header["symbols"]]
    productions = [
        Production(symbols[parent], tuple([symbols[child] for child in children]), tuple(middle))
        for parent, children, middle in header["productions"]
    ]
    counts = TagCounts(*(np.array(arrays[f"lexicon/{name}"]) for name in TagCounts._fields))
    lexicon = Lexicon(header["keys"], counts, header["english"], settings.lexicon)
    grammar = Grammar(symbols, productions, np.array(arrays["counts"]), lexicon, header["root"])
    members = {}
    for name, own in member_settings(settings).items():
        member = members[name] = Member(
            own, class_of(own.model.family).blank(grammar, own.model, arrays[f"members/{name}/sizes"])
        )
        if own.model.anchor != "none":
            prefix = f"members/{name}/constants/"
            constants = {key.removeprefix(prefix): array for key, array in arrays.items() if key.startswith(prefix)}
            member.anchor = class_of(own.model.anchor)(grammar, own, header["anchors"][name], constants)
        for part, table in member.tables.items():
            table.used[:] = arrays[f"members/{name}/{part}"]
    return TASKS[settings.task](grammar, members, settings, header["record"])
