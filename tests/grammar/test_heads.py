import json

import pytest

import lveg
from lveg import HeadRules, Tree
from tests.support.demo import demo_run


def head_words(text, rules=None):
    tree = Tree.from_string(text)
    return " ".join(tree.words()[head] for head in (rules or HeadRules()).heads(tree)[1:])


@pytest.mark.parametrize(
    ("tree", "expected"),
    [
        # Figure 2 of Collins (1997).
        (
            "(S (NP (JJ Last) (NN week)) (NP (NNP Marks)) (VP (VBD bought) (NP (NNP Brooks))))",
            "bought week Marks bought Brooks",
        ),
        ("(NP (NP (NNP John) (POS 's)) (NN dog))", "dog 's"),
        ("(NP (NP (DT the) (NN dog)) (PP (IN in) (NP (PRP it))))", "dog dog in it"),
        ("(NP (NNS dogs) (, ,) (CC and) (NNS cats))", "dogs"),
        ("(NP (NNS tea) (CONJP (RB rather) (IN than)) (NN milk))", "tea rather"),
        ("(NP (CC both) (NNS cats))", "cats"),
        ("(VP (VB go) (MD must))", "must"),
        ("(SBAR (IN that) (S (VP (TO to) (VP (VB go)))))", "that to to go"),
        ("(NP (JJ big) (CD 3) (RB too))", "3"),
        ("(FRAG (NN this) (NN that) (. .))", "that"),
        ("(PRN (-LRB- -LRB-) (NN aside) (-RRB- -RRB-))", "aside"),
        ("(UNKNOWN (X a) (X b))", "a"),
    ],
)
def test_penn_heads_are_those_that_collins_describes(tree, expected):
    assert head_words(tree) == expected


def test_function_tags_change_no_head():
    words = [Tree("NN", ["dog"]), Tree("NN", ["food"])]
    assert HeadRules().heads(Tree("S-TPC", [Tree("NP-SBJ", words), Tree("VP-X", [Tree("VB", ["is"])])])) == [2, 1, 2]


@pytest.mark.parametrize(
    ("rules", "expected"),
    [
        ("X left B A", "b1"),
        ("X right A B", "a2"),
        ("X left-any B A", "a1"),
        ("Y,X right-any A B", "b2"),
        ("X left Z\nX right", "c"),
        ("# note\n* right Z B", "b2"),
        ("X left C\nX conjunctions B", "a2"),
    ],
)
def test_a_users_rules_search_as_they_say(rules, expected, write):
    assert head_words("(X (A a1) (B b1) (A a2) (B b2) (C c))", HeadRules(write(rules))) == expected


@pytest.mark.parametrize(("rules", "cause"), [("\nX lefft A", ":2: .*mean 'left'"), ("X", ":1: "), ("#", "no head")])
def test_a_bad_rule_is_named_by_its_line(rules, cause, write):
    with pytest.raises(lveg.InputError, match=cause):
        HeadRules(write(rules))


def test_the_json_has_each_constituents_head(command, write):
    def heads(*flags):
        _, out, said = command("parse", demo_run(), "--format=json", "--kbest=2", *flags, stdin="The dog ran .")
        record = json.loads(out)
        assert record["kbest"][0]["constituents"] == record["constituents"]
        return [(own["label"], own["head"]) for own in record["constituents"]], said

    assert heads("--heads") == ([("S", 2), ("NP", 1), ("VP", 2)], "")
    found, said = heads("--head-rules", write("S left NP"))
    assert found == [("S", 0), ("NP", 0), ("VP", 2)] and "have no head rules" in said
    assert "need --format json" in command("parse", demo_run(), "--heads")[2]


@pytest.mark.parametrize("encoding", ["utf-8", "latin-1"])
def test_the_rules_may_be_in_the_inputs_encoding_or_not(encoding, command, write):
    rules = write("S left É\nS right .".encode(encoding))
    flags = ["--format=json", "--encoding=latin-1", "--head-rules", rules]
    assert json.loads(command("parse", demo_run(), *flags, stdin="The dog ran .")[1])["constituents"][0]["head"] == 3
