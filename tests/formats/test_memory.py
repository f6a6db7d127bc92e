"""Data in memory, against the same data in files."""

import json

import numpy as np
import pytest

import lveg
from lveg import Tree
from tests.support.demo import DEV, TRAIN, demo_model
from tests.support.toy import values_of

TREES = list(lveg.read_trees(DEV))
SENTENCES = [tree.words() for tree in TREES]
PAIRS = [list(zip(tree.words(), tree.tags(), strict=True)) for tree in TREES]
COLUMNS = [(tree.words(), tree.tags()) for tree in TREES]
SHORT = {"train.epochs": 1, "spans.epochs": 1}


@pytest.mark.parametrize(("data", "task"), [(TREES, "parse"), (PAIRS, "tag"), (COLUMNS, "tag")])
def test_a_list_trains_the_model_that_its_file_does(data, task, tmp_path, write):
    text = write("".join(" ".join(words) + "\n" for words in SENTENCES[:9]))
    options = {"settings": SHORT | {"task": task, "data.format": "trees"}, "workers": 1}
    expected = lveg.train(DEV, DEV, out=tmp_path / "file", unlabelled=text, **options)
    options["settings"] = SHORT | {"data.format": "conllu", "data.encoding": "utf-16-le"}
    found = lveg.train(iter(data), data, out=tmp_path / "list", unlabelled=SENTENCES[:9], **options)
    assert found.settings.task == task and np.array_equal(values_of(found), values_of(expected))
    with pytest.raises(lveg.InputError, match="the train data, <train>, differs"):
        lveg.train(data[1:], data, out=tmp_path / "list", unlabelled=SENTENCES[:9], resume=True, **options)


def test_trees_are_cleaned_and_words_stay_as_they_are(tmp_path):
    words = ["(", "New York", "a\nb"]
    phrase = Tree("NP-SBJ", [*(Tree("N", [word]) for word in words), Tree("-NONE-", ["*"])])
    parser = lveg.train([Tree("S", [phrase])] * 3, out=tmp_path, settings=SHORT, workers=1)
    tree = parser.parse(words)
    assert tree.words() == words and tree.spans()[1:] == [("S", 0, 3), ("NP", 0, 3)]
    assert parser.record["data"]["train"]["words"] == 6


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ([], "train is empty"),
        (TREES[0], "not one Tree"),
        ([TREES[0], "(S (N a))"], "<train>:2: "),
        ([Tree("S", ["a", "b"])], "<train>:1: .* one word"),
        ([Tree("S", [Tree("NP", [])])], "<train>:1: every node"),
        ([PAIRS[0], [("a", "")]], "<train>:2: "),
        ([(["a", "b"], ["N"])], "<train>:1: "),
        (SENTENCES, r"<train>:1: .*\(word, tag\) pairs"),
    ],
)
def test_a_bad_sentence_is_named_by_its_number(data, cause, tmp_path):
    with pytest.raises(lveg.InputError, match=cause):
        lveg.train(data, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_evaluate_gives_what_the_command_prints_for_trees(command, write):
    guesses = [*demo_model().predict(SENTENCES[:-1]), None]
    file = write("".join(f"{tree or '(())'}\n" for tree in guesses))
    expected = json.loads(command("eval", DEV, file, "--json", "--details", "--against", DEV)[1])
    assert 50 < expected["f1"] < 100
    for gold, guess in [(TREES, iter(guesses)), (DEV, guesses), (DEV, file)]:
        assert lveg.evaluate(gold, guess, details=True, against=TREES) == expected
    with pytest.raises(lveg.InputError, match="<guess>:1: sentence 1 has"):
        lveg.evaluate(TREES, guesses[1:])


def test_evaluate_takes_tags_with_their_words_or_alone(command, write):
    guesses = [["X", *tree.tags()[1:]] for tree in TREES]
    pairs = [list(zip(words, tags, strict=True)) for words, tags in zip(SENTENCES, guesses, strict=True)]
    file = write("".join(" ".join(map("/".join, sentence)) + "\n" for sentence in pairs))
    expected = json.loads(command("eval", DEV, file, "--json", "--train", TRAIN)[1])
    assert expected["accuracy"] == pytest.approx(100 - 100 * len(TREES) / sum(map(len, SENTENCES)))
    for gold, guess in [(TREES, guesses), (PAIRS, pairs), (COLUMNS, guesses), (DEV, guesses)]:
        assert lveg.evaluate(gold, guess, train=TRAIN) == expected
    assert lveg.evaluate([tree.tags() for tree in TREES], guesses)["accuracy"] == expected["accuracy"]
    with pytest.raises(lveg.InputError, match="<guess>:2: there are 1 tags"):
        lveg.evaluate(TREES, [guesses[0], ["X"]])
