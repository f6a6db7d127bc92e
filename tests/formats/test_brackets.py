import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lveg import InputError, Tree, read_trees
from lveg.formats.kbest_lists import read_kbest
from lveg.formats.reading import read_entries
from lveg.limits import MAX_DEPTH

S = "(S (NP (NN time)) (VP (VBZ flies)))"
TREE = f"(ROOT {S})"
INDENTED = "(ROOT\n  (S\n    (NP (NN time))\n    (VP (VBZ flies))))"


@pytest.fixture
def read(write):
    return lambda text, **options: [str(tree) for tree in read_trees(write(text), **options)]


@pytest.mark.parametrize(
    "text",
    [
        f"{TREE}\n{TREE}\n",
        f"{TREE}{TREE}",
        f"{INDENTED}\n{INDENTED}",
        f"\n\n{INDENTED}\n\n\n{INDENTED}\n",
        f"{TREE} {TREE}".replace("(", "( ").replace(")", " )").replace(" ", "\t "),
        f"{TREE} {TREE}".replace("(", "(\n").replace(" ", "\n"),
        f"-12.5\t{TREE}\n-inf\t{TREE}\n",
        f"*x*x*x*x*\n*x* Copyright (C) 1990 *x*\n{TREE}\n# a comment (really :)\n{TREE} # another :(\n",
        f"<DOC>\n<S ID=3>\n{TREE}\n</S>\n<S ID=4>{TREE}</S>\n<DATE>1998 (May)</DATE>\n",
    ],
    ids=["lines", "one line", "indented", "blank lines", "spaced", "broken", "scores", "comments", "sgml"],
)
def test_layout_does_not_change_the_trees(read, caplog, text):
    assert read(text) == [TREE, TREE]
    assert not caplog.records


def test_other_text_between_trees_is_skipped_with_a_warning(read, caplog):
    assert read(f"{TREE}\nSentence two\n{TREE}") == [TREE, TREE]
    assert "input.txt:2: skipped 1 lines" in caplog.text


@pytest.mark.parametrize(
    ("text", "root"),
    [(f"( {S} )", ""), (f"({S})", ""), (S, ""), (f"(TOP {S})", "TOP"), (f"( (VROOT {S}))", "VROOT"), (TREE, "ROOT")],
)
def test_every_spelling_of_the_root_gives_one_wrapper(read, text, root):
    assert read(text) == [f"({root} {S})"]


def test_a_root_keeps_all_its_children(read):
    text = "( (NP (NN Note)) (: :) (S (VP (VB wait))))"
    assert read(f"{text}\n(NN alone)") == [text, "( (NN alone))"]


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("(S (NP-SBJ-1 (NN a)) (VP=2 (VB b) (NP (-NONE- *T*-1))))", "(S (NP (NN a)) (VP (VB b)))"),
        ("(NP (NP (NN a)) (SBAR (-NONE- 0) (S (-NONE- *T*-1))))", "(NP (NN a))"),
        ("(NP (NN##num=sg## a) (###lem=x## #))", "(NP (NN a) (# #))"),
        ("(IP-MAT (CODE <P_2>) (NP-SBJ *pro*) (C 0) (WNP-1 0) (NP *T*-1) (VB b)) (ID X,1.2)", "(IP (VB b))"),
        ("(IP (VB *) (P 0) (NUM 0) (COMMENT {note})) (ID X,1.2)", "(IP (NUM 0))"),
    ],
)
def test_traces_marks_and_identifiers_are_removed(read, text, wanted):
    assert read(f"( {text})") == [f"( {wanted})"]


def test_labels_and_words_that_only_look_like_marks_stay(read):
    labels = "(-LRB- -LRB-) (PRP$ my) (ADVP|PRT (RB up)) (@NP (S+VP (NP^S (NN a)))) ($-LRB- -) (NP (NP Paris))"
    text = f"( (S {labels} (SYM *) (CD 0) (RB *really*) (ID badge) (CD 10\xa0000)))"
    assert read(text) == [text]


