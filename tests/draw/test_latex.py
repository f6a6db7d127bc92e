from lveg import Tree
from lveg.draw.latex import to_latex


def test_the_brackets_nest_as_the_tree_does():
    found = "".join(to_latex(Tree.from_string("(TOP (NP (DT a) (NN b)) (VB c))")).split())
    assert found == r"\begin{forest}[{TOP}[{NP}[{DT}[{a}]][{NN}[{b}]]][{VB}[{c}]]]\end{forest}"


def test_special_characters_are_escaped():
    found = to_latex(Tree("PRP$", ["\\input{a_b}%,]~"]))
    assert r"[{PRP\$} [{\textbackslash{}input\{a\_b\}\%,]\textasciitilde{}}]]" in found
