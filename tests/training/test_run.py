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
from lveg.parallel.resources import usable_cores
from lveg.stages.members.learner import MemberLearner
from lveg.training import run_folder, sizing
from lveg.training.learner import Epoch
from lveg.training.run import settings_for
from lveg.training.trainer import Trainer
from lveg.training.worker import Worker
from tests.support.demo import DEV, LVEG, QUICK, TRAIN, demo_model, demo_run
from tests.support.toy import (
    CASES,
    LAGGED,
    LAGGED_CASES,
    at_the_members,
    finish,
    settings_of,
    tables_of,
    trained,
    trained_with_lag,
    trainer_of,
    values_of,
)

SHORT = QUICK | {"train.checkpoint_seconds": 0.0}


def metrics(folder):
    return [json.loads(line) for line in (folder / "metrics.jsonl").read_text().splitlines()]


@pytest.mark.slow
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
def test_a_checkpoint_after_every_step_of_every_stage_changes_nothing(recipe, lagged, tmp_path):
    """The recipes that only repeat the span model of `parser` start after it."""
    trainer = trainer_of(settings_of(recipe, LAGGED if lagged else {}))
    if recipe not in ("parser", "parser-pretrained"):
        trainer = at_the_members(trainer)
    while trainer.progress.stage != "members" or not trainer.progress.is_finished:
        report = next(trainer.train(), None)
        if isinstance(report, Epoch):
            last = report.model
        elif report is None and trainer.progress.stage != "members":
            trainer = trainer.following()
        trainer = restored(trainer, tmp_path)
    unbroken = trained_with_lag(recipe) if lagged else trained(recipe)
    assert np.array_equal(values_of(last), values_of(unbroken))


def restored(trainer, folder):
    (folder / "checkpoint").write_bytes(archive.encode(trainer.checkpoint(), "checkpoint"))
    return Trainer.restore(archive.read(folder / "checkpoint", "checkpoint"), trainer.data, LocalPool())


def test_the_best_epoch_is_kept_across_a_checkpoint_though_later_ones_are_worse(tmp_path, monkeypatch):
    scores = iter([1.0, 3.0, 3.0, 2.0])
    monkeypatch.setattr(MemberLearner, "summarize", lambda *_: {"f1": next(scores)})
    trainer = trainer_of(settings_of("parser-compact", {"train.epochs": 4}))  # whose structure changes
    epochs = []
    while report := next(trainer.train(), None):
        epochs += [report] if isinstance(report, Epoch) else []
        trainer = restored(trainer, tmp_path)
    assert [epoch.is_best for epoch in epochs] == [True, True, False, False]
    assert (trainer.best.record["epoch"], trainer.best.record["dev"]) == (2, {"f1": 3.0})
    assert np.array_equal(values_of(trainer.best.through("members")), values_of(epochs[1].model))


_SMALL_STEPS = QUICK | {"train.batch_size": 2, "spans.epochs": 4}


def training_command(out, settings):
    flags = [f"--set={key}={value}" for key, value in settings.items()]
    return [*LVEG, "train", TRAIN, "--dev", DEV, "--out", out, "--workers=1", *flags]


@pytest.fixture(scope="module")
def unbroken_run(tmp_path_factory):
    """The command runs BLAS on one thread. This process may use more, which round differently in some builds."""
    folder = tmp_path_factory.mktemp("unbroken")
    subprocess.run(training_command(folder, _SMALL_STEPS), check=True, capture_output=True)
    return folder


@pytest.mark.slow
@pytest.mark.parametrize(("number", "status"), [(signal.SIGKILL, -9), (signal.SIGTERM, 143), (signal.SIGINT, 130)])
def test_a_stopped_run_resumes_to_the_unbroken_model(number, status, unbroken_run, tmp_path):
    settings = _SMALL_STEPS | {"train.checkpoint_seconds": 0.3 if number == signal.SIGKILL else 1e3}
    unbroken = lveg.load(unbroken_run)
    out = tmp_path / "stopped"
    process = subprocess.Popen(training_command(out, settings), stderr=subprocess.PIPE)
    while not (out / "metrics.jsonl").exists() and process.poll() is None:
        time.sleep(0.005)
    time.sleep(0.03)
    process.send_signal(number)
    assert b"Traceback" not in process.communicate()[1]
    assert process.returncode == status and len(metrics(out)) < 3
    assert np.array_equal(values_of(lveg.train(TRAIN, DEV, out=out, resume=True, workers=1)), values_of(unbroken))
    assert lveg.load(out).record == unbroken.record
    assert [(line["epoch"], line["loss"]) for line in metrics(out)] == [
        (line["epoch"], line["loss"]) for line in metrics(unbroken_run)
    ]
    curves = [
        [point.step for point in EventAccumulator(str(own)).Reload().Scalars("train/loss")]
        for own in (out, unbroken_run)
    ]
    assert curves[0] == curves[1]


