import itertools
import math
import pickle
import re
from pathlib import Path

import pytest

import lveg
from lveg import InputError, Tree
from lveg.forest.query import Query
from lveg.models.inference.parsing import ParsePipeline
from lveg.models.options import ParseOptions
from tests.support.demo import DEV, demo_model, demo_run
from tests.support.toy import TREES, WORDS, finish, public, settings_of, trained, trainer_of

every_pruner = pytest.mark.parametrize("case", ["parser-grammar", "parser"])


@pytest.mark.parametrize(
    "text", ["Stop", "? ! ...", "zqx vvk wub", "THE DOG RAN", "собака бежит 🙂", "f(x) :-) (", "10\u00a0000 “birds”"]
)
def test_any_tokens_get_a_tree_over_exactly_them(text):
    tree = demo_model().parse(text.split(" "))
    assert tree.words() == text.split(" ")
    assert len(Tree.from_string(str(tree)).words()) == len(tree.words())


@every_pruner
@pytest.mark.parametrize("root", [None, "", "a (root)"])
def test_printing_from_arrays_gives_the_text_of_the_trees(case, root):
    sentences = [tree.words() for tree in TREES] + [[], ["f(x)", "a b", ":-)\n", "🙂"], WORDS * 101, ["bees"]]
    queries = [*map(Query, sentences), Query(WORDS, tags=["P"] * 4)]
    pipeline = ParsePipeline(trained(case))
    options = ParseOptions(root=root)
    answers = pipeline.parse_batch(queries, options)
    expected = [(str(parses[0].tree), parses[0].fallback) if parses else ("", "") for parses in answers]
    assert pipeline.print_batch(queries, options) == expected
    assert sum(bool(fallback) for _, fallback in expected) == 2


def test_parse_many_is_lazy_and_in_order():
    sentences = [tree.words() for tree in lveg.read_trees(DEV)]
    trees = itertools.islice(demo_model().parse_many(itertools.cycle(sentences)), 100)
    assert [tree.words() for tree in trees] == (sentences * 2)[:100]


@pytest.mark.parametrize(
    ("require", "forbid"),
    [
        ([(1, 3)], []),
        ([(0, 2, "NP")], []),
        ([(2, 4, "VP"), (2, 4, "S")], []),
        ([], [(0, 1), (2, 4, "PP")]),
        ([(0, 3)], [(1, 3)]),
    ],
)
@every_pruner
def test_constraints_leave_exactly_the_trees_that_obey_them(require, forbid, case):
    def has(tree, start, end, label=None):
        return any((i, j) == (start, end) and label in (None, own) for own, i, j in tree.spans()[1:])

    parser = public(case)
    trees = {parse.tree for parse in parser.kbest(WORDS, 10**5)}
    expected = {
        tree for tree in trees if all(has(tree, *one) for one in require) and not any(has(tree, *one) for one in forbid)
    }
    found = parser.kbest(WORDS, 10**5, require=require, forbid=forbid)
    assert {parse.tree for parse in found} == expected < trees
    assert sum(math.exp(parse.log_prob) for parse in found) == pytest.approx(1, abs=1e-4)


@every_pruner
def test_listed_trees_allow_exactly_the_trees_of_their_constituents(case):
    def constituents(tree):
        return {*tree.spans()[1:], *enumerate(tree.tags())}

    parser = public(case)
    trees = [parse.tree for parse in parser.kbest(WORDS, 10**5)]
    listed = trees[5:25:4]
    allowed = set().union(*map(constituents, listed))
    found = ParsePipeline(trained(case)).parse_batch([Query(WORDS, listed_trees=listed)], ParseOptions(kbest=10**5))[0]
    assert {parse.tree for parse in found} == {tree for tree in trees if constituents(tree) <= allowed}


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"require": [(0, 2), (1, 3)]}, "crosses"),
        ({"require": [(0, 9)]}, "within"),
        ({"forbid": [(0, 2, "XYZ")]}, "no phrase label"),
        ({"require": [(0, 2, "NP")], "forbid": [(0, 2)]}, "both"),
        ({"tags": ["N"]}, "4 words came with 1 tags"),
        ({"decoder": "max-recal"}, "did you mean 'max-recall'"),
    ],
)
def test_impossible_demands_are_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        public("parser").parse(WORDS, **options)


