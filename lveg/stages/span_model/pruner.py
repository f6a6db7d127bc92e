"""The span pruner builds the forest of what the span model finds likely. `docs/model.md` lists its steps."""

from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate
from typing import TYPE_CHECKING, Any

import numpy as np

from lveg.errors import InputError
from lveg.forest.builder import BuiltForests, EdgeScores
from lveg.forest.forests import MAX_EDGES, Forests
from lveg.forest.masks import NO_MASK, Masker
from lveg.forest.posteriors import edge_posteriors
from lveg.forest.pruner import Pruner, Thresholds
from lveg.forest.query import Query
from lveg.forest.subforests import bypass, restrict
from lveg.grammar.binarize import PHRASE
from lveg.grammar.candidates import Candidates
from lveg.grammar.grammar import Derivation, Grammar
from lveg.limits import check_chart
from lveg.native.lanes import LANES
from lveg.networks.encoder_data import Pretrained
from lveg.networks.settings import NetworkSettings
from lveg.networks.spans.fused import FusedNetwork
from lveg.networks.spans.parameters import Fenceposts, Inputs, SpanSizes, views_of
from lveg.registry import PRUNERS
from lveg.settings.sections import Settings
from lveg.stages.span_model.edges import EdgeInputs, build_edges
from lveg.stages.span_model.inputs import InputMaker
from lveg.stages.span_model.labels import LabelSet
from lveg.stages.span_model.likely_spans import GoldSteps, likely_spans
from lveg.stages.span_model.settings import SpanSettings
from lveg.stages.span_model.word_table import KnownWords

if TYPE_CHECKING:
    from lveg.networks.encoder import Encoder
    from lveg.networks.spans.twin import SpanScorer

_EDGES_PER_WORD = 100  # the room that parsing allots at first
_NO_STEPS = np.zeros((0, 3), np.int32)
_ENCODER_EFFORT = 10  # how many times more work a word is with an encoder than without


