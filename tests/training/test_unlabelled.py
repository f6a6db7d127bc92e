"""`--unlabelled`: learning from a teacher's labels."""

import os
from dataclasses import replace
from random import Random

import numpy as np
import pytest

import lveg
from lveg.corpus.tagged import Tagged
from lveg.formats.lines import hold
from lveg.models import archive
from lveg.models.model_file import read_model
from lveg.parallel.pool import LocalPool
from lveg.settings.keys import apply
from lveg.settings.sections import DataSettings
from lveg.training import unlabelled
from lveg.training.corpus import Corpus
from lveg.training.labelled import labelled_files, sure_items
from lveg.training.tally import CountedPart
from lveg.training.tasks import task_of
from tests.support.demo import DEV, FRENCH_DEV, QUICK, TRAIN, command, demo_internals, demo_model, demo_run, french_run
from tests.support.toy import TREES, assert_same_training, data_of, settings_of, values_of

pytestmark = pytest.mark.slow

SENTENCES = [tree.words() for tree in lveg.read_trees(TRAIN)][40:]
TEXT = "".join(" ".join(words) + "\n" for words in SENTENCES)


@pytest.fixture
def few_trees(write):
    return write("".join(TRAIN.read_text().splitlines(keepends=True)[:20]), "few.ptb")


@pytest.fixture(autouse=True)
def small_parts(monkeypatch):
    monkeypatch.setattr(unlabelled, "_PART", 100)


def labelled(recipe, text, folder, **data):
    teacher = demo_internals(recipe)
    settings = replace(teacher.settings, data=DataSettings(**data))
    source = unlabelled.UnlabelledText(hold(text), settings.data)
    task = task_of(settings)
    source.label(folder, task, teacher, LocalPool())
    files = labelled_files(folder)
    return [item for file in files for item in sure_items(archive.read(file, "labelled text"), task, file)]


@pytest.mark.parametrize("recipe", ["parser", "tagger"])
def test_the_labels_are_the_teachers_answers_in_order(recipe, write, tmp_path):
    items = labelled(recipe, write(f"\n{'long ' * 51}\n{TEXT}"), tmp_path / "labelled")
    answers = items if recipe == "parser" else [item.tags for item in items]
    assert answers == demo_model(recipe).predict(SENTENCES)


def test_only_trees_of_the_least_confidence_are_kept(write, tmp_path):
    parses = [demo_model().kbest(words)[0] for words in SENTENCES[:40]]
    means = np.array([np.mean([own.posterior for own in parse.constituents]) for parse in parses])
    least = float(np.sort(means)[5:7].mean())
    text = write("".join(TEXT.splitlines(keepends=True)[:40]))
    kept = labelled("parser", text, tmp_path / "labelled", min_confidence=least)
    assert kept == [parse.tree for parse, mean in zip(parses, means, strict=True) if mean > least] and len(kept) == 34


def test_gold_trees_are_trained_on_more_often_and_counted_once():
    settings = settings_of("parser", {"data.gold_repeats": 3, "data.max_length": 4})
    corpus = Corpus(task_of(settings), TREES[:3])
    corpus.teach([CountedPart.of(corpus.task, TREES[5:7], Random(0))])
    _, grammar, derivations, *_ = corpus.numbered(settings)
    expected = [tree.words() for tree in TREES[:3] * 3 + TREES[5:7]]
    assert sorted(derivation.words for derivation in derivations) == sorted(expected)
    assert np.array_equal(grammar.counts, data_of(settings, TREES[:3] + TREES[5:7]).grammar.counts)


@pytest.mark.parametrize(("recipe", "changes"), [("parser", {}), ("tagger", {"data.column": "upos,lemma"})])
def test_parts_that_are_counted_apart_add_up_to_the_counts_of_the_whole(recipe, changes):
    settings = settings_of(recipe, changes | {"data.restyle": 0.0})
    task = task_of(settings)
    items = list(lveg.read_trees(DEV))
    if recipe == "tagger":
        items = [Tagged(tree.words(), [f"{tag}\t{tag.lower()}" for tag in tree.tags()]) for tree in items]
    whole = Corpus(task, items)
    in_parts = Corpus(task, items[:2])
    in_parts.teach(CountedPart.of(task, part, Random(0)) for part in (items[2:5], [], items[5:]))
    expected, found = (own.numbered(apply(settings, {"data.gold_repeats": 1})) for own in (whole, in_parts))
    assert in_parts.tally.lemmas == whole.tally.lemmas and bool(whole.tally.lemmas) == bool(changes)
    assert vars(in_parts.tally.trees) == vars(whole.tally.trees)
    for own, other in zip(found.derivations, expected.derivations, strict=True):
        assert own.words == other.words and np.array_equal(own.steps, other.steps)


