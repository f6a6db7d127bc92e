import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import safetensors.numpy

import lveg
from tests.support.demo import demo_run
from tests.support.toy import WORDS

STORED = Path(__file__).parents[1] / "stored"


def test_the_first_models_answer_as_they_did():
    """`tests/released` has those of every format version."""
    folder = STORED / "format-1"
    expected = json.loads((folder / "answers.json").read_text())
    parses = lveg.load(folder / "parser.safetensors").kbest(WORDS, 3)
    assert {str(parse.tree): parse.log_prob for parse in parses} == pytest.approx(expected["parser"], abs=1e-3)
    tags, posteriors = zip(*lveg.load(folder / "tagger.safetensors").tag_with_confidence(WORDS), strict=True)
    assert (list(tags), posteriors) == (expected["tags"], pytest.approx(expected["posteriors"], abs=1e-3))


def test_the_first_checkpoint_resumes(tmp_path):
    folder = STORED / "format-1"
    shutil.copytree(folder / "run", tmp_path / "run")
    lveg.train(folder / "trees.ptb", folder / "trees.ptb", out=tmp_path / "run", resume=True, workers=1)
    losses = [json.loads(line)["loss"] for line in (tmp_path / "run" / "metrics.jsonl").read_text().splitlines()]
    assert losses == pytest.approx(json.loads((folder / "answers.json").read_text())["losses"], rel=1e-3)


def flip(content):
    return content[:-500] + bytes([content[-500] ^ 1]) + content[-499:]


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda content: content[: len(content) // 2], "truncated"),
        (lambda content: content[:20], "truncated"),
        (lambda content: b"", "empty"),
        (flip, "damaged"),
        (lambda content: b"\x80\x04 a pickle, or anything else", "not an lveg model"),
        (lambda content: safetensors.numpy.save({"x": np.zeros(3)}), "another kind"),
        (lambda content: re.sub(rb'"format_version":"\d"', b'"format_version":"9"', content), "newer format 9"),
    ],
)
def test_a_bad_model_file_is_named_for_what_it_is(damage, cause, tmp_path):
    (tmp_path / "bad").write_bytes(damage((demo_run() / "model.safetensors").read_bytes()))
    with pytest.raises(lveg.InputError, match=cause) as raised:
        lveg.load(tmp_path / "bad")
    assert raised.value.file == str(tmp_path / "bad")


def test_a_missing_model_and_a_setting_fixed_by_training_are_refused(tmp_path):
    with pytest.raises(lveg.InputError, match="holds no model"):
        lveg.load(tmp_path)
    with pytest.raises(lveg.InputError, match="No such file"):
        lveg.load(tmp_path / "nothing")
    with pytest.raises(lveg.InputError, match="fixed by training"):
        lveg.load(demo_run(), {"model.components": 2})
