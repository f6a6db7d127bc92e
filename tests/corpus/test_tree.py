import copy
import pickle

import nltk
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lveg import InputError, Tree

WORDS = st.text("aZé9.,$#@+^|-=/\\<>'\"中", min_size=1, max_size=4)
LEAVES = st.builds(lambda tag, word: Tree(tag, [word]), st.sampled_from(["NN", "PRP$", "-LRB-", ",", "#"]), WORDS)


def phrases(below):
    label = st.sampled_from(["NP", "ADVP|PRT", "@VP", "S+VP", "NP^S", "名詞句"])
    built = st.builds(Tree, label, st.lists(below, min_size=1, max_size=3))
    return built.filter(lambda tree: [child.label for child in tree.children] != [tree.label])


TREES = st.builds(Tree, st.sampled_from(["", "ROOT", "TOP"]), st.lists(st.recursive(LEAVES, phrases), min_size=1))


@given(TREES)
def test_a_written_tree_reads_back_the_same(tree):
    assert Tree.from_string(str(tree)) == tree
    assert hash(Tree.from_string(str(tree))) == hash(tree)


@given(TREES)
def test_nltk_finds_the_same_words_tags_and_spans(tree):
    theirs = nltk.Tree.fromstring(str(tree).replace("\\", "_"))
    assert theirs.pos() == [(word.replace("\\", "_"), tag) for word, tag in zip(tree.words(), tree.tags(), strict=True)]
    for i, position in enumerate(theirs.treepositions("leaves")):
        theirs[position] = i
    spans = [(one.label(), one.leaves()[0], one.leaves()[-1] + 1) for one in theirs.subtrees() if one.height() > 2]
    assert tree.spans() == spans


def test_brackets_and_spaces_in_tokens_are_written_safely():
    tree = Tree("", [Tree("$(", ["("]), Tree("X", [":-)"]), Tree("X", ["f(x)"]), Tree("CD", ["10 000"])])
    assert str(tree) == "( ($-LRB- -LRB-) (X :--RRB-) (X f-LRB-x-RRB-) (CD 10\u00a0000))"
    assert str(Tree.from_string(str(tree))) == str(tree)


def test_trees_with_the_same_labels_in_another_shape_differ():
    assert Tree.from_string("(A (B (C x) (D y)))") != Tree.from_string("(A (B (C x)) (D y))")
    assert Tree("C", ["x"]) != "(C x)"


def test_a_tree_five_thousand_deep_does_everything():
    text = "(ROOT " + "(S (N a) " * 5000 + "(N z)" + ")" * 5001
    tree = Tree.from_string(text)
    assert str(tree) == text
    assert pickle.loads(pickle.dumps(tree)) == copy.deepcopy(tree) == tree
    assert (len(tree.words()), tree.spans()[-1]) == (5001, ("S", 4999, 5001))


@pytest.mark.parametrize("text", ["", "dog", "(())", "(N a) (N b)", "(S (N a)"])
def test_a_string_that_is_not_one_tree_is_refused(text):
    with pytest.raises(InputError):
        Tree.from_string(text)


@pytest.mark.parametrize("index", [0, -1, slice(1, None), (0, 1), (0, 0, 0, 0), (), [0, 1]])
def test_a_tree_is_indexed_as_nltks_is(index):
    nltk = pytest.importorskip("nltk")
    text = "(ROOT (S (NP (DT The) (NN dog)) (VP (VBD ran))) (. .))"
    ours, theirs = Tree.from_string(text)[index], nltk.Tree.fromstring(text)[index]
    assert len(ours) == len(theirs) and list(map(str, ours)) == list(map(str, theirs))


def test_a_tree_with_no_children_is_true():
    assert Tree("X", []) and len(Tree("X", [])) == 0
