"""The model in training with its forests, as the `Replica` of a pool. It turns sentence numbers into gradients."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lveg.forest.builder import BuiltForests, ForestBuilder
from lveg.forest.forests import Forests
from lveg.forest.gold import gold_forests
from lveg.grammar.grammar import Derivation
from lveg.models.model import Model
from lveg.native.table import Gradient, Rows
from lveg.training.forest_cache import CachingBuilder, ForestCache
from lveg.training.loss import Examples, loss_of

# A step's sentences go through the chart in parts of about this many edges, so that a large batch needs no more memory.
_EDGES_AT_ONCE = 500_000

TableName = tuple[str, str]  # a member's name, and one of its `tables`


class GradientRequest(NamedTuple):
    """What an estimator needs of its member."""

    conditional: bool  # whether the loss has the term for the whole forest
    gradient: bool  # if not, only the loss
    seed: int  # from the run's seed, the epoch, the pass and the member


class BatchGradient(NamedTuple):
    """One member's, summed over some sentences."""

    loss: float
    components: np.ndarray  # [2] as in `Marginals`
    rows: dict[str, Rows]  # by table


class ForestReport(NamedTuple):
    costs: np.ndarray  # [sentences] edges
    gold_constituents: int
    gold_kept: int  # of those, by pruning alone


class ModelChanges(NamedTuple):
    model: Model | None  # if it has other members
    rows: dict[TableName, Rows]  # and if not, the rows with new values


class Worker:
    def __init__(
        self, model: Model, derivations: Sequence[Derivation], conditional: bool, cache: ForestCache | None = None
    ) -> None:
        """`conditional` is whether any member needs more than the gold trees."""
        self.model = model
        self.conditional = conditional
        self._derivations = derivations
        self._cache = cache or ForestCache()
        self._gradients: dict[TableName, Gradient] = {}
        self._changed_rows: dict[TableName, np.ndarray] = {}  # [rows] of bool
        self._model_replaced = False

    def __reduce__(self) -> tuple:
        """A copy starts with no forests."""
        return Worker, (self.model, self._derivations, self.conditional)

    @cached_property
    def builder(self) -> ForestBuilder:
        return CachingBuilder(self.model.new_forest_builder(), self._cache.dev)

    # Forests.

    def build(self, sentences: Sequence[int]) -> tuple[Forests, ForestReport]:
        derivations = [self._derivations[i] for i in sentences]
        if self.conditional:
            built = self.builder.training_forests(derivations)
        else:
            built = BuiltForests(gold_forests(self.model.grammar, derivations), gold_constituents=1, gold_kept=1)
        self.adopt(sentences, built.forests)
        report = ForestReport(
            costs=np.diff(built.forests.first_edge),
            gold_constituents=built.gold_constituents,
            gold_kept=built.gold_kept,
        )
        return built.forests, report

    def adopt(self, sentences: Sequence[int], forests: Forests) -> None:
        self._cache.training.put(sentences, forests)

    # Keeping the copies up to date.

    def replace_model(self, model: Model) -> None:
        """Go on with a model of the same grammar and other members."""
        self.model = model
        self._model_replaced = True
        self._changed_rows = {}

    def note_changed(self, member: str, part: str, rows: np.ndarray) -> None:
        """These rows of the model have new values."""
        if (member, part) not in self._changed_rows:
            self._changed_rows[member, part] = np.zeros(self.model.members[member].tables[part].row_count, bool)
        self._changed_rows[member, part][rows] = True

    def take_changes(self) -> ModelChanges:
        changes = ModelChanges(model=self.model if self._model_replaced else None, rows={})
        if not self._model_replaced:
            for (member, part), is_changed in self._changed_rows.items():
                numbers = np.flatnonzero(is_changed).astype(np.int32)
                changes.rows[member, part] = self.model.members[member].tables[part].take(numbers)
        self._model_replaced = False
        self._changed_rows = {}
        return changes

    def apply_changes(self, changes: ModelChanges) -> None:
        if changes.model is not None:
            self.model = changes.model
        for (member, part), rows in changes.rows.items():
            self.model.members[member].tables[part].put(rows)

    # Gradients.

    def compute(self, requests: dict[str, GradientRequest], sentences: Sequence[int]) -> dict[str, BatchGradient]:
        missing = [i for i in sentences if i not in self._cache.training]
        if missing:
            self.build(missing)
        parts = self._in_parts(sentences)
        return {member: self._gradient_of(member, request, parts) for member, request in requests.items()}

    def combine(self, sums: Sequence[dict[str, BatchGradient]]) -> dict[str, BatchGradient]:
        combined = {}
        for member in sums[0]:
            terms = [one[member] for one in sums]
            rows = {}
            for part in terms[0].rows:
                total = self._zero_gradient(member, part)
                for term in terms:
                    total.add(term.rows[part])
                rows[part] = total.drain()
            components = np.sum([term.components for term in terms], 0)
            combined[member] = BatchGradient(loss=sum(term.loss for term in terms), components=components, rows=rows)
        return combined

    def _in_parts(self, sentences: Sequence[int]) -> list[list[int]]:
        parts: list[list[int]] = []
        edges = 0
        for sentence in sentences:
            if not parts or edges >= _EDGES_AT_ONCE:
                parts.append([])
                edges = 0
            parts[-1].append(sentence)
            edges += self._cache.training.edges(sentence)
        return parts

    def _gradient_of(self, name: str, request: GradientRequest, parts: list[list[int]]) -> BatchGradient:
        member = self.model.members[name]
        form = member.weights.form()
        gradients = {table: self._zero_gradient(name, table) for table in member.tables} if request.gradient else {}
        total = 0.0
        components = np.zeros(2, np.int64)
        for sentences in parts:
            examples = Examples(
                sentences=[self._derivations[i].words for i in sentences],
                forests=self._cache.training.get(sentences),
                seeds=_sentence_seeds(request.seed, np.array(sentences)),
            )
            loss = loss_of(member, form, examples, request.conditional, gradients)
            total += loss.value
            components += loss.components
        if gradients:
            member.weights.backward(form, gradients["weights"])
        rows = {table: gradient.drain() for table, gradient in gradients.items()}
        return BatchGradient(loss=total, components=components, rows=rows)

    def _zero_gradient(self, member: str, part: str) -> Gradient:
        """It is kept between steps, and whoever adds to it drains it."""
        table = self.model.members[member].tables[part]
        kept = self._gradients.get((member, part))
        if kept is None or kept.offsets is not table.offsets:
            kept = Gradient.of(table)
            self._gradients[member, part] = kept
        return kept


def _sentence_seeds(seed: int, sentences: np.ndarray) -> np.ndarray:
    """Each sentence's randomness, which is the same on whichever worker it lands."""
    mixed = (sentences.astype(np.uint64) + np.uint64(seed)) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(31))) * np.uint64(0xBF58476D1CE4E5B9)
    return (mixed >> np.uint64(33)).astype(np.int64)
