"""One latent space for all symbols."""

from xml.etree import ElementTree

import numpy as np
import pytest

from lveg.inspection.space import all_symbols
from lveg.native.table import Gradient
from tests.support.demo import demo_internals, demo_run
from tests.support.toy import trained


def blank():
    weights = trained("parser-shared").members["model"].weights
    return type(weights)(weights.grammar, weights.settings, weights.sizes)


def moves(weights, rule):
    """[rules] how far each log weight moves when the parameters follow a gradient on this rule's alone."""
    before = weights.form()
    gradient = Gradient.of(weights.table)
    gradient.table.row(rule)[0] = 1
    gradient.touched[rule] = True
    weights.backward(before, gradient)
    weights.table.used[:] += gradient.table.used
    return (weights.form().values - before.values)[before.offsets[:-1]]


def test_a_rule_teaches_those_that_have_one_of_its_symbols_in_the_same_role():
    rules = blank().grammar.rules
    for rule in range(blank().grammar.first_lexical_rule):
        in_common = ((rules.symbols == rules.symbols[rule]) & (rules.symbols >= 0)).sum(1)
        moved = moves(blank(), rule)
        assert np.array_equal(moved > 0, in_common > 0)
        assert moved[in_common > 1].min() > moved[(in_common == 1) & (rules.arity == 2)].max(initial=0)


def test_a_rule_teaches_those_of_a_symbol_near_its_own():
    weights = blank()
    grammar = weights.grammar
    noun, verb, preposition = map(grammar.tags.index, "NVP")
    places = weights.geometry(weights.table).places
    places[[noun, verb], 0] = 10
    places[preposition, 1] = 10
    moved = moves(weights, grammar.first_lexical_rule + noun)[grammar.first_lexical_rule :]
    assert moved[verb] > 0 and moved[preposition] == 0


def test_a_word_teaches_itself_under_another_tag():
    grammar = blank().grammar
    keys = enumerate(grammar.lexicon.rule_keys(), grammar.first_lexical_rule)
    rule_of = {(grammar.tags[grammar.rules.parent[rule]], key[1:]): rule for rule, key in keys}
    moved = moves(blank(), rule_of["N", "flies"])
    assert moved[rule_of["V", "flies"]] > 0 and moved[rule_of["V", "like"]] == 0


def test_symbols_that_stand_in_the_same_places_lie_close():
    points = all_symbols(demo_internals("parser-shared"))

    def distance(*names):
        one, other = (points.positions[points.names.index(name)] for name in names)
        return np.linalg.norm(one - other)

    assert distance("NN", "NNS") < min(distance("NN", other) for other in ("VBD", "IN", "PP", "S", "."))
    assert distance("VBD", "VBZ") < min(distance("VBD", other) for other in ("NN", "DT", "PP", "S", "."))


def test_inspect_draws_all_symbols_only_if_they_share_a_space(command, tmp_path):
    status, out, _ = command("inspect", demo_run("parser-shared"), "--plot", tmp_path / "all.svg")
    model = demo_internals("parser-shared")
    points = all_symbols(model)
    assert status == 0 and "in the one latent space" in out
    assert len(ElementTree.parse(tmp_path / "all.svg").findall("{*}circle")) == len(model.grammar.symbols) - 1
    rules = model.grammar.rules
    of_np = [rule for rule, own in enumerate(model.grammar.productions) if own.parent.name == "NP"]
    centre = np.average(model.members["model"].weights.positions()[of_np], 0, rules.uses[of_np])
    assert points.positions[points.names.index("NP")] == pytest.approx(centre)
    assert "a space of its own" in command("inspect", demo_run(), "--plot", tmp_path / "none.svg")[2]