@pytest.mark.slow
def test_a_full_disk_leaves_the_last_checkpoint_whole(tmp_path, monkeypatch, caplog):
    calls, fsync = iter(range(10**6)), os.fsync

    def fill_up(file):
        if next(calls) >= 8:
            raise OSError(errno.ENOSPC, "No space left on device")
        fsync(file)

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(os, "fsync", fill_up)
        lveg.train(TRAIN, DEV, out=tmp_path, settings=SHORT, workers=1)
    assert archive.read(tmp_path / "checkpoint.safetensors", "checkpoint").header["progress"]["steps"] == 5
    assert not list(tmp_path.glob(".*partial"))
    with caplog.at_level("INFO", "lveg"):
        resumed = lveg.train(TRAIN, DEV, out=tmp_path, resume=True, workers=1)
    assert np.array_equal(values_of(resumed), values_of(demo_model()))
    assert "resuming the pruner after 0 epochs and 5 steps" in caplog.text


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


def spoil(monkeypatch, steps, value, stage="members"):
    """Put `value` into the gradients of these steps of a stage. Return the totals of the others, by their steps."""
    compute, others = Worker.gradient, {}

    def spoiled(worker, batch, unseen):
        gradient = compute(worker, batch, unseen)
        if worker.learner.name == stage and batch.position.steps in steps:
            next(iter(gradient.rows.values())).values[0] = value
        elif worker.learner.name == stage:
            others[batch.position.steps] = gradient.totals
        return gradient

    monkeypatch.setattr(Worker, "gradient", spoiled)
    return others


@pytest.mark.parametrize(
    ("recipe", "stage", "value"),
    [
        ("parser", "pruner", np.nan),
        ("parser", "members", np.nan),
        ("parser", "members", 1e25),
        ("parser-product", "members", np.inf),
        ("parser-lvg-g", "members", -np.inf),
    ],
)
def test_a_step_that_is_not_finite_changes_nothing(recipe, stage, value, monkeypatch):
    trainer = trainer_of(settings_of(recipe))
    trainer = at_the_members(trainer) if stage == "members" else trainer
    spoil(monkeypatch, {1}, value, stage)
    steps = trainer.train()
    next(steps)
    before = {name: array.copy() for name, array in trainer.checkpoint().arrays.items()}
    assert next(steps)["skipped"] == 1
    assert all(np.array_equal(array, before[name]) for name, array in trainer.checkpoint().arrays.items())
    assert next(steps)["skipped"] == 0


@pytest.mark.slow
def test_skipped_steps_are_counted_and_the_run_goes_on(tmp_path, monkeypatch, caplog):
    others = spoil(monkeypatch, {*range(16, 25), 26}, np.nan)  # an epoch has 14
    lveg.train(TRAIN, DEV, out=tmp_path, settings=QUICK, workers=1)
    lines = metrics(tmp_path)
    assert [line.get("skipped_steps") for line in lines] == [None, 10, None]
    loss, sentences = np.sum([(others[step]["loss"], others[step]["examples"]) for step in (14, 15, 25, 27)], 0)
    assert lines[1]["loss"] == pytest.approx(loss / sentences)
    assert "epoch 2: skipped 10 steps" in caplog.text


def test_ten_skipped_steps_in_a_row_stop_the_run_also_across_a_checkpoint(monkeypatch, tmp_path):
    trainer = at_the_members(trainer_of(settings_of("parser", {"train.batch_size": 2})))
    spoil(monkeypatch, range(100), np.nan)
    assert len(list(itertools.islice(trainer.train(), 9))) == 9
    with pytest.raises(RunError, match="not finite for 10 steps in a row in epoch 1"):
        next(restored(trainer, tmp_path).train())


@pytest.mark.slow
def test_with_no_dev_a_part_is_held_out_and_that_is_said(tmp_path, caplog):
    record = lveg.train(DEV, out=tmp_path, settings={"train.epochs": 1}).record["data"]
    assert (record["train"]["sentences"], record["dev"]["sentences"]) == (54, 6)
    assert "holding out 6 of the 60" in caplog.text


def test_another_seed_gives_another_model_in_every_table():
    other = tables_of(finish(trainer_of(settings_of("parser", {"train.seed": 2}))))
    assert not any(np.array_equal(other[name], values) for name, values in tables_of(trained("parser")).items())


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
    of_pruner, of_members = ([point.step for point in events.Scalars(f"{own}/loss")] for own in ("pruner", "train"))
    assert of_pruner + of_members == list(range(1, of_members[-1] + 1))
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
