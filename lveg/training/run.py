"""`lveg.train`: from files to a run folder."""

import logging
import os
import time
from collections.abc import Mapping
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from lveg.chart.inside_outside import check_device
from lveg.errors import RunError
from lveg.files import write_atomically
from lveg.formats.format import TreeFormat
from lveg.formats.lines import Source, hold
from lveg.formats.reading import detect_format
from lveg.models import archive
from lveg.models.calibration import Calibration, calibration_error
from lveg.models.model_file import MODEL_FILE, read_model, write_model
from lveg.models.parser import Parser
from lveg.models.store import load
from lveg.models.tagger import Tagger
from lveg.parallel.pool import Pool
from lveg.parallel.start import check_workers, open_pool, usable_cores
from lveg.settings.keys import flatten, to_keys
from lveg.settings.recipes import read_recipe, resolve
from lveg.settings.sections import Settings
from lveg.training.board import Board
from lveg.training.dataset import Dataset, read_dataset
from lveg.training.events import Events
from lveg.training.run_folder import CHECKPOINT, check_free, claim, recipe_for, write_metrics
from lveg.training.signals import DeferredStop
from lveg.training.trainer import Trainer, initial_model
from lveg.training.worker import Worker

# Ray takes seconds to start and milliseconds a step, so a small job or a small step is best left in this process.
_LEAST_JOB_SECONDS = 40
_LEAST_SECONDS_PER_WORKER = 0.008  # of a step
_LEAST_SENTENCES_PER_WORKER = 4

_log = logging.getLogger("lveg")


def train(
    train: Source,
    dev: Source | None = None,
    *,
    out: str | os.PathLike[str],
    config: str | os.PathLike[str] | None = None,
    settings: Mapping[str, Any] | None = None,
    seed: int | None = None,
    workers: int | None = None,
    address: str | None = None,
    resume: bool = False,
) -> Parser | Tagger:
    """Train into the folder `out`, and return the best model on dev.

    `config` names a recipe or a TOML file, and `settings` changes it, as in `{"train.epochs": 3}`.
    """
    folder = Path(out)
    check_workers(workers)
    check_free(folder, resume)
    train = hold(train)
    dev = None if dev is None else hold(dev)
    changes = flatten(settings or {})
    if seed is not None:
        changes["train.seed"] = seed
    resolved = settings_for(train, recipe_for(folder, config), changes)
    if address is None:
        check_device(resolved.chart)
    dataset = read_dataset(train, dev, resolved)

    with claim(folder, resume, to_keys(resolved), dataset.record):
        trainer = _trainer_for(folder, dataset, resolved)
        if not trainer.finished:
            with closing(Events(folder)) as events:
                run = _Run(trainer, folder, Board(folder, trainer, events))
                if workers is None and address is None:
                    run.train_pruner()  # the choice depends on its forests
                    workers = _worthwhile_workers(trainer)
                with open_pool(workers, address, resolved.chart.device) as pool:
                    run.train_pruner()  # only now, so that a cluster that cannot be used is refused at once
                    is_local = pool.size == 1 and not address
                    where = "1 worker, in this process" if is_local else f"{pool.size} workers on Ray"
                    _log.info("training on %d sentences with %s", len(trainer.derivations), where)
                    run.train_members(pool)

    model = load(folder)
    if error := model.record.get("calibration_error"):
        _log.info("calibrated on dev: a posterior is off by %.3f, from %.3f", error["after"], error["before"])
    score = model.record["dev"][dataset.headline]
    _log.info("best dev %s %.2f, at epoch %d: %s", dataset.headline, score, model.record["epoch"], folder / MODEL_FILE)
    return model


def settings_for(train: Source, config: str | os.PathLike[str] | None, changes: Mapping[str, Any]) -> Settings:
    """Resolve a recipe. If it names no task, trees train a parser and anything else a tagger."""
    recipe = {} if config is None else read_recipe(config)
    recipe |= changes
    task = recipe.pop("task", None)
    if task is None:
        reader_class = detect_format(train, recipe.get("data.encoding") or None)
        task = "parse" if issubclass(reader_class, TreeFormat) else "tag"
    return resolve(recipe, task)


def _trainer_for(folder: Path, dataset: Dataset, settings: Settings) -> Trainer:
    """From the folder's checkpoint, if it has one."""
    grammar, derivations = dataset.derive(settings)
    if not (folder / CHECKPOINT).exists():
        return Trainer(initial_model(grammar, derivations, settings), derivations, dataset)
    trainer = Trainer.restore(archive.read(folder / CHECKPOINT, "checkpoint"), derivations, dataset)
    write_metrics(folder, trainer.progress.metrics)
    _log.info("resuming after %d epochs and %d steps", trainer.progress.epoch, trainer.progress.step)
    return trainer


