import shutil
import subprocess

import pytest

from lveg import Tree
from lveg.draw.latex import to_latex


def test_the_brackets_nest_as_the_tree_does():
    found = "".join(to_latex(Tree.from_string("(TOP (NP (DT a) (NN b)) (VB c))")).partition("\n")[2].split())
    assert found == r"[{TOP}[{NP}[{DT}[{a}]][{NN}[{b}]]][{VB}[{c}]]]\end{forest}"


def test_special_characters_are_escaped():
    found = to_latex(Tree("PRP$", ["\\input{a_b}%,]~"]))
    assert r"[{PRP\$} [{\textbackslash{}input\{a\_b\}\%,]\textasciitilde{}}]]" in found


def test_no_two_characters_become_one():
    assert r"[{-\/-\/-!\/`\/`'\/',\/,\texttt{\char34}}]" in to_latex(Tree("X", ["---!``'',,\""]))


@pytest.mark.skipif(not (shutil.which("pdflatex") and shutil.which("pdftotext")), reason="no TeX, or no pdftotext")
def test_tex_prints_awkward_words_as_they_are(tmp_path):
    if subprocess.run(["kpsewhich", "forest.sty", "lmodern.sty"], capture_output=True).returncode:
        pytest.skip("TeX lacks forest or lmodern")
    words = ["\\input{x}", "a_b", "50%", "#1", "$x$", "a&b", "a~^b", "]", "a,b=c", "---", "<<|>>", ",,", '"a', "þó"]
    pictures = "\n\n".join(to_latex(Tree("X", [word])) for word in words)
    preamble = r"\documentclass{article}\usepackage[T1]{fontenc}\usepackage{lmodern,forest}\pagestyle{empty}"
    (tmp_path / "a.tex").write_text(f"{preamble}\\begin{{document}}{pictures}\\end{{document}}", "utf-8")
    subprocess.run(["pdflatex", "-halt-on-error", "a.tex"], cwd=tmp_path, capture_output=True, check=True)
    text = subprocess.check_output(["pdftotext", "-raw", "a.pdf", "-"], cwd=tmp_path, encoding="utf-8")
    assert "".join(text.split()) == "".join(f"X{word}" for word in words)
