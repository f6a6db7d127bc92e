"""More workers than this machine has cores, simulated.

The real driver takes an epoch of each stage with real Ray actors, which sleep for each share's measured time and answer
with a gradient of its real rows. F1 is that of real training with the same settings, in one process.
"""

import time
from argparse import Namespace
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing
from dataclasses import replace
from itertools import islice
from statistics import mean
from typing import Any, NamedTuple

import numpy as np

from benchmarks import measure
from lveg.models.model_file import read_model
from lveg.native.table import Rows
from lveg.parallel.cluster import connect
from lveg.parallel.pool import Job, LocalPool, Pool, Replica, Task
from lveg.parallel.ray_pool import RayPool
from lveg.parallel.shares import split
from lveg.training.dataset import read_dataset
from lveg.training.forest_cache import ForestCache
from lveg.training.replica import GradientSum, TableName
from lveg.training.trainer import Trainer

_WORKERS = (8, 16)
_LARGER_BATCHES = {
    "parser": "train.batch_size=256,train.learning_rate=0.085,spans.batch_words=3000,spans.learning_rate=0.008",
    "parser-grammar": "train.batch_size=192,train.learning_rate=0.09",
}

# Makes ready an epoch from the middle of a stage, on this pool, and returns its steps.
Epoch = Callable[[Pool], Iterator[Any]]


class _Times(NamedTuple):
    wall: float
    cpu: float


class _Measured(NamedTuple):
    """One share."""

    seconds: float
    rows: dict[TableName, tuple[np.ndarray, int]]  # their numbers, and how many values they have


class _Recorder(LocalPool):
    """Computes each job in the shares that so many workers would get."""

    def __init__(self, workers: int) -> None:
        self.workers = workers
        self.shares: dict[tuple, _Measured] = {}
        self.seconds_to_apply: list[float] = []

    def submit(self, job: Job, in_flight: int) -> None:
        self._in_flight = in_flight
        super().submit(job, in_flight)

    def collect(self) -> GradientSum:
        job = self._jobs.popleft()
        if job.changes is not None:
            began = time.perf_counter()
            self._replica.apply(job.changes)
            self.seconds_to_apply.append(time.perf_counter() - began)
        sums = []
        for tasks, _ in split(job, self._replica, self.workers, self._in_flight):
            began = time.perf_counter()
            total, _ = self._replica.compute(tasks)
            rows = {name: (own.numbers, len(own.values)) for name, own in total.rows.items()}
            self.shares[_key_of(tasks)] = _Measured(seconds=time.perf_counter() - began, rows=rows)
            sums.append(total)
        return self._replica.combine(sums)


class _Sleeper:
    """Stands in for an actor's replica."""

    def __init__(self, recorder: _Recorder) -> None:
        self._shares = recorder.shares
        self._seconds_to_apply = mean(recorder.seconds_to_apply)
        self._owed = 0.0
        most = max(size for share in self._shares.values() for _, size in share.rows.values())
        self._noise = np.random.default_rng(0).normal(size=most).astype(np.float32)

    def apply(self, changes: Any) -> None:
        self._owed += self._seconds_to_apply

    def compute(self, tasks: Mapping[str, Task]) -> tuple[GradientSum, None]:
        seconds, rows = self._shares[_key_of(tasks)]
        time.sleep(self._owed + seconds)
        self._owed = 0.0
        gradient = {name: Rows(numbers=numbers, values=self._noise[:size]) for name, (numbers, size) in rows.items()}
        return GradientSum(rows=gradient, totals={"loss": 0.0, "components": 0, "components_pruned": 0}), None


class _SleepingPool(RayPool):
    sleeper: _Sleeper

    def _for_actors(self, replica: Replica) -> _Sleeper:
        return self.sleeper


def _key_of(share: Mapping[str, Task]) -> tuple:
    return tuple((name, *task.items) for name, task in share.items())


def report(args: Namespace) -> None:
    with connect(max(_WORKERS), None):
        for recipe, changes in _LARGER_BATCHES.items():
            _report_on(args, recipe, f"{recipe},train.lag=2,{changes}")


def _report_on(args: Namespace, recipe: str, variant: str) -> None:
    runs = [measure.trained(args.data, args.runs or args.scratch, own) for own in (recipe, variant)]
    print(f"\nDev F1 {runs[1].best()['f1']:.2f} by {variant}, against {runs[0].best()['f1']:.2f}.")
    default = _epochs_of(args, runs[0])
    larger = _epochs_of(args, runs[1])
    alone = {stage: _time(epoch, LocalPool()).wall for stage, epoch in default.items()}
    alone["all"] = sum(alone.values())
    measure.header(
        "Simulated workers", *(f"Speed-up, {stage}" for stage in alone), "The driver's CPU, share of the time"
    )
    for workers in _WORKERS:
        seconds = {}
        driver_seconds = 0.0
        with closing(_SleepingPool(workers)) as pool:
            for stage, epoch in larger.items():
                recorder = _Recorder(workers)
                _time(epoch, recorder)
                pool.sleeper = _Sleeper(recorder)
                seconds[stage], cpu = _time(epoch, pool)
                driver_seconds += cpu
        seconds["all"] = sum(seconds.values())
        measure.row(
            workers, *(f"{alone[stage] / seconds[stage]:.1f}" for stage in alone), driver_seconds / seconds["all"]
        )


def _epochs_of(args: Namespace, run: measure.Run) -> dict[str, Epoch]:
    """By stage. The grammar's are those of the trained model, with its forests built."""
    model = read_model(run.folder)
    dataset = read_dataset(*measure.splits(args.data), model.settings)
    _, derivations = dataset.derive(model.settings)
    cache = ForestCache()

    def of_span_model(pool: Pool) -> Iterator[Any]:
        stage = Trainer(replace(model, pruner=None), derivations, dataset).pruner_trainer
        assert stage
        stage.progress.steps = stage.steps_per_epoch
        return islice(stage.steps(pool), stage.steps_per_epoch)

    def of_grammar(pool: Pool) -> Iterator[Any]:
        members = {name: member.copy() for name, member in model.members.items()}
        trainer = Trainer(replace(model, members=members), derivations, dataset, cache=cache, quiet=True)
        trainer.progress.steps = trainer.steps_per_pass
        trainer.prepare(pool)
        return trainer.steps()

    list(of_grammar(LocalPool()))
    return ({"span model": of_span_model} if model.pruner else {}) | {"grammar": of_grammar}


def _time(epoch: Epoch, pool: Pool) -> _Times:
    """The first step also loads what the others need, so it counts as one of those."""
    steps = epoch(pool)
    next(steps)
    began = time.perf_counter()
    cpu_before = time.process_time()
    count = len(list(steps))
    scale = (count + 1) / count
    return _Times(wall=scale * (time.perf_counter() - began), cpu=scale * (time.process_time() - cpu_before))
