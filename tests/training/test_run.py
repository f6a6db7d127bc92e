import errno
import itertools
import json
import os
import signal
import subprocess
import time

import numpy as np
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from tensorboard.plugins.hparams.metadata import parse_session_start_info_plugin_data

import lveg
from lveg.errors import RunError
from lveg.models import archive
from lveg.parallel.pool import LocalPool
from lveg.parallel.start import usable_cores
from lveg.training import run_folder, sizing
from lveg.training.run import settings_for
from lveg.training.trainer import Trainer
from lveg.training.worker import Worker
from tests.support.demo import DEV, LVEG, QUICK, TRAIN, demo_model, demo_run
from tests.support.toy import (
    CASES,
    LAGGED,
    LAGGED_CASES,
    finish,
    settings_of,
    trained,
    trained_with_lag,
    trainer_of,
    values_of,
)

SHORT = QUICK | {"train.checkpoint_seconds": 0.0}


def metrics(folder):
    return [json.loads(line) for line in (folder / "metrics.jsonl").read_text().splitlines()]


def test_the_run_folder_has_the_best_epoch_and_a_config_that_repeats_it(tmp_path):
    lines = metrics(demo_run())
    assert [(line["epoch"], set(line)) for line in lines] == [
        (n, {"epoch", "loss", "dev", "seconds"}) for n in (1, 2, 3)
    ]
    assert lines[0]["loss"] > lines[-1]["loss"] > 0
    assert demo_model().record["dev"] == max((line["dev"] for line in lines), key=lambda dev: dev["f1"])
    again = lveg.train(TRAIN, DEV, out=tmp_path, config=demo_run() / "config.toml", workers=1)
    assert np.array_equal(values_of(again), values_of(demo_model()))


@pytest.mark.parametrize(
    ("recipe", "lagged"), [*((case, False) for case in CASES), *((case, True) for case in LAGGED_CASES)]
)
def test_a_checkpoint_after_every_step_changes_nothing(recipe, lagged, tmp_path):
    trainer, pool = trainer_of(settings_of(recipe, LAGGED if lagged else {})), LocalPool()
    trainer.prepare(pool)
    while not trainer.finished:
        next(trainer.steps())
        if trainer.epoch_is_over:
            trainer.end_epoch()
            model = trainer.epoch_result().model
        (tmp_path / "checkpoint").write_bytes(archive.encode(trainer.checkpoint(), "checkpoint"))
        trainer = Trainer.restore(
            archive.read(tmp_path / "checkpoint", "checkpoint"), trainer.derivations, trainer.dataset
        )
        trainer.prepare(pool)
    unbroken = trained_with_lag(recipe) if lagged else trained(recipe)
    np.testing.assert_allclose(values_of(model), values_of(unbroken), atol=1e-6)


@pytest.mark.parametrize(("number", "status"), [(signal.SIGKILL, -9), (signal.SIGTERM, 143), (signal.SIGINT, 130)])
def test_a_stopped_run_resumes_to_the_unbroken_model(number, status, tmp_path):
    settings = QUICK | {
        "train.batch_size": 2,
        "train.checkpoint_seconds": 0.1 if number == signal.SIGKILL else 1e3,
    }
    unbroken = lveg.train(TRAIN, DEV, out=tmp_path / "unbroken", settings=settings, workers=1)
    out, flags = tmp_path / "stopped", [f"--set={key}={value}" for key, value in settings.items()]
    process = subprocess.Popen(
        [*LVEG, "train", TRAIN, "--dev", DEV, "--out", out, "--workers=1", *flags], stderr=subprocess.PIPE
    )
    while not (out / "metrics.jsonl").exists() and process.poll() is None:
        time.sleep(0.005)
    time.sleep(0.03)
    process.send_signal(number)
    assert b"Traceback" not in process.communicate()[1]
    assert process.returncode == status and len(metrics(out)) < 3
    assert np.array_equal(values_of(lveg.train(TRAIN, DEV, out=out, resume=True, workers=1)), values_of(unbroken))
    assert lveg.load(out).record == unbroken.record
    assert [(line["epoch"], line["loss"]) for line in metrics(out)] == [
        (line["epoch"], line["loss"]) for line in metrics(tmp_path / "unbroken")
    ]
    curves = [
        [point.step for point in EventAccumulator(str(own)).Reload().Scalars("train/loss")]
        for own in (out, tmp_path / "unbroken")
    ]
    assert curves[0] == curves[1]


