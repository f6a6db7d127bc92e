"""One trainer trains any stage. It knows the stage only through its learner and its optimizer."""

import math
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, replace
from itertools import chain
from typing import Any

import numpy as np

from lveg.errors import RunError
from lveg.models.archive import Archive
from lveg.models.model import Model, is_trained
from lveg.models.model_file import check_record, from_archive, to_archive
from lveg.models.stage import Stage, wanted_stages
from lveg.native.stored import arrays_below, check_counters, fill, is_number, require, with_prefix
from lveg.parallel.pool import Pool
from lveg.registry import LEARNERS
from lveg.settings.sections import Settings
from lveg.training.corpus import TrainingData
from lveg.training.in_flight import InFlight
from lveg.training.learner import Epoch, Learner
from lveg.training.optimizer import Position
from lveg.training.order import Order
from lveg.training.rounds import ReplicaWorker, Rounds
from lveg.training.schedule import Schedule, Taken
from lveg.training.worker import Worker
from lveg.version import VERSION

_MOST_SKIPPED_IN_A_ROW = 10

Step = dict[str, float]  # the figures of one step or one round, for TensorBoard


@dataclass
class Progress:
    """This is the place in a stage's training, and its record so far. A checkpoint stores these fields by name."""

    stage: str
    steps_before: int = 0  # those of the earlier stages
    steps: int = 0  # those of this one
    pass_number: int = 0  # within the epoch
    pass_has_begun: bool = False
    step: int = 0  # within the pass
    loss: float = 0.0  # summed over the pass so far
    sentences_skipped: int = 0  # likewise: the examples that `loss` lacks
    seconds: float = 0.0  # of the epoch so far
    skipped: int = 0  # steps of the epoch so far whose loss or gradient was not finite
    skipped_in_a_row: int = 0
    metrics: list[dict[str, Any]] = field(default_factory=list)  # one for each finished epoch
    best_epoch: int = 0  # counted from 1
    is_finished: bool = False

    @property
    def position(self) -> Position:
        return Position(epoch=len(self.metrics), pass_number=self.pass_number, steps=self.steps)


def initial_model(data: TrainingData, settings: Settings) -> Model:
    """Make every stage, untrained, so that a missing file or encoder shows before any training."""
    stages = [
        LEARNERS[kind.name].initial(kind.name, data, settings)
        if kind.name in LEARNERS
        else kind.blank(data.grammar, settings, {}, {})
        for kind in wanted_stages(settings)
    ]
    return Model(grammar=data.grammar, settings=settings, stages=tuple(filter(None, stages)))


def _stages_to_train(model: Model) -> list[str]:
    return [stage.name for stage in model.stages if is_trained(stage)]


