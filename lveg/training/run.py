"""`lveg.train` takes files to a run folder."""

import logging
import os
from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from lveg.chart.inside_outside import check_devices
from lveg.errors import InputError
from lveg.formats.format import TreeFormat
from lveg.formats.lines import Source
from lveg.formats.memory import Corpus, Text, hold_corpus, hold_text
from lveg.formats.reading import detect_format, options_with
from lveg.models import adaptation, archive
from lveg.models.model import Model
from lveg.models.model_file import MODEL_FILE, model_path, read_model, refusing_damage
from lveg.models.parser import Parser
from lveg.models.store import load
from lveg.models.tagger import Tagger
from lveg.native.stored import require
from lveg.networks.kept_states import forgetting_kept_states
from lveg.parallel.pool import Pool
from lveg.parallel.start import check_workers, in_background, is_local, open_pool
from lveg.settings.keys import apply, device_of, flatten, to_keys
from lveg.settings.recipes import read_recipe, resolve
from lveg.settings.sections import BY_THE_WORKERS, Settings
from lveg.training.corpus import TrainingData, read_corpus, read_test
from lveg.training.driver import Driver
from lveg.training.events import Events
from lveg.training.footprint import Footprint
from lveg.training.given_model import GivenModel
from lveg.training.labelled import LabelledText, labelled_files
from lveg.training.older_checkpoints import upgraded_checkpoint
from lveg.training.overview import introduce, introduce_extension, introduce_tokenizer, warn_if_unlike
from lveg.training.run_folder import CHECKPOINT, CONFIG, LABELLED, TEACHER, check_free, claim, recipe_for, write_metrics
from lveg.training.sizing import LAG, WORDS_WORTH_REPLICAS, lag_for, replicas_for, worthwhile_workers
from lveg.training.tasks import task_of
from lveg.training.testing import score_on_test
from lveg.training.trainer import Trainer, initial_model
from lveg.training.unlabelled import UnlabelledText

