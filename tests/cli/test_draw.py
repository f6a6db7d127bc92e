import pytest


@pytest.mark.parametrize("form", ["text", "svg", "latex"])
def test_parses_with_confidences_are_drawn_with_their_function_tags(command, form):
    status, out, _ = command("draw", "--format", form, stdin="-1.5\t(S (NP-SBJ (N one)))\n\n-inf\t(S (N two))\n")
    assert status == 0
    assert all(text in out for text in ("NP-SBJ", "one", "two"))


@pytest.mark.parametrize("form", ["text", "svg", "latex"])
def test_a_tree_a_thousand_deep_is_drawn(command, form):
    status, out, _ = command("draw", "--format", form, stdin="(S (N w7) " * 1000 + ")" * 1000)
    assert (status, out.count("w7")) == (0, 1000)


def test_sentences_are_not_drawn(command):
    assert command("draw", stdin="Time flies .\n") == (
        2,
        "",
        "lveg: <stdin>:1: this is text with no bracketed trees in it\n",
    )
