"""The training loop. It knows members, estimators and pools only by what they have in common."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property, partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from lveg.forest.learned import Learned
from lveg.grammar.grammar import Derivation, Grammar
from lveg.models.archive import Archive
from lveg.models.model import Model
from lveg.models.model_file import check_record, from_archive, to_archive
from lveg.native.stored import check_counters, fill, is_number, require
from lveg.parallel.pool import Job, Pool
from lveg.registry import ESTIMATORS
from lveg.settings.sections import Settings
from lveg.training import dev
from lveg.training.dataset import Dataset
from lveg.training.divergence import check_skipped, diverged
from lveg.training.estimators.estimator import Estimator
from lveg.training.forest_cache import ForestCache
from lveg.training.in_flight import InFlight
from lveg.training.progress import progress_bar
from lveg.training.pruner_trainer import PrunerTrainer
from lveg.training.replica import Changes, GradientSum
from lveg.training.worker import GradientRequest, Worker, snapshot_of, tasks_for
from lveg.version import VERSION


@dataclass
class Progress:
    """The place in the data, and the record so far. A checkpoint stores these fields by name."""

    step: int = 0  # within the epoch
    steps: int = 0  # in all
    loss: float = 0.0  # summed over the pass so far
    sentences_skipped: int = 0  # likewise: those that `loss` lacks
    seconds: float = 0.0  # of the epoch so far
    skipped: int = 0  # steps of the epoch so far whose loss or gradient was not finite
    skipped_in_a_row: int = 0
    metrics: list[dict[str, Any]] = field(default_factory=list)  # one for each finished epoch

    @property
    def epoch(self) -> int:
        return len(self.metrics)


class EpochResult(NamedTuple):
    model: Model
    steps: int  # in all, at its end
    metrics: dict[str, Any]
    forest_figures: dict[str, float]
    samples: dict[int, str]  # the answers for a few dev sentences, by their numbers
    is_best: bool


class _Unscored(NamedTuple):
    """An epoch that has ended."""

    model: Model
    steps: int


def initial_model(grammar: Grammar, derivations: Sequence[Derivation], settings: Settings) -> Model:
    return Model.initial(grammar, settings, [derivation.words for derivation in derivations])


class Trainer:
    """An epoch is some passes over the sentences, and a pass is some steps. Dev is scored after each epoch.

    If the pruner learns, all of its training comes first.
    """

    def __init__(
        self,
        model: Model,
        derivations: Sequence[Derivation],
        dataset: Dataset,
        *,
        pruner_start: Learned | None = None,
        cache: ForestCache | None = None,
        quiet: bool = False,
    ) -> None:
        self.derivations = derivations
        self.dataset = dataset
        self.settings = model.settings.train
        self.progress = Progress()
        self.steps_per_pass = math.ceil(len(derivations) / self.settings.batch_size)
        self.estimators: dict[str, Estimator] = {
            name: ESTIMATORS[member.settings.train.method](member, derivations, self.steps_per_pass)
            for name, member in model.members.items()
        }
        self.pruner_trainer = PrunerTrainer(model, derivations, pruner_start) if model.pruner_is_untrained else None
        self._without_members = replace(model, members={})
        self._cache = cache
        self._bar = partial(progress_bar, quiet=quiet)
        self._unscored: _Unscored | None = None
        self._totals: dict[str, float] = defaultdict(float)  # of all the batches in this process

    @classmethod
    def restore(cls, checkpoint: Archive, derivations: Sequence[Derivation], dataset: Dataset) -> "Trainer":
        model = from_archive(checkpoint)
        pruner_start = PrunerTrainer.parameters_in(checkpoint, model) if model.pruner_is_untrained else None
        trainer = cls(model, derivations, dataset, pruner_start=pruner_start)
        trainer.progress = Progress(**checkpoint.header["progress"])
        trainer._check_progress()
        for name, estimator in trainer.estimators.items():
            for key, array in estimator.state().items():
                fill(array, checkpoint.arrays[f"estimators/{name}/{key}"], f"estimators/{name}/{key}")
        if trainer.pruner_trainer:
            trainer.pruner_trainer.restore(checkpoint)
        else:
            trainer._in_flight.restore(checkpoint.arrays)
        return trainer

    def checkpoint(self) -> Archive:
        """Between steps, with every epoch scored. It shares the trainer's memory."""
        assert not self.awaits_scores
        header, arrays = to_archive(self.model)
        for name, estimator in self.estimators.items():
            arrays |= {f"estimators/{name}/{key}": array for key, array in estimator.state().items()}
        if self.pruner_trainer:
            own = self.pruner_trainer.checkpoint()
            header |= own.header
            arrays |= own.arrays
        else:
            arrays |= self._in_flight.state()
        return Archive(header=header | {"progress": asdict(self.progress)}, arrays=arrays)

    @property
    def model(self) -> Model:
        """With the present parameters."""
        members = {name: estimator.member for name, estimator in self.estimators.items()}
        return replace(self._without_members, members=members)

    @cached_property
    def worker(self) -> Worker:
        """Once the pruner is trained. It has members of its own, which lag behind."""
        assert self.pruner_trainer is None
        model = self.model
        members = {name: member.copy() for name, member in model.members.items()}
        conditional = any(estimator.conditional for estimator in self.estimators.values())
        return Worker(replace(model, members=members), self.derivations, self.dataset, conditional, self._cache)

    @property
    def finished(self) -> bool:
        return not self._passes()

    @property
    def epoch_is_over(self) -> bool:
        return self.progress.step == max(self._passes().values()) * self.steps_per_pass

    @property
    def awaits_scores(self) -> bool:
        return self._unscored is not None

    def pruner_steps(self, pool: Pool) -> Iterator[dict[str, float]]:
        """Take whatever steps the pruner still needs, as `steps` does for the members."""
        stage = self.pruner_trainer
        if stage is None:
            return
        with self._bar(stage.total_steps, "pruner", stage.progress.steps, unit=" steps") as bar:
            for figures in stage.steps(pool):
                bar.update()
                yield figures
        self._without_members = replace(self._without_members, pruner=stage.result())
        self.pruner_trainer = None

    def prepare(self, pool: Pool) -> None:
        """Finish the pruner, and give the pool the model."""
        for _ in self.pruner_steps(pool):
            pass
        self._pool = pool
        self._in_flight.use(pool)

    def steps(self) -> Iterator[dict[str, float]]:
        """Take the rest of this epoch's steps, and yield each one's figures. A checkpoint may be taken between them."""
        progress = self.progress
        passes = self._passes()
        most_passes = max(passes.values())
        sentences_done = progress.step * self.settings.batch_size
        with self._bar(most_passes * len(self.derivations), f"epoch {progress.epoch + 1}", sentences_done) as bar:
            for pass_number in range(progress.step // self.steps_per_pass, most_passes):
                active = [name for name, count in passes.items() if pass_number < count]
                batches = self._batches(pass_number)[progress.step % self.steps_per_pass :]
                self._in_flight.restart_clock()
                requests = self._begin_pass(active, pass_number)
                is_first_pass = progress.steps < self.steps_per_pass
                model = self.model
                jobs = [Job(tasks=tasks_for(model, requests, batch), builds=is_first_pass) for batch in batches]
                self._in_flight.start(jobs, snapshot_of(model.members), progress.steps)
                for job, batch in zip(jobs, batches, strict=True):
                    figures = self._step(active, len(job.tasks), len(batch))
                    bar.update(len(batch))
                    yield figures

    def end_epoch(self) -> None:
        """Have the epoch's result scored on dev. Steps may go on meanwhile."""
        assert not self.awaits_scores
        progress = self.progress
        members = {name: estimator.result() for name, estimator in self.estimators.items()}
        if not all(np.isfinite(table.used).all() for member in members.values() for table in member.tables.values()):
            raise diverged("a weight is not finite", f"epoch {progress.epoch + 1}", "train.learning_rate")
        self._pool.ask(partial(dev.compare, snapshot_of(members)))
        self._unscored = _Unscored(model=replace(self._without_members, members=members), steps=progress.steps)

        loss = progress.loss / max(len(self.derivations) - progress.sentences_skipped, 1)
        progress.metrics.append({"epoch": progress.epoch + 1, "loss": loss, "dev": {}, "seconds": progress.seconds})
        if progress.skipped:
            progress.metrics[-1]["skipped_steps"] = progress.skipped
        progress.step = 0
        progress.skipped = 0
        progress.seconds = 0.0

    def epoch_result(self) -> EpochResult:
        """Wait for those scores, and add them to the record."""
        assert self._unscored
        progress = self.progress
        busy_before = self._pool.busy
        shares: list[dev.Compared] = self._pool.answers()
        if progress.step:  # those steps waited for the scoring, which is not training
            scoring_seconds = (self._pool.busy - busy_before) / self._pool.size
            progress.seconds -= min(scoring_seconds, progress.seconds)
        scores = self.dataset.summarize([one for share in shares for one in share.comparisons])
        *earlier, metrics = progress.metrics
        metrics["dev"] = scores

        model, steps = self._unscored
        self._unscored = None
        headline = self.dataset.headline
        totals = self._totals
        record = {"data": self.dataset.record, "epoch": progress.epoch, "dev": scores, "version": VERSION}
        return EpochResult(
            model=replace(model, record=model.record | record),
            steps=steps,
            metrics=metrics,
            forest_figures={
                "edges_per_sentence": totals["edges"] / max(totals["forests"], 1),
                "gold_kept": totals["gold_kept"] / max(totals["gold_constituents"], 1),
            },
            samples={number: answer for share in shares for number, answer in share.samples.items()},
            is_best=all(scores[headline] > other["dev"][headline] for other in earlier),
        )

    def _check_progress(self) -> None:
        progress = self.progress
        check_counters(progress)
        check_record(self._without_members)
        figures = [(line["loss"], line["seconds"], line["dev"][self.dataset.headline]) for line in progress.metrics]
        steps_left = max(self._passes().values(), default=0) * self.steps_per_pass - progress.step
        require(all(map(is_number, chain(*figures))) and (steps_left > 0 or not progress.step), "its progress")

    @cached_property
    def _in_flight(self) -> InFlight:
        total_steps = self.settings.epochs * self.settings.passes * self.steps_per_pass
        return InFlight(self.worker, self.settings.lag, total_steps)

    def _begin_pass(self, active: list[str], pass_number: int) -> dict[str, GradientRequest]:
        """Unless it has begun. Return what its batches are asked for."""
        request = {}
        for name in active:
            estimator = self.estimators[name]
            random = self._random(pass_number, 1 + list(self.estimators).index(name))
            request[name] = estimator.request(seed=int(random.integers(2**62)))
            if self.progress.step % self.steps_per_pass == 0:
                estimator.begin_pass(self.progress.epoch, pass_number, random)
                self.progress.loss = 0.0
                self.progress.sentences_skipped = 0
        return request

    def _step(self, active: list[str], tasks: int, sentences: int) -> dict[str, float]:
        progress = self.progress
        gradient = self._in_flight.gradient()
        for key, value in gradient.totals.items():
            self._totals[key] += value
        is_usable = all(self.estimators[name].can_use(gradient.rows_of(name)) for name in active)
        if is_usable and math.isfinite(gradient.totals["loss"]):
            changes, figures = self._update(active, gradient, tasks, sentences)
        else:
            changes, figures = None, self._skip(sentences)
        progress.step += 1
        progress.steps += 1
        if progress.step % self.steps_per_pass == 0:
            for name in active:
                self.estimators[name].end_pass()
        times = self._in_flight.advance(changes)
        progress.seconds += times["seconds"]
        return figures | times

    def _update(
        self, active: list[str], gradient: GradientSum, tasks: int, sentences: int
    ) -> tuple[Changes | None, dict[str, float]]:
        totals = gradient.totals
        loss = totals["loss"] / tasks
        figures = {
            "skipped": 0.0,
            "loss": loss / sentences,
            "components_pruned": totals["components_pruned"] / max(totals["components"], 1),
        }
        rows = {}
        for name in active:
            estimator = self.estimators[name]
            for part, changed in estimator.step(gradient.rows_of(name), self._in_flight.lag).items():
                rows[name, part] = changed
            suffix = f"/{name}" if len(self.estimators) > 1 else ""
            figures |= {key + suffix: value for key, value in estimator.figures.items()}
        self.progress.loss += loss
        self.progress.skipped_in_a_row = 0
        return Changes(rows) if rows else None, figures

    def _skip(self, sentences: int) -> dict[str, float]:
        progress = self.progress
        progress.skipped += 1
        progress.skipped_in_a_row += 1
        progress.sentences_skipped += sentences
        check_skipped(
            progress.skipped_in_a_row, self.steps_per_pass, f"epoch {progress.epoch + 1}", "train.learning_rate"
        )
        return {"skipped": 1.0}

    def _passes(self) -> dict[str, int]:
        """Of this epoch, for each member that still trains."""
        schedules = {name: estimator.settings.train for name, estimator in self.estimators.items()}
        return {name: train.passes for name, train in schedules.items() if self.progress.epoch < train.epochs}

    def _random(self, pass_number: int, purpose: int) -> np.random.Generator:
        """Purpose 0 is the order of the sentences, and the others are the members'."""
        return np.random.default_rng([self.settings.seed, self.progress.epoch, pass_number, purpose])

    def _batches(self, pass_number: int) -> list[list[int]]:
        """Shuffle the sentences. With a `sort_window`, those of a batch have like lengths, which saves padding."""
        lengths = self.worker.lengths
        random = self._random(pass_number, 0)
        size = self.settings.batch_size
        order = random.permutation(len(lengths))
        window = np.arange(len(order)) // (size * self.settings.sort_window)
        order = order[np.lexsort((lengths[order], window))]
        return [order[size * i : size * (i + 1)].tolist() for i in random.permutation(self.steps_per_pass)]
