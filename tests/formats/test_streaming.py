import os
from concurrent.futures import ThreadPoolExecutor

import pytest

from lveg import InputError
from lveg.formats.streaming import read_sentence_batches

ROW = "1\tHi\t_\t_\t_\t_\t_\t_\t_\t_\n"


@pytest.fixture
def read(write):
    return lambda text, form: [one for batch in read_sentence_batches(write(text), form) for one in batch]


def test_each_line_is_a_sentence_with_its_tokens_as_typed(read):
    found = read("cafe\u0301  10\xa0000\ta\u2028b \n\n( f(x) :-) 😀", "tokens")
    assert [one.words for one in found] == [["cafe\u0301", "10\xa0000", "a\u2028b"], [], ["(", "f(x)", ":-)", "😀"]]
    assert [(one.line, one.tags) for one in found] == [(1, None), (2, None), (3, None)]


def test_tagged_tokens_split_at_the_last_slash(read):
    [one] = read("and/or/CC //SYM", "tagged")
    assert (one.words, one.tags) == (["and/or", "/"], ["CC", "SYM"])


def test_a_failed_tree_keeps_its_place_and_trees_give_no_tags(read):
    found = read("(S (N a)\n  (-NONE- *))\n\n(())\n(S (N b))\n", "trees")
    assert [(one.words, one.line, one.tags) for one in found] == [(["a"], 1, None), ([], 4, None), (["b"], 5, None)]


@pytest.mark.parametrize(
    ("text", "form", "right"),
    [
        ("(ROOT (NP (NN a)))\n", "tokens", "trees"),
        ("\n( (S\n  (NN a)))\n", "text", "trees"),
        ("( (S (NP-SBJ (NN a)\n  (NN b))))\n", "tagged", "trees"),
        ("(ROOT\n  (NP (NN a)))\n", "conllu", "trees"),
        (ROW, "tokens", "conllu"),
        ("# sent_id = 1\n" + ROW, "tokens", "conllu"),
        ("# sent_id = 1\n" + ROW, "trees", "conllu"),
    ],
)
def test_the_wrong_form_names_the_right_one(read, text, form, right):
    with pytest.raises(InputError, match=f"--input {right}"):
        read(text, form)


@pytest.mark.parametrize("line", ["( ( a ) )", "(see below)", "(A) first", "# 1 in sales", "1 2 3 4 5 6 7 8 9 10"])
def test_a_sentence_that_only_resembles_another_form_is_read(read, line):
    assert [one.words for one in read(line, "tokens")] == [line.split()]


def test_sentences_before_a_bad_line_come_before_its_error(write):
    batches = read_sentence_batches(write("a/X\nb/X\nc\nd/X\n"), "tagged")
    assert [one.words for one in next(batches)] == [["a"], ["b"]]
    with pytest.raises(InputError, match=":3:"):
        next(batches)


@pytest.mark.parametrize(
    ("form", "sent"),
    [
        ("tokens", "Hi\n"),
        ("tokens", "Hi\r"),
        ("tokens", "Hi\nhalf a li"),
        ("tagged", "Hi/UH\n"),
        ("text", "Hi\n"),
        ("trees", "(S (UH Hi))\n(S\n"),
        ("conllu", ROW + "\n"),
    ],
)
def test_a_writer_that_waits_gets_its_sentence(form, sent):
    out, into = os.pipe()
    os.write(into, sent.encode())
    batches = read_sentence_batches(f"/dev/fd/{out}", form)
    with ThreadPoolExecutor(1) as pool:
        try:
            assert [one.words for one in pool.submit(next, batches).result(60)] == [["Hi"]]
        finally:
            os.close(into)
    os.close(out)
