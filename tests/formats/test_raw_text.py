import pytest

from lveg.formats.streaming import read_sentence_batches


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("Mr. O'Neil can't pay $3.50 (or 10%).", ["Mr. O'Neil ca n't pay $ 3.50 ( or 10 % ) ."]),
        ("“It’s McCoy’s,” she said. We cannot go—yet!", ["“ It ’s McCoy ’s , ” she said .", "We can not go — yet !"]),
        ("See http://a.test/x_y-z or jo-ann@b.test.", ["See http://a.test/x_y-z or jo-ann@b.test ."]),
        ("The dogs' well-known foo_bar", ["The dogs ' well - known foo_bar"]),
        ("A line about Dr.\nSmith runs\non. Then it ends.", ["A line about Dr. Smith runs on .", "Then it ends ."]),
        ("A heading\n\nIts text.", ["A heading", "Its text ."]),
        ("Un cafe\u0301 noir.", ["Un cafe\u0301 noir ."]),
    ],
)
def test_raw_english_becomes_sentences_of_penn_tokens(write, text, wanted):
    assert [" ".join(one.words) for batch in read_sentence_batches(write(text), "text") for one in batch] == wanted
