"""Which tokenizer a model gets, and that its training is like that of any other stage."""

import shutil

import numpy as np
import pytest

import lveg
from lveg.models import archive
from lveg.training.trainer import Trainer
from tests.support.demo import FRENCH_DEV, FRENCH_TRAIN, QUICK, demo_run, french_model, french_run
from tests.support.invented import trees_of
from tests.support.toy import tables_of

TEXT = "L'ami va au port."
LEARNED = ["L'", "ami", "va", "à", "le", "port", "."]
BY_RULES = ["L'ami", "va", "au", "port", "."]
QUICKLY = ["--config=parser-grammar", "--set=train.epochs=1", "--workers=1"]


@pytest.fixture
def treebank(write):
    return write(trees_of([LEARNED] * 30), "french.ptb")


def test_a_treebank_with_no_raw_text_gets_the_rules_and_is_told_how_to_borrow(treebank, command, tmp_path):
    status, _, messages = command("train", treebank, "--out", tmp_path / "run", *QUICKLY)
    assert status == 0 and "raw text will be split by the rules for English\n" in messages
    assert "does not look English: to borrow another tokenizer, give --tokenizer MODEL" in messages
    assert lveg.load(tmp_path / "run").tokenize(TEXT)[0].words == BY_RULES


def test_a_borrowed_tokenizer_is_kept_unchanged_in_the_new_model(treebank, command, tmp_path):
    lender = shutil.copytree(french_run(), tmp_path / "tags")
    status, _, messages = command("train", treebank, "--out", tmp_path / "run", "--tokenizer", lender, *QUICKLY)
    assert status == 0 and "split by the tokenizer of tags, and by the expander of tags" in messages
    shutil.rmtree(lender)
    parser = lveg.load(tmp_path / "run")
    assert parser.parse_text(TEXT)[0].tree.words() == LEARNED
    for name in ("tokenizer/tokens", "tokenizer/sentences", "expander/rules"):
        assert np.array_equal(tables_of(parser)[name], tables_of(french_model())[name])
    assert "The model that lent its tokenizer" in command("inspect", tmp_path / "run")[1]


def test_a_lender_that_has_only_the_rules_lends_those(tmp_path):
    tagger = lveg.train(FRENCH_TRAIN, out=tmp_path, settings=QUICK, tokenizer=demo_run("tagger"), workers=1)
    assert tagger.tokenize(TEXT)[0].words == ["L'ami", "va", "à", "le", "port", "."]


def test_a_missing_lender_is_refused_before_anything_is_written(treebank, command, tmp_path):
    status, _, messages = command("train", treebank, "--out", tmp_path / "run", "--tokenizer", tmp_path / "none")
    assert status == 2 and "none" in messages and not (tmp_path / "run").exists()


def test_the_setting_keeps_the_rules_for_a_corpus_with_raw_text(tmp_path):
    tagger = lveg.train(FRENCH_TRAIN, out=tmp_path, settings=QUICK | {"tokenizer.kind": "rules"}, workers=1)
    assert tagger.tokenize(TEXT)[0].words == BY_RULES


def test_an_adapted_model_keeps_its_tokenizer(tmp_path):
    pairs = [[(word, "X") for word in LEARNED]] * 5
    adapted = lveg.train(pairs, pairs, out=tmp_path, start_from=french_run(), workers=1)
    assert adapted.tokenize(TEXT)[0].words == LEARNED


@pytest.mark.parametrize("stage", ["tokenizer", "expander"])
def test_a_run_that_stops_in_the_middle_of_a_stage_resumes_to_the_same_model(stage, tmp_path, monkeypatch):
    def train(**more):
        settings = QUICK | {"train.checkpoint_seconds": 0.0, "tokenizer.epochs": 3}
        return lveg.train(FRENCH_TRAIN, FRENCH_DEV, settings=settings, workers=1, **more)

    whole = Trainer.train

    def stopping(trainer):
        for step, report in enumerate(whole(trainer)):
            if trainer.progress.stage == stage and step == 5:
                raise OSError("the machine stops")
            yield report

    with monkeypatch.context() as patch, pytest.raises(OSError, match="the machine stops"):
        patch.setattr(Trainer, "train", stopping)
        train(out=tmp_path / "broken")
    progress = archive.read(tmp_path / "broken/checkpoint.safetensors", "checkpoint").header["progress"]
    assert progress["stage"] == stage and progress["steps"] > 1
    resumed, unbroken = tables_of(train(out=tmp_path / "broken", resume=True)), tables_of(train(out=tmp_path / "whole"))
    assert all(np.array_equal(resumed[name], values) for name, values in unbroken.items())


def test_a_run_does_not_resume_on_other_raw_text(write, tmp_path):
    run = shutil.copytree(french_run(), tmp_path / "run")
    changed = write(FRENCH_TRAIN.read_text("utf-8").replace("matin.", "matin ."), FRENCH_TRAIN.name)
    with pytest.raises(lveg.InputError, match="data"):
        lveg.train(changed, FRENCH_DEV, out=run, resume=True, workers=1)
