from itertools import product

import pytest

import lveg
from lveg.stages.expander.rules import Expansion, induce_rules
from tests.support.invented import conllu_of, trees_of

STEMS = ["".join(letters) for letters in product("bdgkmst", "aeou", "lrp")]
SHORT = {"train.epochs": 1, "tokenizer.epochs": 6}


@pytest.fixture
def trained_on(write, tmp_path):
    return lambda text, **more: lveg.train(write(text), out=tmp_path / "run", settings=SHORT, workers=1, **more)


def test_a_rule_that_fits_several_tokens_keeps_their_stem_and_any_other_is_for_its_token_alone():
    pairs = [("dámelo", "da\tme\tlo"), ("mirámelo", "mira\tme\tlo"), ("verlo", "ver\tlo"), ("oírlo", "oír\tlo")]
    expansions = [Expansion(token, words, are_tokens=False) for token, words in [*pairs, ("du", "de\tle")]]
    rules = induce_rules(expansions)
    assert all(rules[own].expansion(own.token) == own for own in expansions)
    assert rules[expansions[2]] == rules[expansions[3]]
    assert rules[expansions[2]].words("HacerLo") == ["Hacer", "Lo"]
    of_du = rules[expansions[4]]
    assert (of_du.has_stem, of_du.words("Du"), of_du.words("DU")) == (False, ["De", "le"], ["DE", "LE"])


def test_a_new_word_with_a_clitic_is_expanded_and_its_words_share_its_offsets(trained_on):
    tagger = trained_on(conllu_of([["va", f"{stem}irlo={stem}ir+lo", "solo", "."] for stem in STEMS]))
    [sentence] = tagger.tokenize("va zuvirlo solo.")
    assert sentence.words == ["va", "zuvir", "lo", "solo", "."]
    assert sentence.offsets[1:3] == [(3, 10), (3, 10)]


def test_the_context_decides_whether_a_token_is_expanded(trained_on):
    sentences = [[[stem, "voit", "des", stem, "."], [stem, "parle", "des=de+les", stem, "."]] for stem in STEMS]
    tagger = trained_on(conllu_of([sentence for pair in sentences for sentence in pair]))
    first, second = tagger.tokenize("zuv voit des zuv. zuv parle des zuv.")
    assert (first.words[2:4], second.words[2:4]) == (["des", "zuv"], ["de", "les"])


def test_tokens_that_meet_inside_a_run_of_letters_get_offsets_of_their_own(trained_on):
    tagger = trained_on(conllu_of([["we", f"{stem}|", "n't", "go", "."] for stem in STEMS]))
    [sentence] = tagger.tokenize("we zuvn't go.")
    assert (sentence.words[1:3], sentence.offsets[1:3]) == (["zuv", "n't"], [(3, 6), (6, 9)])


def test_raw_text_is_split_at_a_treebanks_own_mark(trained_on, caplog):
    caplog.set_level("INFO", "lveg")
    parser = trained_on(
        trees_of([["minn", f"{stem}ur$", "$inn", "svaf", "."] for stem in STEMS]), config="parser-grammar"
    )
    assert "by the rules for English, and by an expander that splits words at $" in caplog.text
    [parse] = parser.parse_text("minn Hesturinn svaf.")
    assert parse.tree.words() == ["minn", "Hestur$", "$inn", "svaf", "."]
    assert parse.offsets[1:3] == [(5, 14), (5, 14)]