@PRUNERS.register("spans")
class SpanPruner(Pruner):
    has_own_stage = True
    words_worth_ray = 1_500_000

    def __init__(
        self, grammar: Grammar, settings: Settings, labels: LabelSet, sizes: SpanSizes, stored: Pretrained
    ) -> None:
        super().__init__(grammar, settings)
        self._own_settings = settings.of(SpanSettings)
        self._labels = labels
        self._sizes = sizes
        self._stored = stored
        self._inputs = InputMaker(grammar, stored.metadata)
        self.network = FusedNetwork(views_of(stored.tables, sizes), sizes, self._own_settings.bits)
        self._known_words = None
        if self._is_fused and not sizes.pretrained and settings.lexicon.kind == "smoothed":
            self._known_words = KnownWords(grammar.lexicon, self._inputs, self.network)
        if self._sizes.pretrained:
            self.words_worth_ray //= _ENCODER_EFFORT

    @classmethod
    def check(cls, settings: Settings) -> None:
        for name in ("embedding", "width", "boundary", "hidden"):
            size = getattr(settings.of(SpanSettings), name)
            if size % LANES:
                raise InputError(f"spans.{name} must be a multiple of {LANES}, not {size}")

    @classmethod
    def faster(cls, settings: Settings) -> dict[str, Any]:
        forest = settings.forest
        return {"forest.p_min": max(forest.p_min, 2e-2), "forest.edge_min": max(forest.edge_min, 1e-2)}

    def batch_fraction(self, length: int) -> float:
        return (length + length * length / 100) / 3000

    def prune(
        self,
        queries: Sequence[Query],
        candidates: Candidates,
        thresholds: Thresholds,
        gold: Sequence[Derivation] | None,
        *,
        training: bool = False,
    ) -> BuiltForests:
        first_token = [0, *accumulate(len(query.words) for query in queries)]

        def build(start: int, end: int, least: Thresholds) -> BuiltForests:
            own_candidates = candidates.part(slice(first_token[start], first_token[end]))
            own_gold = gold[start:end] if gold else None
            built = self._prune_together(queries[start:end], own_candidates, least, own_gold, training)
            is_too_large = start < end and not built.forests.size
            return build(start, start + 1, least.tightened()) if is_too_large else built

        # Sentences that are built together share one mask and one limit on edges, so constrained ones go singly.
        is_constrained = any(query.constrains_spans for query in queries)
        parts: list[BuiltForests] = []
        done = 0
        while not parts or done < len(queries):
            parts.append(build(done, done + 1 if is_constrained else len(queries), thresholds))
            done += parts[-1].forests.size
        return parts[0] if len(parts) == 1 else BuiltForests.join(parts)

    def fenceposts(self, inputs: Inputs) -> Fenceposts:
        return self.network.fenceposts(inputs) if self._is_fused else self._twin.fenceposts(inputs)

    @property
    def _is_fused(self) -> bool:
        return self.settings.chart.backend != "torch" and self.settings.chart.device == "cpu"

    def _likely_tags(self, sentences: Sequence[Sequence[str]]) -> Candidates:
        if not self._known_words:
            return super()._likely_tags(sentences)
        table, of_token = self._known_words.look_up(sentences)
        return table.candidates.part(of_token)

    def _prune_together(
        self,
        queries: Sequence[Query],
        candidates: Candidates,
        thresholds: Thresholds,
        gold: Sequence[Derivation] | None,
        training: bool,
    ) -> BuiltForests:
        """Build the forests of as many of the first queries as the limit on edges allows."""
        lengths = np.array([len(query.words) for query in queries])
        longest = int(lengths.max(initial=0))
        if not longest:
            nothing = np.zeros(0, np.float32)
            return BuiltForests(Forests.blank(len(queries), 0, 0), self._scores(nothing, nothing))
        sentences = [query.words for query in queries]
        if self._known_words and not training:
            table, of_token = self._known_words.look_up(sentences)
            posts = self.network.fenceposts_from(table.projected, of_token, lengths)
        else:
            posts = self.fenceposts(self._inputs_of(sentences, gold if training else None))
        mask = self._masker.mask(queries[0]) if queries[0].constrains_spans else NO_MASK
        gold_steps = self._gold_steps(gold, len(queries))
        found = likely_spans(
            posts, lengths, self._sizes.boundary, self.network.width_scores, mask, gold_steps, thresholds.node
        )
        check_chart(8 * len(found.spans) * self._sizes.labels, longest)
        inputs = EdgeInputs(
            labels=self._labels,
            spans=found,
            label_scores=self.network.label_scores(posts, found.fenceposts),
            lengths=lengths,
            candidates=candidates,
            mask=mask,
            thresholds=thresholds,
            grammar_weight=self._own_settings.grammar_weight,
        )
        usual = _EDGES_PER_WORD * len(candidates.weight) + 2 * self._sizes.labels
        capacity = MAX_EDGES if training else min(usual, MAX_EDGES)
        while True:
            forests = Forests.blank(len(queries), nodes=capacity, edges=capacity)
            log_weight = np.empty(capacity, np.float32)
            built = build_edges(inputs, longest, forests, log_weight)
            if built == len(queries) or capacity == MAX_EDGES:
                forests = forests.trimmed() if built == len(queries) else forests.part(0, built)
                return self._keep_likely_edges(forests, log_weight, thresholds, bool(gold))
            capacity = min(8 * capacity, MAX_EDGES)

    def _inputs_of(self, sentences: Sequence[Sequence[str]], trained_on: Sequence[Derivation] | None) -> Inputs:
        inputs = self._inputs.for_training(trained_on) if trained_on else self._inputs.for_parsing(sentences)
        if not self._sizes.pretrained:
            return inputs
        return inputs._replace(pretrained=self._encoder.vectors(sentences, are_trained_on=bool(trained_on)))

    def _keep_likely_edges(
        self, forests: Forests, log_weight: np.ndarray, thresholds: Thresholds, has_gold: bool
    ) -> BuiltForests:
        _, posterior = edge_posteriors(forests, log_weight)
        is_likely = posterior >= thresholds.edge
        is_gold = forests.edges["gold"]
        kept = restrict(forests, is_likely | is_gold)
        kept_weight = log_weight[kept.origin]
        short = bypass(kept.forests, kept_weight)
        built = BuiltForests(
            short.forests, self._scores(kept_weight[short.origin], posterior[kept.origin[short.origin]])
        )
        if not has_gold:
            return built
        rules = forests.edges["rule"][is_gold]
        is_phrase = (rules >= 0) & self._builds_phrase[rules]
        return built._replace(
            gold_constituents=int(is_phrase.sum()), gold_kept=int(is_likely[is_gold][is_phrase].sum())
        )

    def _scores(self, log_weight: np.ndarray, posterior: np.ndarray) -> EdgeScores | None:
        weight = self._own_settings.vote
        return EdgeScores(weight=weight, log_weight=log_weight, posterior=posterior) if weight else None

    def _gold_steps(self, gold: Sequence[Derivation] | None, sentences: int) -> GoldSteps:
        if not gold:
            return GoldSteps(np.zeros(sentences + 1, np.int64), _NO_STEPS, rule_symbols=self.grammar.rules.symbols)
        steps = [derivation.steps for derivation in gold]
        first = np.cumsum([0, *map(len, steps)])
        return GoldSteps(first=first, steps=np.concatenate(steps), rule_symbols=self.grammar.rules.symbols)

    @cached_property
    def _builds_phrase(self) -> np.ndarray:
        """This array [rules] says whether each rule's parent is a phrase."""
        return self.grammar.kinds[self.grammar.rules.parent] == PHRASE

    @cached_property
    def _twin(self) -> "SpanScorer":
        from lveg.networks.spans.twin import SpanScorer

        tables = self._stored.tables
        device = self.settings.chart.device
        return SpanScorer.of(self._sizes, {name: tables[name].to(device) for name in ("embeddings", "tensors")})

    @cached_property
    def _encoder(self) -> "Encoder":
        from lveg.networks.encoder import open_encoder

        is_fused = self.settings.of(NetworkSettings).backend == "numba"
        return open_encoder(self._stored, self.settings.chart.device, is_final=True, is_fused=is_fused)

    @cached_property
    def _masker(self) -> Masker:
        return Masker(self.grammar)
