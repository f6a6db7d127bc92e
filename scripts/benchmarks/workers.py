"""An epoch on two Ray workers against one, and what the costs of a step imply for more."""

import math
import time
from argparse import Namespace
from collections.abc import Iterable, Sequence
from typing import NamedTuple
from unittest.mock import patch

import numpy as np

from benchmarks import measure
from lveg.native.table import Rows
from lveg.parallel.pool import Pool
from lveg.parallel.ray_pool import FAN_OUT
from lveg.parallel.start import open_pool
from lveg.settings.keys import apply
from lveg.training.dataset import read_dataset
from lveg.training.run import settings_for
from lveg.training.trainer import Trainer, initial_model
from lveg.training.worker import BatchGradient, ModelChanges

_BATCH_SIZES = (32, 128, 512)
_PROJECTED_CORES = (8, 64, 512)


class _Step(NamedTuple):
    """Means over an epoch."""

    seconds: float
    waited: float  # of those, on the way to and from the workers
    driver: float  # of those, the driver's CPU time
    update_bytes: float
    gradient_bytes: float  # of the largest answer


def report(args: Namespace) -> None:
    train, dev = measure.splits(args.data)
    settings = settings_for(train, "parser-grammar", {})
    dataset = read_dataset(train, dev, settings)
    grammar, derivations = dataset.derive(settings)

    def new_trainer(batch_size: int) -> Trainer:
        model = initial_model(grammar, derivations, apply(settings, {"train.batch_size": batch_size}))
        return Trainer(model, derivations, dataset, quiet=True)

    steps = {}
    for workers in (1, 2):
        with open_pool(workers) as pool:
            for size in _BATCH_SIZES:
                steps[workers, size] = _mean_step(new_trainer(size), pool)
    costs = ["Update, kB", "Gradient, kB", "Serial ms a step", "Driver's CPU ms a step"]
    measure.header("Batch", "1 worker, s", "2 workers, s", "Speed-up", *costs)
    for size in _BATCH_SIZES:
        one = steps[1, size]
        two = steps[2, size]
        count = math.ceil(len(derivations) / size)
        kilobytes = [round(two.update_bytes / 1000), round(two.gradient_bytes / 1000)]
        milliseconds = [1000 * two.waited, 1000 * two.driver]
        measure.row(
            size, count * one.seconds, count * two.seconds, one.seconds / two.seconds, *kilobytes, *milliseconds
        )

    builder = new_trainer(32).worker.builder
    samples = [builder.training_forests(derivations[i::200]).forests for i in range(0, 200, 5)]
    edges = np.concatenate([np.diff(forests.first_edge) for forests in samples])
    measure.header("Projected speed-up at batch", *(f"{cores} cores" for cores in _PROJECTED_CORES))
    for size in _BATCH_SIZES:
        seconds = steps[1, size].seconds
        serial = steps[2, size].waited
        speed_ups = [_projected(seconds, serial, edges, size, cores) for cores in _PROJECTED_CORES]
        measure.row(size, *(f"{speed_up:.1f}" for speed_up in speed_ups))


def _mean_step(trainer: Trainer, pool: Pool) -> _Step:
    """Of the first epoch, without its first step, which loads the kernels."""
    worker = trainer.worker
    take_changes = worker.take_changes
    combine = worker.combine
    update_bytes = []
    gradient_bytes = []

    def take_measured_changes() -> ModelChanges:
        changes = take_changes()
        update_bytes.append(_bytes(changes.rows.values()))
        return changes

    def combine_measured(sums: Sequence[dict[str, BatchGradient]]) -> dict[str, BatchGradient]:
        gradient_bytes.append(max(_bytes(one["model"].rows.values()) for one in sums))
        return combine(sums)

    trainer.prepare(pool)
    steps = trainer.steps(pool)
    next(steps)
    seconds_before = trainer.progress.seconds
    began = time.process_time()
    with patch.multiple(worker, take_changes=take_measured_changes, combine=combine_measured):
        waited = [figures["seconds_waiting_on_workers"] for figures in steps]
    count = max(len(waited), 1)
    return _Step(
        seconds=(trainer.progress.seconds - seconds_before) / count,
        waited=sum(waited) / count,
        driver=(time.process_time() - began) / count,
        update_bytes=sum(update_bytes) / count,
        gradient_bytes=sum(gradient_bytes) / count,
    )


def _bytes(tables: Iterable[Rows]) -> int:
    return sum(rows.numbers.nbytes + rows.values.nbytes for rows in tables)


def _projected(seconds: float, serial: float, edges: np.ndarray, batch_size: int, cores: int) -> float:
    """A step lasts as long as its slowest worker, dealt real forests largest first, plus the measured `serial` time
    for each level of the tree that gathers the gradients, scaled from two branches to `FAN_OUT`."""
    random = np.random.default_rng(0)
    workers = min(cores, batch_size)
    largest_load = np.mean([_largest_load(random.choice(edges, batch_size), workers) for _ in range(20)])
    slowest_share = largest_load / (edges.mean() * batch_size)
    levels = math.ceil(math.log(workers * (FAN_OUT - 1) / FAN_OUT + 1, FAN_OUT))
    return float(seconds / (seconds * slowest_share + levels * serial * FAN_OUT / 2))


def _largest_load(edges: np.ndarray, workers: int) -> float:
    loads = np.zeros(workers)
    for size in np.sort(edges)[::-1]:
        loads[loads.argmin()] += size
    return float(loads.max())
