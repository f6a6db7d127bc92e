"""Latent variable grammars: each symbol has a few discrete subtypes (Matsuzaki et al. 2005)."""

from functools import cached_property
from typing import Self

import numpy as np

from lveg.errors import InputError
from lveg.grammar.binarize import STATE
from lveg.grammar.grammar import Grammar
from lveg.native.compile import kernel
from lveg.native.lanes import LANES, exp, first, load, store
from lveg.settings import ModelSettings
from lveg.weights.family import Form, Tensors, Weights
from lveg.weights.table import Gradient


def wanted_subtypes(grammar: Grammar, settings: ModelSettings) -> np.ndarray:
    """[symbols] `subtypes` for all but the root and those named in `subtypes_by_symbol`, as in "NP=24 @NP=8 DT=4"."""
    names = [symbol.label if symbol.kind == STATE else symbol.name for symbol in grammar.symbols[:-1]]
    own = {}
    for item in settings.subtypes_by_symbol.split():
        name, _, count = item.rpartition("=")
        if name not in names or not count.isdecimal() or not 1 <= int(count) <= 128:
            raise InputError(
                f"model.subtypes_by_symbol: {item!r} is not a symbol of this grammar, =, and a count up to 128"
            )
        own[name] = int(count)
    return np.array([*(own.get(name, settings.subtypes) for name in names), 1])


def tied_rules(grammar: Grammar) -> np.ndarray:
    """[rules] an HMM's state and the tag that it yields are one hidden variable."""
    return np.array([kind == STATE for kind, _ in grammar.symbols])[grammar.rules.symbols[:, 0]]


def rule_shapes(grammar: Grammar, subtypes: np.ndarray) -> np.ndarray:
    """[rules, 3] the shape of each rule's array."""
    shapes = np.append(subtypes, 1)[grammar.rules.symbols].astype(np.int64)
    shapes[tied_rules(grammar), 1] = 1
    return shapes


class SubtypeWeights(Weights):
    """The parameters are the weights themselves.

    A lexical rule's weights multiply the lexicon's P(word | tag), so in a generative model they are
    P(rule | subtype) / P(rule | tag). With one subtype a symbol, this is the treebank PCFG or the plain HMM.
    """

    @classmethod
    def row_sizes(cls, grammar: Grammar, settings: ModelSettings, sizes: np.ndarray) -> np.ndarray:
        return rule_shapes(grammar, sizes).prod(1)

    @classmethod
    def initial(cls, grammar: Grammar, settings: ModelSettings, random: np.random.Generator) -> Self:
        subtypes = wanted_subtypes(grammar, settings)
        weights = cls.blank(grammar, settings, subtypes)
        shapes, values = weights.shapes, weights.table.used
        values[:] = np.repeat((grammar.rules.probability / shapes[:, 1:].prod(1)).astype(np.float32), shapes.prod(1))
        if subtypes.max() > 1:
            values *= np.exp(settings.spread * (2 * random.random(len(values), np.float32) - 1))
        return weights

    @cached_property
    def shapes(self) -> np.ndarray:
        return rule_shapes(self.grammar, self.sizes)

    @cached_property
    def _tied(self) -> np.ndarray:
        return tied_rules(self.grammar)

    def form(self) -> Tensors:
        return Tensors(*self.table, self.sizes, self.grammar.rules.symbols, self._tied)

    def describe(self) -> dict[str, np.ndarray]:
        return {"log_weights": np.log(np.abs(self.form().values[:-LANES]) + 1e-30)}

    def positions(self) -> np.ndarray:
        """Each rule's share of weight by its parent's subtype."""
        form = self.form()
        positions = np.zeros((len(self.shapes), self.sizes.max()))
        for rule, (count, _, _) in enumerate(self.shapes):
            positions[rule, :count] = form.values[form.offsets[rule] : form.offsets[rule + 1]].reshape(count, -1).sum(1)
        return positions / np.maximum(np.abs(positions).sum(1, keepdims=True), 1e-30)


class LogSubtypeWeights(SubtypeWeights):
    """The parameters are the logs of the weights, which a gradient step cannot make negative."""

    @classmethod
    def initial(cls, grammar: Grammar, settings: ModelSettings, random: np.random.Generator) -> Self:
        weights = super().initial(grammar, settings, random)
        np.log(weights.table.used, out=weights.table.used)
        return weights

    def form(self) -> Tensors:
        values = np.zeros_like(self.table.values)
        _exponentiate(self.table.values, values)
        return super().form()._replace(values=values)

    def pull_back(self, form: Form, gradient: Gradient) -> None:
        _multiply_touched(gradient, form.values)


@kernel
def _exponentiate(logs: np.ndarray, values: np.ndarray) -> None:
    for i in range(0, len(logs) - LANES, LANES):
        store(values, i, exp(load(logs, i)))


@kernel
def _multiply_touched(gradient: Gradient, values: np.ndarray) -> None:
    for row in range(len(gradient.touched)):
        if gradient.touched[row]:
            end = gradient.offsets[row + 1]
            for i in range(gradient.offsets[row], end, LANES):
                store(gradient.values, i, load(gradient.values, i) * (first(load(values, i) - 1, end - i) + 1))
