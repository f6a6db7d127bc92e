"""The members' stage runs each member's chart over the forests, which gives the posteriors of their edges."""

from typing import Any, Self

import numpy as np

from lveg.grammar.grammar import Grammar
from lveg.models.inference.product import Product
from lveg.models.member import Member, anchor_class
from lveg.models.stage import Batch, Stage, register_stage
from lveg.native.stored import arrays_below, with_prefix
from lveg.native.table import Table
from lveg.registry import FAMILIES
from lveg.settings.keys import member_settings
from lveg.settings.sections import Settings


@register_stage("members", writes="experts")
class Members(Stage):
    """The names of a member's tables and constants begin with the member's own name."""

    def __init__(self, grammar: Grammar, settings: Settings, members: dict[str, Member]) -> None:
        self.members = members
        anchors = {name: member.anchor for name, member in members.items() if member.anchor}
        constants = self.structure
        for name, anchor in anchors.items():
            constants |= with_prefix(f"{name}/anchor/", anchor.constants)
        super().__init__(grammar, settings, {name: anchor.metadata for name, anchor in anchors.items()}, constants)
        self.tables = self._tables_of_members()
        self._product = Product(members.values())

    @classmethod
    def blank(cls, grammar: Grammar, settings: Settings, metadata: Any, constants: dict[str, np.ndarray]) -> Self:
        members = {}
        for name, own in member_settings(settings).items():
            family = FAMILIES[own.model.family]
            sizes = constants[f"{name}/sizes"]
            family.check_sizes(grammar, sizes)
            anchor = None
            if own.model.anchor != "none" or name in metadata:
                own_constants = arrays_below(constants, f"{name}/anchor/")
                anchor = anchor_class(own)(grammar, own, metadata[name], own_constants)
            members[name] = Member(own, family(grammar, own, sizes), anchor)
        return cls(grammar, settings, members)

    @classmethod
    def is_wanted(cls, settings: Settings) -> bool:
        return True

    def apply(self, batch: Batch) -> None:
        batch.experts = self._product.experts(batch.sentences, batch.forests)

    @property
    def structure(self) -> dict[str, np.ndarray]:
        return {f"{name}/sizes": member.weights.sizes for name, member in self.members.items()}

    def place(self) -> None:
        for member in self.members.values():
            if member.anchor:
                member.anchor.place()
        self.tables = self._tables_of_members()

    def _tables_of_members(self) -> dict[str, Table]:
        return {f"{name}/{part}": table for name, own in self.members.items() for part, table in own.tables.items()}
