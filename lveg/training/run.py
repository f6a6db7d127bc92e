"""`lveg.train`: from files to a run folder."""

import logging
import os
from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from lveg.chart.inside_outside import check_devices
from lveg.errors import InputError
from lveg.formats.format import TreeFormat
from lveg.formats.lines import Source
from lveg.formats.memory import Corpus, Text, hold_corpus, hold_text
from lveg.formats.reading import detect_format, options_with
from lveg.grammar.grammar import Derivation, Grammar
from lveg.models import adaptation, archive
from lveg.models.model import Model
from lveg.models.model_file import MODEL_FILE, from_archive, read_model, refusing_damage
from lveg.models.parser import Parser
from lveg.models.store import load
from lveg.models.tagger import Tagger
from lveg.native.stored import require
from lveg.parallel.pool import LocalPool, Pool
from lveg.parallel.start import check_workers, in_background, is_local, open_pool
from lveg.settings.keys import apply, device_of, flatten, to_keys
from lveg.settings.recipes import read_recipe, resolve
from lveg.settings.sections import BY_THE_WORKERS, Settings
from lveg.training.board import Board
from lveg.training.dataset import Dataset, read_dataset
from lveg.training.driver import Driver
from lveg.training.events import Events
from lveg.training.given_model import GivenModel
from lveg.training.overview import introduce, introduce_extension, warn_of_teacher
from lveg.training.run_folder import CHECKPOINT, CONFIG, LABELLED, TEACHER, check_free, claim, recipe_for, write_metrics
from lveg.training.sizing import lag_for, worthwhile_workers
from lveg.training.trainer import Trainer, initial_model
from lveg.training.unlabelled import UnlabelledText

_log = logging.getLogger("lveg")


class _Corpus(NamedTuple):
    dataset: Dataset
    grammar: Grammar
    derivations: list[Derivation]
    earlier: Model | None  # the model whose grammar it extends


def train(
    train: Corpus,
    dev: Corpus | None = None,
    *,
    out: str | os.PathLike[str],
    config: str | os.PathLike[str] | None = None,
    settings: Mapping[str, Any] | None = None,
    seed: int | None = None,
    workers: int | None = None,
    address: str | None = None,
    resume: bool = False,
    start_from: str | os.PathLike[str] | None = None,
    unlabelled: Text | None = None,
    teacher: str | os.PathLike[str] | None = None,
) -> Parser | Tagger:
    """Train into the folder `out`, and return the best model on dev.

    `train` and `dev` are files, or else trees or tagged sentences.
    `config` names a recipe or a TOML file, and `settings` changes it, as in `{"train.epochs": 3}`. `start_from`
    names a model to adapt to this data, whose own settings are then the default. `unlabelled` is tokenized text to
    learn from as well, as the model `teacher` labels it, or else one that is first trained on `train`.
    """
    folder = Path(out)
    check_workers(workers)
    check_free(folder, resume)
    if teacher is not None and unlabelled is None:
        raise InputError("a teacher needs text to label: give --unlabelled")
    train_files = hold_corpus(train, "train")
    dev_files = None if dev is None else hold_corpus(dev, "dev")
    changes = flatten(settings or {})
    if seed is not None:
        changes["train.seed"] = seed
    recipe = recipe_for(folder, config)
    start = None if start_from is None else GivenModel.read(start_from)
    if start:
        resolved = adaptation.settings_to_adapt(start.model.settings, (read_recipe(recipe) if recipe else {}) | changes)
    else:
        resolved = settings_for(train_files, recipe, changes)
    if unlabelled is not None and resolved.forest.keep_brackets:
        raise InputError("with forest.keep_brackets a model learns from brackets, and unlabelled text has none")
    text = None if unlabelled is None else UnlabelledText(hold_text(unlabelled, "unlabelled"), resolved.data)
    named_teacher = None if teacher is None else _read_teacher(teacher, resolved)
    if address is None:
        check_devices(resolved)
        workers = workers or worthwhile_workers(train_files, resolved, text.words if text else 0)

    read = partial(_read, train_files, dev_files, resolved, start)
    recipe_name = _name_of_recipe(config, resolved, start)
    reading = None if is_local(workers, address) else in_background(read)
    with open_pool(workers, address, device_of(resolved)) as pool:
        corpus = reading.result() if reading else read()
        resolved = _with_lag(resolved, folder, pool.size)
        given = {"unlabelled": text, "teacher": named_teacher}
        record = corpus.dataset.record | {name: own.record for name, own in given.items() if own}
        with claim(folder, resume, to_keys(resolved), record):
            train_in = partial(_train_in, settings=resolved, recipe_name=recipe_name, pool=pool)
            if text:
                model = named_teacher.model if named_teacher else _train_teacher(folder, corpus, resolved, train_in)
                corpus.dataset.taught = text.label(folder / LABELLED, corpus.dataset, model, pool)
                corpus.dataset.record = record
                warn_of_teacher(corpus.dataset, corpus.grammar)
                corpus = _derived(corpus.dataset, resolved, corpus.earlier)
            train_in(folder, corpus)

    return _reported(folder, corpus.dataset.headline)