@pytest.mark.parametrize("words", ["time flies", [], ["time", ""], ["time", 3]])
def test_what_is_not_a_sentence_is_refused(words):
    with pytest.raises(InputError):
        public("parser").parse(words)


@pytest.mark.parametrize(
    ("tags", "fallback"), [(["V", "N", None, "N"], False), (["P"] * 4, True), (["N", "NEW", "P", "N"], True)]
)
@every_pruner
def test_given_tags_are_kept_and_flagged_if_the_grammar_cannot_use_them(tags, fallback, case):
    parse = public(case).kbest(WORDS, tags=tags)[0]
    assert all(given in (None, tag) for given, tag in zip(tags, parse.tree.tags(), strict=True))
    assert bool(parse.fallback) == fallback == (parse.log_prob == -math.inf)


def test_a_forest_pruned_to_nothing_is_retried_before_any_fallback():
    parser = lveg.load(demo_run(), {"forest.p_min": 1.0, "forest.edge_min": 1.0})
    parse = parser.kbest("We saw the man with the telescope .".split())[0]
    assert not parse.fallback and math.isfinite(parse.log_prob)


def test_a_sentence_with_no_tree_at_all_gets_a_flat_one():
    parser = lveg.Parser(finish(trainer_of(settings_of("parser"), [Tree.from_string("(TOP (S (A a) (B b)))")] * 2)))
    parse = parser.kbest(["a", "b", "a"], require=[(1, 3)])[0]
    assert (str(parse.tree), parse.fallback) == ("(TOP (S (A a) (S (B b) (A a))))", "the grammar has no tree for it")


def test_a_tree_lost_to_pruning_has_a_probability_and_one_the_grammar_lacks_has_none():
    words, strict = (
        "We saw the man with the telescope .".split(),
        lveg.load(demo_run(), {"forest.p_min": 0.2, "forest.edge_min": 0.2}),
    )
    kept = {parse.tree for parse in strict.kbest(words, 10**5)}
    lost = next(parse.tree for parse in demo_model().kbest(words, 30) if parse.tree not in kept)
    assert -math.inf < strict.log_prob(lost) < 0
    assert strict.log_prob(Tree.from_string("(ROOT (XYZ (NN cat)))")) == -math.inf


def test_a_tree_with_no_root_above_it_has_the_same_probability():
    tree = public("parser").parse(WORDS)
    assert public("parser").log_prob(*tree.children) == public("parser").log_prob(tree) > -math.inf


def test_the_facades_show_only_what_the_manual_documents():
    manual = (Path(__file__).parents[2] / "docs" / "api.md").read_text()
    for facade in (public("parser"), public("tagger")):
        for name in dir(facade):
            if not name.startswith("_"):
                assert re.search(rf"[`.]{name}\b", manual) and getattr(type(facade), name).__doc__, name


def test_a_parser_can_be_pickled():
    assert pickle.loads(pickle.dumps(public("parser"))).kbest(WORDS, 2) == public("parser").kbest(WORDS, 2)


@pytest.mark.slow
def test_hundreds_of_labels_in_another_script_train_with_no_settings(tmp_path):
    lines = [f"( (文{i % 7} (句{i} (名{i} 語{i}) (助 は)) (動{i % 3} 走{i % 3})))" for i in range(300)]
    (tmp_path / "trees").write_text("\n".join(lines * 2), encoding="utf-8")
    parser = lveg.train(tmp_path / "trees", tmp_path / "trees", out=tmp_path / "run", workers=1)
    assert parser.record["dev"]["f1"] > 90
    assert str(parser.parse(["語5", "は", "走2"])) == lines[5]
