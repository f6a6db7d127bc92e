"""The training loop. It knows members, estimators and pools only by what they have in common."""

import math
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from tqdm import tqdm

from lveg.grammar.grammar import Derivation, Grammar
from lveg.models.archive import Archive
from lveg.models.inference.pipeline import Pipeline
from lveg.models.model import Model
from lveg.models.model_file import from_archive, to_archive
from lveg.parallel.pool import Pool
from lveg.registry import ESTIMATORS
from lveg.settings.sections import Settings
from lveg.training.dataset import Dataset
from lveg.training.divergence import check_skipped, diverged
from lveg.training.estimators.estimator import Estimator
from lveg.training.forest_cache import ForestCache
from lveg.training.pruner_trainer import PrunerTrainer
from lveg.training.worker import BatchGradient, Worker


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
    guesses: list[Any]  # for dev
    is_best: bool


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
        conditional = any(estimator.conditional for estimator in self.estimators.values())
        self.worker = Worker(model, derivations, conditional, cache)
        self.pruner_trainer = PrunerTrainer(model, derivations) if model.pruner_is_untrained else None
        self._lengths = np.array([len(derivation.words) for derivation in derivations])
        self._quiet = quiet

    @classmethod
    def restore(cls, checkpoint: Archive, derivations: Sequence[Derivation], dataset: Dataset) -> "Trainer":
        trainer = cls(from_archive(checkpoint), derivations, dataset)
        trainer.progress = Progress(**checkpoint.header["progress"])
        if trainer.pruner_trainer:
            trainer.pruner_trainer.restore(checkpoint)
        for name, estimator in trainer.estimators.items():
            for key, array in estimator.state().items():
                array[...] = checkpoint.arrays[f"estimators/{name}/{key}"]
        return trainer

    def checkpoint(self) -> Archive:
        header, arrays = to_archive(self.model)
        for name, estimator in self.estimators.items():
            arrays |= {f"estimators/{name}/{key}": array for key, array in estimator.state().items()}
        if self.pruner_trainer:
            own = self.pruner_trainer.checkpoint()
            header |= own.header
            arrays |= own.arrays
        return Archive(header=header | {"progress": asdict(self.progress)}, arrays=arrays)

    @property
    def model(self) -> Model:
        """With the present parameters."""
        return self.worker.model

    @property
    def finished(self) -> bool:
        return not self._passes()

    @property
    def epoch_is_over(self) -> bool:
        return self.progress.step == max(self._passes().values()) * self.steps_per_pass

    def pruner_steps(self) -> Iterator[dict[str, float]]:
        """Take whatever steps the pruner still needs, as `steps` does for the members."""
        stage = self.pruner_trainer
        if stage is None:
            return
        with self._bar(stage.total_steps, "pruner", stage.progress.steps, unit=" steps") as bar:
            for figures in stage.steps():
                bar.update()
                yield figures
        self.worker.replace_model(replace(self.model, pruner=stage.result()))
        self.pruner_trainer = None

    def prepare(self, pool: Pool, between_chunks: Callable[[], None] = lambda: None) -> dict[str, float]:
        """Finish the pruner, give the pool the model, have the forests built, and return their figures."""
        for _ in self.pruner_steps():
            pass
        sentences = len(self._lengths)
        chunks = list(self.worker.builder.batches(range(sentences), self._lengths.__getitem__))
        pool.replicate(self.worker)
        edges = 0
        gold_constituents = 0
        gold_kept = 0
        with self._bar(sentences, "forests") as bar:
            for report in pool.build(chunks):
                edges += int(report.costs.sum())
                gold_constituents += report.gold_constituents
                gold_kept += report.gold_kept
                bar.update(len(report.costs))
                between_chunks()
        return {"edges_per_sentence": edges / sentences, "gold_kept": gold_kept / max(gold_constituents, 1)}

    def steps(self, pool: Pool) -> Iterator[dict[str, float]]:
        """Take the rest of this epoch's steps, and yield each one's figures. A checkpoint may be taken between them."""
        progress = self.progress
        passes = self._passes()
        most_passes = max(passes.values())
        sentences_done = progress.step * self.settings.batch_size
        with self._bar(most_passes * len(self._lengths), f"epoch {progress.epoch + 1}", sentences_done) as bar:
            for pass_number in range(progress.step // self.steps_per_pass, most_passes):
                active = [name for name, count in passes.items() if pass_number < count]
                steps_done = progress.step % self.steps_per_pass
                for batch in self._batches(pass_number)[steps_done:]:
                    began = time.perf_counter()
                    figures = self._step(pool, active, pass_number, batch)
                    seconds = time.perf_counter() - began
                    progress.step += 1
                    progress.steps += 1
                    progress.seconds += seconds
                    bar.update(len(batch))
                    figures["sentences_per_second"] = len(batch) / seconds
                    figures["seconds_waiting_on_workers"] = pool.waited
                    yield figures

    def end_epoch(self, pool: Pool) -> EpochResult:
        """Score the epoch's result on dev, and add that to the record."""
        progress = self.progress
        dataset = self.dataset
        members = {name: estimator.result() for name, estimator in self.estimators.items()}
        if not all(np.isfinite(table.used).all() for member in members.values() for table in member.tables.values()):
            raise diverged("a weight is not finite", f"epoch {progress.epoch + 1}", "train.learning_rate")
        model = replace(self.model, members=members)

        batches = self.worker.builder.batches(map(dataset.words, dataset.dev), len)
        guesses = []
        for found in pool.map_on_replicas(partial(_predict, dataset.pipeline, model), batches):
            guesses += found
        scores = dataset.score(guesses)

        is_best = all(scores[dataset.headline] > earlier["dev"][dataset.headline] for earlier in progress.metrics)
        epoch = progress.epoch + 1
        loss = progress.loss / max(len(self._lengths) - progress.sentences_skipped, 1)
        progress.metrics.append({"epoch": epoch, "loss": loss, "dev": scores, "seconds": progress.seconds})
        if progress.skipped:
            progress.metrics[-1]["skipped_steps"] = progress.skipped
        progress.step = 0
        progress.skipped = 0
        progress.seconds = 0.0
        record = {"data": dataset.record, "epoch": epoch, "dev": scores}
        return EpochResult(model=replace(model, record=record), guesses=guesses, is_best=is_best)

    def _step(self, pool: Pool, active: list[str], pass_number: int, batch: list[int]) -> dict[str, float]:
        step_in_pass = self.progress.step % self.steps_per_pass
        requests = {}
        for name in active:
            estimator = self.estimators[name]
            random = self._random(pass_number, 1 + list(self.estimators).index(name))
            requests[name] = estimator.request(seed=int(random.integers(2**62)))
            if step_in_pass == 0:
                estimator.begin_pass(self.progress.epoch, pass_number, random)
                self.progress.loss = 0.0
                self.progress.sentences_skipped = 0
        self._follow_members()

        gradients: dict[str, BatchGradient] = pool.sum(requests, batch)
        is_finite = all(
            math.isfinite(gradient.loss) and self.estimators[name].can_use(gradient.rows)
            for name, gradient in gradients.items()
        )
        figures = self._update(gradients, len(batch)) if is_finite else self._skip(len(batch))
        if step_in_pass == self.steps_per_pass - 1:
            for name in active:
                self.estimators[name].end_pass()
        self._follow_members()
        return figures

    def _update(self, gradients: dict[str, BatchGradient], sentences: int) -> dict[str, float]:
        figures = {"skipped": 0.0}
        for name, gradient in gradients.items():
            estimator = self.estimators[name]
            for part, rows in estimator.step(gradient.rows).items():
                self.worker.note_changed(name, part, rows)
            suffix = f"/{name}" if len(self.estimators) > 1 else ""
            figures |= {key + suffix: value for key, value in estimator.figures.items()}
        loss = sum(gradient.loss / len(gradients) for gradient in gradients.values())
        components, pruned = np.sum([gradient.components for gradient in gradients.values()], 0)
        self.progress.loss += loss
        self.progress.skipped_in_a_row = 0
        return figures | {"loss": loss / sentences, "components_pruned": pruned / max(components, 1)}

    def _skip(self, sentences: int) -> dict[str, float]:
        progress = self.progress
        progress.skipped += 1
        progress.skipped_in_a_row += 1
        progress.sentences_skipped += sentences
        check_skipped(
            progress.skipped_in_a_row, self.steps_per_pass, f"epoch {progress.epoch + 1}", "train.learning_rate"
        )
        return {"skipped": 1.0}

    def _follow_members(self) -> None:
        """An estimator may have put a new member in place."""
        members = {name: estimator.member for name, estimator in self.estimators.items()}
        if members != self.model.members:
            self.worker.replace_model(replace(self.model, members=members))

    def _passes(self) -> dict[str, int]:
        """Of this epoch, for each member that still trains."""
        schedules = {name: estimator.settings.train for name, estimator in self.estimators.items()}
        return {name: train.passes for name, train in schedules.items() if self.progress.epoch < train.epochs}

    def _random(self, pass_number: int, purpose: int) -> np.random.Generator:
        """Purpose 0 is the order of the sentences, and the others are the members'."""
        return np.random.default_rng([self.settings.seed, self.progress.epoch, pass_number, purpose])

    def _batches(self, pass_number: int) -> list[list[int]]:
        """Shuffle the sentences. With a `sort_window`, those of a batch have like lengths, which saves padding."""
        random = self._random(pass_number, 0)
        size = self.settings.batch_size
        order = random.permutation(len(self._lengths))
        window = np.arange(len(order)) // (size * self.settings.sort_window)
        order = order[np.lexsort((self._lengths[order], window))]
        return [order[size * i : size * (i + 1)].tolist() for i in random.permutation(self.steps_per_pass)]

    def _bar(self, total: int, description: str, initial: int = 0, unit: str = " sentences") -> tqdm:
        """In a log file, a bar is redrawn only now and then."""
        pace: dict[str, Any] = {} if sys.stderr.isatty() else {"mininterval": 30, "maxinterval": 60, "delay": 30}
        return tqdm(total=total, desc=description, initial=initial, unit=unit, leave=False, disable=self._quiet, **pace)


def _predict(pipeline: type[Pipeline], model: Model, worker: Worker, sentences: list[list[str]]) -> list[Any]:
    """On the worker's forests of dev."""
    return list(pipeline(model, worker.builder).predict(sentences))
