import json

import pytest

import lveg
from lveg import Tree
from lveg.checking.differences import Difference, differences
from tests.support.demo import DEV, QUICK, TRAIN, demo_run

RIGHT = "(ROOT (S (NP (PRP We)) (VP (VBD saw) (NP (DT the) (NN boat))) (. .)))"
WRONG = {
    "label": (RIGHT.replace("(NP (DT", "(PP (DT"), [("PP", 2, 4)], [("NP", 2, 4)]),
    "attachment": (RIGHT.replace("(VBD saw) (NP", "(VBD saw)) (NP").replace("boat)))", "boat))"), [("VP", 1, 2)], None),
    "tag": (RIGHT.replace("DT the", "VBD the"), [("VBD", 2, 3)], [("DT", 2, 3)]),
    "unknown label": (RIGHT.replace("(NP (DT", "(NQ (DT"), [("NQ", 2, 4)], [("NP", 2, 4)]),
}


def spans(items):
    return [(own["label"], own["start"], own["end"]) for own in items]


def test_phrases_that_cross_or_share_their_words_differ_together():
    one = Tree.from_string("(S (A (X a) (X b)) (B (X c) (X d)) (C (X e)) (X f))")
    other = Tree.from_string("(S (X a) (D (X b) (Y c)) (X d) (E (X e)) (F (X f)))")
    assert differences(one, other) == [
        Difference(has=[("A", 0, 2), ("B", 2, 4)], instead=[("D", 1, 3)]),
        Difference(has=[("C", 4, 5)], instead=[("E", 4, 5)]),
        Difference(has=[], instead=[("F", 5, 6)]),
        Difference(has=[("X", 2, 3)], instead=[("Y", 2, 3)], is_of_a_tag=True),
    ]


@pytest.mark.slow
@pytest.mark.parametrize("kind", WRONG)
def test_a_planted_error_comes_first_with_its_place_and_its_remedy(kind, command, write):
    wrong, has, instead = WRONG[kind]
    good = "".join(f"{tree}\n" for tree in list(lveg.read_trees(TRAIN))[:20])
    path = write(f"{good}\n{Tree.from_string(wrong).indented()}\n(())\n{RIGHT}\n")
    status, out, _ = command("check", demo_run(), path, "--format=json")
    doubts = [json.loads(line) for line in out.splitlines()]
    first = next(own for own in doubts if own["has"])
    assert status == 0 and (first["file"], first["line"], first["sentence"]) == (path, 22, 21)
    assert spans(first["has"]) == has and spans(first["instead"]) == (instead or []) and first["confidence"] > 0.9
    assert [own["score"] for own in doubts] == sorted((own["score"] for own in doubts), reverse=True)
    assert 23 not in [own["sentence"] for own in doubts]


@pytest.mark.slow
def test_the_text_names_the_place_and_top_cuts_the_list(command, write):
    path = write(WRONG["label"][0] + "\n" + WRONG["label"][0])
    [line] = command("check", demo_run(), path, "--top=1")[1].splitlines()
    assert line.startswith(f"{path}:1: words 3 to 4: has (PP the boat); would have (NP the boat); ")


@pytest.mark.slow
def test_a_tagger_doubts_tags(command, write):
    path = write("We/PRP saw/VBD the/DT boat/NN ./.\nThe/VBD dog/NN ran/VBD ./.\n")
    [doubt] = map(json.loads, command("check", demo_run("tagger"), path, "--format=json")[1].splitlines())
    assert (doubt["line"], spans(doubt["has"]), spans(doubt["instead"])) == (2, [("VBD", 0, 1)], [("DT", 0, 1)])


@pytest.mark.slow
def test_cross_validation_is_far_surer_of_an_error_than_the_model_that_was_trained_on_it(command, write, tmp_path):
    wrong = "(ROOT (S (NP (PRP We)) (VP (VBD saw) (ZP (DT the) (NN zebra))) (. .)))"
    path = write(f"{RIGHT}\n" * 10 + wrong + "\n")
    settings = QUICK | {"spans.epochs": 30, "spans.dropout": 0.0, "spans.word_dropout": 0.0, "train.epochs": 1}
    lveg.train(path, DEV, out=tmp_path / "run", settings=settings)
    _, out, said = command("check", tmp_path / "run", path, "--format=json")
    memorized = [json.loads(line)["score"] for line in out.splitlines()]
    assert "use --folds" in said
    _, out, said = command("check", tmp_path / "run", path, "--format=json", "--folds=2", "--workers=1")
    first = json.loads(out.splitlines()[0])
    assert "use --folds" not in said and (first["line"], spans(first["has"])) == (11, [("ZP", 2, 4)])
    assert first["score"] > max(memorized, default=0) + 5
    assert "at least 2" in command("check", tmp_path / "run", path, "--folds=1")[2]