@pytest.mark.parametrize(("recipe", "score"), [("parser", "f1"), ("tagger", "accuracy")])
def test_a_good_teacher_lifts_a_model_of_few_trees(recipe, score, few_trees, write, tmp_path):
    options = {"config": recipe, "settings": QUICK, "workers": 1}
    alone = lveg.train(few_trees, DEV, out=tmp_path / "alone", **options)
    taught = lveg.train(few_trees, DEV, out=tmp_path / "b", unlabelled=write(TEXT), teacher=demo_run(recipe), **options)
    assert taught.record["dev"][score] > alone.record["dev"][score] + 3
    assert taught.record["data"]["unlabelled"]["sentences"] == len(SENTENCES)


def test_a_run_trains_its_own_teacher_and_resumes_at_any_stage_without_labelling_twice(
    few_trees, write, tmp_path, monkeypatch
):
    options = {"settings": QUICK | {"train.checkpoint_seconds": 0}, "workers": 1, "unlabelled": write(TEXT)}
    unbroken = lveg.train(few_trees, DEV, out=tmp_path / "unbroken", **options)
    plain = lveg.train(few_trees, DEV, out=tmp_path / "plain", **options | {"unlabelled": None})
    assert np.array_equal(values_of(lveg.load(tmp_path / "unbroken/teacher")), values_of(plain))

    label = unlabelled._label
    parts = []

    def label_or_stop(*arguments):
        parts.append(arguments[-1])
        if len(parts) == 3:
            raise KeyboardInterrupt
        return label(*arguments)

    monkeypatch.setattr(unlabelled, "_label", label_or_stop)
    for stage in ("teacher", "labelling", "student"):
        with monkeypatch.context() as patch, pytest.raises((ZeroDivisionError, KeyboardInterrupt)):
            if stage != "labelling":
                calls = iter([1, 1, 0])
                patch.setattr("lveg.training.board.Board.step", lambda *_, calls=calls: 1 / next(calls))
            lveg.train(few_trees, DEV, out=tmp_path / "stopped", resume=True, **options)
    resumed = lveg.train(few_trees, DEV, out=tmp_path / "stopped", resume=True, **options)
    assert np.array_equal(values_of(resumed), values_of(unbroken))
    assert [part[0] for part in parts] == [SENTENCES[first] for first in (0, 100, 200, 200, 300)]
    with pytest.raises(lveg.InputError, match="the unlabelled data, other, differs"):
        other = options | {"unlabelled": write("a b\n", "other")}
        lveg.train(few_trees, DEV, out=tmp_path / "stopped", resume=True, **other)


def test_labels_that_no_run_accounts_for_are_not_taken_up(write, tmp_path):
    (tmp_path / "run" / "labelled").mkdir(parents=True)
    with pytest.raises(lveg.InputError, match="whose labels"):
        lveg.train(TRAIN, out=tmp_path / "run", unlabelled=write(TEXT), resume=True)


def test_two_workers_on_ray_label_and_learn_as_one_does(few_trees, write, tmp_path):
    flags = ["train", few_trees, "--dev", DEV, "--config=tagger", "--unlabelled", write(TEXT * 4), "--set=train.lag=0"]
    for workers in (1, 2):
        done = command(*flags, "--set=train.epochs=2", "--workers", workers, "--out", tmp_path / str(workers))
        assert done.returncode == 0, done.stderr
    assert_same_training(read_model(tmp_path / "2"), read_model(tmp_path / "1"), tolerance=1e-4)


