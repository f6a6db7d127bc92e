"""The driver takes a run through its stages, and keeps its folder such that it can be resumed at any time."""

import logging
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

from lveg.errors import RunError
from lveg.models import archive
from lveg.models.model_file import MODEL_FILE, write_model
from lveg.networks.encoder_data import is_fixed_weight
from lveg.settings.keys import to_keys
from lveg.training.board import Board
from lveg.training.events import Events
from lveg.training.learner import Epoch
from lveg.training.progress import progress_bar
from lveg.training.run_folder import CHECKPOINT, write_metrics
from lveg.training.signals import DeferredStop
from lveg.training.trainer import Step, Trainer

_log = logging.getLogger("lveg")


class _Writer:
    """This writes files beside training, one job at a time. A job's error is raised by the next call."""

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
    def __init__(self, trainer: Trainer, folder: Path, events: Events) -> None:
        self._trainer = trainer
        self._board = Board(trainer, events)
        self._folder = folder
        self._events = events
        self._stop = DeferredStop()
        self._writer = _Writer()
        self._last_checkpoint = time.monotonic()

    def train(self) -> None:
        """Train the trainer's stage to its end, and then each later stage that learns."""
        progress = self._trainer.progress
        self._events.forget_from(progress.steps_before + progress.steps + 1)
        self._events.settings(to_keys(self._trainer.best.settings))
        with self._stop, closing(self._writer):
            self._train_stage()
            while following := self._trainer.following():
                self._trainer = following
                self._board = Board(following, self._events)
                self._train_stage()
            self._checkpoint()

    def _train_stage(self) -> None:
        trainer = self._trainer
        if trainer.optimizer.epochs and not trainer.progress.steps:
            self._checkpoint()
        reports = trainer.train()
        try:
            while self._train_epoch(reports):
                pass
        except RunError as error:
            if error.resumable:  # workers fail before a step changes anything
                self._checkpoint()
            self._stop.raise_if_asked()
            raise

    def _train_epoch(self, reports: Iterator[Step | Epoch]) -> bool:
        """Follow the reports to the end of an epoch. Return False if the stage had no epoch left."""
        trainer = self._trainer
        position = trainer.progress.position
        steps = trainer.optimizer.passes(position.epoch) * trainer.steps_per_pass
        done = position.pass_number * trainer.steps_per_pass + trainer.progress.step
        with progress_bar(steps, self._title(position.epoch + 1), done, unit=" steps", quiet=not steps) as bar:
            for report in reports:
                if isinstance(report, Epoch):
                    bar.close()
                    self._end_epoch(report)
                    return True
                bar.update(done + trainer.progress.steps - position.steps - bar.n)
                self._board.step(report)
                waited = time.monotonic() - self._last_checkpoint
                if waited >= trainer.best.settings.train.checkpoint_seconds or self._stop.asked:
                    self._checkpoint()
        return False

    def _title(self, epoch: int) -> str:
        trainer = self._trainer
        if trainer.learner.is_main:
            return f"epoch {epoch}"
        return f"{trainer.progress.stage}, epoch {epoch} of {trainer.optimizer.epochs}"

    def _end_epoch(self, epoch: Epoch) -> None:
        metrics = epoch.metrics
        title = self._title(metrics["epoch"])
        headline = self._trainer.learner.headline
        score = f", dev {headline} {metrics['dev'][headline]:.2f}" if headline else ""
        _log.info("%s: loss %.3f%s, %.1f s", title, metrics["loss"], score, metrics["seconds"])
        if "skipped_steps" in metrics:
            _log.warning("%s: skipped %d steps whose loss or gradient was not finite", title, metrics["skipped_steps"])
        if headline:
            self._checkpoint(epoch)

    def _checkpoint(self, scored: Epoch | None = None) -> None:
        """Write a checkpoint, with the results of an epoch that was just scored. Then stop, if that was asked for."""
        trainer = self._trainer
        board = self._board
        header, arrays = trainer.checkpoint()
        self._writer.wait()
        # Training goes on while the file is written, so all is copied but an encoder's fixed weights.
        copies = {name: array if is_fixed_weight(name) else array.copy() for name, array in arrays.items()}
        checkpoint = archive.Archive(header=header, arrays=copies)
        best = trainer.best.through(trainer.progress.stage)
        is_new_best = trainer.progress.is_finished or (scored and scored.is_best)

        def write() -> None:
            """Write the files in an order that leaves a run that can be resumed, wherever a crash cuts it."""
            if is_new_best and best.can_answer:
                write_model(best, self._folder / MODEL_FILE)
            if scored:
                board.epoch(scored)
            self._events.flush()
            archive.write(self._folder / CHECKPOINT, checkpoint, "checkpoint")
            if scored:
                write_metrics(self._folder, trainer.learner, header["progress"]["metrics"])

        self._writer.start(write)
        self._last_checkpoint = time.monotonic()
        if self._stop.asked:
            self._writer.wait()
            _log.warning("stopped with a checkpoint saved: continue with --resume")
            self._stop.raise_if_asked()
