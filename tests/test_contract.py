"""What every recipe must do, and every registered family, anchor, estimator, pruner and decoder."""

import math
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest

import lveg
from lveg.forest.gold import gold_forests
from lveg.models.model_file import write_model
from lveg.native.table import Gradient, Table
from lveg.stages.members.loss import MemberInTraining, loss_of
from tests.support.toy import (
    CASES,
    PARSERS,
    TREES,
    WORDS,
    batch_of,
    forests_of,
    precise,
    public,
    trained,
    values_of,
)
from tests.support.truth import all_trees, edge_keys, weigher

every_family = pytest.mark.parametrize("recipe", CASES)
both_backends = pytest.mark.parametrize("backend", ["numba", "torch"])


def anchored_weights(member, factor, sentence, words, trees):
    """An anchor that refines is shown each tree alone. tests/weights holds it to the definition of its refinement."""
    if factor.log_weight is None:
        return [0.0] * len(trees)
    if factor.refined:
        grammar = member.weights.grammar
        alone = gold_forests(grammar, [tree.derivation(grammar, words) for tree in trees])
        weighed = member.factor([words] * len(trees), alone)
        return np.add.reduceat(weighed.log_weight.astype(float), weighed.weighed.first_edge[:-1])
    own = slice(*factor.forests.first_edge[sentence : sentence + 2])
    by_key = dict(zip(edge_keys(factor.forests.one(sentence)), factor.log_weight[own].tolist(), strict=True))
    return [sum(by_key[node.key] for node in tree.walk()) for tree in trees]


@every_family
@both_backends
def test_log_z_and_posteriors_equal_enumeration(recipe, backend):
    model, sentences = trained(recipe), [WORDS, ["sting"], ["unheard", "bees"]]
    forests = forests_of(model, sentences)
    for member in model.members.values():
        form = precise(member.form)
        factor = member.factor(sentences, forests)
        found = replace(factor, form=form, chart=replace(factor.chart, backend=backend)).marginals()
        for i, words in enumerate(sentences):
            keys, own = edge_keys(forests.one(i)), slice(*forests.first_edge[i : i + 2])
            trees = all_trees(model.grammar, words)
            weigh, counts, whole = weigher(form), defaultdict(float), 0.0
            for tree, anchored in zip(trees, anchored_weights(member, factor, i, words, trees), strict=True):
                weight = weigh(tree) * math.exp(anchored)
                whole += weight
                for node in tree.walk():
                    counts[node.key] += weight
            assert set(counts) == set(keys) - {None}
            assert found.log_z[i] == pytest.approx(math.log(abs(whole)), abs=1e-5)
            posteriors = {key: posterior for key, posterior in zip(keys, found.posterior[own], strict=True) if key}
            assert posteriors == pytest.approx({key: count / whole for key, count in counts.items()}, abs=1e-5)


@every_family
@both_backends
def test_gradient_equals_finite_differences(recipe, backend, monkeypatch):
    model, examples = batch_of(recipe)
    # bfloat16 rounds by more than these steps move. `test_tuned.py` compares its gradient with that of float32.
    monkeypatch.setattr("lveg.networks.encoder.cpu_has", lambda feature: False)
    random = np.random.default_rng(0)
    for stored in model.members.values():
        member = stored.with_values({name: table.used for name, table in stored.tables.items()})
        chart = replace(member.settings.chart, backend=backend)
        member.settings = replace(member.settings, chart=chart)
        member.weights.table = Table(member.weights.table.values.astype(np.float64), member.weights.table.offsets)

        def loss(gradients, member=member):
            return loss_of([MemberInTraining(member, member.weights.form(), True, gradients, seed=7)], examples).value

        gradients = {name: Gradient.of(table) for name, table in member.tables.items()}
        loss(gradients)
        member.weights.backward(member.weights.form(), gradients["weights"])
        for name, table in member.tables.items():
            rows = gradients[name].drain()  # by way of the touched rows, as a step sees it
            slope, start = Gradient.of(table), table.used.copy()
            slope.add(rows)
            step, tolerance = (1e-6, 1e-4) if table.values.dtype == np.float64 else (3e-4, 3e-2)
            for _ in range(3):
                direction = (
                    random.normal(size=len(start)) * np.minimum(np.abs(start) * 10, 1) * (1 if name == "weights" else 3)
                )
                ends = []
                for sign in (1, -1):
                    table.used[:] = start + sign * step * direction
                    ends.append(loss({}))
                table.used[:] = start
                expected = (ends[0] - ends[1]) / (2 * step)
                assert abs(expected) > 1e-4
                assert slope.values[: len(start)] @ direction == pytest.approx(
                    expected, rel=tolerance, abs=tolerance / 10
                )


@every_family
def test_a_saved_model_loads_whole(recipe, tmp_path):
    model, sentences = public(recipe), [tree.words() for tree in TREES] + [["Never", "seen"]]
    write_model(trained(recipe), tmp_path / "model.safetensors")
    loaded = lveg.load(tmp_path)
    assert loaded.settings == model.settings
    assert np.array_equal(values_of(loaded), values_of(model))
    assert loaded.predict(sentences) == model.predict(sentences)
    ask = (
        (lambda own: own.kbest(WORDS, 3))
        if model.settings.task == "parse"
        else lambda own: own.tag_with_confidence(WORDS)
    )
    assert ask(loaded) == ask(model)


@pytest.mark.parametrize("recipe", [name for name in PARSERS if name != "parser-spectral"])
def test_the_probabilities_of_all_trees_sum_to_one(recipe):
    model, grammar, words = public(recipe), trained(recipe).grammar, WORDS[:3]
    parses = model.kbest(words, 10**5)
    expected = {tree.tree(grammar, words) for tree in all_trees(grammar, words)}
    assert len(parses) == len(expected) and {parse.tree for parse in parses} == expected
    assert sum(math.exp(parse.log_prob) for parse in parses) == pytest.approx(1, abs=1e-4)
    assert parses[0].tree == model.parse(words)
    assert model.log_prob(parses[-1].tree) == pytest.approx(parses[-1].log_prob, abs=1e-3)
    for label, start, end, posterior in parses[0].constituents:
        having = [parse.log_prob for parse in parses if (label, start, end) in parse.tree.spans()]
        assert posterior == pytest.approx(sum(map(math.exp, having)), abs=1e-3)


@every_family
def test_a_sentence_is_answered_alike_in_any_batch(recipe):
    model, sentences = public(recipe), [tree.words() for tree in TREES]
    assert model.predict(sentences) == [model.predict([words])[0] for words in sentences]
