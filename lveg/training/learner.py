"""A learner tells the trainer all that is particular to one stage: its examples, its loss and its score on dev."""

import math
import pickle
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from lveg.models.model import Model
from lveg.models.stage import Stage
from lveg.native.table import Gradient, Rows
from lveg.networks.settings import NetworkSettings
from lveg.parallel.pool import Mapper
from lveg.registry import STAGES
from lveg.settings.sections import Settings
from lveg.training.corpus import TrainingData
from lveg.training.optimizer import Optimizer, Position
from lveg.training.shards import Shards
from lveg.training.tasks import Task

if TYPE_CHECKING:
    from lveg.training.events import Events

_MOST_SHRINKING = 4  # of a replica's batches, since each step also has a fixed cost


@dataclass
class Minibatch:
    """These are the examples of one step, or the part of them that one worker gets."""

    position: Position
    numbers: np.ndarray  # [examples] among all those of the stage
    sizes: np.ndarray  # [examples]
    encoded: list[bytes]  # [examples] as the shards hold them
    is_own: np.ndarray  # [examples of the whole step] whether each is in this part

    @cached_property
    def examples(self) -> list[Any]:
        return list(map(pickle.loads, self.encoded))

    def part(self, is_own: np.ndarray) -> "Minibatch":
        encoded = list(compress(self.encoded, is_own))
        return Minibatch(self.position, self.numbers[is_own], self.sizes[is_own], encoded, is_own)


class Epoch(NamedTuple):
    """This is the report of an epoch that has ended."""

    metrics: dict[str, Any]  # its line of the run's record
    step: int  # on TensorBoard's axis
    totals: dict[str, float]  # of the stage's losses so far, in this process
    model: Model  # the stages through this one, with this epoch's result if it was scored
    comparisons: list[Any]  # one for each item of dev, if it was scored
    is_best: bool


class Learner:
    """The driver has one learner, and each worker a copy, whose `stage` follows the parameters as they are trained."""

    is_main: ClassVar[bool] = False  # whether its scores on dev are those of the whole model
    is_counted: ClassVar[bool] = False  # whether `initial` makes the finished stage, which earlier ones may then use
    keeps_work: ClassVar[bool] = False  # whether a worker keeps work for an example, and so should always get it
    can_be_averaged: ClassVar[bool] = False  # whether `train.replicas` applies to the stage
    first_steps_alone: ClassVar[int] = 0  # that one of those replicas takes before the others begin
    headline = ""  # the score that chooses the best epoch; with none, dev is not scored and the last epoch is kept

    def __init__(self, name: str, model: Model, task: Task) -> None:
        """The model has the stage of this name, the trained stages before it, and those that need no training."""
        self.name = name
        self.model = model
        self.task = task
        self.settings = model.settings

    def __reduce__(self) -> tuple:
        return type(self), (self.name, self.model, self.task)

    @property
    def stage(self) -> Any:
        return self.model.stage(self.name)

    # These run in the driver.

    @classmethod
    def initial(cls, name: str, data: TrainingData, settings: Settings) -> Stage | None:
        """Return the untrained stage, or None if the corpus gives it nothing to learn and the model goes without.

        The stage starts from that of `data.earlier` if a model is being adapted.
        """
        return STAGES[name].blank(data.grammar, settings, {}, {})

    @classmethod
    def encoders(cls, settings: Settings) -> list[tuple[NetworkSettings, bool]]:
        """List the settings of each pretrained encoder that `initial` will fetch, and whether it learns."""
        return []

    def examples(self, data: TrainingData) -> Shards:
        """Prepare the examples from the corpus and the stages before this one. By default they are the derivations."""
        return data.derivations

    def optimizer(self, stage: Any, examples: Shards, steps_per_pass: int) -> Optimizer:
        return Optimizer(stage)

    def shuffler(self, epoch: int, pass_number: int) -> np.random.Generator:
        return np.random.default_rng([self.settings.train.seed, epoch, pass_number, 0])

    def batches(self, sizes: np.ndarray, random: np.random.Generator) -> list[np.ndarray]:
        """Deal the examples that have these sizes into batches, of which there must be as many with any `random`.

        Within each `train.sort_window` of batches, examples of like size share a batch, which saves padding.
        """
        size = self.batch_size
        order = random.permutation(len(sizes))
        window = np.arange(len(order)) // (size * self.settings.train.sort_window)
        order = order[np.lexsort((sizes[order], window))]
        starts = size * random.permutation(math.ceil(len(order) / size))
        return [order[start : start + size] for start in starts]

    def cost(self, sizes: np.ndarray) -> float:
        """Say about how much work examples of these sizes are, where 1 is worth sending to a worker by itself."""
        return len(sizes) / self.batch_size

    @property
    def batch_size(self) -> int:
        """This is the number of examples in a batch. Replicas share the steps of a pass, so theirs are smaller."""
        replicas = max(self.settings.train.replicas, 1) if self.can_be_averaged else 1
        return math.ceil(self.settings.train.batch_size / min(math.sqrt(replicas), _MOST_SHRINKING))

    def averaging_power(self, table: str) -> float:
        """The summed changes of the k replicas that touched a row of this table are divided by k to this power."""
        return 1.0

    def figures(self, totals: dict[str, float]) -> dict[str, float]:
        """Return any more curves for TensorBoard, from one step's totals."""
        return {}

    def summarize(self, comparisons: Sequence[Any]) -> dict[str, float]:
        """Return the scores on dev, with the `headline` among them."""
        raise NotImplementedError

    def show(self, epoch: Epoch, dev: Sequence[Any], events: "Events") -> None:
        """Add any more views of a scored epoch to TensorBoard."""

    def finish(self, model: Model, data: TrainingData, pool: Mapper) -> Model:
        """Learn whatever needs no steps. The model has this stage's best epoch."""
        return model

    # These run in the workers.

    def loss(self, batch: Minibatch, gradients: dict[str, Gradient]) -> dict[str, float]:
        """Add the gradient by each of the stage's tables. Return the summed "loss", and any other totals."""
        raise NotImplementedError

    def keep_in_bounds(self, changed: dict[str, Rows]) -> None:
        """Move back any of these rows of the stage's tables that looking ahead has taken too far."""

    def compare(self, model: Model, dev: Sequence[Any]) -> list[Any]:
        """Compare the answer for each of these items with the item. The model has this stage's result for the epoch."""
        raise NotImplementedError