def _name_of_recipe(config: str | os.PathLike[str] | None, settings: Settings, start: GivenModel | None) -> str:
    """For the model's card, so without any folder."""
    if config is not None:
        return os.path.basename(config)
    if start:
        return start.model.record.get("recipe", "")
    return "parser" if settings.task == "parse" else "tagger"


def _reported(folder: Path, headline: str) -> Parser | Tagger:
    model = load(folder)
    if error := model.record.get("calibration_error"):
        _log.info("calibrated on dev: a posterior is off by %.3f, from %.3f", error["after"], error["before"])
    score = model.record["dev"][headline]
    _log.info("best dev %s %.2f, at epoch %d", headline, score, model.record["epoch"])
    _log.info("the model is %s", folder / MODEL_FILE)
    return model


def settings_for(train: Source, config: str | os.PathLike[str] | None, changes: Mapping[str, Any]) -> Settings:
    """Resolve a recipe. If it names no task, trees train a parser and anything else a tagger."""
    recipe = {} if config is None else read_recipe(config)
    recipe |= changes
    task = recipe.pop("task", None)
    if task is None:
        reader_class = detect_format(
            train, options_with({key: recipe[key] for key in recipe if key.startswith("data.")})
        )
        task = "parse" if issubclass(reader_class, TreeFormat) else "tag"
    return resolve(recipe, task)


def _read(train: Source, dev: Source | None, settings: Settings, start: GivenModel | None) -> _Corpus:
    dataset = read_dataset(train, dev, settings)
    if start:
        dataset.record["earlier"] = start.record
    corpus = _derived(dataset, settings, start.model if start else None)
    introduce(dataset, corpus.grammar)
    if start:
        introduce_extension(corpus.grammar, start.model.grammar)
    return corpus


def _derived(dataset: Dataset, settings: Settings, earlier: Model | None) -> _Corpus:
    grammar, derivations = dataset.derive(settings, earlier.grammar if earlier else None)
    return _Corpus(dataset=dataset, grammar=grammar, derivations=derivations, earlier=earlier)


def _read_teacher(name: str | os.PathLike[str], settings: Settings) -> GivenModel:
    device = device_of(settings)
    teacher = GivenModel.read(name, {} if device == "cpu" else {"chart.device": device, "chart.backend": "auto"})
    if teacher.model.settings.task != settings.task:
        kind = "parser" if settings.task == "parse" else "tagger"
        raise InputError(f"the teacher of a {kind} must be a {kind}", name)
    return teacher


def _train_teacher(
    folder: Path, corpus: _Corpus, settings: Settings, train_in: Callable[[Path, _Corpus], None]
) -> Model:
    """As the run would be with no unlabelled text."""
    _log.info("first the teacher, in %s", folder / TEACHER)
    with claim(folder / TEACHER, True, to_keys(settings), corpus.dataset.record):
        train_in(folder / TEACHER, corpus)
    return read_model(folder / TEACHER)


def _train_in(folder: Path, corpus: _Corpus, settings: Settings, recipe_name: str, pool: Pool) -> None:
    trainer = _trainer_for(folder, corpus, settings, recipe_name)
    if not trainer.finished:
        where = "1 worker, in this process" if isinstance(pool, LocalPool) else f"{pool.size} workers on Ray"
        _log.info("training on %d sentences with %s", len(corpus.derivations), where)
        with closing(Events(folder)) as events:
            Driver(trainer, pool, folder, Board(folder, trainer, events)).train()


def _with_lag(settings: Settings, folder: Path, workers: int) -> Settings:
    """If it is left to the workers, then to those that began the run."""
    if settings.train.lag != BY_THE_WORKERS:
        return settings
    has_begun = (folder / CONFIG).exists()
    lag = read_recipe(folder / CONFIG).get("train.lag", 0) if has_begun else lag_for(workers)
    return apply(settings, {"train.lag": lag})


def _trainer_for(folder: Path, corpus: _Corpus, settings: Settings, recipe_name: str) -> Trainer:
    """From the folder's checkpoint, if it has one."""
    dataset, grammar, derivations, earlier = corpus
    if not (folder / CHECKPOINT).exists():
        record = {"recipe": recipe_name}
        if earlier is None:
            return Trainer(replace(initial_model(grammar, derivations, settings), record=record), derivations, dataset)
        start = adaptation.start_from(earlier, grammar, settings, [derivation.words for derivation in derivations])
        return Trainer(replace(start.model, record=record), derivations, dataset, pruner_start=start.pruner)
    checkpoint = archive.read(folder / CHECKPOINT, "checkpoint")
    with refusing_damage(folder / CHECKPOINT, "checkpoint"):
        stored = from_archive(checkpoint)
        require(stored.settings == settings, f"the settings, against those of {CONFIG},")
        require(stored.grammar.is_like(grammar), "its grammar, against that of the data,")
        trainer = Trainer.restore(checkpoint, derivations, dataset)
    write_metrics(folder, trainer.progress.metrics)
    _log.info("resuming after %d epochs and %d steps", trainer.progress.epoch, trainer.progress.step)
    return trainer
