from collections import Counter
from itertools import islice
from random import Random

import pytest

from lveg import Tree
from lveg.corpus import styles
from lveg.corpus.split_words import mark_of, rejoined


@pytest.mark.parametrize(
    ("style", "wanted"),
    [
        (styles.LOWER, "the nasa dog -LRB- é 犬"),
        (styles.CAPITALS, "THE NASA DOG -LRB- É 犬"),
        (styles.HEADLINE, "The NASA Dog -LRB- É 犬"),
        (styles.NO_STOP, "The NASA dog -LRB- é 犬"),
    ],
)
def test_a_style_changes_the_case_of_text_but_not_the_name_of_a_bracket(style, wanted):
    assert style.recased("The NASA dog -LRB- é 犬".split()) == wanted.split()


@pytest.mark.parametrize(("words", "drops"), [("Go .", True), ("行け 。", True), (".", False), ("Go . ''", False)])
def test_only_a_final_stop_after_other_words_is_dropped(words, drops):
    assert styles.NO_STOP.drops_last(words.split()) == drops
    assert not styles.LOWER.drops_last(words.split())


def test_the_given_fraction_of_sentences_is_restyled_in_every_style():
    drawn = Counter(islice(styles.drawn_styles(0.28, Random(0)), 10_000))
    assert len(drawn) == 6 and drawn[styles.AS_WRITTEN] == pytest.approx(7200, abs=150)
    assert set(islice(styles.drawn_styles(0, Random(0)), 100)) == {styles.AS_WRITTEN}


@pytest.mark.parametrize(
    ("tree", "wanted"),
    [
        ("(ROOT (S (VP (V go)) (. .)))", "(ROOT (S (VP (V go))))"),
        ("(ROOT (S (V go) (X (Y (. !)))))", "(ROOT (S (V go)))"),
        ("(ROOT (NP (NP (N tea) (N time)) (. .)))", "(ROOT (NP (N tea) (N time)))"),
        ("(ROOT (NP (N tea)) (. .))", "(ROOT (NP (N tea)))"),
    ],
)
def test_a_tree_without_its_stop_is_still_a_cleaned_tree(tree, wanted):
    assert str(styles.without_last_word(Tree.from_string(tree))) == wanted


def test_a_mark_is_one_that_stands_on_both_sides_of_nearly_every_cut():
    assert mark_of([["hest$", "$inn", "í"]] * 3) == "$"
    assert mark_of([["hest$", "$inn"]] * 3 + [["US$", "4"]] * 3) == ""
    assert mark_of([["C++", "+x", "$", "$5"]] * 9) == ""


def test_the_parts_of_a_split_word_become_one_token():
    sentence = rejoined(["sá", "a$", "$b$", "$c", "US$", "4"])
    assert (sentence.tokens, sentence.expansions) == (["sá", "abc", "US$", "4"], {1: ["a$", "$b$", "$c"]})
