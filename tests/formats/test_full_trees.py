"""Reading a treebank in full and writing it again changes nothing but its whitespace."""

import gzip
import pickle
import re
from random import Random

import pytest

import lveg
from lveg import Tree
from lveg.corpus.carrying import carry_over, rooted_like
from lveg.corpus.labels import bare_label
from lveg.corpus.outline import Outline
from lveg.corpus.tree import EMPTY, WORD
from lveg.formats.format import ReadOptions
from lveg.formats.reading import read_entries
from tests.support.annotated import some_treebank


def tokens_of(text):
    return re.findall(r"[()]|[^\s()]+", text, re.ASCII)


def check_round_trip(path, text):
    trees = list(lveg.read_trees(path, full=True))
    assert tokens_of(" ".join(map(str, trees))) == tokens_of(" ".join(map(Tree.indented, trees))) == tokens_of(text)
    return trees


@pytest.mark.parametrize("seed", range(25))
def test_any_treebank_is_written_as_it_was_read(seed, write):
    text = some_treebank(Random(seed))
    trees = check_round_trip(write(text), text)
    assert list(lveg.read_trees(write("\n\n".join(map(Tree.indented, trees)), "again"), full=True)) == trees
    assert pickle.loads(pickle.dumps(trees)) == trees


@pytest.mark.parametrize("seed", range(25))
def test_a_cleaned_tree_that_is_given_all_of_its_source_is_that_source(seed, write):
    for tree, _, _, source in read_entries(write(some_treebank(Random(seed))), ReadOptions(with_full_trees=True)):
        assert source.words() == (tree.words() if tree else [])
        if tree:
            outline = Outline.of(tree)
            carry_over(source, outline, bare_label, with_annotation=True)
            assert rooted_like(source, outline.tree()) == source and outline.line() == str(outline.tree())


@pytest.mark.parametrize("seed", range(25))
def test_any_other_tree_of_the_same_words_gets_every_mark_and_lemma_in_order(seed, write):
    def leaves(tree):
        return [str(node) for node in tree.subtrees() if node.is_tag and getattr(node, "kind", WORD) != EMPTY]

    for source in lveg.read_trees(write(some_treebank(Random(seed))), full=True):
        if source.words():
            first, *others = map(Tree, source.tags(), zip(source.words()))
            outline = Outline.of(Tree("", [Tree("S", [first, Tree("VP", others)] if others else [first])]))
            carry_over(source, outline, bare_label, with_annotation=False)
            assert leaves(outline.tree()) == leaves(source) and not lveg.empty_elements(outline.tree())


@pytest.mark.slow
@pytest.mark.parametrize("file", ["craft/dev.ptb", "gum/dev.ptb", "icepahc/dev.psd.gz", "icon/dev.ptb", "sst/dev.txt"])
def test_a_published_treebank_is_written_as_it_was_read(shared, file):
    content = (shared / "data" / file).read_bytes()
    check_round_trip(shared / "data" / file, (gzip.decompress(content) if file.endswith("gz") else content).decode())


@pytest.mark.parametrize(
    ("text", "lemmas"),
    [
        ("( (S (N cats-cat) (V slept-sleep) (. .-.)) (ID a))", ["cat", "sleep", "."]),
        ("( (S (da Las el) (nc aves ave) (sn.e *0*)))", ["el", "ave"]),
        ("( (META (ID-LOCAL a) (COMMENT )) (S0 (no kettir (lemma köttur)) (grm .)))", ["köttur", None]),
    ],
)
def test_a_lemma_is_kept_in_any_style_and_is_no_part_of_its_word(text, lemmas):
    tree = Tree.from_string(text, full=True)
    assert (str(tree), [node.lemma for node in tree.subtrees() if node.is_word]) == (text, lemmas)
    assert not set(tree.words()) & set(lemmas) - {"."} and eval(repr(tree)) == tree


def test_a_full_tree_counts_only_its_words():
    tree = Tree.from_string("( (S (NP-SBJ *pro*) (VP (V go) (CODE x) (P *))) (ID 1))", full=True)
    assert (tree.words(), tree.tags()) == (["go"], ["V"])
    assert tree.spans() == [("", 0, 1), ("S", 0, 1), ("VP", 0, 1)]
    with pytest.raises(lveg.InputError, match="no empty elements"):
        lveg.HeadRules().heads(tree)


def test_a_treebank_with_edge_labels_gives_those_as_function_tags(write):
    export = "#BOS 1\nRex\tNE\t--\tNK\t500\nlief\tVV\t--\tHD\t501\n#500\tNP\t--\tSB\t501\n#501\tS\t--\t--\t0\n#EOS 1\n"
    assert list(map(str, lveg.read_trees(write(export), full=True))) == ["(VROOT (S (NP-SB (NE Rex)) (VV lief)))"]


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("(S (NP-1 (N we)) (V try) (S (NP-2 (-NONE- *-1)) (V go) (NP (-NONE- *-2))))", [("NP", 0, 1), ("NP", 2, 2)]),
        ("(S (S (NP-1 (-NONE- *PRO*)) (V go)) (NP-SBJ-1 (N we)) (NP-1 (-NONE- *)))", [("NP-SBJ", 1, 2)] * 2),
        ("(CP (WNP-1 0) (C 0) (IP=1 (NP *T*-1) (V went)))", [None, None, ("WNP", 0, 0)]),
        ("(S (NP (-NONE- *T*-7)) (V went))", [None]),
    ],
)
def test_an_antecedent_is_found_wherever_a_treebank_writes_its_indices(text, wanted):
    assert [element.antecedent for element in lveg.empty_elements(Tree.from_string(text, full=True))] == wanted