def test_a_full_disk_leaves_the_last_checkpoint_whole(tmp_path, monkeypatch):
    calls, fsync = iter(range(10**6)), os.fsync

    def fill_up(file):
        if next(calls) >= 8:
            raise OSError(errno.ENOSPC, "No space left on device")
        fsync(file)

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(os, "fsync", fill_up)
        lveg.train(TRAIN, DEV, out=tmp_path, settings=SHORT, workers=1)
    assert archive.read(tmp_path / "checkpoint.safetensors", "checkpoint").header["pruner_training"]["steps"] == 5
    assert not list(tmp_path.glob(".*partial"))
    assert np.array_equal(
        values_of(lveg.train(TRAIN, DEV, out=tmp_path, resume=True, workers=1)), values_of(demo_model())
    )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "already there"),
        ({"resume": True, "settings": {"train.epochs": 4}}, "train.epochs was 3 and is 4"),
        ({"resume": True, "config": "parser-grammar"}, "forest.pruner was 'spans' and is 'treebank'"),
        ({"resume": True, "seed": 2}, "train.seed was 1 and is 2"),
        ({"resume": True, "dev": TRAIN}, "the dev data, train.ptb, differs"),
    ],
)
def test_a_run_is_never_overwritten_or_changed(options, cause):
    before = {path: path.read_bytes() for path in demo_run().iterdir() if path.is_file() and path.name != ".lock"}
    with pytest.raises(lveg.InputError, match=cause):
        lveg.train(TRAIN, **{"dev": DEV, "out": demo_run()} | options)
    assert all(path.read_bytes() == content for path, content in before.items())


def test_a_second_trainer_on_a_folder_is_refused(tmp_path):
    with run_folder.claim(tmp_path, False, {}, {}), pytest.raises(lveg.InputError, match="another trainer"):
        lveg.train(TRAIN, DEV, out=tmp_path, resume=True)


def test_a_loss_that_is_not_finite_never_reaches_a_saved_model(tmp_path):
    with pytest.raises(RunError, match="not finite"):
        lveg.train(TRAIN, DEV, out=tmp_path, settings=QUICK | {"train.learning_rate": 1e30}, workers=1)
    assert not (tmp_path / "model.safetensors").exists()


def spoil(monkeypatch, steps, value):
    """Put `value` into the gradients of these steps, counted from 0."""
    numbers, compute = itertools.count(), Worker.compute

    def spoiled(worker, tasks):
        gradient, built = compute(worker, tasks)
        if next(numbers) in steps:
            next(iter(gradient.rows.values())).values[0] = value
        return gradient, built

    monkeypatch.setattr(Worker, "compute", spoiled)


@pytest.mark.parametrize(
    ("recipe", "value"), [("parser", np.nan), ("parser", 1e25), ("parser-product", np.inf), ("parser-lvg-g", -np.inf)]
)
def test_a_step_that_is_not_finite_changes_nothing(recipe, value, monkeypatch):
    trainer, pool = trainer_of(settings_of(recipe)), LocalPool()
    trainer.prepare(pool)
    steps = trainer.steps()
    next(steps)
    before = {name: array.copy() for name, array in trainer.checkpoint().arrays.items()}
    spoil(monkeypatch, {0}, value)
    assert next(steps)["skipped"] == 1
    assert all(np.array_equal(array, before[name]) for name, array in trainer.checkpoint().arrays.items())
    assert next(steps)["skipped"] == 0


def test_skipped_steps_are_counted_and_the_run_goes_on(tmp_path, monkeypatch, caplog):
    unspoiled = metrics(demo_run())
    spoil(monkeypatch, {*range(16, 25), 26}, np.nan)  # an epoch has 14
    lveg.train(TRAIN, DEV, out=tmp_path, settings=SHORT, workers=1)
    lines = metrics(tmp_path)
    assert [line.get("skipped_steps") for line in lines] == [None, 10, None]
    assert lines[1]["loss"] == pytest.approx(unspoiled[1]["loss"], rel=0.5)  # a mean over the other four steps
    assert "epoch 2: skipped 10 steps" in caplog.text


