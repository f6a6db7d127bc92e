"""All that training makes: a grammar that forests are built from, and members that weigh them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lveg.forest.builder import ForestBuilder
from lveg.forest.lattice import LatticeBuilder
from lveg.forest.learned import Learned
from lveg.grammar.grammar import Grammar
from lveg.models.calibration import Calibration
from lveg.models.member import Member
from lveg.registry import PRUNERS
from lveg.settings.keys import member_settings
from lveg.settings.sections import Settings


@dataclass(frozen=True, eq=False)
class Model:
    grammar: Grammar
    members: dict[str, Member]
    settings: Settings
    pruner: Learned | None = None  # if it is one that learns, and has
    calibration: Calibration | None = None
    record: dict[str, Any] = field(default_factory=dict)  # what it was trained on, and how it scored

    @classmethod
    def initial(cls, grammar: Grammar, settings: Settings, sentences: Sequence[Sequence[str]]) -> "Model":
        """Untrained. Each member has its own randomness."""
        members = {}
        for number, (name, own) in enumerate(member_settings(settings).items()):
            random = np.random.default_rng([settings.train.seed, number])
            members[name] = Member.initial(grammar, own, sentences, random)
        return cls(grammar=grammar, members=members, settings=settings)

    @property
    def is_factored(self) -> bool:
        """Whether its members are the factors of one model."""
        return self.settings.product.joins(len(self.members))

    @property
    def pruner_is_untrained(self) -> bool:
        return not self.grammar.is_linear and PRUNERS[self.settings.forest.pruner].learns and self.pruner is None

    def new_forest_builder(self) -> ForestBuilder:
        if self.grammar.is_linear:
            return LatticeBuilder(self.grammar, self.settings)
        return PRUNERS[self.settings.forest.pruner](self.grammar, self.settings, self.pruner)