_log = logging.getLogger("lveg")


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
    tokenizer: str | os.PathLike[str] | None = None,
    test: Corpus | None = None,
) -> Parser | Tagger:
    """Train a parser or a tagger into a run folder, and return the model that did best on dev.

    Args:
        train: The training files, or else trees or tagged sentences.
        dev: The data to choose the best epoch by, in the same forms. By default a part of `train` is held out.
        out: The run folder.
        config: The name of a recipe, or a TOML file. By default trees train a parser, and anything else a tagger.
        settings: Changes to the recipe, as in `{"train.epochs": 3}`.
        seed: The value of `train.seed`.
        workers: How many processes to train on. By default that depends on the size of the job.
        address: The address of a Ray cluster to train on, as `HOST:PORT` or `auto`.
        resume: Whether to continue the run that is in the folder.
        start_from: A model to adapt to this data. Its own settings are then the default.
        unlabelled: Tokenized or raw text to learn from as well, as a teacher labels it. It can also be the folder
            `labelled` of an earlier run, which needs no teacher.
        teacher: The model that labels that text. By default one is first trained on `train`.
        tokenizer: A model whose tokenizer this one is to keep. By default one is learned if `train` shows its raw text
            or has a script with no spaces, and otherwise the rules for English split raw text.
        test: Data to score the best model on, once and at the end. The scores are in the model's `record["test"]`.

    Returns:
        The `Parser` or the `Tagger`, as `lveg.load(out)` would give it.

    Raises:
        InputError: The data, the settings or the folder cannot be used.
        RunError: Training diverged, or lost all its workers.

    Example:
        >>> mine = lveg.train(DEMO / "train.ptb", out="runs/mine", config="tagger", settings={"train.epochs": 1})
        >>> mine.tag(["The", "dog", "ran", "."])
        ['DT', 'NN', 'VBD', '.']
    """
    folder = Path(out)
    check_workers(workers)
    check_free(folder, resume)
    if teacher is not None and unlabelled is None:
        raise InputError("a teacher needs text to label: give --unlabelled")
    train_files = hold_corpus(train, "train")
    dev_files = None if dev is None else hold_corpus(dev, "dev")
    test_files = None if test is None else hold_corpus(test, "test")
    changes = flatten(settings or {})
    if seed is not None:
        changes["train.seed"] = seed
    lender = None if tokenizer is None else GivenModel.read(tokenizer)
    if lender:
        changes["tokenizer.kind"] = "auto"
    recipe = recipe_for(folder, config)
    start = None if start_from is None else GivenModel.read(start_from)
    if start:
        resolved = adaptation.settings_to_adapt(start.model.settings, (read_recipe(recipe) if recipe else {}) | changes)
    else:
        resolved = settings_for(train_files, recipe, changes)
    if unlabelled is not None and resolved.forest.keep_brackets:
        raise InputError("with forest.keep_brackets a model learns from brackets, and unlabelled text has none")
    text = None if unlabelled is None else _read_text(hold_text(unlabelled, "unlabelled"), resolved)
    if teacher is not None and isinstance(text, LabelledText):
        raise InputError("--unlabelled names text that a teacher has already labelled: leave out --teacher")
    named_teacher = None if teacher is None else _read_teacher(teacher, resolved, on_this_machine=address is None)
    text_words = text.record["words"] if text else 0
    in_transit = 0
    check_devices(resolved, on_this_machine=address is None)
    if address is None and workers != 1:
        footprint = _footprint(folder, resolved, start_from, teacher)
        workers = workers or worthwhile_workers(train_files, resolved, text_words, footprint)
        in_transit = footprint.in_transit(workers, max(resolved.train.lag, LAG))

    read = partial(_read, train_files, dev_files, resolved, start)
    recipe_name = _name_of_recipe(config, resolved, start)
    reading = None if is_local(workers, address) else in_background(read)
    with open_pool(workers, address, device_of(resolved), in_transit) as pool, forgetting_kept_states():
        data = (reading.result() if reading else read())._replace(lender=lender)
        corpus = data.corpus
        test_data = read_test(test_files, corpus) if test_files else None  # so that a bad file shows before training
        if lender:
            corpus.record["tokenizer"] = lender.record
        resolved = _suited_to_the_workers(resolved, folder, pool.size, corpus.record["train"]["words"] + text_words)
        given = {"unlabelled": text, "teacher": named_teacher}
        record = corpus.record | {name: own.record for name, own in given.items() if own}
        with claim(folder, resume, to_keys(resolved), record):
            train_in = partial(_train_in, recipe_name=recipe_name, pool=pool)
            if isinstance(text, UnlabelledText):
                model = named_teacher.model if named_teacher else _train_teacher(folder, data, resolved, train_in)
                text = text.label(folder / LABELLED, corpus.task, model, pool)
                del model, named_teacher, given  # a teacher may be far larger than its student
            if text:
                corpus.teach(text.counted(pool))
                corpus.record = record
                warn_if_unlike(corpus.task, text.sample, data.grammar, "the text as the teacher labelled it")
                data = corpus.numbered(resolved, data.earlier)._replace(lender=lender)
            train_in(folder, data, resolved)
            if test_data:
                score_on_test(folder, test_data, corpus.task, resolved, pool)

    return _reported(folder, corpus.task.headline)


def _name_of_recipe(config: str | os.PathLike[str] | None, settings: Settings, start: GivenModel | None) -> str:
    """Return the recipe's name for the model's card, which shows no folders."""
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


def _read(train: Source, dev: Source | None, settings: Settings, start: GivenModel | None) -> TrainingData:
    corpus = read_corpus(train, dev, settings)
    data = corpus.numbered(settings, start.model if start else None)
    introduce(corpus, data.grammar)
    if start:
        corpus.record["earlier"] = start.record
        introduce_extension(data.grammar, start.model.grammar)
    return data


def _read_text(source: Source, settings: Settings) -> UnlabelledText | LabelledText:
    if files := labelled_files(source):
        return LabelledText.kept(files, task_of(settings), source)
    return UnlabelledText(source, settings.data)