def test_a_setting_keeps_function_tags_but_not_indices(read):
    text = "( (S-TPC=2 (NP-SBJ-1 (NN a)) (NP-1 (-NONE- *))))"
    assert read(text, function_tags=True) == ["( (S-TPC (NP-SBJ (NN a))))"]


def test_trees_with_no_words_are_counted_once_or_keep_their_places(write, caplog):
    path = write(f"{TREE}\n(())\n( (S (-NONE- *)))\n(ROOT)\n{INDENTED}\n")
    assert len(list(read_trees(path))) == 2
    assert caplog.messages == [f"{path}:2: skipped 3 trees with no words"]
    assert [(bool(tree), line) for tree, _, line, _ in read_entries(path)] == [(1, 1), (0, 2), (0, 3), (0, 4), (1, 5)]


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (TREE[:-1], "missing"),
        (INDENTED[:-1], "missing"),
        (TREE + ")", "extra"),
        (INDENTED.replace("time))", "time))))"), "extra"),
        (TREE[1:], "missing"),
        (INDENTED.replace("flies", ""), "no word"),
        (INDENTED.replace("(VBZ flies)", "(VBZ flies) fast"), "'fast'.* no tag"),
        (INDENTED.replace("(VBZ flies)", "fast (VBZ flies)"), "'fast'.* no tag"),
        ("(ROOT hello)", "'hello'.* no tag"),
    ],
    ids=range(9),
)
def test_a_broken_tree_is_reported_at_its_first_line(read, bad, cause):
    with pytest.raises(InputError, match=f"input.txt:3: .*{cause}"):
        read(f"{TREE}\n\n{bad}\n{TREE}\n")


def test_an_unclosed_tree_with_no_wrapper_is_reported_at_its_first_line(read):
    with pytest.raises(InputError, match=r":2: .*never closed"):
        read(f"{S}\n{S[:-1]}\n{S}\n{S}\n")


@pytest.mark.parametrize(("text", "cause"), [("", "empty"), ("\n \n", "empty"), ("Time flies .\n", "no bracketed")])
def test_a_file_with_no_trees_says_why(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


def test_nesting_works_up_to_the_limit_and_is_refused_past_it(read):
    def nested(depth):
        return "(ROOT " + "(S (N a) " * (depth - 1) + "(N z)" + ")" * depth

    assert read(nested(MAX_DEPTH)) == [nested(MAX_DEPTH)]
    with pytest.raises(InputError, match="limit"):
        read(nested(MAX_DEPTH + 1))


@settings(max_examples=400)
@given(st.lists(st.sampled_from([*"(())) \n\t#*0-", "(S ", "(ROOT", "(N a)", "(ID a)", "(-NONE- *)", "<S>", "a"])))
def test_any_text_gives_a_tree_that_reads_back_or_an_input_error(pieces):
    tree = None
    with contextlib.suppress(InputError):
        tree = Tree.from_string("".join(pieces))
    assert tree is None or Tree.from_string(str(tree)).words() == tree.words() != []


def test_kbest_lists_answer_their_input_lines_one_for_one(write):
    path = write(f"-1.5\t{TREE}\n-2.5\t{TREE}\n\n\n(())\n\n{TREE}")
    assert [len(trees) for trees in read_kbest(path)] == [2, 0, 0, 1]


def test_the_berkeley_parsers_lists_match_its_input(shared):
    lines = (shared / "peers/kbest-input.txt").read_text(encoding="utf-8").splitlines()
    lists = read_kbest(shared / "peers/berkeley-kbest.ptb")
    assert [{" ".join(tree.words()) for tree in trees} for trees in lists] == [{line} for line in lines]


@pytest.mark.parametrize(("corpus", "count", "longest"), [("gum", 1575, 90), ("craft", 2780, 257)])
def test_real_treebanks_have_their_published_sizes(shared, corpus, count, longest):
    lengths = [len(tree.words()) for tree in read_trees(shared / "data" / corpus / "dev.ptb")]
    assert (len(lengths), max(lengths)) == (count, longest)
