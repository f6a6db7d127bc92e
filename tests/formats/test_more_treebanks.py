"""Further notations of treebanks, each with an input whose right reading is written out beside it."""

import pytest

from lveg import InputError, read_trees
from lveg.formats.reading import options_with, read_tagged

SECOND_READING = {"data.reading": 2}
FIELDS = "( (S (NP {form=Su}{gloss=water}) (NP {form=*NONE*}{gloss=it}) (VP {form=aktı}{gloss=flowed})) )\n"
ALPINO = """<?xml version="1.0" encoding="UTF-8"?>
<alpino_ds><node cat="top" rel="top"><node cat="smain" rel="--">
  <node begin="1" pt="ww" pos="verb" rel="hd" word="wil"/>
  <node begin="2" index="1" pt="vnw" rel="su" word="ik"/>
  <node cat="inf" rel="vc"><node index="1" rel="su"/>
    <node begin="0" pt="n" rel="obj1" word="Thee"/><node begin="3" pt="ww" rel="hd" word="drinken"/></node>
</node></node><sentence>Thee wil ik drinken</sentence></alpino_ds>
"""
PARSE_BITS = """#begin document (a/b); part 000
a/b 0 0 Ana NNP (TOP(S(NP*) - - - - (PERSON) -
a/b 0 1 left VBD (VP*))) leave 01 - - * -

a/b 0 0 ( -LRB- (TOP(X* - - - - * -
a/b 0 1 # # *)) - - - - * -

#end document
"""
READINGS = {
    "entities, once there is markup": (
        "<DOC>\n<S ID=7>\n( (NP (NN R&amp;D) (SYM &gt;) (X &#40;) (X &nbsp;)))\n</S>\n",
        ["( (NP (NN R&D) (SYM >) (X -LRB-) (X &nbsp;)))"],
    ),
    "no entities without it": ("( (NP (NN R&amp;D)))\n", ["( (NP (NN R&amp;D)))"]),
    "a dropped particle": (
        "( (IP (NP-SBJ *exp*) (PP (N 本) (P *を*)) (VB 読む)))\n",
        ["( (IP (PP (N 本)) (VB 読む)))"],
    ),
    "stars for emphasis": ("( (S (NP (-NONE- *T*)) (RB *so*) (JJ good)))\n", ["( (S (RB *so*) (JJ good)))"]),
    "bare punctuation": ("#1 Sim!\n(EXC+x (A+adv Sim)\n  (!))\n", ["( (EXC+x (A+adv Sim) (! !)))"]),
    "words in brackets": ("(S (NP (PRP (We))) (VB (go)) (, (,)))\n", ["( (S (NP (PRP We)) (VB go) (, ,)))"]),
    "comments of CorpusSearch": (
        "/*\nquery: (IP iDoms (NP))\n*/\n/~*\nRain (cold).\n(A,1)\n*~/\n/* one line */\n( (IP (N Rain) (VB fell)))\n",
        ["( (IP (N Rain) (VB fell)))"],
    ),
    "named sentences": ("#BOS tale/a\nJa\tITJ\t--\t--\t0\n#EOS tale/a\n", ["(VROOT (ITJ Ja))"]),
    "Sinica": (
        "#5:1.[9] VP(Head:VC2[-NEG]:打|goal:NP(property:Head:Nab:球))#！(EXCLAMATIONCATEGORY)\n"
        "#6:.[9] NP(Head:Neu:一)#\n",
        ["( (VP (VC2[−NEG] 打) (NP (Nab 球)) (EXCLAMATIONCATEGORY ！)))", "( (NP (Neu 一)))"],
    ),
    "Alpino": (ALPINO, ["(VROOT (smain (n Thee) (ww wil) (vnw ik) (inf (ww drinken))))"]),
    "parse bits": (PARSE_BITS, ["(TOP (S (NP (NNP Ana)) (VP (VBD left))))", "(TOP (X (-LRB- -LRB-) (# #)))"]),
}
REFUSALS = {
    FIELDS: ":1: the leaves are lists of fields; data.word_field names the one that has the word, of form, gloss",
    "( (S (NN a) (. )))\n": ":1: the leaf \\(\\. \\) on line 1 has no word",
    "( (S (NN a) (NN b) (NP (NN))))\n": ":1: the leaf \\(NN \\) on line 1 has no word",
    "( (S (NN a)))\n/*\n( (S (NN b)))\n": ":2: the comment is never closed",
    "#1:1.[1] S(Head:Na:a)#\n#2:1.[1] S(Head:Na:a|x:NP(Head:Na:b)#\n": ":2: the tree is never closed",
    "#1:1.[1] S(Head:Na:a)#\n#2:1.[1] S(Head:Na:a|b)#\n": ":2: 'b' is not role:tag:word",
    ALPINO.replace('begin="3"', 'begin="2"'): ":6: a word needs a position of its own",
    ALPINO.replace('cat="inf" ', ""): ":5: <node> has no attribute cat",
    PARSE_BITS.replace("(VP*)))", "(VP*))"): ":2: the tree is never closed",
    "<notes>\n<note/>\n</notes>\n": "no trees in any format that lveg knows",
    "#1 a remark\n#2 another\n": "no trees in any format that lveg knows",
}