@pytest.mark.parametrize(
    ("text", "teacher", "cause"),
    [
        (None, "parser", "give --unlabelled"),
        (TEXT, "tagger", "must be a parser"),
        ("\n", None, "no sentences"),
        (b"a b\n\xff\n", None, "input.txt:2"),
        ("(S (NP (N a)) (VP (V b)))\n", None, "this input is trees"),
    ],
    ids=range(5),
)
def test_bad_text_or_a_bad_teacher_is_refused_before_any_training(text, teacher, cause, write, tmp_path):
    with pytest.raises(lveg.InputError, match=cause):
        lveg.train(TRAIN, out=tmp_path / "run", unlabelled=text and write(text), teacher=teacher and demo_run(teacher))
    assert not (tmp_path / "run").exists()


def test_kept_labels_teach_the_same_model_again_with_no_teacher(few_trees, write, tmp_path):
    options = {"config": "tagger", "settings": QUICK, "workers": 1}
    first = lveg.train(
        few_trees, DEV, out=tmp_path / "a", unlabelled=write(TEXT), teacher=demo_run("tagger"), **options
    )
    kept = tmp_path / "a" / "labelled"
    again = lveg.train(few_trees, DEV, out=tmp_path / "b", unlabelled=kept, **options)
    assert np.array_equal(values_of(again), values_of(first)) and not (tmp_path / "b" / "teacher").exists()
    part = lveg.train(few_trees, DEV, out=tmp_path / "c", unlabelled=sorted(kept.iterdir())[:2], **options)
    assert part.record["data"]["unlabelled"]["words"] == sum(map(len, SENTENCES[:200]))

    os.truncate(kept / "000003.safetensors", 200)
    for given, cause in [
        ({"unlabelled": kept / "000000.safetensors", "config": "parser"}, "a tagger's only a tagger"),
        ({"unlabelled": kept / "000000.safetensors", "teacher": demo_run("tagger")}, "leave out --teacher"),
        ({"unlabelled": [kept, write(TEXT)]}, "input.txt: this is no file of labels"),
        ({"unlabelled": kept}, "000003.safetensors: the labelled text is truncated"),
        ({"unlabelled": demo_run() / "model.safetensors"}, "not an lveg labelled text"),
    ]:
        with pytest.raises(lveg.InputError, match=cause):
            lveg.train(few_trees, DEV, out=tmp_path / "refused", **options | given)
        assert not (tmp_path / "refused").exists()


_RAW = "The dog ran, and it didn't stop. Birds\nsing!\n\nTime flies.\n"
_SPLIT = ["The dog ran , and it did n't stop .", "Birds sing !", "Time flies ."]


@pytest.mark.parametrize(
    ("text", "setting", "sentences"),
    [
        (_RAW, "auto", _SPLIT),
        (_RAW, "tokens", ["The dog ran, and it didn't stop. Birds", "sing!", "Time flies."]),
        ("Mr. Hill ran etc. .\nwe do , too", "auto", ["Mr. Hill ran etc. .", "we do , too"]),
        ("we don't", "auto", ["we don't"]),
        ("we don't", "text", ["we do n't"]),
    ],
)
def test_raw_text_is_told_from_tokens_and_split(text, setting, sentences, write, tmp_path):
    items = labelled("tagger", write(text), tmp_path / "labelled", unlabelled=setting)
    assert [" ".join(item.words) for item in items] == sentences


def test_raw_text_is_split_by_the_teachers_tokenizer(write, tmp_path):
    text = "Il va au marché. Puis il rentre."
    options = {"settings": QUICK, "workers": 1, "unlabelled": write(text), "teacher": french_run()}
    student = lveg.train(FRENCH_DEV, out=tmp_path / "run", **options)
    record = student.record["data"]["unlabelled"]
    assert (record["sentences"], record["words"]) == (2, len("Il va à le marché . Puis il rentre .".split()))


@pytest.mark.parametrize(
    ("text", "is_raw"), [("猫が好きです。犬も好きです。", True), ("猫 が 好き です 。", False), ("ที่นี่ดีมาก" * 5, True)]
)
def test_text_with_no_spaces_is_raw(text, is_raw, write):
    assert unlabelled.UnlabelledText(hold(write(text)), DataSettings(unlabelled="auto"))._is_raw == is_raw
