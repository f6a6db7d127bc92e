"""A model or checkpoint that a release stored opens in every later one."""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest

import lveg
from lveg.limits import MAX_TAGS
from lveg.models import archive
from lveg.settings.keys import apply
from lveg.settings.recipes import read_recipe, resolve
from lveg.settings.sections import Settings
from tests.released.runs import (
    FORMAT_1,
    answers_of,
    changes_of,
    inputs_of,
    losses_of,
    needs_transformers,
    stop_in,
    stop_of,
)
from tests.support.toy import tables_of

STORED = Path(__file__).parents[1] / "stored"
RUNS = sorted(path.parent for path in STORED.glob("format-*/*/*/config.toml"))
_REDESIGNED = ("parser-context", "tagger")
A467AC0 = STORED / "format-2" / "a467ac0"


@pytest.fixture(params=RUNS, ids=lambda run: "-".join(run.relative_to(STORED).parts))
def stored(request, monkeypatch):
    if needs_transformers(request.param.name):
        monkeypatch.setenv("HF_HUB_OFFLINE", "1")
        pytest.importorskip("transformers")
    return request.param


def bytes_below(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*.safetensors")}


def expected_of(run):
    return json.loads((run / "answers.json").read_text())


def assert_answers(model, expected, tolerance):
    found = answers_of(model)
    assert found["best"] == expected["best"]
    assert found["numbers"] == pytest.approx(expected["numbers"], abs=tolerance)


def slack_for(run):
    """An encoder's fixed layers now run once for each sentence, and so lose the dropout that they had in that run."""
    return 15 if run.name == "spans-fixed-layer" else 1


def test_every_format_version_has_stored_runs():
    assert {run.parents[1].name for run in RUNS} == {f"format-{n + 1}" for n in range(archive.FORMAT_VERSION)}


def test_a_stored_model_answers_as_it_did(stored):
    expected = expected_of(stored)
    if "stored" in expected:
        assert_answers(lveg.load(stored), expected["stored"], 1e-3)
    else:  # it stopped before it had one
        assert not (stored / "model.safetensors").exists()
    if (stored / "finished.safetensors").exists():  # with its calibration
        assert_answers(lveg.load(stored / "finished.safetensors"), expected["finished"], 1e-3)


def test_a_stored_run_stopped_where_it_was_meant_to(stored):
    header, arrays = archive.read(stored / "checkpoint.safetensors", "checkpoint")
    progress = header["progress"]
    if "stage" in progress:
        assert stop_in(progress) == stop_of(stored.name)
    else:
        steps = header["pruner_training"]["steps"] if "pruner_training" in header else progress["step"]
        assert (len(progress["metrics"]), steps) == stop_of(stored.name)
    assert ("in_flight/0" in arrays) == stored.name.endswith("lagged")


def test_a_stored_checkpoint_resumes_to_the_end_of_its_unbroken_run(stored, tmp_path):
    shutil.copytree(stored, tmp_path / "run")
    model = lveg.train(**inputs_of(stored), out=tmp_path / "run", resume=True, workers=1)
    assert losses_of(tmp_path / "run") == pytest.approx(expected_of(stored)["losses"], rel=1e-3 * slack_for(stored))
    assert_answers(model, expected_of(stored)["finished"], 1e-2 * slack_for(stored))
    # Answers show little of the span model, so its parameters are compared too wherever its dropout is the same.
    if (stored / "finished.safetensors").exists() and slack_for(stored) == 1:
        found, expected = tables_of(model), tables_of(lveg.load(stored / "finished.safetensors"))
        assert found.keys() == expected.keys()
        for name, values in expected.items():
            assert np.abs(found[name] - values).mean() < 1e-3, name
    for done in ("teacher", "labelled"):
        assert bytes_below(tmp_path / "run" / done) == bytes_below(stored / done)


def test_resuming_a_finished_run_changes_nothing(tmp_path):
    finished = A467AC0 / "finished"
    shutil.copytree(finished, tmp_path / "run")
    model = lveg.train(**inputs_of(finished), out=tmp_path / "run", resume=True, workers=1)
    assert_answers(model, expected_of(finished)["finished"], 1e-3)
    for name in ("model.safetensors", "metrics.jsonl"):
        assert (tmp_path / "run" / name).read_bytes() == (finished / name).read_bytes()


def test_a_stored_run_resumes_by_the_command_that_began_it_though_its_recipe_has_changed(tmp_path):
    data = STORED / "format-1" / "demo"
    shutil.copytree(data / "gaussian", tmp_path / "run")

    def resume(settings):
        files = (data / "train.ptb", data / "dev.ptb")
        return lveg.train(*files, out=tmp_path / "run", config="parser", settings=settings, resume=True, workers=1)

    with pytest.raises(lveg.InputError, match=r"model\.log_variance_bound was 6\.0 and is 3\.0"):
        resume({"model.log_variance_bound": 3.0})
    assert_answers(resume(changes_of("gaussian")), expected_of(data / "gaussian")["finished"], 1e-2)


@pytest.mark.parametrize("name", [name for name in FORMAT_1 if FORMAT_1[name][0] not in _REDESIGNED])
def test_a_recipe_that_was_not_redesigned_has_the_settings_that_it_had(name):
    """On one worker. `parser` of that release is `parser-grammar`, and the others mend faults or read raw text."""
    recipe, _ = FORMAT_1[name]
    keys = read_recipe("parser-grammar" if recipe == "parser" else recipe) | changes_of(name)
    then = read_recipe(STORED / "format-1" / "demo" / name / "config.toml")
    keys |= {"model.log_variance_bound": 6.0, "train.lag": 0, "data.reading": 1, "lexicon.dense_tags": MAX_TAGS}
    keys |= {"tokenizer.kind": "rules", "data.unlabelled": "tokens", "train.replicas": 1, "data.spans": "none"}
    keys |= {"window.kind": "none"}
    assert resolve(keys, keys["task"]) == resolve(then, then["task"])


@pytest.mark.slow
def test_a_stored_config_repeats_its_run(stored, tmp_path, monkeypatch):
    monkeypatch.chdir(stored.parent)  # where the vectors and the encoder that it names are
    model = lveg.train(**inputs_of(stored), out=tmp_path, config=stored / "config.toml", workers=1)
    assert losses_of(tmp_path) == pytest.approx(expected_of(stored)["losses"], rel=1e-3 * slack_for(stored))
    assert_answers(model, expected_of(stored)["finished"], 1e-2 * slack_for(stored))


def test_a_stored_config_takes_nothing_from_todays_default_recipe(stored):
    recipe = read_recipe(stored / "config.toml")
    in_the_model = archive.read(stored / "checkpoint.safetensors", "checkpoint").header["settings"]
    assert resolve(recipe, recipe["task"]) == apply(Settings(), in_the_model)


def test_a_stored_run_keeps_its_lag_of_0_on_more_workers(tmp_path, monkeypatch):
    monkeypatch.setattr("lveg.training.run.lag_for", lambda workers: 2)
    data = STORED / "format-1" / "demo"
    files = (data / "train.ptb", data / "dev.ptb")
    shutil.copytree(data / "gaussian", tmp_path / "resumed")
    resumed = lveg.train(*files, out=tmp_path / "resumed", settings={"train.lag": -1}, resume=True)
    repeated = lveg.train(*files, out=tmp_path / "repeated", config=data / "gaussian" / "config.toml")
    new = lveg.train(*files, out=tmp_path / "new", config="parser-grammar", settings={"train.epochs": 1})
    assert [model.settings.train.lag for model in (resumed, repeated, new)] == [0, 0, 2]


def test_a_parser_with_a_span_model_that_a_release_pickled_still_opens(tmp_path):
    folder = A467AC0 / "default"
    parser = pickle.loads((folder / "finished.pickle").read_bytes())
    parser.save(tmp_path / "model.safetensors")
    from_its_file = lveg.load(folder / "finished.safetensors")
    for model in (parser, lveg.load(tmp_path)):
        assert_answers(model, expected_of(folder)["finished"], 1e-3)
        assert (model.settings, model.record) == (from_its_file.settings, from_its_file.record)


def test_a_tree_and_a_tagger_that_a_release_pickled_still_open():
    folder = STORED / "format-1"
    tree, tagger = pickle.loads((folder / "tree-and-tagger.pickle").read_bytes())
    assert tree == lveg.Tree.from_string("(ROOT (S (NP (N time)) (VP (V flies))))")
    assert answers_of(tagger) == answers_of(lveg.load(folder / "tagger.safetensors"))