class Trainer:
    def __init__(self, model: Model, name: str, data: TrainingData, pool: Pool, steps_before: int = 0) -> None:
        """Get ready to train the named stage in place. The model's stages before that one are trained."""
        self.data = data
        self.progress = Progress(stage=name, steps_before=steps_before)
        self.best = model  # with the stage's best epoch so far, once one has been scored or the last has ended
        self._pool = pool
        self._totals: Counter[str] = Counter()
        stage = model.stage(name)
        self.learner: Learner = LEARNERS[name](name, model.through(name).with_stage(stage.copy()), data.corpus.task)
        if pool.is_local:  # otherwise gradients arrive on the CPU, and this machine need have no other device
            stage.place()
            self.learner.stage.place()
        lag = max(model.settings.train.lag, 0)
        replicas = model.settings.train.replicas if self.learner.can_be_averaged else 1
        self.examples = self.learner.examples(data)
        self._order = Order(self.learner, self.examples, lag, replicas)
        self.steps_per_pass = self._order.steps_per_pass
        self.optimizer = self.learner.optimizer(stage, self.examples, self.steps_per_pass)
        total_steps = self.optimizer.epochs * self.optimizer.passes(0) * self.steps_per_pass
        dev = data.corpus.dev if self.learner.headline else []
        self._schedule: Schedule
        if replicas > 1:
            worker = ReplicaWorker(self.learner, dev, self.examples.sizes_alone(), self.steps_per_pass)
            self._schedule = Rounds(worker, pool, self._order.lanes, total_steps)
        else:
            self._schedule = InFlight(
                Worker(self.learner, dev), pool, lag, total_steps, self._order.workers_worth_using()
            )

    @classmethod
    def first(cls, model: Model, data: TrainingData, pool: Pool) -> "Trainer":
        """Return the trainer of an untrained model's first stage that learns."""
        return cls(model, _stages_to_train(model)[0], data, pool)

    def train(self) -> Iterator[Step | Epoch]:
        """Train the stage to its end, and report each step and each epoch. A checkpoint may be taken at any report."""
        progress = self.progress
        while passes := self.optimizer.passes(len(progress.metrics)):
            while progress.pass_number < passes:
                yield from self._pass()
            yield self._end_epoch()
        if not progress.is_finished:
            if not self.learner.headline:
                self.best = self.best.with_stage(self._result())
            self.best = self.learner.finish(self.best, self.data, self._pool)
            progress.is_finished = True

    def following(self) -> "Trainer | None":
        """Return the trainer of the next stage that learns, if there is one."""
        names = _stages_to_train(self.best)
        later = names[names.index(self.progress.stage) + 1 :]
        steps = self.progress.steps_before + self.progress.steps
        return Trainer(self.best, later[0], self.data, self._pool, steps) if later else None

    def _pass(self) -> Iterator[Step]:
        progress = self.progress
        optimizer = self.optimizer
        last_time = time.perf_counter()
        if not progress.pass_has_begun:
            optimizer.begin_pass(progress.position)
            progress.pass_has_begun = True
            progress.loss = 0.0
            progress.sentences_skipped = 0
        self._schedule.start(optimizer.stage, self._order.batches(progress.position, progress.step), progress.steps)
        while progress.pass_has_begun:
            taken = self._schedule.take(optimizer, progress.position)
            figures = self._record(taken)
            if progress.step == self.steps_per_pass:
                optimizer.end_pass(progress.position)
                progress.pass_number += 1
                progress.pass_has_begun = False
                progress.step = 0
            seconds = time.perf_counter() - last_time
            last_time += seconds
            progress.seconds += seconds
            yield figures | {
                "seconds": seconds,
                "sentences": taken.totals["examples"],
                "busy_seconds": taken.totals["busy_seconds"] / self._pool.size,
                "seconds_waiting_on_workers": taken.totals["seconds_waiting_on_workers"],
            }

    def _record(self, taken: Taken) -> Step:
        """Add some steps to the progress, and return their figures. Too many skipped ones end the training."""
        progress = self.progress
        totals = taken.totals
        self._totals.update(totals)
        examples_skipped = int(totals.get("examples_skipped", 0))
        progress.loss += totals["loss"]
        progress.sentences_skipped += examples_skipped
        progress.skipped += taken.skipped
        figures = {"skipped": taken.skipped / taken.steps}
        if taken.skipped < taken.steps:
            progress.skipped_in_a_row = 0
            figures["loss"] = totals["loss"] / (totals["examples"] - examples_skipped)
            figures |= self.learner.figures(totals) | taken.figures
        else:
            progress.skipped_in_a_row += taken.steps
        if progress.skipped_in_a_row >= min(_MOST_SKIPPED_IN_A_ROW, self.steps_per_pass):
            in_a_row = progress.skipped_in_a_row
            raise self._diverged(f"the loss or its gradient is not finite for {in_a_row} steps in a row")
        progress.steps += taken.steps
        progress.step += taken.steps
        return figures

    def _end_epoch(self) -> Epoch:
        """Score the epoch's result on dev, if the stage has a score, and keep that result if it is the best."""
        progress = self.progress
        headline = self.learner.headline
        loss = progress.loss / max(len(self.examples) - progress.sentences_skipped, 1)
        metrics: dict[str, Any] = {"epoch": len(progress.metrics) + 1, "loss": loss, "dev": {}}
        model = self.best
        comparisons = []
        is_best = False
        if headline:
            result = self._result()
            model = model.with_stage(result)
            comparisons = self._schedule.comparisons(result)
            metrics["dev"] = self.learner.summarize(comparisons)
            to_beat = progress.metrics[progress.best_epoch - 1]["dev"][headline] if progress.best_epoch else -math.inf
            is_best = metrics["dev"][headline] > to_beat
        metrics["seconds"] = progress.seconds
        if progress.skipped:
            metrics["skipped_steps"] = progress.skipped
        progress.metrics.append(metrics)
        progress.pass_number = 0
        progress.skipped = 0
        progress.seconds = 0.0
        if is_best:
            self._keep_as_best(result, metrics["epoch"])
        step = progress.steps_before + progress.steps
        return Epoch(metrics, step, dict(self._totals), model.through(progress.stage), comparisons, is_best)

    def _result(self) -> Stage:
        result = self.optimizer.result(self.progress.position)
        if not all(np.isfinite(table.used).all() for table in result.tables.values()):
            raise self._diverged("a weight is not finite")
        return result

    def _keep_as_best(self, stage: Stage, epoch: int) -> None:
        self.progress.best_epoch = epoch
        scored = {"epoch": epoch, "dev": self.progress.metrics[epoch - 1]["dev"]}
        record = {"data": self.data.corpus.record, **scored, "version": VERSION}
        record = record if self.learner.is_main else {stage.name: scored}
        self.best = replace(self.best.with_stage(stage), record=self.best.record | record)

    def _diverged(self, what: str) -> RunError:
        where = f"epoch {len(self.progress.metrics) + 1} of the {self.progress.stage}"
        advice = f"try lowering {self.optimizer.rate_key}"
        return RunError(f"{what} in {where}, so training stopped and saved nothing of it; {advice}")

    def checkpoint(self) -> Archive:
        """Return all that `restore` needs. On the CPU it shares the trainer's memory."""
        progress = self.progress
        header, arrays = to_archive(self.best if progress.is_finished else self.best.with_stage(self.optimizer.stage))
        if not progress.is_finished:
            arrays |= with_prefix("optimizer/", self.optimizer.state())
            arrays |= with_prefix("in_flight/", self._schedule.state())
        if progress.best_epoch and not progress.is_finished:
            best = self.best.stage(progress.stage)
            arrays |= with_prefix("best/tables/", {name: table.used for name, table in best.tables.items()})
            arrays |= with_prefix("best/structure/", best.structure)
        return Archive(header=header | {"progress": asdict(progress)}, arrays=arrays)

    @classmethod
    def restore(cls, checkpoint: Archive, data: TrainingData, pool: Pool) -> "Trainer":
        """Go on from a checkpoint of today's format. Whatever is impossible in it raises a `DamageError`."""
        header, arrays = checkpoint
        progress = Progress(**header["progress"])
        check_counters(progress)
        model = from_archive(checkpoint)
        check_record(model)
        require(model.grammar.is_like(data.grammar), "its grammar, against that of the data,")
        require(model.can_answer, "its list of stages")
        trainer = cls(model, progress.stage, data, pool)
        trainer.progress = progress
        passes = trainer.optimizer.passes(len(progress.metrics))
        is_within = progress.pass_number <= passes and progress.step < max(trainer.steps_per_pass, 1)
        require(is_within and progress.best_epoch <= len(progress.metrics), "its progress")
        require(progress.is_finished in (False, not passes), "its progress")
        figures = [(line["loss"], line["seconds"], *line["dev"].values()) for line in progress.metrics]
        require(all(map(is_number, chain(*figures))), "its progress")
        if progress.is_finished:
            return trainer
        for key, array in trainer.optimizer.state().items():
            fill(array, arrays[f"optimizer/{key}"], f"optimizer/{key}")
        trainer._schedule.restore(arrays_below(arrays, "in_flight/"))
        if progress.best_epoch:
            stage = model.stage(progress.stage)
            constants = stage.constants | arrays_below(arrays, "best/structure/")
            best = stage.blank(model.grammar, model.settings, stage.metadata, constants)
            for name, table in best.tables.items():
                fill(table.used, arrays[f"best/tables/{name}"], f"best/tables/{name}")
            require(trainer.learner.headline in progress.metrics[progress.best_epoch - 1]["dev"], "its progress")
            trainer._keep_as_best(best, progress.best_epoch)
        return trainer