def test_ten_skipped_steps_in_a_row_stop_the_run_also_across_a_checkpoint(monkeypatch):
    trainer, pool = trainer_of(settings_of("parser", {"train.batch_size": 2})), LocalPool()
    trainer.prepare(pool)
    spoil(monkeypatch, range(100), np.nan)
    assert len(list(itertools.islice(trainer.steps(), 9))) == 9
    trainer = Trainer.restore(trainer.checkpoint(), trainer.derivations, trainer.dataset)
    trainer.prepare(pool)
    with pytest.raises(RunError, match="not finite for 10 steps in a row in epoch 1"):
        next(trainer.steps())


def test_with_no_dev_a_part_is_held_out_and_that_is_said(tmp_path, caplog):
    record = lveg.train(DEV, out=tmp_path, settings={"train.epochs": 1}).record["data"]
    assert (record["train"]["sentences"], record["dev"]["sentences"]) == (54, 6)
    assert "holding out 6 of the 60" in caplog.text


def test_another_seed_gives_another_model():
    assert not np.array_equal(
        values_of(finish(trainer_of(settings_of("parser", {"train.seed": 2})))), values_of(trained("parser"))
    )


@pytest.mark.parametrize(
    ("recipe", "times", "workers"),
    [("parser", 1, 1), ("parser", 40, 4), ("parser-lvg-g", 40, 1), ("tagger", 40, 1), ("tagger-context", 40, 4)],
)
def test_only_a_long_run_of_costly_steps_takes_more_cores_unasked(recipe, times, workers, monkeypatch):
    monkeypatch.setattr("lveg.parallel.start.usable_cores", lambda: 4)
    assert sizing.worthwhile_workers([TRAIN] * times, settings_for(TRAIN, recipe, {})) == workers


def test_tensorboard_has_every_view():
    events = EventAccumulator(str(demo_run())).Reload()
    train = [
        "loss",
        "learning_rate",
        "gradient_norm",
        "sentences_per_second",
        "seconds_waiting_on_workers",
        "workers_busy",
        "components_pruned",
    ]
    assert {*(f"train/{name}" for name in train), "forest/edges_per_sentence", "forest/gold_kept"} <= set(
        events.Tags()["scalars"]
    )
    assert [point.value for point in events.Scalars("dev/f1")] == pytest.approx(
        [line["dev"]["f1"] for line in metrics(demo_run())]
    )
    assert set(events.Tags()["histograms"]) == {"model/log_weights", "model/means", "model/variances"}
    assert events.PluginTagToContent("hparams")
    assert all(
        line.startswith(b"    ") for line in events.Tensors("dev/sentence_1")[0].tensor_proto.string_val[0].splitlines()
    )
    assert 'tensor_name: "NN"' in (demo_run() / "projector_config.pbtxt").read_text()


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({"cpu.max": "300000 100000"}, 3),
        ({"cpu.max": "max 100000"}, 8),
        ({"cpu/cpu.cfs_quota_us": "50000", "cpu/cpu.cfs_period_us": "100000"}, 1),
        ({}, 8),
    ],
)
def test_usable_cores_respect_affinity_and_the_container(files, cores, tmp_path, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    (tmp_path / "cpu").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text + "\n")
    assert usable_cores(tmp_path) == cores


def test_members_with_empty_tables_are_trained_stored_and_repeated(tmp_path, write):
    recipe = write('extends = "tagger"\n[train]\nepochs = 1\n[members.a]\n[members.b.model]\n', "recipe.toml")
    for name, config in (("first", recipe), ("again", tmp_path / "first" / "config.toml")):
        tagger = lveg.train(DEV, out=tmp_path / name, config=config, workers=1)
        assert list(tagger.settings.members) == list(tagger._model.members) == ["a", "b"]


def test_tensorboard_tells_runs_of_one_name_apart_and_can_address_every_tag(tmp_path, write):
    corpus = write("a/A#+& b/A#+& c/A#+& d/A#+&\n" * 30)
    names = set()
    for folder in (tmp_path / "k4" / "seed1", tmp_path / "k8" / "seed1"):
        tagger = lveg.train(corpus, out=folder, settings={"train.epochs": 2}, workers=1)
        events = EventAccumulator(str(folder)).Reload()
        [content] = events.PluginTagToContent("hparams").values()
        names.add(parse_session_start_info_plugin_data(content).group_name)
        [saved] = events.Scalars("saved/accuracy")
        assert saved.value == tagger.record["dev"]["accuracy"]
    assert len(names) == 2
    assert 'tensor_name: "A~23~~2b~~26~"' in (folder / "projector_config.pbtxt").read_text()
