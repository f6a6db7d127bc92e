import json

import pytest

from lveg import Tree
from tests.support.annotated import annotated_run, annotated_treebank
from tests.support.demo import demo_run

SOURCE = """\
( (X (CODE <P_1>) (X (X the-the) (X dog$-dog) (X *pro*)) (X slept-sleep) (COMMENT {x}) (X .-.)) (ID A,.1))
( (CODE <heading>))
"""


@pytest.fixture
def parse(command):
    def parse(stdin, *flags, run=None):
        status, out, messages = command("parse", run or annotated_run("historical"), *flags, stdin=stdin)
        assert status == 0, messages
        return out, messages

    return parse


def test_without_the_flag_the_trees_are_plain(parse):
    assert parse("and slept .")[0] == "( (IP (CONJ and) (VBD slept) (. .)))\n"
    assert parse("and slept .", "--full")[0] == "( (IP-MAT (CONJ and) (NP-SBJ *con*) (VBD slept) (. .)))\n"


def test_identifiers_comments_and_lemmas_come_back_in_their_places_but_the_syntax_is_new(parse):
    assert parse(SOURCE, "--input=trees", "--full")[0].splitlines() == [
        "( (IP-MAT (CODE <P_1>) (NP-SBJ (D the-the) (N dog$-dog)) (VBD slept-sleep) (COMMENT {x}) (. .-.)) (ID A,.1))",
        "( (CODE <heading>))",
    ]


def test_a_model_with_no_annotator_says_so_and_still_gives_identifiers_back(parse):
    out, messages = parse("( (S (X We) (X ran) (X .)) (ID 7))", "--input=trees", "--full", run=demo_run())
    assert out == "( (S (NP (PRP We)) (VP (VBD ran)) (. .)) (ID 7))\n" and "the model has no annotator" in messages


def test_a_treebank_that_lacks_nothing_comes_back_as_it_was_if_its_trees_are_kept(parse):
    treebank = annotated_treebank("historical", 30, seed=5)
    assert parse(treebank, "--input=trees", "--full", "--keep-trees")[0] == treebank


def test_kept_trees_need_not_be_ones_that_the_grammar_can_build(parse):
    out, messages = parse("(ODD (NP (PRO we)) (ZZ (VBD slept)))", "--input=trees", "--full", "--keep-trees")
    assert Tree.from_string(out) == Tree.from_string("(ODD (NP (PRO we)) (ZZ (VBD slept)))")
    assert "fallback" not in messages


def test_json_has_function_tags_empty_elements_and_what_the_input_had(parse):
    given = "( (X (X we-we) (X tried-try) (X to-to) (X sleep-sleep) (X .-.)) (ID B))"
    record = json.loads(parse(given, "--input=trees", "--full", "--format=json", "--heads", "--kbest=2")[0])
    assert (record["id"], record["lemmas"][1], record["tags"][0]) == ("B", "try", "PRO-N")
    subject = record["constituents"][1]
    assert (subject["label"], subject["function_tags"], subject["index"], subject["head"]) == ("NP", ["SBJ"], 1, 0)
    antecedent = {"label": "NP-SBJ", "start": 0, "end": 1}
    assert record["empty_elements"] == [
        {"label": "NP-SBJ", "kind": "*", "position": 2, "index": 1, "antecedent": antecedent}
    ]
    assert record["kbest"][0]["tree"] == record["tree"]


def test_nltks_corpus_reader_takes_indented_trees(parse, tmp_path, monkeypatch):
    nltk = pytest.importorskip("nltk")
    treebank = annotated_treebank("historical", 10, seed=5)
    out, _ = parse(treebank, "--input=trees", "--full", "--keep-trees", "--indent")
    assert out.count("\n\n") == 10 and out.count("\n") > 40
    (tmp_path / "out.psd").write_text(out)
    monkeypatch.setattr(nltk.data, "path", [str(tmp_path)])
    trees = nltk.corpus.reader.BracketParseCorpusReader(str(tmp_path), "out.psd").parsed_sents()
    assert list(trees) == list(map(nltk.Tree.fromstring, treebank.splitlines()))


@pytest.mark.parametrize(
    "given",
    [
        "(S We (? saw (NP the boat)) .)",
        "(? (NP We) saw (? (? the) (NN boat)) .)",
        "( (NP We) saw the boat .)",
        "(ROOT We saw (? the boat) .)",
    ],
)
def test_partly_bracketed_input_is_completed(given, parse):
    out, messages = parse(given, "--input=trees", "--require-brackets", run=demo_run())
    assert out == "(ROOT (S (NP (PRP We)) (VP (VBD saw) (NP (DT the) (NN boat))) (. .)))\n" and not messages


def test_a_required_bracket_overrules_the_parser(parse):
    words = "We saw the man with a boat ."
    free = Tree.from_string(parse(words, run=demo_run())[0])
    out, messages = parse(
        "(S We saw (NP the man with a boat) .)", "--input=trees", "--require-brackets", run=demo_run()
    )
    assert ("NP", 2, 7) in set(Tree.from_string(out).spans()) - set(free.spans()) and not messages


@pytest.mark.parametrize(
    ("given", "cause", "kept"),
    [
        (
            "(S We (XP saw (NP the boat)) .)",
            "does not have the given label 'XP'",
            "(XP (VBD saw) (NP (DT the) (NN boat)))",
        ),
        ("(S We saw (NP the (ZZ boat)) .)", "does not have the given label 'ZZ'", "(NP (DT the) (ZZ boat))"),
        ("(S We saw the (PP (NN boat) (. .)))", "cannot build the given brackets", "(PP (NP (NN boat)) (. .))"),
        ("(S (VP (VBD 0=saw) (NP (NN 2=boat))) (NP (PRP 1=We)))", "brackets cross", "(NP (PRP We))"),
    ],
)
def test_brackets_that_cross_or_cannot_be_built_get_a_named_fallback_that_keeps_them(given, cause, kept, parse):
    out, messages = parse(given, "--input=trees", "--require-brackets", run=demo_run())
    assert kept in out and "<stdin>:1: fallback tree: the " in messages and cause in messages


def test_required_brackets_keep_their_own_function_tags_and_empty_elements(parse):
    out, _ = parse("(IP-QUE (NP-SBJ *pro*) (VBD saw) (NP the dog) .)", "--input=trees", "--require-brackets", "--full")
    assert out == "(IP-QUE (NP-SBJ *pro*) (VBD saw) (NP-OB1 (D the) (N dog)) (. .))\n"


@pytest.mark.parametrize(
    "flags",
    [
        "--require-brackets",
        "--input=trees --keep-trees",
        "--indent --kbest=2",
        "--input=trees --keep-brackets --require-brackets",
    ],
)
def test_flags_that_do_not_go_together_are_refused(flags, command):
    status, out, messages = command("parse", demo_run(), *flags.split(), stdin="(S (N a))")
    assert (status, out) == (2, "") and flags.split()[-1].partition("=")[0] in messages


def test_a_drawing_shows_empty_elements_and_indices_but_no_identifier(command):
    tree = "( (S (NP-SBJ-1 (N we-we)) (V were-be) (V seen-see) (NP *-1)) (ID A))"
    shown, cleaned = (set(command("draw", *flags, stdin=tree)[1].split()) for flags in ([], ["--clean"]))
    assert {"NP-SBJ-1", "*-1", "we"} <= shown and not {"ID", "we-we"} & shown
    assert "NP-SBJ" in cleaned and not {"NP-SBJ-1", "*-1"} & cleaned
