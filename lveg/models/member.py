"""A member is one distribution over the trees of a forest. A model has one member, or several if it is a product."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from lveg.forest.forests import Forests
from lveg.grammar.grammar import Grammar
from lveg.grammar.origins import Origins
from lveg.models.factor import Factor
from lveg.native.devices import Array
from lveg.native.table import Table
from lveg.registry import ANCHORS, FAMILIES
from lveg.settings.sections import Settings
from lveg.weights.anchor import Anchor
from lveg.weights.family import Weights
from lveg.weights.forms import Form


def anchor_class(settings: Settings) -> type[Anchor]:
    """Return the kind of anchor that a member has if it has one. Only the window may come unnamed."""
    return ANCHORS["window" if settings.model.anchor == "none" else settings.model.anchor]


class Member:
    def __init__(self, settings: Settings, weights: Weights, anchor: Anchor | None = None) -> None:
        self.settings = settings
        self.weights = weights
        self.anchor = anchor

    @classmethod
    def initial(
        cls, grammar: Grammar, settings: Settings, sentences: Iterable[Sequence[str]], random: np.random.Generator
    ) -> "Member":
        weights = FAMILIES[settings.model.family].initial(grammar, settings, random)
        anchor = None
        kind = anchor_class(settings)
        if settings.model.anchor != "none" or kind.is_wanted(grammar, settings):
            anchor = kind.initial(grammar, settings, sentences, random)
        return cls(settings, weights, anchor)

    def extended(
        self, origins: Origins, settings: Settings, sentences: Iterable[Sequence[str]], random: np.random.Generator
    ) -> "Member":
        """Carry the member over to a grammar that extends its own. Whatever is new starts as in a new member."""
        weights = self.weights.extended(origins, settings, random)
        anchor = self.anchor.extended(origins, settings, sentences, random) if self.anchor else None
        return Member(settings, weights, anchor)

    @property
    def tables(self) -> dict[str, Table]:
        """These tables hold all the member's parameters, by name."""
        return {"weights": self.weights.table} | (self.anchor.tables if self.anchor else {})

    @property
    def margin(self) -> float:
        """In training, each wrong rule must lose by this much."""
        return max(self.settings.train.margin, self.anchor.least_margin if self.anchor else 0)

    def with_values(self, values: dict[str, Array]) -> "Member":
        """Return a member of the same structure with other parameters, which are named as in `tables`."""
        grammar = self.weights.grammar
        member = Member(self.settings, type(self.weights)(grammar, self.settings, self.weights.sizes))
        if self.anchor:
            member.anchor = type(self.anchor)(grammar, self.settings, self.anchor.metadata, self.anchor.constants)
        for name, table in member.tables.items():
            table.assign(values[name])
        return member

    @cached_property
    def form(self) -> Form:
        """The form is the weights as the chart reads them. It is cached, so the parameters must no longer change."""
        return self.weights.form()

    def factor(self, sentences: Sequence[Sequence[str]], forests: Forests) -> Factor:
        """Apply the member to a batch's forests for parsing or tagging, with its anchor's weights on the edges."""
        factor = Factor(form=self.form, chart=self.settings.chart, forests=forests)
        if self.anchor is None or not len(forests.edges):
            return factor
        if not self.anchor.refines:
            return replace(factor, log_weight=self.anchor.log_weights(sentences, forests))
        return factor.anchored(self.anchor.weigh(sentences, forests))
