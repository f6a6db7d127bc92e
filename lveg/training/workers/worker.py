"""One core's share of the work. It behaves the same in the driver's process and in a Ray actor."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lveg.forest.forests import Forests
from lveg.forest.gold import gold_forests
from lveg.grammar.grammar import Derivation
from lveg.models.model import Model
from lveg.training.workers.shelf import Shelf
from lveg.training.workers.sums import Demand, Sums, add_batch, sentence_seeds
from lveg.weights.table import Gradient, Table

# A step's sentences go through the chart in runs of about this many edges, so that a large batch needs no more memory.
_RUN_EDGES = 500_000


class Examples(NamedTuple):
    derivations: Sequence[Derivation]
    conditional: bool  # whether any member needs more than the gold trees


class Worker:
    def __init__(self, model: Model, examples: Examples) -> None:
        self.model, self.examples, self.shelf = model, examples, Shelf()
        self._gradients: dict[tuple[str, str], Gradient] = {}

    def build(self, sentences: Sequence[int]) -> tuple[Forests, np.ndarray]:
        """Build and keep some forests. Also return, as [sentences, 3], their edges and the two counts of gold."""
        derivations = [self.examples.derivations[i] for i in sentences]
        if self.examples.conditional:
            forests, kept = self.model.training_forests(derivations)
        else:
            forests, kept = gold_forests(self.model.grammar, derivations), np.ones((len(sentences), 2), np.int64)
        self.shelf.put(sentences, forests)
        return forests, np.column_stack([np.diff(forests.first_edge), kept])

    def sums(self, demands: dict[str, Demand], sentences: Sequence[int]) -> dict[str, Sums]:
        if missing := [i for i in sentences if i not in self.shelf]:
            self.build(missing)
        runs: list[list[int]] = []
        edges = _RUN_EDGES
        for sentence in sentences:
            if edges >= _RUN_EDGES:
                runs.append([])
                edges = 0
            runs[-1].append(sentence)
            edges += self.shelf.edges(sentence)
        return {name: self._member_sums(name, demand, runs) for name, demand in demands.items()}

    def gradient(self, member: str, part: str, table: Table) -> Gradient:
        """A sum of the table's shape, which is all zeros between uses."""
        kept = self._gradients.get((member, part))
        if kept is None or kept.offsets is not table.offsets:
            kept = self._gradients[member, part] = Gradient.of(table)
        return kept

    def _member_sums(self, name: str, demand: Demand, runs: list[list[int]]) -> Sums:
        member = self.model.members[name]
        form, loss, components = member.weights.form(), 0.0, np.zeros(2, np.int64)
        gradients = {part: self.gradient(name, part, table) for part, table in member.tables.items() if demand.gradient}
        for run in runs:
            words, seeds = [self.examples.derivations[i].words for i in run], sentence_seeds(demand.key, np.array(run))
            more, counted = add_batch(member, form, words, self.shelf.get(run), seeds, demand.conditional, gradients)
            loss, components = loss + more, components + counted
        if gradients:
            member.weights.pull_back(form, gradients["weights"])
        return Sums(float(loss), components, {part: gradient.drain() for part, gradient in gradients.items()})
