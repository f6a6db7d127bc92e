"""Latent variable grammars: each symbol has a few discrete subtypes (Matsuzaki et al. 2005)."""

from functools import cached_property
from typing import Self

import numpy as np

from lveg.errors import InputError
from lveg.grammar.binarize import STATE
from lveg.grammar.grammar import Grammar
from lveg.native.lanes import LANES
from lveg.native.stored import check_array, require
from lveg.registry import FAMILIES
from lveg.settings.sections import ModelSettings, Settings
from lveg.weights.family import Weights
from lveg.weights.forms import Tensors


def wanted_subtypes(grammar: Grammar, settings: ModelSettings) -> np.ndarray:
    """[symbols] `subtypes` for all but the root and those named in `subtypes_by_symbol`, as in "NP=24 @NP=8 DT=4"."""
    names = [symbol.label if symbol.kind == STATE else symbol.name for symbol in grammar.symbols[:-1]]
    exceptions = {}
    for item in settings.subtypes_by_symbol.split():
        name, _, count = item.rpartition("=")
        if name not in names or not count.isdecimal() or not 1 <= int(count) <= 128:
            cause = f"{item!r} is not a symbol of this grammar, =, and a count up to 128"
            raise InputError(f"model.subtypes_by_symbol: {cause}")
        exceptions[name] = int(count)
    counts = [exceptions.get(name, settings.subtypes) for name in names]
    return np.array([*counts, 1])


@FAMILIES.register("subtypes")
class SubtypeWeights(Weights):
    """`sizes` is each symbol's number of subtypes, and the parameters are the weights themselves.

    A lexical rule's weights multiply the lexicon's P(word | tag), so in a generative model they are
    P(rule | subtype) / P(rule | tag). With one subtype a symbol, this is the treebank PCFG or the plain HMM.
    """

    @classmethod
    def initial(cls, grammar: Grammar, settings: Settings, random: np.random.Generator) -> Self:
        weights = cls(grammar, settings, wanted_subtypes(grammar, settings.model))
        child_combinations = weights.shapes[:, 1:].prod(1)
        values = weights.table.used
        values[:] = weights.table.repeat((grammar.rules.probability / child_combinations).astype(np.float32))
        if weights.sizes.max() > 1:
            noise = 2 * random.random(len(values), np.float32) - 1
            values *= np.exp(settings.model.spread * noise)
        return weights

    @classmethod
    def check_sizes(cls, grammar: Grammar, sizes: np.ndarray) -> None:
        name = "the symbols' numbers of subtypes"
        check_array(sizes, name, np.int32, (len(grammar.symbols),), 1, 4096)
        tags = len(grammar.tags)
        states_are_like_their_tags = not grammar.is_linear or np.array_equal(sizes[:tags], sizes[tags : 2 * tags])
        require(sizes[grammar.root_symbol] == 1 and states_are_like_their_tags, f"one of {name}")

    @cached_property
    def shapes(self) -> np.ndarray:
        """[rules, 3] the shape of each rule's array."""
        subtypes = np.append(self.sizes, 1)  # the last answers for a missing child
        shapes = subtypes[self.grammar.rules.symbols].astype(np.int64)
        shapes[self._tied, 1] = 1
        return shapes

    def row_sizes(self) -> np.ndarray:
        return self.shapes.prod(1)

    def form(self) -> Tensors:
        return Tensors(
            values=self.table.values,
            offsets=self.table.offsets,
            subtypes=self.sizes,
            symbols=self.grammar.rules.symbols,
            tied=self._tied,
        )

    def histograms(self) -> dict[str, np.ndarray]:
        return {"log_weights": np.log(np.abs(self.form().values[:-LANES]) + 1e-30)}

    def positions(self) -> np.ndarray:
        """Each rule's share of weight by its parent's subtype."""
        table = self.table._replace(values=self.form().values)
        positions = np.zeros((len(self.shapes), self.sizes.max()))
        for rule, parent_subtypes in enumerate(self.shapes[:, 0]):
            positions[rule, :parent_subtypes] = table.row(rule).reshape(parent_subtypes, -1).sum(1)
        return positions / np.maximum(np.abs(positions).sum(1, keepdims=True), 1e-30)

    @cached_property
    def _tied(self) -> np.ndarray:
        """[rules] an HMM's state and the tag that it yields are one hidden variable."""
        return self.grammar.kinds[self.grammar.rules.parent] == STATE