def lines_of(path, **options):
    return [str(tree) for tree in read_trees(path, **options)]


@pytest.mark.parametrize("name", READINGS)
def test_a_notation_gives_its_trees(name, write):
    text, trees = READINGS[name]
    assert lines_of(write(text)) == trees


@pytest.mark.parametrize("name", READINGS)
def test_its_full_trees_have_the_same_words(name, write):
    path = write(READINGS[name][0])
    assert [tree.words() for tree in read_trees(path, full=True)] == [tree.words() for tree in read_trees(path)]


@pytest.mark.parametrize("text", REFUSALS, ids=REFUSALS.values())
def test_a_broken_file_is_refused_with_its_line_and_the_true_cause(text, write):
    with pytest.raises(InputError, match=REFUSALS[text]):
        lines_of(write(text))


def test_a_setting_picks_the_field_that_has_the_word(write):
    path = write(FIELDS)
    assert lines_of(path, settings={"data.word_field": "form"}) == ["( (S (NP Su) (VP aktı)))"]
    [full] = read_trees(path, full=True, settings={"data.word_field": "gloss"})
    assert full.words() == ["water", "it", "flowed"] and str(full) == FIELDS.replace(")) )\n", ")))")
    assert [leaf.lemma for leaf in full[0]] == [None] * 3
    with pytest.raises(InputError, match="no word in the field 'word'"):
        lines_of(path, settings={"data.word_field": "word"})


def test_a_role_of_sinica_is_a_function_tag(write):
    path = write("#1:1.[1] S(agent:NP(Head:Nh:我)|Head:VA:走)#。(PERIODCATEGORY)\n")
    assert lines_of(path, function_tags=True) == ["( (S (NP-agent (Nh-Head 我)) (VA-Head 走) (PERIODCATEGORY 。)))"]


def test_alpinos_crossing_branches_and_shared_nodes_are_counted(write, caplog):
    caplog.set_level("INFO", "lveg")
    lines_of(write(ALPINO))
    assert "raised 1 crossing branches" in caplog.text and "dropped 1 secondary edges" in caplog.text


def test_a_numbered_column_of_a_file_with_parse_bits_is_read_as_tags(write):
    path = write("Ana NNP (TOP(S(NP*) B-PER\nleft VBD (VP*))) O\n")
    assert [own.tags for own in read_tagged(path)] == [["NNP", "VBD"]]
    assert [own.tags for own in read_tagged(path, options_with({"data.column": 4}))] == [["B-PER", "O"]]


def test_a_stored_run_reads_its_files_as_it_did(write):
    assert lines_of(write("<S>\n( (NN R&amp;D))\n"), settings=SECOND_READING) == ["( (NN R&amp;D))"]
    assert lines_of(write("( (IP (NP *pro*) (P *を*)))\n"), settings=SECOND_READING) == ["( (IP (P *を*)))"]
    assert len(next(read_trees(write(FIELDS), settings=SECOND_READING)).words()) == 3
