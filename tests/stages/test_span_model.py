import math
from collections import defaultdict

import numpy as np
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import lveg
from lveg.forest.builder import Widening
from lveg.forest.query import Query
from lveg.forest.subforests import restrict
from lveg.native.table import Gradient
from lveg.networks.spans.twin import SpanScorer
from lveg.stages.span_model import pruner as spans
from lveg.stages.span_model.crf import batch_marginals
from lveg.stages.span_model.inputs import InputMaker
from lveg.stages.span_model.labels import NO_CHAIN, LabelSet
from lveg.stages.span_model.learner import epochs_for
from lveg.stages.span_model.settings import SpanSettings
from lveg.training.order import Order
from tests.support.demo import DEV, demo_internals, demo_run
from tests.support.toy import (
    CASES,
    PARSERS,
    WORDS,
    data_of,
    finish,
    forests_of,
    public,
    settings_of,
    trained,
    trainer_of,
    untrained,
    with_settings,
)
from tests.support.truth import all_trees, edge_keys

CASE = "parser"


def bracketings(start, end):
    if end - start == 1:
        return [[(start, end)]]
    return [
        [(start, end), *left, *right]
        for split in range(start + 1, end)
        for left in bracketings(start, split)
        for right in bracketings(split, end)
    ]


@pytest.mark.parametrize("length", [1, 2, 5, 10])
@pytest.mark.parametrize("spread", [1, 30])
def test_the_crf_equals_enumeration(length, spread):
    scores = np.random.default_rng(0).normal(0, spread, (2, length + 1, length + 1)).astype(np.float32)
    log_z, marginals = batch_marginals(scores)
    trees = bracketings(0, length)
    expected = np.zeros(scores.shape)
    expected_log_z = 0.0
    for sentence, own in enumerate(scores.astype(np.float64)):
        weights = np.array([sum(own[span] for span in tree) for tree in trees])
        whole = np.logaddexp.reduce(weights)
        expected_log_z += whole
        for tree, weight in zip(trees, weights, strict=True):
            expected[sentence][tuple(zip(*tree, strict=True))] += math.exp(weight - whole)
    assert log_z == pytest.approx(expected_log_z, rel=1e-5)
    np.testing.assert_allclose(marginals, expected, atol=2e-4)


def test_edge_posteriors_equal_enumeration_over_the_twins_scores():
    model = trained(CASE)
    grammar = model.grammar
    labels = LabelSet.of(grammar)
    own = model.settings.of(SpanSettings)
    stage = model.stage("pruner")
    twin = SpanScorer.of(stage.sizes, stage.tables).requires_grad_(False)
    inputs = InputMaker(grammar, stage.metadata).for_parsing([WORDS])
    projections = twin.reader.put(twin.fenceposts(inputs).projections)[None]
    span_scores = twin.span_scores(projections)[0]

    def log_weight(node, chain_class=NO_CHAIN):
        of_grammar = own.grammar_weight * math.log(
            grammar.rules.probability[node.rule] if node.children else node.factor
        )
        if len(node.children) == 1:
            return of_grammar + log_weight(node.children[0], labels.class_of_rule[node.rule])
        scores = twin.label_scores(projections, np.array([node.start]), np.array([node.end]))[0]
        first, last = (labels.tags, labels.symbols) if node.children else (0, labels.tags)
        of_symbol = scores[first:last].log_softmax(0)[grammar.rules.symbols[node.rule, 0] - first]
        of_chain = scores[labels.symbols :].log_softmax(0)[chain_class]
        of_span = float(span_scores[node.start, node.end] + of_symbol + of_chain)
        return of_span + of_grammar + sum(map(log_weight, node.children))

    trees = all_trees(grammar, WORDS)
    weights = np.exp([log_weight(tree) for tree in trees])
    expected = defaultdict(float)
    for tree, weight in zip(trees, weights / weights.sum(), strict=True):
        for node in tree.walk():
            expected[node.key] += weight
    built = with_settings(trained(CASE), {"chart.backend": "torch"}).forest_builder.forests([Query(WORDS)])
    keys = edge_keys(built.forests.one(0))
    found = {key: posterior for key, posterior in zip(keys, built.scores.posterior, strict=True) if key}
    assert found == pytest.approx(dict(expected), abs=1e-3)


@pytest.mark.parametrize("case", [CASE, "parser-pretrained"])
def test_the_gradient_of_the_loss_equals_finite_differences(case):
    trainer = trainer_of(settings_of(case))
    random = np.random.default_rng(0)
    tables = trainer.learner.stage.tables
    for table in tables.values():
        table.used[:] = random.normal(0, 0.3, len(table.used))
    batches = Order(trainer.learner, trainer.examples, lag=0).batches(trainer.progress.position, 0)
    batch = max((batch for batch, _ in batches), key=lambda batch: len(batch.numbers))

    def loss_and_gradients():
        gradients = {name: Gradient.of(table) for name, table in tables.items()}
        return trainer.learner.loss(batch, gradients)["loss"], gradients

    for name, table in tables.items():
        slope = Gradient.of(table)
        slope.add(loss_and_gradients()[1][name].drain())
        start = table.used.copy()
        for row in range(table.row_count) if name == "tensors" else [None]:
            own = slice(None) if row is None else slice(*table.offsets[row : row + 2])
            along = slope.table.used[own]
            direction = np.zeros(len(start))
            direction[own] = along + random.normal(size=len(along)) * np.sqrt(np.mean(along**2) + 1e-6)
            direction /= np.linalg.norm(direction)
            ends = []
            for sign in (1, -1):
                table.used[:] = start + sign * 3e-3 * direction
                ends.append(loss_and_gradients()[0])
            table.used[:] = start
            assert slope.table.used @ direction == pytest.approx((ends[0] - ends[1]) / 6e-3, rel=0.02, abs=0.02)


