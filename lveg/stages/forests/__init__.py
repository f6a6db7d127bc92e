"""This stage builds forests with no parameters of its own: by the treebank grammar, or as a tagger's lattices."""

from functools import cached_property

from lveg.forest.builder import ForestBuilder
from lveg.forest.lattice import LatticeBuilder
from lveg.models.stage import Batch, Stage, register_stage
from lveg.registry import PRUNERS
from lveg.settings.sections import Settings
from lveg.weights.window import lattice_floor


@register_stage("forests", writes="forests")
class ForestStage(Stage):
    @classmethod
    def is_wanted(cls, settings: Settings) -> bool:
        return settings.task == "tag" or not PRUNERS[settings.forest.pruner].has_own_stage

    @cached_property
    def builder(self) -> ForestBuilder:
        if not self.grammar.is_linear:
            return PRUNERS[self.settings.forest.pruner](self.grammar, self.settings)
        return LatticeBuilder(self.grammar, self.settings, lattice_floor(self.grammar, self.settings))

    def apply(self, batch: Batch) -> None:
        batch.forests = self.builder.forests(batch.queries, batch.widening)
