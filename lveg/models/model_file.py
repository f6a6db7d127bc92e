"""A model to and from its file. `docs/runs.md` describes the format."""

import copyreg
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from lveg.chart.inside_outside import check_devices
from lveg.errors import InputError
from lveg.forest.learned import Learned
from lveg.grammar.binarize import TAG, Production, Symbol
from lveg.grammar.grammar import Grammar
from lveg.grammar.integrity import check_lexicon, check_rules
from lveg.grammar.lexicon import Lexicon
from lveg.grammar.tag_counts import TagCounts
from lveg.models import archive
from lveg.models.archive import Archive
from lveg.models.calibration import Calibration
from lveg.models.member import Member
from lveg.models.model import Model
from lveg.native.stored import DamageError, arrays_below, fill, is_number, is_texts, require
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
        trained = adjust(_on_the_cpu(apply(Settings(), stored.header["settings"])), {})
    except (KeyError, TypeError, AttributeError, InputError) as error:
        raise InputError(f"the model's settings are damaged, or those of a newer lveg: {error}", path) from None
    faster = PRUNERS[trained.forest.pruner].faster(trained) if fast else {}
    settings = adjust(trained, faster | flatten(changes or {}))
    check_devices(settings)
    with refusing_damage(path, "model"):
        loaded = from_archive(stored, settings)
        require(not loaded.pruner_is_untrained, "its pruner")
        check_record(loaded)
    return loaded


@contextmanager
def refusing_damage(path: Path, kind: str) -> Iterator[None]:
    """Whatever is missing from a file, or of the wrong type, shows as one of Python's own errors."""
    try:
        yield
    except DamageError as error:
        raise InputError(f"the {kind} is damaged: {error}", path) from None
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError, MemoryError) as error:
        raise InputError(f"the {kind} is damaged: {type(error).__name__}: {str(error)[:200]}", path) from None


def _on_the_cpu(settings: Settings) -> Settings:
    members = {name: dict(own) for name, own in settings.members.items()}
    for own in members.values():
        own.pop("chart.device", None)
    return apply(replace(settings, members=members), {"chart.device": "cpu"})


def check_record(model: Model) -> None:
    """As far as `lveg inspect` and `lveg parse` use it. A model that was not made by a run has none."""
    record = model.record
    require(isinstance(record, dict), "its record")
    numbers = [*record.get("dev", {}).values(), *record.get("calibration_error", {}).values()]
    for data in record.get("data", {}).values():
        numbers += [data["sentences"], data["words"]]
        reading = data.get("reading", {"formats": [], "notes": [], "lemmas": ""})
        texts = [data["files"], reading["formats"], reading["notes"], [reading["lemmas"], data.get("credit", "")]]
        require(all(map(is_texts, texts)), "its record")
    names = [record.get("recipe", ""), record.get("version", "")]
    require(all(map(is_number, [*numbers, record.get("epoch", 0)])) and is_texts(names), "its record")


def write_model(model: Model, path: Path) -> None:
    archive.write(path, to_archive(model), "model")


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
        arrays |= pruner_arrays(model.pruner, "pruner")
    if model.calibration:
        header["calibration"] = model.calibration._asdict()
    return Archive(header=header, arrays=arrays)


def from_archive(stored: Archive, settings: Settings | None = None) -> Model:
    """Pickled models name this function, so it must stay where it is."""
    settings = settings or apply(Settings(), stored.header["settings"])
    grammar = _grammar_of(stored, settings)
    members = {name: _member_of(stored, name, grammar, own) for name, own in member_settings(settings).items()}
    pruner = pruner_of(stored, "pruner", grammar, settings) if "pruner" in stored.header else None
    calibration = None
    if "calibration" in stored.header:
        calibration = Calibration(**{name: float(value) for name, value in stored.header["calibration"].items()})
        require(all(map(is_number, calibration)), "its calibration")
    return Model(
        grammar=grammar,
        members=members,
        settings=settings,
        pruner=pruner,
        calibration=calibration,
        record=stored.header["record"],
    )


def pruner_arrays(pruner: Learned, key: str) -> dict[str, np.ndarray]:
    """`key` is that of its metadata in the header."""
    values = {f"{key}/{name}": array for name, array in pruner.values.items()}
    return values | {f"{key}_constants/{name}": array for name, array in pruner.constants.items()}


def pruner_of(stored: Archive, key: str, grammar: Grammar, settings: Settings) -> Learned:
    pruner = Learned(
        metadata=stored.header[key],
        values=arrays_below(stored.arrays, f"{key}/"),
        constants=arrays_below(stored.arrays, f"{key}_constants/"),
    )
    PRUNERS[settings.forest.pruner].check_learned(grammar, settings, pruner)
    return pruner


def _grammar_of(stored: Archive, settings: Settings) -> Grammar:
    header, arrays = stored
    symbols = [Symbol(kind, label) for kind, label in header["symbols"]]
    productions = [
        Production(symbols[parent], tuple([symbols[child] for child in children]), tuple(middle))
        for parent, children, middle in header["productions"]
    ]
    counts = TagCounts(**{name: np.array(arrays[f"lexicon/{name}"]) for name in TagCounts._fields})
    check_rules(symbols, productions, arrays["counts"], is_linear=settings.task == "tag")
    check_lexicon(header["keys"], counts, tags=sum(kind == TAG for kind, _ in symbols))
    require(isinstance(header["root"], str) and isinstance(header["english"], bool), "its header")
    return Grammar(
        symbols=symbols,
        productions=productions,
        counts=np.array(arrays["counts"]),
        lexicon=Lexicon(keys=header["keys"], counts=counts, english=header["english"], settings=settings.lexicon),
        root=header["root"],
    )


def _member_of(stored: Archive, name: str, grammar: Grammar, settings: Settings) -> Member:
    header, arrays = stored
    family = FAMILIES[settings.model.family]
    sizes = arrays[f"members/{name}/sizes"]
    family.check_sizes(grammar, sizes)
    weights = family(grammar, settings, sizes)
    anchor = None
    if settings.model.anchor != "none":
        constants = arrays_below(stored.arrays, f"members/{name}/constants/")
        anchor = ANCHORS[settings.model.anchor](grammar, settings, header["anchors"][name], constants)
    member = Member(settings, weights, anchor)
    for part, table in member.tables.items():
        fill(table.used, arrays[f"members/{name}/{part}"], f"members/{name}/{part}")
    return member


def _reduce(model: Model) -> tuple:
    """A model travels to another process as the content of its file."""
    return from_archive, (to_archive(model),)


copyreg.pickle(Model, _reduce)
