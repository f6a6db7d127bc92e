"""Brackets as corpora other than Penn's write them."""

import logging

import pytest

from lveg import InputError, read_trees
from lveg.corpus.lemmas import without_lemma

FIRST_READING = {"data.reading": 1}
ICELANDIC = "( (IP-MAT (NP-SBJ (N-N Fugl$-fugl) (D-N $inn-hinn)) (VBDI flaug-fljúga) (. .-.)) (ID A.NAR-FIC,.1))\n"
PLAIN = "( (S (NP (JJ well-known) (NNS birds)) (VP (VBD flew)) (. .)))\n"


@pytest.fixture
def words(write):
    def words(text, settings=None):
        return [" ".join(tree.words()) for tree in read_trees(write(text), settings=settings)]

    return words


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("( (IP (NP-SBJ *私*) (NP-OB1;{A} *pro+x*) (NP *con*-D) (N *T*-NaN) (VB 来た)) (ID 1))", "来た"),
        ("(S (sn.e-SUJ *0*) (grup.verb (v llueve)))", "llueve"),
        ("(S (KP *who*) (KP (N cats)) (KP (N dogs)))", "cats dogs"),
        ("( (S (SYM *) (NN *very*) (NFP ***) (NN *x*-ray)) (ID 1))", "* *very* *** *x*-ray"),
    ],
)
def test_a_starred_leaf_is_empty_under_a_phrase_and_a_word_under_a_tag(words, text, wanted):
    assert words(text) == [wanted]


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        (ICELANDIC, "Fugl$ $inn flaug ."),
        (PLAIN, "well-known birds flew ."),
        ("(NP (JJ well-known) (JJ long-term) (NN e-mail))", "well-known long-term e-mail"),
        ("( (IP (N Sunn-bøur) (, ,-,) (VB er) (. ?-?) (. .-.)))", "Sunn-bøur , er ? ."),
        ("(S (NFP ^-^) (NFP ;-;) (. .))", "^-^ ;-; ."),
        ("( (S (sn (da0 Las el) (nc aves ave 0125n)) (v\nvuelan volar) (Fp . .)))", "Las aves vuelan ."),
        (
            "( (META (ID-LOCAL a.psd,.1) (COMMENT two words) (COMMENT ) (URL http://a.test))\n"
            "(S0 (person Jón Jónsson (lemma Jón Jónsson)) (grm \\() (so fór\n(lemma fara) (exp_seg ))))",
            "Jón Jónsson -LRB- fór",
        ),
        ("( (IP (META (N zog) (N ikh)) (VB gey)) (ID 1))", "zog ikh gey"),
        ("( (META (N zog) (N ikh)) (ID 1))", "zog ikh"),
        ("; 1+2 (a)\n(S (NP_SBJ 1/SN + +/SW+2/SN)\n\t(L (/SS)\n\t(NP //SP + a/SL) (R )/SS))", "1 + 2 -LRB- / a -RRB-"),
        ("(S (NP (NN and/OR) (NN cats)) (VB run))", "and/OR cats run"),
    ],
)
def test_lemmas_headers_and_morphemes_are_told_from_the_file(words, text, wanted):
    assert words(text) == [wanted]


@pytest.mark.parametrize(
    ("leaf", "word"),
    [("---", "-"), ("--", "--"), ("e-post-e-post", "e-post"), ("e-post-epost", "e-post"), ("A-B-c", "A-B"), ("a", "a")],
)
def test_a_word_keeps_its_own_hyphens(leaf, word):
    assert without_lemma(leaf, "hyphen") == word


def test_the_whole_file_decides_and_not_its_start(words):
    assert words(PLAIN * 3 + ICELANDIC * 5000)[-1] == "Fugl$ $inn flaug ."
    assert words(ICELANDIC * 3 + PLAIN * 5000)[-1] == "well-known birds flew ."


def test_each_file_of_a_folder_decides_for_itself_but_a_tiny_one_follows_the_others(write, tmp_path):
    for name, text in {"a": ICELANDIC, "b": "( (N Já-já))", "c": PLAIN}.items():
        write(text, f"corpus/{name}.psd")
    assert [tree.words()[0] for tree in read_trees(tmp_path / "corpus")] == ["Fugl$", "Já", "well-known"]


def test_a_lone_leaf_with_a_lemma_is_an_error_that_names_the_setting(words):
    text = PLAIN.replace("birds", "birds bird")
    with pytest.raises(InputError, match=r"txt:1: .*'bird'.*data.lemmas=second-word"):
        words(text)
    assert words(text, {"data.lemmas": "second-word"}) == ["well-known birds flew ."]


@pytest.mark.parametrize("settings", [{"data.lemmas": "none"}, FIRST_READING])
def test_a_setting_or_the_first_reading_keeps_the_lemmas(words, settings):
    assert words(ICELANDIC, settings) == ["Fugl$-fugl $inn-hinn flaug-fljúga .-."]


def test_the_first_reading_keeps_its_words(words):
    assert words("(S (NP *私*) (VB 来た))", FIRST_READING) == ["*私* 来た"]
    assert words("(S (A 1=b) (B 0=a))", FIRST_READING) == ["1=b 0=a"]


def test_what_is_dropped_is_said_once_with_its_count(words, caplog):
    caplog.set_level(logging.INFO, "lveg")
    words(ICELANDIC.replace("(VBDI", "(NP *con*) (CODE <P_1>) (TO *) (VBDI") * 3)
    said = [message.partition(": ")[2] for message in caplog.messages]
    assert sorted(said) == [
        "cut the lemmas off 12 words; data.lemmas overrules that",
        "dropped 6 empty elements",
        "dropped 6 identifiers, codes and comments",
        "read as bracketed trees",
    ]


def test_a_setting_names_the_separator_of_function_tags(write):
    path = write("(S (NP*SB-1 (N a)) (VP (V b) (* c)))")
    [tree] = read_trees(path, settings={"data.function_separator": "*"})
    assert str(tree) == "( (S (NP (N a)) (VP (V b) (* c))))"
    with pytest.raises(InputError, match="no say in reading"):
        read_trees(path, settings={"train.epochs": 1})
