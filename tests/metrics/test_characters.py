"""Scores of a guess that cuts the text in another way, against counts of character spans."""

from collections import Counter
from itertools import pairwise
from random import Random

import pytest

import lveg
from tests.support.invented import conllu_of


def f1(gold, guess):
    gold, guess = Counter(gold), Counter(guess)
    return 200 * (gold & guess).total() / (gold.total() + guess.total())


def some_cut(text, random):
    """Return sentences of words, each as its span."""
    words = list(pairwise([0, *(place for place in range(1, len(text)) if random.random() < 0.6), len(text)]))
    ends = [0, *(place for place in range(1, len(words)) if random.random() < 0.2), len(words)]
    return [words[start:end] for start, end in pairwise(ends)]


def some_tree(words, text, random, brackets):
    """Add the tree's brackets to the list, over characters. No two are on one span."""
    if len(words) == 1:
        return lveg.Tree("W", (text[slice(*words[0])],))
    middle = random.randrange(1, len(words))
    brackets.append((random.choice("AB"), words[0][0], words[-1][1]))
    label = brackets[-1][0]
    return lveg.Tree(label, [some_tree(own, text, random, brackets) for own in (words[:middle], words[middle:])])


@pytest.mark.parametrize("seed", range(20))
def test_tags_words_and_sentences_count_as_right_if_they_have_the_same_characters(seed):
    random = Random(seed)
    text = "".join(random.choices("ab", k=40))
    sides = [[[(span, random.choice("XY")) for span in own] for own in some_cut(text, random)] for _ in range(2)]
    scores = lveg.evaluate(*([[(text[slice(*span)], tag) for span, tag in own] for own in side] for side in sides))
    words = [[word for sentence in side for word in sentence] for side in sides]
    assert scores["accuracy"] == pytest.approx(f1(*words))
    assert scores["word_f1"] == scores["token_f1"] == pytest.approx(f1(*([span for span, _ in own] for own in words)))
    sentences = ([(own[0][0][0], own[-1][0][1]) for own in side] for side in sides)
    assert scores["sentence_f1"] == pytest.approx(f1(*sentences))


@pytest.mark.parametrize("seed", range(20))
def test_a_bracket_counts_as_right_if_it_has_the_same_label_and_characters(seed):
    random = Random(seed)
    text = "".join(random.choices("ab", k=60))
    brackets = ([], [])
    gold, guess = (
        [lveg.Tree("ROOT", [some_tree(words, text, random, own)]) for words in some_cut(text, random)]
        for own in brackets
    )
    assert lveg.evaluate(gold, guess)["f1"] == pytest.approx(f1(*brackets))


def test_the_golds_punctuation_is_no_part_of_a_bracket(write):
    gold = write("(S (NP (N Rex)) (VP (V ran)) (. .))\n(S (VP (V Go)) (. !))\n", "gold")
    guess = write("(S (NP (N Rex)) (VP (V ran.)) (VP (V Go) (. !)))\n", "guess")
    scores = lveg.evaluate(gold, guess)
    assert (scores["recall"], scores["precision"], scores["sentence_f1"]) == (60, 75, 0)


def test_the_words_of_a_multiword_token_are_aligned_by_their_forms(write):
    gold = write(conllu_of([["près", "du=de+le", "lac", "des=de+les", "fées", "."]]), "gold")
    guess = write(conllu_of([["près", "du=de+la", "lac", "des", "fées", "."]]), "guess")
    scores = lveg.evaluate(gold, guess)
    assert (scores["token_f1"], scores["sentence_f1"]) == (100, 100)
    assert scores["word_f1"] == scores["accuracy"] == pytest.approx(200 * 5 / (8 + 7))


@pytest.mark.parametrize(("split", "whole"), [("(P de) (D le)", "(D du)"), ("(P hest$) (D $inn)", "(D hestinn)")])
def test_trees_are_aligned_though_only_one_side_has_expanded_a_token(split, whole, write):
    gold, guess = (write(f"(S (V voir) (PP {own} (N lac)))\n", name) for name, own in (("a", split), ("b", whole)))
    scores = lveg.evaluate(gold, guess)
    assert (scores["f1"], scores["word_f1"]) == (100, pytest.approx(200 * 2 / 7))


@pytest.mark.parametrize(("whole", "parts"), [("\\\\//", ["\\\\", "//"]), ("``", ["`", "`"]), ("a''", ["a", "''"])])
def test_a_token_may_end_inside_a_treebanks_spelling_of_one_character(whole, parts):
    sides = [[[(word, "X") for word in ["so", *own, "on"]]] for own in ([whole], parts)]
    assert lveg.evaluate(*sides)["word_f1"] == lveg.evaluate(*sides[::-1])["word_f1"] == pytest.approx(400 / 7)


@pytest.mark.parametrize("last", ["dogs/N ran/V", "do/N g/N", "do/N g/N ran/V far/R"])
def test_another_text_is_refused_with_the_place_where_it_parts(last, write):
    with pytest.raises(lveg.InputError) as refused:
        lveg.evaluate(write("the/D cat/N\ndog/N ran/V\n", "gold"), write(f"thecat/N\n{last}\n", "guess"))
    assert refused.value.line == 2
