from hypothesis import given, settings
from hypothesis import strategies as st

from lveg import Tree
from lveg.grammar.binarize import binarize, unbinarize

labels = st.sampled_from(["NP", "VP", "@NP", "NP+VP", "NP^S", "ROOT", "ADVP|PRT"])
leaves = st.builds(lambda tag, word: Tree(tag, [word]), labels, st.sampled_from(["a", "(", "@"]))
phrases = st.recursive(
    leaves, lambda below: st.builds(Tree, labels, st.lists(below, min_size=1, max_size=5)), max_leaves=20
)


@settings(derandomize=True, deadline=None, max_examples=200)
@given(st.lists(phrases, min_size=1, max_size=4), st.sampled_from(["", "ROOT"]))
def test_binarization_is_undone_exactly(children, root):
    tree = Tree(root, children)
    steps = binarize(tree)
    assert unbinarize([step.production for step in steps], tree.words(), root) == tree
    unary = [(start, end) for rule, start, end in steps if len(rule.children) == 1]
    assert len(unary) == len(set(unary))
    assert sum(len(step.production.children) == 2 for step in steps) == len(tree.words()) - 1


def test_a_phrase_branches_to_the_right_and_a_chain_is_one_rule():
    steps = binarize(Tree.from_string("(ROOT (S (NP (DT a) (JJ b) (NN c))))"))
    assert [(rule.name, start, end) for rule, start, end in steps if rule.children] == [
        ("@NP → JJ NN", 1, 3),
        ("NP → DT @NP", 0, 3),
        ("ROOT → S → NP", 0, 3),
    ]


def test_a_tree_a_thousand_deep_needs_no_recursion():
    tree = Tree("N", ["x"])
    for depth in range(1000):
        tree = Tree("AB"[depth % 2], [Tree("N", ["x"]), tree] if depth % 3 else [tree])
    tree = Tree("ROOT", [tree])
    assert unbinarize([step.production for step in binarize(tree)], tree.words(), "ROOT") == tree
