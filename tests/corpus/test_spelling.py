import pytest

from lveg.corpus.spelling import spellings


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("(", "-LRB-"),
        ("]", "-RSB-"),
        ("{", "-LCB-"),
        ("f(x)", "f-LRB-x-RRB-"),
        ("“", "``"),
        ("”", '"'),
        ("n’t", "n't"),
        ("—", "--"),
        ("–", "-"),
        ("…", "..."),
        ("1/2", "1\\/2"),
        ("10 000", "10\xa0000"),
    ],
)
def test_two_spellings_lead_to_each_other(one, other):
    assert other in spellings(one)
    assert one in spellings(other)
    assert one not in spellings(one)


def test_the_composed_form_comes_first():
    assert spellings("l’e\u0301te\u0301")[0] == "l’été"


def test_a_closing_quote_is_first_tried_as_a_closing_quote():
    assert (spellings("”")[0], spellings("“")[0]) == ("''", "``")


def test_a_plain_word_has_no_other_spelling():
    assert spellings("Time2") == spellings("été") == []
