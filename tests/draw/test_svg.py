from xml.etree import ElementTree

from lveg import Tree
from lveg.draw.svg import to_svg


def texts(svg):
    return ElementTree.fromstring(svg).findall("{*}text")


def test_any_word_stays_text_in_a_well_formed_picture():
    tree = Tree("S", [Tree("<b>", ["</text>&amp;"]), Tree("N", ["a\x01\ufffe"])])
    assert [one.text for one in texts(tree._repr_svg_())] == ["S", "<b>", "</text>&amp;", "N", "a\ufffd\ufffd"]


def test_several_trees_stack_inside_one_picture():
    svg = to_svg([Tree("N", ["a"]), Tree("V", ["b"])])
    heights = [float(one.get("y")) for one in texts(svg)]
    assert heights == sorted(set(heights))
    assert heights[-1] < float(ElementTree.fromstring(svg).get("height"))


def test_words_of_wide_letters_do_not_overlap():
    """In DejaVu Sans, the widest of the usual fonts, W is 0.989 of the font's size."""
    picture = Tree("S", [Tree("X", ["W" * 8])] * 2)._repr_svg_()
    first, second = (float(text.get("x")) for text in ElementTree.fromstring(picture) if text.text == "W" * 8)
    assert second - first > 8 * 0.989 * 14
