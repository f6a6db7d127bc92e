"""The first stage of a run whose pruner learns: Adam on the pruner's own loss, before any forest is built."""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass

import numpy as np

from lveg.forest.learned import Learned
from lveg.grammar.grammar import Derivation
from lveg.models.archive import Archive
from lveg.models.model import Model
from lveg.native.adam import Moments, gradient_norm, update
from lveg.native.table import Gradient
from lveg.registry import PRUNERS
from lveg.training.divergence import check_skipped

_WARM_UP_STEPS = 100  # or a tenth of them all, if that is less
_DECAY_FROM = 0.5  # this share of the steps on, the rate falls linearly to 0
_AVERAGED_SHARE = 0.1  # of the steps, in the result
_RANDOM_STREAM = 2**32  # apart from those of the members and of their epochs
_CHECKPOINT_KEY = "pruner_training"


@dataclass
class PrunerProgress:
    """A checkpoint stores these fields by name."""

    steps: int = 0
    usual_norm: float = 0.0  # a running mean of the gradient's
    loss: float = 0.0  # summed over the epoch so far
    seconds: float = 0.0  # likewise
    skipped: int = 0  # steps, likewise
    skipped_in_a_row: int = 0


class PrunerTrainer:
    def __init__(self, model: Model, derivations: Sequence[Derivation]) -> None:
        self._seed = model.settings.train.seed
        pruner = PRUNERS[model.settings.forest.pruner]
        self.objective = pruner.objective(model.grammar, model.settings, derivations, self._random(0))
        self.progress = PrunerProgress()
        self.steps_per_epoch = len(self.objective.batches(self._random(0)))
        self.total_steps = self.objective.epochs * self.steps_per_epoch
        self._moments = {name: Moments.of(table) for name, table in self.objective.tables.items()}
        self._gradients = {name: Gradient.of(table) for name, table in self.objective.tables.items()}

    def checkpoint(self) -> Archive:
        """Its part of one."""
        return Archive(header={_CHECKPOINT_KEY: asdict(self.progress)}, arrays=self._state())

    def restore(self, checkpoint: Archive) -> None:
        self.progress = PrunerProgress(**checkpoint.header[_CHECKPOINT_KEY])
        for key, array in self._state().items():
            array[...] = checkpoint.arrays[key]

    def steps(self) -> Iterator[dict[str, float]]:
        """Take all the steps that are left, and yield each one's figures. A checkpoint may be taken between them."""
        progress = self.progress
        while progress.steps < self.total_steps:
            epoch, done = divmod(progress.steps, self.steps_per_epoch)
            if not done:
                progress.loss = 0.0
                progress.seconds = 0.0
                progress.skipped = 0
            for batch in self.objective.batches(self._random(1, epoch))[done:]:
                began = time.perf_counter()
                figures = self._step(batch)
                progress.steps += 1
                progress.seconds += time.perf_counter() - began
                yield figures

    def result(self) -> Learned:
        """The running average of the parameters."""
        tables = self.objective.tables
        values = {name: self._moments[name].averaged(table, self._log_decay()) for name, table in tables.items()}
        return Learned(metadata=self.objective.metadata, values=values)

    def _step(self, batch: list[int]) -> dict[str, float]:
        progress = self.progress
        loss = self.objective.loss(batch, self._random(2, progress.steps), self._gradients)
        rows = {name: gradient.drain() for name, gradient in self._gradients.items()}
        norm = gradient_norm(rows.values())
        if not math.isfinite(loss + norm):
            progress.skipped += 1
            progress.skipped_in_a_row += 1
            check_skipped(progress.skipped_in_a_row, self.steps_per_epoch, "the pruner's training", "its learning_rate")
            return {"skipped": 1.0}
        progress.skipped_in_a_row = 0
        progress.loss += loss

        limit = 2 * progress.usual_norm or norm  # a gradient is clipped to twice the usual length
        progress.usual_norm += (0.05 if progress.usual_norm else 1) * (min(norm, limit) - progress.usual_norm)
        scale = self._rate_scale()
        for name, gradient in rows.items():
            if norm > limit:
                gradient.values[:] *= limit / norm
            adam = self.objective.adam[name]
            adam = adam._replace(learning_rate=adam.learning_rate * scale)
            update(self.objective.tables[name], gradient, self._moments[name], adam, self._log_decay())
        return {"skipped": 0.0, "loss": loss / len(batch), "gradient_norm": norm, "rate_scale": scale}

    def _rate_scale(self) -> float:
        step = self.progress.steps
        warmed = (step + 1) / min(_WARM_UP_STEPS, self.total_steps / 10)
        remaining = (1 - step / self.total_steps) / (1 - _DECAY_FROM)
        return min(1.0, warmed, remaining)

    def _log_decay(self) -> float:
        return -self.progress.steps / (_AVERAGED_SHARE * self.total_steps)

    def _random(self, *purpose: int) -> np.random.Generator:
        return np.random.default_rng([self._seed, _RANDOM_STREAM, *purpose])

    def _state(self) -> dict[str, np.ndarray]:
        arrays: dict[str, np.ndarray] = {}
        for name, table in self.objective.tables.items():
            own = {"values": table.values, **self._moments[name]._asdict()}
            arrays |= {f"{_CHECKPOINT_KEY}/{name}/{key}": array for key, array in own.items()}
        return arrays