def _footprint(
    folder: Path, settings: Settings, start_from: str | os.PathLike[str] | None, teacher: str | os.PathLike[str] | None
) -> Footprint:
    """Measure the model's encoders where they will be taken from. A teacher's weights count as fixed ones."""
    if (folder / CHECKPOINT).exists():
        footprint = Footprint.of_file(folder / CHECKPOINT)
    elif start_from is not None:
        footprint = Footprint.of_file(model_path(start_from))
    else:
        footprint = Footprint.of_settings(settings)
    of_teacher = 0 if teacher is None else model_path(teacher).stat().st_size
    return footprint._replace(fixed=footprint.fixed + of_teacher)


def _read_teacher(name: str | os.PathLike[str], settings: Settings, on_this_machine: bool) -> GivenModel:
    device = device_of(settings)
    changes = {} if device == "cpu" else {"chart.device": device, "chart.backend": "auto"}
    teacher = GivenModel.read(name, changes, on_this_machine)
    if teacher.model.settings.task != settings.task:
        kind = "parser" if settings.task == "parse" else "tagger"
        raise InputError(f"the teacher of a {kind} must be a {kind}", name)
    return teacher


def _train_teacher(
    folder: Path, data: TrainingData, settings: Settings, train_in: Callable[[Path, TrainingData, Settings], None]
) -> Model:
    """Train the model that the run would give with no unlabelled text."""
    _log.info("first the teacher, in %s", folder / TEACHER)
    if data.corpus.record["train"]["words"] < WORDS_WORTH_REPLICAS:
        settings = apply(settings, {"train.replicas": 1})
    with claim(folder / TEACHER, True, to_keys(settings), data.corpus.record):
        train_in(folder / TEACHER, data, settings)
    return read_model(folder / TEACHER)


def _train_in(folder: Path, data: TrainingData, settings: Settings, recipe_name: str, pool: Pool) -> None:
    if (folder / CHECKPOINT).exists():
        trainer = _restored(folder, data, settings, pool)
    else:
        trainer = Trainer.first(replace(initial_model(data, settings), record={"recipe": recipe_name}), data, pool)
    if not trainer.progress.is_finished:
        introduce_tokenizer(trainer.best, data)
        where = "1 worker, in this process" if pool.is_local else f"{pool.size} workers on Ray"
        if settings.train.replicas > 1:
            where += f", as {settings.train.replicas} replicas that are averaged"
        _log.info("training on %d sentences with %s", len(data.derivations), where)
        with closing(Events(folder)) as events:
            driver = Driver(trainer, folder, events)
            del trainer  # so that each stage's optimizer is freed when that stage ends
            driver.train()


def _suited_to_the_workers(settings: Settings, folder: Path, workers: int, words: int) -> Settings:
    """Settle a lag and a number of replicas that are left to the workers. A run that has begun keeps its own.

    Whoever sets a lag means the workers to share every step, and so gets one replica.
    """
    train = settings.train
    replicas = replicas_for(workers, words) if train.lag == BY_THE_WORKERS else 1
    suited = {"train.lag": lag_for(workers), "train.replicas": replicas}
    if (folder / CONFIG).exists():
        suited = {"train.lag": 0, "train.replicas": 1} | read_recipe(folder / CONFIG)
    given = {"train.lag": train.lag, "train.replicas": train.replicas}
    return apply(settings, {key: suited[key] for key, value in given.items() if value == BY_THE_WORKERS})


def _restored(folder: Path, data: TrainingData, settings: Settings, pool: Pool) -> Trainer:
    checkpoint = archive.read(folder / CHECKPOINT, "checkpoint")
    with refusing_damage(folder / CHECKPOINT, "checkpoint"):
        stored_settings = apply(Settings(), checkpoint.header["settings"])
        require(stored_settings == settings, f"the settings, against those of {CONFIG},")
        trainer = Trainer.restore(upgraded_checkpoint(checkpoint, folder, data), data, pool)
    progress = trainer.progress
    if trainer.learner.headline:
        write_metrics(folder, trainer.learner, progress.metrics)
    if not progress.is_finished:
        steps = progress.pass_number * trainer.steps_per_pass + progress.step
        _log.info("resuming the %s after %d epochs and %d steps", progress.stage, len(progress.metrics), steps)
    return trainer
