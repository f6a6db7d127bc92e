"""An epoch on two Ray workers against one, and what the costs of a step imply for more."""

import math
import time
from argparse import Namespace
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from benchmarks import measure
from lveg.training.corpus import Corpus
from lveg.training.run import settings_for
from lveg.training.trainer import Trainer, initial_model
from lveg.training.workers.pool import Pool, open_pool
from lveg.training.workers.remote import FAN_OUT, RayPool

_BATCHES = (32, 128, 512)


class _Epoch(NamedTuple):
    seconds: float
    waited: float  # of those, on the way to and from the workers
    driver: float  # of those, the driver's CPU time
    traffic: np.ndarray  # [2] mean bytes of a step's update and of its largest answer
    steps: int


def _epoch(trainer: Trainer, pool: Pool) -> _Epoch:
    pool.replaced(trainer.model)
    began, waited, traffic = time.process_time(), 0.0, []
    for figures in trainer.steps(pool):
        waited += figures["seconds_waiting_on_workers"]
        traffic.append(pool.traffic if isinstance(pool, RayPool) else (0, 0))
    return _Epoch(trainer.progress.seconds, waited, time.process_time() - began, np.mean(traffic, 0), len(traffic))


def report(args: Namespace) -> None:
    train, dev = measure.splits(args.data)
    settings = settings_for(train, "parser", {})
    corpus = Corpus.read(train, dev, settings)
    grammar, derivations = corpus.derive(settings)

    def fresh(size: int) -> Trainer:
        own = replace(settings, train=replace(settings.train, batch_size=size))
        return Trainer(initial_model(grammar, derivations, own), derivations, corpus, quiet=True)

    epochs = {}
    for workers in (1, 2):
        with open_pool(workers) as pool:
            fresh(32).prepare(pool)
            next(fresh(32).steps(pool))  # load the kernels
            epochs |= {(workers, size): _epoch(fresh(size), pool) for size in _BATCHES}
    measure.header(
        "Batch",
        "1 worker, s",
        "2 workers, s",
        "Speed-up",
        "Update, kB",
        "Gradient, kB",
        "Serial ms a step",
        "Driver's CPU ms a step",
    )
    for size in _BATCHES:
        one, two = epochs[1, size], epochs[2, size]
        per_step = (1000 * seconds / two.steps for seconds in (two.waited, two.driver))
        measure.row(
            size,
            one.seconds,
            two.seconds,
            one.seconds / two.seconds,
            *(round(x / 1000) for x in two.traffic),
            *per_step,
        )

    # A projection. A step lasts as long as its slowest worker, dealt real forests largest first, plus the measured
    # serial time for each level of the tree that gathers the gradients, scaled from two branches to FAN_OUT.
    sizes = np.concatenate(
        [np.diff(fresh(32).model.training_forests(derivations[i::200])[0].first_edge) for i in range(0, 200, 5)]
    )
    random = np.random.default_rng(0)
    measure.header("Projected speed-up at batch", "8 cores", "64 cores", "512 cores")
    for size in _BATCHES:
        step, serial = epochs[1, size].seconds / epochs[1, size].steps, epochs[2, size].waited / epochs[2, size].steps
        cells = []
        for cores in (8, 64, 512):
            used = min(cores, size)
            slowest = np.mean([_slowest(random.choice(sizes, size), used) for _ in range(20)]) / (sizes.mean() * size)
            levels = math.ceil(math.log(used * (FAN_OUT - 1) / FAN_OUT + 1, FAN_OUT))
            cells.append(f"{step / (step * slowest + levels * serial * FAN_OUT / 2):.1f}")
        measure.row(size, *cells)


def _slowest(sizes: np.ndarray, workers: int) -> float:
    loads = np.zeros(workers)
    for size in np.sort(sizes)[::-1]:
        loads[loads.argmin()] += size
    return float(loads.max())