def _worthwhile_workers(trainer: Trainer) -> int:
    """Judge by the time that a few sentences take."""
    if usable_cores() == 1:
        return 1
    sample = np.random.default_rng(0).permutation(len(trainer.derivations))[:32].tolist()
    requests = {name: estimator.request(seed=0) for name, estimator in trainer.estimators.items()}
    worker = Worker(trainer.model, trainer.derivations, trainer.worker.conditional)
    worker.build(sample)
    worker.compute(requests, sample[:1])  # this also compiles the kernels, once instead of on every worker
    began = time.process_time()
    worker.compute(requests, sample)
    sentence_seconds = (time.process_time() - began) / len(sample)

    train = trainer.settings
    if sentence_seconds * len(trainer.derivations) * train.epochs * train.passes < _LEAST_JOB_SECONDS:
        return 1
    by_time = int(sentence_seconds * train.batch_size / _LEAST_SECONDS_PER_WORKER)
    by_sentences = train.batch_size // _LEAST_SENTENCES_PER_WORKER
    return max(1, min(usable_cores(), by_time, by_sentences))


class _Run:
    """Drives a trainer to its end, and keeps the folder such that the run can be resumed at any time."""

    def __init__(self, trainer: Trainer, folder: Path, board: Board) -> None:
        self._trainer = trainer
        self._folder = folder
        self._board = board
        self._stop = DeferredStop()
        self._last_checkpoint = time.monotonic()

    def train_pruner(self) -> None:
        """In this process, if it learns and has not yet done so."""
        stage = self._trainer.pruner_trainer
        if stage is None:
            return
        with self._stop:
            self._checkpoint()
            for figures in self._trainer.pruner_steps():
                self._board.pruner_step(figures, stage)
                epoch, step = divmod(stage.progress.steps, stage.steps_per_epoch)
                if step == 0:
                    message = "pruner, epoch %d of %d: loss %.3f, %.1f s"
                    loss = stage.progress.loss / len(self._trainer.derivations)
                    _log.info(message, epoch, stage.objective.epochs, loss, stage.progress.seconds)
                if self._checkpoint_is_due():
                    self._checkpoint()
                    self._stop_if_asked()
            self._checkpoint()
            self._stop_if_asked()

    def train_members(self, pool: Pool) -> None:
        with self._stop:
            if not (self._folder / CHECKPOINT).exists():
                self._checkpoint()
            forest_figures = self._trainer.prepare(pool, between_chunks=self._stop_if_asked)
            while not self._trainer.finished:
                self._take_steps(pool)
                self._end_epoch(pool, forest_figures)
                self._stop_if_asked()

    def _take_steps(self, pool: Pool) -> None:
        trainer = self._trainer
        try:
            for figures in trainer.steps(pool):
                self._board.step(figures)
                if self._checkpoint_is_due() and not trainer.epoch_is_over:
                    self._checkpoint()
                    self._stop_if_asked()
        except RunError as error:
            # Workers fail before a step changes anything, except that a pass may have begun: that cannot be saved.
            if error.resumable and trainer.progress.step % trainer.steps_per_pass:
                self._checkpoint()
            self._stop_if_asked()
            raise

    def _end_epoch(self, pool: Pool, forest_figures: dict[str, float]) -> None:
        result = self._trainer.end_epoch(pool)
        if result.is_best:
            write_model(result.model, self._folder / MODEL_FILE)
        if self._trainer.finished and self._trainer.settings.calibrate:
            self._calibrate()
        self._board.epoch(result, forest_figures)
        self._checkpoint()
        metrics = self._trainer.progress.metrics
        write_metrics(self._folder, metrics)
        last = metrics[-1]
        headline = self._trainer.dataset.headline
        message = "epoch %d: loss %.3f, dev %s %.2f, %.1f s"
        _log.info(message, last["epoch"], last["loss"], headline, last["dev"][headline], last["seconds"])
        if "skipped_steps" in last:
            message = "epoch %d: skipped %d steps whose loss or gradient was not finite"
            _log.warning(message, last["epoch"], last["skipped_steps"])

    def _calibrate(self) -> None:
        """The best epoch's model. This comes before the last checkpoint, and doing it again changes nothing."""
        model = replace(read_model(self._folder), calibration=None)
        pairs = np.array(list(self._trainer.dataset.confidences(model))).reshape(-1, 2)
        posteriors, is_right = pairs.T
        calibration = Calibration.fit(posteriors, is_right)
        before = calibration_error(posteriors, is_right)
        after = calibration_error(calibration(posteriors), is_right)
        record = model.record | {"calibration_error": {"before": before, "after": after}}
        write_model(replace(model, calibration=calibration, record=record), self._folder / MODEL_FILE)

    def _checkpoint_is_due(self) -> bool:
        waited = time.monotonic() - self._last_checkpoint
        return waited >= self._trainer.settings.checkpoint_seconds or bool(self._stop.asked)

    def _checkpoint(self) -> None:
        self._board.events.flush()
        write_atomically(self._folder / CHECKPOINT, archive.encode(self._trainer.checkpoint(), "checkpoint"))
        self._last_checkpoint = time.monotonic()

    def _stop_if_asked(self) -> None:
        if self._stop.asked:
            _log.warning("stopped with a checkpoint saved: continue with --resume")
            self._stop.raise_if_asked()
