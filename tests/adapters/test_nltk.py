import pytest

import lveg
from tests.support.demo import DEV, demo_model

nltk = pytest.importorskip("nltk")
adapter = pytest.importorskip("lveg.adapters.nltk")


def test_trees_go_both_ways():
    for tree in lveg.read_trees(DEV):
        assert adapter.to_nltk(tree) == nltk.Tree.fromstring(str(tree))
        assert adapter.from_nltk(nltk.Tree.fromstring(str(tree))) == tree


def test_the_parser_is_a_parser_i():
    words, parser = "We saw the man with the telescope .".split(), adapter.NltkParser(demo_model(), kbest=3)
    assert isinstance(parser, nltk.ParserI) and len(parser.parse_all(words)) == 3
    assert parser.parse_one(words) == adapter.to_nltk(demo_model().parse(words))
    assert [list(trees) for trees in adapter.NltkParser(demo_model()).parse_sents([words])] == [
        [parser.parse_one(words)]
    ]


def test_nltk_scores_the_tagger_as_we_do():
    gold = [list(zip(tree.words(), tree.tags(), strict=True)) for tree in lveg.read_trees(DEV)]
    tagger = adapter.NltkTagger(demo_model("tagger"))
    assert 100 * tagger.accuracy(gold) == pytest.approx(demo_model("tagger").record["dev"]["accuracy"])
    assert tagger.tag(["The", "dog"]) == [("The", "DT"), ("dog", "NN")]
