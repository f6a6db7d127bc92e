"""One distribution over the trees of a forest. A model has one member, or several if it is a product."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from lveg.forest.forests import Forests
from lveg.grammar.grammar import Grammar
from lveg.models.factor import Factor
from lveg.native.table import Table
from lveg.registry import ANCHORS, FAMILIES
from lveg.settings.sections import Settings
from lveg.weights.anchor import Anchor
from lveg.weights.family import Weights
from lveg.weights.forms import Form


class Member:
    def __init__(self, settings: Settings, weights: Weights, anchor: Anchor | None = None) -> None:
        self.settings = settings
        self.weights = weights
        self.anchor = anchor

    @classmethod
    def initial(
        cls, grammar: Grammar, settings: Settings, sentences: Sequence[Sequence[str]], random: np.random.Generator
    ) -> "Member":
        weights = FAMILIES[settings.model.family].initial(grammar, settings, random)
        anchor = None
        if settings.model.anchor != "none":
            anchor = ANCHORS[settings.model.anchor].initial(grammar, settings, sentences, random)
        return cls(settings, weights, anchor)

    @property
    def tables(self) -> dict[str, Table]:
        """All its parameters."""
        return {"weights": self.weights.table} | (self.anchor.tables if self.anchor else {})

    def copy(self) -> "Member":
        return self.with_values({name: table.used for name, table in self.tables.items()})

    def with_values(self, values: dict[str, np.ndarray], sizes: np.ndarray | None = None) -> "Member":
        """A member with other parameters, named as in `tables`, and with the same structure unless given `sizes`."""
        grammar = self.weights.grammar
        sizes = self.weights.sizes if sizes is None else sizes
        member = Member(self.settings, type(self.weights)(grammar, self.settings, sizes))
        if self.anchor:
            member.anchor = type(self.anchor)(grammar, self.settings, self.anchor.metadata, self.anchor.constants)
        for name, table in member.tables.items():
            table.used[:] = values[name]
        return member

    @cached_property
    def form(self) -> Form:
        """For a member whose parameters no longer change."""
        return self.weights.form()

    def factor(self, sentences: Sequence[Sequence[str]], forests: Forests) -> Factor:
        """For parsing."""
        factor = Factor(form=self.form, chart=self.settings.chart, forests=forests)
        if self.anchor is None or not len(forests.edges):
            return factor
        if not self.anchor.refines:
            return replace(factor, log_weight=self.anchor.log_weights(sentences, forests))
        return factor.anchored(self.anchor.weigh(sentences, forests))
