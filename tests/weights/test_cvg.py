"""The beam search. `test_contract.py` holds its sums and its gradient to the truth."""

import math

import numpy as np
import pytest

import lveg
from lveg.chart.inside_outside import inside_outside
from lveg.forest.subforests import restrict
from lveg.settings.sections import ChartSettings
from tests.support.toy import CASES, TREES, WORDS, batch_of, forests_of, precise, settings_of, trained
from tests.support.truth import all_trees, weigher

EXACT = ChartSettings(negligible=0.0)


def rough_form():
    """With scores large enough for a narrow beam to matter."""
    form = precise(trained("parser-cvg").members["vectors"].form)
    return form._replace(values=form.values + np.random.default_rng(0).normal(0, 0.3, len(form.values)))


def test_the_search_equals_enumeration_once_its_beam_is_wide_enough():
    model, form = trained("parser-cvg"), rough_form()
    trees = all_trees(model.grammar, WORDS)
    truth = math.log(sum(map(weigher(form), trees)))
    forests = forests_of(model, [WORDS])
    narrow, wide = (inside_outside(form._replace(beam=beam), forests, EXACT) for beam in (1, len(trees)))
    assert wide.log_z[0] == pytest.approx(truth, abs=1e-6)
    assert abs(narrow.log_z[0] - truth) > 1e-3
    assert (narrow.posterior > 0).all()
    assert narrow.posterior[forests.edges["left"] < 0].sum() == pytest.approx(len(WORDS))


def test_the_narrowest_beam_spares_the_gold_tree():
    _, examples = batch_of("parser-cvg")
    form, forests = rough_form()._replace(beam=1), examples.forests
    gold = inside_outside(form, restrict(forests, forests.edges["gold"]).forests, EXACT)
    favoured = inside_outside(form, forests, EXACT, edge_weights=-60.0 * ~forests.edges["gold"])
    assert favoured.log_z == pytest.approx(gold.log_z, abs=1e-6)
    disfavoured = inside_outside(form, forests, EXACT, edge_weights=1.0 * ~forests.edges["gold"])
    assert (disfavoured.log_z > gold.log_z).all()


def test_alone_on_the_treebank_grammar_it_ranks_trees_by_their_scores(tmp_path):
    settings = CASES["parser-grammar"] | {"model.family": "cvg", "cvg.dimension": 8, "cvg.beam": 2}
    lveg.train(TREES * 4, TREES, out=tmp_path, settings=settings)
    parser = lveg.load(tmp_path, {"cvg.beam": 10_000})
    grammar, weigh = parser._model.grammar, weigher(precise(parser._model.members["model"].form))
    weights = {tree.tree(grammar, WORDS): weigh(tree) for tree in all_trees(grammar, WORDS)}
    found = {parse.tree: math.exp(parse.log_prob) for parse in parser.kbest(WORDS, 10**5)}
    assert found == pytest.approx({tree: own / sum(weights.values()) for tree, own in weights.items()}, abs=1e-4)


@pytest.mark.parametrize(
    ("changes", "cause"), [({"cvg.dimension": 12}, "multiple of 8"), ({"chart.backend": "torch"}, "no torch chart")]
)
def test_what_the_search_cannot_do_is_refused(changes, cause):
    with pytest.raises(lveg.InputError, match=cause):
        settings_of("parser-cvg", changes)
