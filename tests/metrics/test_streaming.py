"""`lveg eval` keeps what it has read on disk."""

import json
import tracemalloc

import pytest

import lveg
from tests.support.demo import DEV, TRAIN


@pytest.mark.parametrize("kind", ["trees", "lines", "tags"])
def test_the_scores_are_the_same_when_the_sentences_wait_on_disk(kind, command, write, monkeypatch):
    trees = list(lveg.read_trees(DEV))
    flat = [lveg.Tree("ROOT", [lveg.Tree("NN", [word]) for word in tree.words()]) for tree in trees]
    guesses = [own if number % 3 else other for number, (own, other) in enumerate(zip(trees, flat, strict=True))]
    lines = ["" if kind == "lines" and number == 9 else str(tree) for number, tree in enumerate(guesses)]
    if kind == "tags":
        lines = [" ".join(map("/".join, zip(tree.words(), tree.tags(), strict=True))) for tree in guesses]
    flags = ["eval", DEV, write("\n".join(lines)), "--json", "--details", "--against", DEV]
    flags += ["--train", TRAIN] if kind == "tags" else []
    expected = json.loads(command(*flags)[1])
    monkeypatch.setattr("lveg.spool._ITEMS_IN_MEMORY", 7)
    assert json.loads(command(*flags)[1]) == expected and 60 < expected["exact"] < 70


def test_memory_does_not_grow_with_the_files(write, monkeypatch):
    monkeypatch.setattr("lveg.spool._ITEMS_IN_MEMORY", 100)

    def peak(sentences):
        path = write("The/DT dog/NN ran/VBD home/NN ./.\n" * sentences)
        tracemalloc.start()
        assert lveg.evaluate(path, path)["sentences"] == sentences
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    peak(10)
    assert peak(12_000) < 1.3 * peak(4_000)
