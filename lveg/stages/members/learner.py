"""The members learn from the forests that the stage before them builds, and their score on dev is the model's."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lveg.errors import InputError
from lveg.forest.builder import BuiltForests
from lveg.forest.gold import gold_forests
from lveg.grammar.origins import Origins
from lveg.models.member import Member
from lveg.models.model import Model
from lveg.native.table import Gradient, Rows
from lveg.networks.settings import NetworkSettings, networks_of
from lveg.registry import ESTIMATORS, LEARNERS
from lveg.settings.keys import member_settings
from lveg.settings.sections import Settings
from lveg.stages.members.forest_cache import ForestCache, with_remembered_forests
from lveg.stages.members.loss import Examples, MemberInTraining, loss_of
from lveg.stages.members.optimizer import Estimators, is_training, own_part, randomness_of
from lveg.stages.members.stage import Members
from lveg.training.corpus import TrainingData
from lveg.training.learner import Epoch, Learner, Minibatch
from lveg.training.optimizer import Position
from lveg.training.shards import Shards

if TYPE_CHECKING:
    from lveg.training.events import Events

# A step's sentences go through the chart in parts of about this many edges, so that a large batch needs no more memory.
_EDGES_AT_ONCE = 500_000
_FRACTION_WORTH_A_WORKER = 0.25  # of a full batch of the forest builder's, for one member: some 20 ms
_ANCHOR_EFFORT = 10  # against a member that has none


class Compared(NamedTuple):
    comparison: Any  # of the task's metric
    guess: str  # the model's answer, on one line


@LEARNERS.register("members")
class MemberLearner(Learner):
    is_main = True
    keeps_work = True  # each sentence's forest is built once

    @classmethod
    def initial(cls, name: str, data: TrainingData, settings: Settings) -> Members:
        """Make or adapt the members, each with its own randomness."""
        members = {}
        for number, (member, own) in enumerate(member_settings(settings).items()):
            random = np.random.default_rng([settings.train.seed, number])
            if data.earlier:
                origins = Origins.of(data.grammar, data.earlier.grammar)
                members[member] = data.earlier.members[member].extended(origins, own, data.sentences, random)
            else:
                members[member] = Member.initial(data.grammar, own, data.sentences, random)
        if settings.data.features and not any(own.anchor and own.anchor.reads_features for own in members.values()):
            raise InputError("no member would read data.features: give one the model.anchor 'window'")
        return Members(data.grammar, settings, members)

    @classmethod
    def encoders(cls, settings: Settings) -> list[tuple[NetworkSettings, bool]]:
        return [(network, network.transformer_rate != 0) for network in networks_of(settings) if network.has_encoder]

    @property
    def headline(self) -> str:  # type: ignore[override]
        return self.task.headline

    @property
    def can_be_averaged(self) -> bool:  # type: ignore[override]
        return all(ESTIMATORS[own.train.method].can_be_averaged for own in member_settings(self.settings).values())

    @cached_property
    def cache(self) -> ForestCache:
        return ForestCache()

    def optimizer(self, stage: Members, examples: Shards, steps_per_pass: int) -> Estimators:
        return Estimators(stage, examples, steps_per_pass)

    def cost(self, sizes: np.ndarray) -> float:
        effort = sum(_ANCHOR_EFFORT if member.anchor else 1 for member in self.model.members.values())
        return effort * sum(map(self.model.forest_builder.batch_fraction, sizes.tolist())) / _FRACTION_WORTH_A_WORKER

    def averaging_power(self, table: str) -> float:
        """A grammar learns too slowly by its replicas' mean change, so it moves further. An anchor takes the mean."""
        return 0.5 if table.endswith("/weights") else 1.0

    def keep_in_bounds(self, changed: dict[str, Rows]) -> None:
        for name, member in self.model.members.items():
            if rows := changed.get(f"{name}/weights"):
                member.weights.keep_in_bounds(rows.numbers.copy())

    def loss(self, batch: Minibatch, gradients: dict[str, Gradient]) -> dict[str, float]:
        """Members that learn apart each have a loss, and the one that is reported is their mean."""
        totals: dict[str, float] = defaultdict(float)
        self._build_missing_forests(batch, totals)
        groups = self._groups(batch.position, gradients)
        for group in groups:
            anchors = [own.member.anchor for own in group if own.member.anchor]
            for part in self._parts(batch, min((anchor.words_at_once for anchor in anchors), default=math.inf)):
                examples = Examples(
                    sentences=[batch.examples[place].words for place in part] if anchors else [],
                    forests=self.cache.training.get(batch.numbers[part]),
                    numbers=batch.numbers[part],
                )
                loss = loss_of(group, examples)
                totals["loss"] += loss.value / len(groups)
                totals["components"] += int(loss.components[0])
                totals["components_pruned"] += int(loss.components[1])
            for own in group:
                if own.gradients:
                    own.member.weights.backward(own.form, own.gradients["weights"])
        return totals

    def figures(self, totals: dict[str, float]) -> dict[str, float]:
        return {"components_pruned": totals["components_pruned"] / max(totals["components"], 1)}

    def compare(self, model: Model, dev: Sequence[Any]) -> list[Compared]:
        task = self.task
        pipeline = task.pipeline(with_remembered_forests(model, self.cache.dev))
        compared = []
        for batch in pipeline.builder.batches(dev, lambda item: len(task.words(item))):
            for item, guess in zip(batch, task.guesses(pipeline, batch), strict=True):
                compared.append(Compared(comparison=task.compare(item, guess), guess=task.show(guess)))
        return compared

    def summarize(self, comparisons: Sequence[Compared]) -> dict[str, float]:
        return self.task.summarize([own.comparison for own in comparisons])

    def show(self, epoch: Epoch, dev: Sequence[Any], events: "Events") -> None:
        from lveg.stages.members.views import show_epoch

        show_epoch(epoch, dev, self.task, events)

    def _build_missing_forests(self, batch: Minibatch, totals: dict[str, float]) -> None:
        """Members that learn from the gold trees alone need no forest but those."""
        stored = self.cache.training
        missing = np.flatnonzero(~stored.holds(batch.numbers)).tolist()
        if not missing:
            return
        builder = self.model.forest_builder
        needs_forests = any(ESTIMATORS[own.settings.train.method].conditional for own in self.model.members.values())
        for places in builder.batches(missing, batch.sizes.item):
            derivations = [batch.examples[place] for place in places]
            if needs_forests:
                built = builder.training_forests(derivations)
            else:
                built = BuiltForests(gold_forests(self.model.grammar, derivations), gold_constituents=1, gold_kept=1)
            stored.put(batch.numbers[places], built.forests)
            totals["forests"] += len(places)
            totals["edges"] += len(built.forests.edges)
            totals["gold_constituents"] += built.gold_constituents
            totals["gold_kept"] += built.gold_kept

    def _groups(self, position: Position, gradients: dict[str, Gradient]) -> list[list[MemberInTraining]]:
        """Group the members that have one loss: each by itself, or all of them if they are factors of one model."""
        members = self.model.members
        training = [name for name, member in members.items() if is_training(member, position)]
        are_factors = self.settings.product.joins(len(members))
        is_joint = are_factors and any(ESTIMATORS[members[name].settings.train.method].conditional for name in training)
        taking_part = []
        for number, (name, member) in enumerate(members.items()):
            if name in training:
                estimator = ESTIMATORS[member.settings.train.method]
                seed, _ = randomness_of(member, number, position) if member.anchor else (0, None)
                own_gradients = own_part(name, member, gradients) if estimator.needs_gradient else {}
                form = member.weights.form()
                taking_part.append(MemberInTraining(member, form, estimator.conditional, own_gradients, seed))
            elif is_joint:
                taking_part.append(MemberInTraining(member, member.weights.form(), False, gradients={}, seed=0))
        return [taking_part] if is_joint else [[own] for own in taking_part]

    def _parts(self, batch: Minibatch, words_at_once: float) -> Iterator[list[int]]:
        """Cut the places in the batch into parts that go through the chart together."""
        part: list[int] = []
        edges = 0
        words = 0
        for place, own_edges in enumerate(self.cache.training.edges(batch.numbers).tolist()):
            if edges >= _EDGES_AT_ONCE or words >= words_at_once:
                yield part
                part = []
                edges = 0
                words = 0
            part.append(place)
            edges += own_edges
            words += batch.sizes[place]
        yield part
