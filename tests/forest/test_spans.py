import math
import sys
from collections import defaultdict
from dataclasses import replace
from subprocess import run

import numpy as np
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import lveg
from lveg.forest import spans
from lveg.forest.query import Query
from lveg.forest.span_model.crf import batch_marginals
from lveg.forest.span_model.inputs import InputMaker
from lveg.forest.span_model.labels import NO_CHAIN, LabelSet
from lveg.forest.span_model.settings import SpanSettings
from lveg.forest.subforests import restrict
from lveg.models import archive
from lveg.models.model_file import write_model
from lveg.native.table import Gradient
from lveg.networks.spans.parameters import blank_tables, views_of
from lveg.networks.spans.twin import Twin
from lveg.settings.keys import apply
from lveg.training.trainer import Trainer
from tests.support.demo import DEV, TRAIN
from tests.support.toy import SMALL_SPAN_MODEL, WORDS, forests_of, settings_of, trained, trainer_of
from tests.support.truth import all_trees, edge_keys

CASE = "forest.pruner=spans"
ON_THE_DEMO = SMALL_SPAN_MODEL | {"forest.pruner": "spans", "train.epochs": 1}


def bracketings(start, end):
    if end - start == 1:
        return [[(start, end)]]
    return [
        [(start, end), *left, *right]
        for split in range(start + 1, end)
        for left in bracketings(start, split)
        for right in bracketings(split, end)
    ]


def with_settings(changes):
    model = trained(CASE)
    return replace(model, settings=apply(model.settings, changes))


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
    maker = InputMaker(grammar, model.pruner.metadata)
    sizes = maker.sizes(labels, own)
    tables = blank_tables(sizes)
    for name, table in tables.items():
        table.used[:] = model.pruner.values[name].ravel()
    twin = Twin(views_of(tables, sizes), sizes, "cpu")
    heads = twin.put(twin.fenceposts(maker.for_parsing([WORDS])).heads)[None]
    span_scores = twin.span_scores(heads)[0]

    def log_weight(node, chain_class=NO_CHAIN):
        of_grammar = own.grammar_weight * math.log(
            grammar.rules.probability[node.rule] if node.children else node.factor
        )
        if len(node.children) == 1:
            return of_grammar + log_weight(node.children[0], labels.class_of_rule[node.rule])
        scores = twin.label_scores(heads, twin.put(np.array([node.start])), twin.put(np.array([node.end])))[0]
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
    built = model.new_forest_builder().forests([Query(WORDS)])
    keys = edge_keys(built.forests.one(0))
    found = {key: posterior for key, posterior in zip(keys, built.scores.posterior, strict=True) if key}
    assert found == pytest.approx(dict(expected), abs=1e-4)


def test_the_objectives_gradient_equals_finite_differences():
    objective = trainer_of(settings_of(CASE)).pruner_trainer.objective
    random = np.random.default_rng(0)
    for table in objective.tables.values():
        table.used[:] = random.normal(0, 0.3, len(table.used))
    batch = max(objective.batches(random), key=len)

    def loss_and_gradients():
        gradients = {name: Gradient.of(table) for name, table in objective.tables.items()}
        return objective.loss(batch, np.random.default_rng(1), gradients), gradients

    for name, table in objective.tables.items():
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
    model = with_settings({"forest.train_p_min": 1.0, "forest.train_edge_min": 1.0})
    gold = trainer_of(model.settings).derivations[:10]
    forests = model.new_forest_builder().training_forests(gold).forests
    marked = restrict(forests, forests.edges["gold"]).forests
    for i, derivation in enumerate(gold):
        found = [(start, end) for _, start, _, end in filter(None, edge_keys(marked.one(i)))]
        assert sorted(found) == sorted(map(tuple, derivation.steps[:, 1:].tolist()))


def test_a_required_span_that_would_be_pruned_is_honoured():
    parser = lveg.Parser(with_settings({"forest.p_min": 0.3, "forest.edge_min": 0.3}))
    assert all((start, end) != (0, 3) for parse in parser.kbest(WORDS, 100) for _, start, end in parse.tree.spans())
    parse = parser.kbest(WORDS, require=[(0, 3, "NP")])[0]
    assert ("NP", 0, 3) in parse.tree.spans() and not parse.fallback


def test_a_forest_past_the_limit_is_pruned_harder(monkeypatch):
    """The limit is on the edges as built, with those that no whole tree uses."""
    full = len(forests_of(trained(CASE), [WORDS * 5]).edges)
    monkeypatch.setattr(spans, "MAX_EDGES", full)
    assert 0 < len(forests_of(trained(CASE), [WORDS * 5]).edges) < full // 2


def test_a_checkpoint_after_every_step_of_the_pruner_changes_nothing(tmp_path):
    trainer = trainer_of(settings_of(CASE))
    while next(trainer.pruner_steps(), None):
        (tmp_path / "checkpoint").write_bytes(archive.encode(trainer.checkpoint(), "checkpoint"))
        stored = archive.read(tmp_path / "checkpoint", "checkpoint")
        trainer = Trainer.restore(stored, trainer.derivations, trainer.dataset)
    for name, values in trained(CASE).pruner.values.items():
        assert np.array_equal(trainer.model.pruner.values[name], values)


def test_a_run_shows_the_pruners_loss_falling(tmp_path):
    lveg.train(TRAIN, DEV, out=tmp_path, settings=ON_THE_DEMO, workers=1)
    curve = [point.value for point in EventAccumulator(str(tmp_path)).Reload().Scalars("pruner/loss")]
    assert np.mean(curve[-10:]) < np.mean(curve[:10]) / 2


def test_parsing_imports_no_torch(tmp_path):
    write_model(trained(CASE), tmp_path / "model.safetensors")
    program = f"import lveg, sys; lveg.load({str(tmp_path)!r}).parse({WORDS}); sys.exit('torch' in sys.modules)"
    assert run([sys.executable, "-c", program]).returncode == 0
