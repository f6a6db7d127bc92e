"""A model is all that training makes: a grammar, and the stages that take a sentence to its tree or its tags."""

from dataclasses import dataclass, field, replace
from typing import Any

from lveg.forest.builder import ForestBuilder
from lveg.grammar.grammar import Grammar
from lveg.models.member import Member
from lveg.models.stage import Batch, Stage
from lveg.registry import LEARNERS
from lveg.settings.sections import Settings


def is_trained(stage: Stage) -> bool:
    """Say whether the stage has anything to learn once it has been made."""
    return stage.name in LEARNERS and not LEARNERS[stage.name].is_counted


@dataclass(frozen=True, eq=False)
class Model:
    grammar: Grammar
    settings: Settings
    stages: tuple[Stage, ...]  # in order
    record: dict[str, Any] = field(default_factory=dict)  # what it was trained on, and how it scored

    def apply(self, batch: Batch, *fields: str) -> Batch:
        """Pass the batch through the stages that write any of these fields."""
        for stage in self.writing(*fields):
            stage.apply(batch)
        return batch

    def writing(self, *fields: str) -> list[Any]:
        """Return the stages that write any of these fields of a batch."""
        return [stage for stage in self.stages if stage.writes in fields]

    def stage(self, name: str) -> Any:
        return {stage.name: stage for stage in self.stages}[name]

    def with_stage(self, stage: Stage) -> "Model":
        """Return the model with this stage in place of the one of its name."""
        return replace(self, stages=tuple(stage if own.name == stage.name else own for own in self.stages))

    def through(self, name: str) -> "Model":
        """Return the model without the stages that are trained after this one."""
        last = self.stages.index(self.stage(name))
        kept = [stage for place, stage in enumerate(self.stages) if place <= last or not is_trained(stage)]
        return replace(self, stages=tuple(kept))

    @property
    def can_answer(self) -> bool:
        """A model can parse or tag once it has the stages that build its forests and weigh them."""
        return bool(self.writing("forests") and self.writing("experts"))

    @property
    def forest_builder(self) -> ForestBuilder:
        return self.writing("forests")[0].builder

    @property
    def members(self) -> dict[str, Member]:
        return self.stage("members").members
