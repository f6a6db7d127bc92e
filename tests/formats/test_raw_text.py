import pytest

from lveg.formats.streaming import read_sentence_batches, sentences_in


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
        (
            "Cafe\u0301-bar\nIt\xa0opens\xa0at\xa0eight\xa0in\xa0summer.",
            ["Cafe\u0301 - bar", "It opens at eight in summer ."],
        ),
        ("Bread\nMix the flour and the water well.", ["Bread", "Mix the flour and the water well ."]),
        ("We spoke with President\nLincoln about it.", ["We spoke with President Lincoln about it ."]),
        ("We flew to\nWashington on a Monday in the spring.", ["We flew to Washington on a Monday in the spring ."]),
        (
            "# Tools\nyou need:\n* a saw, which\n  is sharp\n2. Nails",
            ["# Tools", "you need :", "* a saw , which is sharp", "2. Nails"],
        ),
        ("It opens Feb. 2nd in the U.K. They wait.", ["It opens Feb. 2nd in the U.K.", "They wait ."]),
        ("The U.S. Senate met, e.g. The Hill says.", ["The U.S. Senate met , e.g. The Hill says ."]),
        ("we saw it. no luck! try C++ or C#", ["we saw it .", "no luck !", "try C++ or C#"]),
        ("It has approx. five spp. in it. then more.", ["It has approx. five spp. in it .", "then more ."]),
        ("Ex-pilots sent AU$12 by e-mail, re-sent.", ["Ex-pilots sent AU$ 12 by e-mail , re-sent ."]),
        ("She doesn´t know it`s late", ["She does n´t know it `s late"]),
        ("That was fun ;-) Come again :P", ["That was fun ;-)", "Come again :P"]),
        ("We won🎉🎉 They lost.", ["We won 🎉 🎉", "They lost ."]),
        ("I ❤️ Paris", ["I ❤️ Paris"]),
        ("a 👩🏽‍🚀 from 🇮🇸🇫🇴 pressed 1️⃣", ["a 👩🏽‍🚀 from 🇮🇸 🇫🇴 pressed 1️⃣"]),
        ("It ends (as follows:) at 10:30.", ["It ends ( as follows : ) at 10:30 ."]),
        ("Open the door\nfeed the cat\nWHERE IS IT", ["Open the door", "feed the cat", "WHERE IS IT"]),
    ],
)
def test_raw_english_becomes_sentences_of_penn_tokens(write, text, wanted):
    assert [" ".join(one.words) for batch in read_sentence_batches(write(text), "text") for one in batch] == wanted


def test_a_very_long_line_is_cut_between_its_sentences(write):
    text = "Mr. Lee saw the results. They pleased him. " * 1500
    sentences = [" ".join(one.words) for batch in read_sentence_batches(write(text), "text") for one in batch]
    assert sentences == ["Mr. Lee saw the results .", "They pleased him ."] * 1500


def test_the_rules_say_once_that_they_cannot_split_another_script(caplog):
    sentences_in("We read 源氏 today.\n\n猫が庭で寝ている。\n\n犬も寝ている。\n\nแมวนอนอยู่ในสวน")
    japanese, thai = caplog.messages
    assert japanese.startswith("<string>:3: the model has no tokenizer for the Hiragana script")
    assert thai.startswith("<string>:7: the model has no tokenizer for the Thai script")
