"""One distribution over the trees of a forest. A model has one member, or several if it is a product."""

from collections.abc import Sequence
from functools import cached_property
from importlib import import_module
from typing import Any

import numpy as np

from lveg.chart.annotated import derivation_scores
from lveg.chart.inside_outside import inside_outside
from lveg.chart.request import Marginals
from lveg.forest.forests import Forests
from lveg.grammar.grammar import Grammar
from lveg.settings import Settings
from lveg.weights.family import Anchor, Annotated, Form, Weights
from lveg.weights.table import Table

# By the values of `model.family` and `model.anchor`. Imported on use, because the network needs torch.
_CLASSES = {
    "gaussian": "gaussian.GaussianWeights",
    "subtypes": "subtypes.SubtypeWeights",
    "log-subtypes": "subtypes.LogSubtypeWeights",
    "markov": "markov.MarkovWeights",
    "surface": "surface.SurfaceAnchor",
    "network": "network.anchor.NetworkAnchor",
}


def class_of(name: str) -> Any:
    module, _, attribute = _CLASSES[name].rpartition(".")
    return getattr(import_module(f"lveg.weights.{module}"), attribute)


class Member:
    def __init__(self, settings: Settings, weights: Weights, anchor: Anchor | None = None) -> None:
        self.settings, self.weights, self.anchor = settings, weights, anchor

    @classmethod
    def initial(
        cls, grammar: Grammar, settings: Settings, sentences: Sequence[Sequence[str]], random: np.random.Generator
    ) -> "Member":
        model = settings.model
        weights = class_of(model.family).initial(grammar, model, random)
        if model.anchor == "none":
            return cls(settings, weights)
        return cls(settings, weights, class_of(model.anchor).initial(grammar, settings, sentences, random))

    @property
    def tables(self) -> dict[str, Table]:
        return {"weights": self.weights.table} | ({"anchor": self.anchor.table} if self.anchor else {})

    def with_values(self, values: dict[str, np.ndarray]) -> "Member":
        """A member of the same structure with other parameters, named as in `tables`."""
        old = self.weights
        member = Member(self.settings, type(old).blank(old.grammar, old.settings, old.sizes))
        if self.anchor:
            member.anchor = type(self.anchor)(old.grammar, self.settings, self.anchor.facts, self.anchor.constants)
        for name, table in member.tables.items():
            table.used[:] = values[name]
        return member

    @cached_property
    def form(self) -> Form:
        """For a member whose parameters no longer change."""
        return self.weights.form()

    def anchored(self, sentences: Sequence[Sequence[str]], forests: Forests) -> np.ndarray | None:
        return self.anchor.read(sentences, forests).log_weight if self.anchor and len(forests.edges) else None

    def marginals(self, sentences: Sequence[Sequence[str]], forests: Forests) -> Marginals:
        return inside_outside(self.form, forests, self.settings.chart, anchored=self.anchored(sentences, forests))

    def derivation_scores(self, forests: Forests) -> np.ndarray:
        assert isinstance(self.form, Annotated), "the settings allow Viterbi for observed subtypes only"
        return derivation_scores(self.form, forests)
