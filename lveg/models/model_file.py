"""Write a model to its file, and read it back. `docs/runs.md` describes the format."""

import copyreg
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from lveg.chart.inside_outside import check_devices
from lveg.download import models as hub
from lveg.errors import InputError
from lveg.grammar.binarize import TAG, Production, Symbol
from lveg.grammar.grammar import Grammar
from lveg.grammar.integrity import check_lexicon, check_rules
from lveg.grammar.lexicon import Lexicon
from lveg.grammar.tag_counts import TagCounts
from lveg.models import archive
from lveg.models.archive import Archive
from lveg.models.helper import start_helper
from lveg.models.model import Model
from lveg.models.older_formats import upgraded
from lveg.models.stage import Stage, wanted_stages
from lveg.native.compile import FIRST_MISS
from lveg.native.stored import DamageError, arrays_below, fill, is_number, is_texts, require, with_prefix
from lveg.registry import LEARNERS, PRUNERS
from lveg.settings.checks import adjust
from lveg.settings.keys import apply, flatten, to_keys
from lveg.settings.sections import Settings

MODEL_FILE = "model.safetensors"
SCORED_ALONE = ("tokenizer", "expander", "annotator")  # the record has each one's F1 scores under its name


def model_path(model: str | os.PathLike[str]) -> Path:
    """Return the path of a model's file, given that file, its run folder or its name on the hub."""
    if isinstance(model, str) and model.startswith(hub.PREFIX):
        return hub.fetched_model(model, MODEL_FILE)
    path = Path(model)
    if not path.is_dir():
        return path
    if not (path / MODEL_FILE).exists():
        raise InputError(f"the folder holds no {MODEL_FILE}; a run writes it after its first epoch", path)
    return path / MODEL_FILE


def read_model(
    model: str | os.PathLike[str],
    changes: Mapping[str, Any] | None = None,
    *,
    fast: bool = False,
    on_this_machine: bool = True,
) -> Model:
    """Read a model, and apply the `changes` to its settings.

    Unless those say otherwise, the model runs on the CPU, and with `fast` it prunes harder. This machine must have
    the model's device only if the model is to run `on_this_machine`.
    """
    path = model_path(model)
    stored = archive.read(path, "model")
    try:
        trained = adjust(_on_the_cpu(apply(Settings(), stored.header["settings"])), {})
    except (KeyError, TypeError, AttributeError, InputError) as error:
        raise InputError(f"the model's settings are damaged, or those of a newer lveg: {error}", path) from None
    faster = PRUNERS[trained.forest.pruner].faster(trained) if fast else {}
    settings = adjust(trained, faster | flatten(changes or {}))
    check_devices(settings, on_this_machine)
    with refusing_damage(path, "model"):
        loaded = from_archive(stored, settings)
        require(loaded.can_answer, "its list of stages")
        check_record(loaded)
    FIRST_MISS.helper = partial(start_helper, path)
    return loaded


@contextmanager
def refusing_damage(path: Path, kind: str) -> Iterator[None]:
    """Turn the errors of reading a damaged file into an `InputError`.

    Whatever is missing from the file, or has the wrong type, first shows as one of Python's own errors.
    """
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
    """Check the fields of the record that `lveg inspect` and `lveg parse` use.

    The record is empty if the model was not made by a run.
    """
    record = model.record
    require(isinstance(record, dict), "its record")
    numbers = [score for part in ("dev", "test", "calibration_error") for score in record.get(part, {}).values()]
    numbers += [score for stage in SCORED_ALONE for score in record.get(stage, {}).values()]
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
    learned = [stage for stage in model.stages if stage.name in LEARNERS]
    for stage in learned:
        values = {name: table.used for name, table in stage.tables.items()}
        arrays |= with_prefix(f"stages/{stage.name}/tables/", values)
        arrays |= with_prefix(f"stages/{stage.name}/constants/", stage.constants)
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
        "stages": {stage.name: stage.metadata for stage in learned},
    }
    return Archive(header=header, arrays=arrays)


def from_archive(stored: Archive, settings: Settings | None = None) -> Model:
    """Make the model that an archive of any format holds. A stage that had not yet been trained is left out.

    Pickled models name this function, so it must stay where it is.
    """
    stored = upgraded(stored)
    settings = settings or apply(Settings(), stored.header["settings"])
    grammar = _grammar_of(stored, settings)
    stages = []
    for kind in wanted_stages(settings):
        if kind.name not in LEARNERS:
            stages.append(kind.blank(grammar, settings, {}, {}))
        elif kind.name in stored.header["stages"]:
            stages.append(_stage_of(stored, kind, grammar, settings))
    require(stored.header["stages"].keys() <= {stage.name for stage in stages}, "its list of stages")
    return Model(grammar=grammar, settings=settings, stages=tuple(stages), record=stored.header["record"])


def _stage_of(stored: Archive, kind: type[Stage], grammar: Grammar, settings: Settings) -> Stage:
    prefix = f"stages/{kind.name}"
    constants = arrays_below(stored.arrays, f"{prefix}/constants/")
    stage = kind.blank(grammar, settings, stored.header["stages"][kind.name], constants)
    for name, table in stage.tables.items():
        fill(table.used, stored.arrays[f"{prefix}/tables/{name}"], f"{prefix}/tables/{name}")
    return stage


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


def _reduce(model: Model) -> tuple:
    """Pickle a model as the content of its file, which is how it travels to another process."""
    return from_archive, (to_archive(model),)


copyreg.pickle(Model, _reduce)
