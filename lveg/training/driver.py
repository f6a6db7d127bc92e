"""Drive a trainer to its end, and keep the folder such that the run can be resumed at any time."""

import logging
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from lveg.errors import RunError
from lveg.models import archive
from lveg.models.calibration import Calibration, calibration_error
from lveg.models.model import Model
from lveg.models.model_file import MODEL_FILE, read_model, write_model
from lveg.parallel.pool import Pool
from lveg.training import dev
from lveg.training.board import Board
from lveg.training.run_folder import CHECKPOINT, write_metrics
from lveg.training.signals import DeferredStop
from lveg.training.trainer import EpochResult, Trainer
from lveg.training.worker import snapshot_of

_log = logging.getLogger("lveg")


class _Writer:
    """Writes files beside training, one job at a time. A job's error is raised by the next call."""

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1)
        self._last: Future[None] | None = None

    def start(self, job: Callable[[], None]) -> None:
        self.wait()
        self._last = self._thread.submit(job)

    def wait(self) -> None:
        last = self._last
        self._last = None
        if last:
            last.result()

    def close(self) -> None:
        self._thread.shutdown()
        self.wait()


class Driver:
    def __init__(self, trainer: Trainer, pool: Pool, folder: Path, board: Board) -> None:
        self._trainer = trainer
        self._pool = pool
        self._folder = folder
        self._board = board
        self._stop = DeferredStop()
        self._writer = _Writer()
        self._last_checkpoint = time.monotonic()

    def train(self) -> None:
        with self._stop, closing(self._writer):
            if not (self._folder / CHECKPOINT).exists():
                self._checkpoint()
            self._train_pruner()
            self._train_members()

    def _train_pruner(self) -> None:
        """If it learns, and has not yet done so."""
        stage = self._trainer.pruner_trainer
        if stage is None:
            return
        with self._saving_on_failure(can_save=lambda: stage.progress.steps % stage.steps_per_epoch > 0):
            for figures in self._trainer.pruner_steps(self._pool):
                self._board.pruner_step(figures, stage)
                epoch, step = divmod(stage.progress.steps, stage.steps_per_epoch)
                if step == 0:
                    message = "pruner, epoch %d of %d: loss %.3f, %.1f s"
                    loss = stage.progress.loss / len(self._trainer.derivations)
                    _log.info(message, epoch, stage.objective.epochs, loss, stage.progress.seconds)
                if self._checkpoint_is_due():
                    self._checkpoint()
        self._checkpoint()

    def _train_members(self) -> None:
        """While the workers score an epoch on dev, the next one begins."""
        trainer = self._trainer
        trainer.prepare(self._pool)
        while not trainer.finished:
            with self._saving_on_failure(can_save=self._is_within_a_pass):
                for figures in trainer.steps():
                    self._board.step(figures)
                    self._between_steps()
            if trainer.awaits_scores:
                self._checkpoint()
            trainer.end_epoch()
            if trainer.finished or self._pool.has_answers() or self._stop.asked:
                self._checkpoint()

    def _between_steps(self) -> None:
        trainer = self._trainer
        has_scores = trainer.awaits_scores and self._pool.has_answers()
        if has_scores or (self._checkpoint_is_due() and not trainer.epoch_is_over):
            self._checkpoint()

    def _is_within_a_pass(self) -> bool:
        trainer = self._trainer
        return trainer.progress.step % trainer.steps_per_pass > 0 and not trainer.awaits_scores

    @contextmanager
    def _saving_on_failure(self, can_save: Callable[[], bool]) -> Iterator[None]:
        """Workers fail before a step changes anything, except that a pass may have begun: that cannot be saved."""
        try:
            yield
        except RunError as error:
            if error.resumable and can_save():
                self._checkpoint()
            self._stop.raise_if_asked()
            raise

    def _checkpoint_is_due(self) -> bool:
        waited = time.monotonic() - self._last_checkpoint
        return waited >= self._trainer.settings.checkpoint_seconds or bool(self._stop.asked)

    def _checkpoint(self) -> None:
        """With it goes the result of an epoch that was being scored. Then stop, if that was asked for."""
        trainer = self._trainer
        result = trainer.epoch_result() if trainer.awaits_scores else None
        if result:
            self._log_epoch(result)
        best = result.model if result and result.is_best else None
        if trainer.finished and trainer.settings.calibrate:
            self._writer.wait()
            best = self._calibrated(best or read_model(self._folder))
        header, arrays = trainer.checkpoint()
        checkpoint = archive.Archive(header=header, arrays={name: array.copy() for name, array in arrays.items()})
        self._writer.start(partial(self._write, checkpoint, result, best))
        self._last_checkpoint = time.monotonic()
        if self._stop.asked:
            self._writer.wait()
            _log.warning("stopped with a checkpoint saved: continue with --resume")
            self._stop.raise_if_asked()

    def _write(self, checkpoint: archive.Archive, result: EpochResult | None, best: Model | None) -> None:
        """In an order that a crash can cut anywhere."""
        if best:
            write_model(best, self._folder / MODEL_FILE)
        if result:
            self._board.epoch(result)
        self._board.events.flush()
        archive.write(self._folder / CHECKPOINT, checkpoint, "checkpoint")
        if result:
            write_metrics(self._folder, checkpoint.header["progress"]["metrics"])

    def _log_epoch(self, result: EpochResult) -> None:
        metrics = result.metrics
        headline = self._trainer.dataset.headline
        message = "epoch %d: loss %.3f, dev %s %.2f, %.1f s"
        _log.info(message, metrics["epoch"], metrics["loss"], headline, metrics["dev"][headline], metrics["seconds"])
        if "skipped_steps" in metrics:
            message = "epoch %d: skipped %d steps whose loss or gradient was not finite"
            _log.warning(message, metrics["epoch"], metrics["skipped_steps"])

    def _calibrated(self, model: Model) -> Model:
        """Doing this again changes nothing."""
        self._pool.ask(partial(dev.confidences, snapshot_of(model.members)))
        pairs = [pair for share in self._pool.answers() for pair in share]
        posteriors, is_right = np.array(pairs).reshape(-1, 2).T
        calibration = Calibration.fit(posteriors, is_right)
        before = calibration_error(posteriors, is_right)
        after = calibration_error(calibration(posteriors), is_right)
        record = model.record | {"calibration_error": {"before": before, "after": after}}
        return replace(model, calibration=calibration, record=record)
