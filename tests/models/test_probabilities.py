"""Lists of trees, marginals and the smoothed score, against enumeration."""

import json
import math
from collections import Counter
from itertools import product

import numpy as np
import pytest

import lveg
from lveg import Tree
from lveg.forest.query import Query
from lveg.models.inference import likeliest
from lveg.models.inference.product import Product
from lveg.models.model_file import read_model
from lveg.stages.calibration.platt import Calibration
from tests.support.demo import DEV, demo_model, demo_run
from tests.support.toy import WORDS, public
from tests.support.truth import all_trees

RECIPES = ["parser", "parser-grammar", "parser-factored", "parser-lexicalized"]


def enumerated(parser, words):
    """Every tree of the grammar, with its probability."""
    grammar = parser._model.grammar
    return {
        tree: math.exp(parser.log_prob(tree))
        for tree in (own.tree(grammar, words) for own in all_trees(grammar, words))
    }


@pytest.mark.parametrize("recipe", RECIPES)
def test_the_likeliest_trees_and_the_marginals_equal_enumeration(recipe, monkeypatch):
    monkeypatch.setattr(likeliest, "_FIRST_CANDIDATES", 1)
    parser = public(recipe)
    truth = enumerated(parser, WORDS)
    assert len(truth) > 12
    for k in (1, 3):
        found = parser.kbest(WORDS, k, by="probability")
        assert [math.exp(own.log_prob) for own in found] == pytest.approx(sorted(truth.values())[::-1][:k], abs=1e-4)
        assert [truth[own.tree] for own in found] == pytest.approx([math.exp(own.log_prob) for own in found], abs=1e-4)
    expected = Counter()
    for tree, probability in truth.items():
        expected.update(dict.fromkeys(tree.spans()[1:], probability))
    assert {own[:3]: own.posterior for own in parser.marginals(WORDS)} == pytest.approx(expected, abs=1e-3)


def test_a_list_that_is_proven_is_that_of_the_whole_forest(monkeypatch):
    monkeypatch.setattr(likeliest, "_FIRST_CANDIDATES", 1)
    model = read_model(demo_run(), {"forest.p_min": 1e-5, "forest.edge_min": 1e-6})
    parser = lveg.Parser(model)
    proven = 0
    for tree in list(lveg.read_trees(DEV))[:15]:
        words = tree.words()[::-1][:4]  # which leaves the parser unsure
        built = model.forest_builder.forests([Query(words)])
        if (
            len(built.forests.nodes)
            and likeliest.likeliest_trees(Product(model.members.values()), words, built, 2).is_proven
        ):
            whole = sorted((own.log_prob for own in parser.kbest(words, 10**5)), reverse=True)
            found = [own.log_prob for own in parser.kbest(words, 2, by="probability")]
            assert len(whole) < 2 or found == pytest.approx(whole[:2], abs=1e-4)
            proven += len(whole) > 8
    assert proven >= 2


@pytest.mark.parametrize("by", ["decoder", "probability"])
def test_the_forest_is_widened_until_it_has_as_many_trees_as_were_asked_for(by):
    parser = lveg.load(demo_run(), {"forest.p_min": 0.3, "forest.edge_min": 0.3})
    words = ["We", "saw", "the", "boat", "."]
    assert len(parser.kbest(words, 10**5)) == 1
    parses = parser.kbest(words, 40, by=by)
    assert len({own.tree for own in parses}) == 40 and parses[0].tree == parser.parse(words)
    log_probs = [own.log_prob for own in parses]
    assert log_probs == sorted(log_probs, reverse=True) and np.exp(log_probs).sum() < 1 + 1e-5
    constrained = parser.kbest(words, 5, tags=["PRP", *[None] * 4], require=[(1, 3)], by=by)
    assert [(own.tree.tags()[0], (1, 3) in [span[1:] for span in own.tree.spans()]) for own in constrained] == [
        ("PRP", True)
    ] * 5


def test_a_list_is_short_only_if_the_grammar_has_no_more():
    parser = public("parser-grammar")
    assert len(parser.kbest(["time"], 50)) < 50
    assert {own.tree for own in parser.kbest(["time"], 50)} >= enumerated(parser, ["time"]).keys()


def test_the_smoothed_score_is_finite_for_any_tree_over_known_labels_and_sums_to_no_more_than_1():
    parser = public("parser")
    chains = [(), ("NP",), ("VP",), ("S", "VP"), ("VP", "S"), ("NP", "S", "NP")]

    def under(chain, children):
        for label in reversed(chain):
            children = [Tree(label, children)]
        return children

    trees = [
        Tree("ROOT", under(top, [*under(left, [Tree(first, ["time"])]), *under(right, [Tree("V", ["flies"])])]))
        for top, left, right, first in product([*chains[:3], ("S",)], chains, chains[:4], "NP")
    ]
    plain, smoothed = (np.array([parser.log_prob(tree, smoothed=own) for tree in trees]) for own in (False, True))
    assert np.isinf(plain).mean() > 0.8 and np.isfinite(smoothed).all() and np.exp(smoothed).sum() <= 1
    assert smoothed.max() == pytest.approx(plain.max(), abs=0.02)
    near, far = ("(ROOT (S (NP (N time)) (PP (V flies))))", "(ROOT (PP (VP (V time)) (PP (P flies))))")
    assert parser.log_prob(Tree.from_string(near), smoothed=True) > parser.log_prob(
        Tree.from_string(far), smoothed=True
    )
    assert parser.log_prob(Tree.from_string("(ROOT (NEW (N time)))"), smoothed=True) == -math.inf


def test_calibration_keeps_the_order_of_the_surest_posteriors():
    posteriors = np.array([0, 1e-9, 1e-5, 0.5, 1 - 1e-3, 1 - 1e-4, 1 - 1e-5, 1 - 1e-6, 1 - 1e-7, 1], np.float32)
    assert (np.diff(Calibration(slope=0.6, intercept=-0.2)(posteriors).round(6)) > 0).all()


@pytest.mark.slow
def test_the_command_gives_the_same(command):
    flags = ["parse", demo_run(), "--format=json", "--kbest=3", "--by=probability", "--marginals"]
    record = json.loads(command(*flags, stdin="We saw the boat .")[1])
    assert [own["tree"] for own in record["kbest"]] == [
        str(own.tree) for own in demo_model().kbest(record["words"], 3, by="probability")
    ]
    record = json.loads(command(*flags[:3], "--marginals", stdin="We saw the boat .")[1])
    expected = [
        own._asdict() | {"posterior": pytest.approx(own.posterior, abs=1e-6)}
        for own in demo_model().marginals(record["words"])
    ]
    assert record["marginals"] == expected and len(expected) >= 4
    assert "--marginals needs --format json" in command("parse", demo_run(), "--marginals")[2]
