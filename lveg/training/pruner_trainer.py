"""The first stage of a run whose pruner learns: Adam on the pruner's own loss, before any forest is built."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import NamedTuple

import numpy as np

from lveg.forest.learned import Learned, Objective
from lveg.grammar.grammar import Derivation
from lveg.models.archive import Archive
from lveg.models.model import Model
from lveg.models.model_file import pruner_arrays, pruner_of
from lveg.native.adam import Moments, gradient_norm, look_ahead, update
from lveg.native.stored import check_counters, fill
from lveg.native.table import Table
from lveg.parallel.pool import Job, Pool, Task
from lveg.registry import PRUNERS
from lveg.training.divergence import check_skipped
from lveg.training.in_flight import InFlight
from lveg.training.replica import Changes, GradientSum, TableName, TableReplica, all_rows

_WARM_UP_STEPS = 100  # or a tenth of them all, if that is less
_DECAY_FROM = 0.5  # this share of the steps on, the rate falls linearly to 0
_AVERAGED_SHARE = 0.1  # of the steps, in the result
_RANDOM_STREAM = 2**32  # apart from those of the members and of their epochs
_CHECKPOINT_KEY = "pruner_training"
_PARAMETERS_KEY = "pruner_so_far"
_OWNER = "pruner"  # of the tables
_WORDS_WORTH_A_SHARE = 300


@dataclass
class PrunerProgress:
    """A checkpoint stores these fields by name."""

    steps: int = 0
    usual_norm: float = 0.0  # a running mean of the gradient's
    loss: float = 0.0  # summed over the epoch so far
    seconds: float = 0.0  # likewise
    skipped: int = 0  # steps, likewise
    skipped_in_a_row: int = 0


class _Request(NamedTuple):
    seed: list[int]
    batch: list[int]  # all of it, of which a worker may have a share


class PrunerWorker(TableReplica):
    def __init__(self, objective: Objective, tables: dict[str, Table], derivations: Sequence[Derivation]) -> None:
        lengths = np.array([len(derivation.words) for derivation in derivations])
        super().__init__({_OWNER: lengths / _WORDS_WORTH_A_SHARE})
        self._objective = objective
        self._tables = {name: table._replace(values=table.values.copy()) for name, table in tables.items()}

    @property
    def tables(self) -> dict[TableName, Table]:
        return _named(self._tables)

    def compute(self, tasks: Mapping[str, Task]) -> tuple[GradientSum, None]:
        request, sentences = tasks[_OWNER]
        random = np.random.default_rng(request.seed)
        is_own = np.isin(request.batch, sentences)

        def draw(count: int, dtype: type) -> np.ndarray:
            return random.random((len(request.batch), count), dtype)[is_own]

        gradients = {name: self.zero_gradient((_OWNER, name)) for name in self._tables}
        loss = self._objective.loss(self._tables, sentences, draw, gradients)
        rows = {(_OWNER, name): gradient.drain() for name, gradient in gradients.items()}
        return GradientSum(rows=rows, totals={"loss": loss}), None


class PrunerTrainer:
    def __init__(self, model: Model, derivations: Sequence[Derivation], start: Learned | None = None) -> None:
        """With no parameters to `start` from, it takes the pruner's initial ones."""
        self._seed = model.settings.train.seed
        pruner = PRUNERS[model.settings.forest.pruner]
        if start is None:
            sentences = [derivation.words for derivation in derivations]
            start = pruner.initial(model.grammar, model.settings, sentences, self._random(0))
        self._fixed = start._replace(values={})
        self.objective = pruner.objective(model.grammar, model.settings, derivations, start)
        self.progress = PrunerProgress()
        self.steps_per_epoch = len(self.objective.batches(self._random(0)))
        self.total_steps = self.objective.epochs * self.steps_per_epoch
        self._tables = self.objective.blank_tables()
        for name, table in self._tables.items():
            table.used[:] = start.values[name]
        self._moments = {name: Moments.of(table) for name, table in self._tables.items()}
        worker = PrunerWorker(self.objective, self._tables, derivations)
        self._in_flight = InFlight(worker, model.settings.train.lag, self.total_steps)

    def checkpoint(self) -> Archive:
        """Its part of one."""
        so_far = self._fixed._replace(values={name: table.used for name, table in self._tables.items()})
        return Archive(
            header={_CHECKPOINT_KEY: asdict(self.progress), _PARAMETERS_KEY: so_far.metadata},
            arrays=pruner_arrays(so_far, _PARAMETERS_KEY) | self._state() | self._in_flight.state(),
        )

    @staticmethod
    def parameters_in(checkpoint: Archive, model: Model) -> Learned:
        return pruner_of(checkpoint, _PARAMETERS_KEY, model.grammar, model.settings)

    def restore(self, checkpoint: Archive) -> None:
        """For one that started from the checkpoint's parameters."""
        self.progress = PrunerProgress(**checkpoint.header[_CHECKPOINT_KEY])
        check_counters(self.progress)
        for key, array in self._state().items():
            fill(array, checkpoint.arrays[key], key)
        self._in_flight.restore(checkpoint.arrays)

    def steps(self, pool: Pool) -> Iterator[dict[str, float]]:
        """Take all the steps that are left, and yield each one's figures. A checkpoint may be taken between them."""
        progress = self.progress
        self._in_flight.use(pool)
        while progress.steps < self.total_steps:
            epoch, done = divmod(progress.steps, self.steps_per_epoch)
            if not done:
                progress.loss = 0.0
                progress.seconds = 0.0
                progress.skipped = 0
            self._in_flight.restart_clock()
            batches = self.objective.batches(self._random(1, epoch))[done:]
            jobs = []
            for step, batch in enumerate(batches, progress.steps):
                request = _Request(seed=self._stream(2, step), batch=batch)
                jobs.append(Job(tasks={_OWNER: Task(request=request, items=batch)}))
            self._in_flight.start(jobs, Changes(all_rows(_named(self._tables))), progress.steps)
            for batch in batches:
                changes, figures = self._step(self._in_flight.gradient(), len(batch))
                times = self._in_flight.advance(changes)
                progress.steps += 1
                progress.seconds += times["seconds"]
                yield figures | times

    def result(self) -> Learned:
        """The running average of the parameters."""
        tables = self._tables
        values = {name: self._moments[name].averaged(table, self._log_decay()) for name, table in tables.items()}
        return self._fixed._replace(values=values)

    def _step(self, total: GradientSum, sentences: int) -> tuple[Changes | None, dict[str, float]]:
        progress = self.progress
        loss = total.totals["loss"]
        rows = total.rows_of(_OWNER)
        norm = gradient_norm(rows.values())
        if not math.isfinite(loss + norm):
            progress.skipped += 1
            progress.skipped_in_a_row += 1
            check_skipped(progress.skipped_in_a_row, self.steps_per_epoch, "the pruner's training", "its learning_rate")
            return None, {"skipped": 1.0}
        progress.skipped_in_a_row = 0
        progress.loss += loss

        limit = 2 * progress.usual_norm or norm  # a gradient is clipped to twice the usual length
        progress.usual_norm += (0.05 if progress.usual_norm else 1) * (min(norm, limit) - progress.usual_norm)
        scale = self._rate_scale()
        changed = {}
        for name, gradient in rows.items():
            if norm > limit:
                gradient = gradient._replace(values=gradient.values * (limit / norm))
            adam = self.objective.adam[name]
            adam = adam._replace(learning_rate=adam.learning_rate * scale)
            table = self._tables[name]
            moments = self._moments[name]
            update(table, gradient, moments, adam, self._log_decay())
            lag = self._in_flight.lag
            changed[_OWNER, name] = look_ahead(table, gradient.numbers, moments, adam, lag, progress.steps + 1)
        return Changes(changed), {"skipped": 0.0, "loss": loss / sentences, "gradient_norm": norm, "rate_scale": scale}

    def _rate_scale(self) -> float:
        step = self.progress.steps
        warmed = (step + 1) / min(_WARM_UP_STEPS, self.total_steps / 10)
        remaining = (1 - step / self.total_steps) / (1 - _DECAY_FROM)
        return min(1.0, warmed, remaining)

    def _log_decay(self) -> float:
        return -self.progress.steps / (_AVERAGED_SHARE * self.total_steps)

    def _stream(self, *purpose: int) -> list[int]:
        return [self._seed, _RANDOM_STREAM, *purpose]

    def _random(self, *purpose: int) -> np.random.Generator:
        return np.random.default_rng(self._stream(*purpose))

    def _state(self) -> dict[str, np.ndarray]:
        arrays: dict[str, np.ndarray] = {}
        for name, moments in self._moments.items():
            arrays |= {f"{_CHECKPOINT_KEY}/{name}/{key}": array for key, array in moments._asdict().items()}
        return arrays


def _named(tables: dict[str, Table]) -> dict[TableName, Table]:
    return {(_OWNER, name): table for name, table in tables.items()}
