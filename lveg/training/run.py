"""`lveg.train`: from files to a run folder."""

import logging
import os
import time
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from lveg.chart.inside_outside import check_device
from lveg.config import flatten, read_recipe, resolve, to_keys
from lveg.corpus.tagged import detect_format
from lveg.corpus.text import Source, hold
from lveg.errors import RunError
from lveg.files import write_atomically
from lveg.models import archive
from lveg.models.store import MODEL_FILE, load, save
from lveg.settings import Settings
from lveg.training.board import Board
from lveg.training.corpus import Corpus
from lveg.training.events import Events
from lveg.training.folder import CHECKPOINT, CONFIG, check_free, claim, write_metrics
from lveg.training.signals import Stop
from lveg.training.trainer import Trainer, initial_model
from lveg.training.workers.pool import LocalPool, Pool, check_workers, open_pool, usable_cores
from lveg.training.workers.sums import Demand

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
) -> Any:
    """Train into the folder `out`, and return the best model on dev: a `Parser` or a `Tagger`.

    `config` names a recipe or a TOML file, and `settings` changes it, as in `{"train.epochs": 3}`.
    """
    folder = Path(out)
    check_workers(workers)
    check_free(folder, resume)
    train, dev = hold(train), None if dev is None else hold(dev)
    if config is None and resume and (folder / CONFIG).exists():
        config = folder / CONFIG
    resolved = settings_for(train, config, flatten(settings or {}) | ({} if seed is None else {"train.seed": seed}))
    if address is None:
        check_device(resolved.chart)
    corpus = Corpus.read(train, dev, resolved)
    with claim(folder, resume, to_keys(resolved), corpus.record):
        grammar, derivations = corpus.derive(resolved)
        if (folder / CHECKPOINT).exists():
            trainer = Trainer.restore(archive.read(folder / CHECKPOINT, "checkpoint"), derivations, corpus)
            write_metrics(folder, trainer.progress.metrics)
            _log.info("resuming after %d epochs and %d steps", trainer.progress.epoch, trainer.progress.step)
        else:
            trainer = Trainer(initial_model(grammar, derivations, resolved), derivations, corpus)
        if not trainer.finished:
            if workers is None and address is None:
                workers = _worthwhile_workers(trainer)
            device = resolved.chart.device
            with open_pool(workers, address, device) as pool, Stop() as stop, closing(Events(folder)) as events:
                where = "1 worker, in this process" if pool.size == 1 and not address else f"{pool.size} workers on Ray"
                _log.info("training on %d sentences with %s", len(derivations), where)
                _run(trainer, pool, folder, Board(folder, trainer, events), stop)
    model = load(folder)
    score = model.record["dev"][corpus.headline]
    _log.info("best dev %s %.2f, at epoch %d: %s", corpus.headline, score, model.record["epoch"], folder / MODEL_FILE)
    return model


def settings_for(train: Source, config: str | os.PathLike[str] | None, changes: Mapping[str, Any]) -> Settings:
    """Resolve a recipe. If it names no task, trees train a parser and anything else a tagger."""
    recipe = (read_recipe(config) if config is not None else {}) | dict(changes)
    task = recipe.pop("task", None)
    if task is None:
        task = "parse" if detect_format(train, recipe.get("data.encoding") or None) == "trees" else "tag"
    return resolve(recipe, task)


def _worthwhile_workers(trainer: Trainer) -> int:
    """Ray takes seconds to start and milliseconds a step, so a small job or a small step is best left here."""
    train = trainer.settings
    if usable_cores() == 1:
        return 1
    sample = np.random.default_rng(0).permutation(len(trainer.derivations))[:32].tolist()
    demands = {name: Demand(own.conditional, own.iterative, 0) for name, own in trainer.estimators.items()}
    with closing(LocalPool()) as pool:
        list(pool.prepare(trainer.model, trainer.examples, [sample]))
        pool.sums(demands, sample[:1])  # this also compiles the kernels, once instead of on every worker
        began = time.process_time()
        pool.sums(demands, sample)
        seconds = (time.process_time() - began) / len(sample)
    if seconds * len(trainer.derivations) * train.epochs * train.passes < 40:
        return 1
    return max(1, min(usable_cores(), int(seconds * train.batch_size / 0.008), train.batch_size // 4))


def _run(trainer: Trainer, pool: Pool, folder: Path, board: Board, stop: Stop) -> None:
    progress, headline = trainer.progress, trainer.corpus.headline
    saved = time.monotonic()

    def checkpoint() -> None:
        nonlocal saved
        board.events.flush()
        write_atomically(folder / CHECKPOINT, archive.encode(trainer.checkpoint(), "checkpoint"))
        saved = time.monotonic()

    def obey() -> None:
        if stop.asked:
            _log.warning("stopped with a checkpoint saved: continue with --resume")
            stop.obey()

    if not (folder / CHECKPOINT).exists():
        checkpoint()
    forests = trainer.prepare(pool, obey)
    while not trainer.finished:
        try:
            for figures in trainer.steps(pool):
                board.step(figures)
                due = stop.asked or time.monotonic() - saved >= trainer.settings.checkpoint_seconds
                if due and not trainer.epoch_is_over:
                    checkpoint()
                    obey()
        except RunError as error:
            # Workers fail before a step changes anything, except that a pass may have begun: that cannot be saved.
            if error.resumable and progress.step % trainer.steps_per_pass:
                checkpoint()
            obey()
            raise
        scored = trainer.score(pool)
        if scored.best:
            save(scored.model, folder / MODEL_FILE)
        board.epoch(scored, forests)
        checkpoint()
        write_metrics(folder, progress.metrics)
        last = progress.metrics[-1]
        _log.info(
            "epoch %d: loss %.3f, dev %s %.2f, %.1f s",
            last["epoch"],
            last["loss"],
            headline,
            last["dev"][headline],
            last["seconds"],
        )
        obey()