def test_the_gold_tree_survives_any_pruning_and_is_marked():
    model = with_settings(trained(CASE), {"forest.train_p_min": 1.0, "forest.train_edge_min": 1.0})
    gold = list(data_of(model.settings).derivations)[:10]
    forests = model.forest_builder.training_forests(gold).forests
    marked = restrict(forests, forests.edges["gold"]).forests
    for i, derivation in enumerate(gold):
        found = [(start, end) for _, start, _, end in filter(None, edge_keys(marked.one(i)))]
        assert sorted(found) == sorted(map(tuple, derivation.steps[:, 1:].tolist()))


def test_a_required_span_that_would_be_pruned_is_honoured():
    parser = lveg.Parser(with_settings(trained(CASE), {"forest.p_min": 0.3, "forest.edge_min": 0.3}))
    assert all((start, end) != (0, 3) for parse in parser.kbest(WORDS, 10**5) for _, start, end in parse.tree.spans())
    parse = parser.kbest(WORDS, require=[(0, 3, "NP")])[0]
    assert ("NP", 0, 3) in parse.tree.spans() and not parse.fallback


def test_a_forest_past_the_limit_is_pruned_harder(monkeypatch):
    """The limit is on the edges as built, with those that no whole tree uses."""
    full = len(forests_of(trained(CASE), [WORDS * 5]).edges)
    monkeypatch.setattr(spans, "MAX_EDGES", full)
    assert 0 < len(forests_of(trained(CASE), [WORDS * 5]).edges) < full // 2


def test_a_batch_past_the_limit_gets_the_same_forests_in_parts(monkeypatch):
    sentences = [WORDS, [], WORDS[:3]] * 40
    whole = forests_of(trained(CASE), sentences)
    monkeypatch.setattr(spans, "MAX_EDGES", len(whole.edges) // 3)
    in_parts = forests_of(trained(CASE), sentences)
    assert all(np.array_equal(own, other) for own, other in zip(whole, in_parts, strict=True))


@pytest.mark.parametrize("recipe", [case for case in PARSERS if CASES[case]["forest.pruner"] == "treebank"])
def test_every_family_and_method_trains_on_its_forests(recipe):
    """With no weight for the span model, and no pruning, the trees are those of the treebank pass."""
    model = finish(trainer_of(settings_of(recipe, {"forest.pruner": "spans", "spans.vote": 0.0})))
    found = {parse.tree: parse.log_prob for parse in lveg.Parser(model).kbest(WORDS[:3], 10_000)}
    expected = {parse.tree: parse.log_prob for parse in public(recipe).kbest(WORDS[:3], 10_000)}
    before = {
        parse.tree: parse.log_prob for parse in lveg.Parser(untrained(settings_of(recipe))).kbest(WORDS[:3], 10_000)
    }
    assert found == pytest.approx(expected, abs=0.01) and before != pytest.approx(expected, abs=0.01)


def test_the_torch_twin_parses_as_the_kernels_do():
    sentences = [tree.words() for tree in lveg.read_trees(DEV)]
    twin = lveg.load(demo_run(), {"chart.backend": "torch"})
    fused = lveg.load(demo_run(), {"spans.bits": 16})
    assert twin.predict(sentences) == fused.predict(sentences)
    for words in sentences[:10]:
        found, expected = (model.kbest(words)[0] for model in (twin, fused))
        assert found.log_prob == pytest.approx(expected.log_prob, abs=0.02)


def test_pruning_keeps_the_edges_that_are_likely_with_none():
    words = "We saw the man with the telescope .".split()
    builder = demo_internals().forest_builder
    posteriors = []
    for widening in (Widening(scale=0.0), Widening()):
        built = builder.forests([Query(words)], widening)
        posteriors.append(dict(zip(edge_keys(built.forests.one(0)), built.scores.posterior, strict=True)))
    whole, pruned = posteriors
    likely = {key: posterior for key, posterior in whole.items() if key and posterior > 0.01}
    assert len(likely) > 2 * len(words) and len(pruned) < len(whole) / 10
    assert {key: pruned[key] for key in likely} == pytest.approx(likely, abs=0.01)


def test_a_run_shows_the_pruners_loss_falling():
    curve = [point.value for point in EventAccumulator(str(demo_run())).Reload().Scalars("pruner/loss")]
    assert np.mean(curve[-10:]) < np.mean(curve[:10]) / 2


def test_the_epochs_follow_the_amount_of_data_unless_they_are_fixed():
    sizes = (10, 42_500, 170_000, 10**7)
    assert [epochs_for(words, SpanSettings()) for words in sizes] == [48, 12, 6, 5]
    assert [epochs_for(words, SpanSettings(usual_epochs=1)) for words in sizes] == [8, 2, 1, 1]
    assert {epochs_for(words, SpanSettings(epochs=3)) for words in sizes} == {3}
    assert [epochs_for(words, SpanSettings(min_epochs=10)) for words in sizes] == [48, 12, 10, 10]
    assert {epochs_for(words, SpanSettings(epochs=3, min_epochs=10)) for words in sizes} == {3}
