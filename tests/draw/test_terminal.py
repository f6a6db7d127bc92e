from lveg import Tree
from lveg.draw.terminal import to_text


def test_a_tree_is_drawn_with_each_word_under_its_tag():
    rows = to_text(Tree.from_string("(S (NP (NN time)) (VP (VBZ flies)))")).splitlines()
    assert [row.split() for row in rows[::2]] == [["ROOT"], ["S"], ["NP", "VP"], ["NN", "VBZ"], ["time", "flies"]]
    assert [i for i, mark in enumerate(rows[3]) if mark in "┌┐"] == [rows[8].index("m"), rows[8].index("ies")]
    assert rows[3].index("┴") == rows[2].index("S")


def test_wide_characters_take_two_columns_and_accents_none():
    def drawn(first, second):
        return to_text(Tree("S", [Tree("N", [first]), Tree("N", [second]), Tree("N", ["z"])]))

    assert drawn("中文", "e\u0301").replace("中文", "abcd").replace("e\u0301", "e") == drawn("abcd", "e")


def test_a_line_to_an_only_child_is_straight():
    assert to_text(Tree("PRP$", ["Our"])).split() == ["PRP$", "│", "Our"]


def test_control_characters_do_not_reach_the_terminal():
    assert "\x1b" not in to_text(Tree("S", [Tree("N", ["\x1b[2J"])]))
