"""Replicas that take local steps, against the formulas in plain numpy."""

from itertools import islice

import numpy as np
import pytest

import lveg
from lveg.errors import RunError
from lveg.native.table import Gradient
from lveg.parallel.pool import LocalPool
from lveg.training import rounds, run
from lveg.training.order import Order
from lveg.training.trainer import Trainer, initial_model
from tests.support.demo import DEV, QUICK, TRAIN
from tests.support.toy import REPLICATED, data_of, finish, settings_of, trainer_of


def steps_of_one_replica(learner, optimizer, batches):
    """Return which values of each table the steps touched."""
    touched = {name: np.zeros(table.row_count, bool) for name, table in learner.stage.tables.items()}
    for batch in batches:
        gradients = {name: Gradient.of(table) for name, table in learner.stage.tables.items()}
        learner.loss(batch, gradients)
        touched = {name: touched[name] | gradient.touched for name, gradient in gradients.items()}
        optimizer.set_clock(batch.position.steps)
        optimizer.step({name: gradient.drain() for name, gradient in gradients.items()}, batch.position, 0)
    return {name: table.repeat(touched[name]) for name, table in learner.stage.tables.items()}


@pytest.mark.parametrize("recipe", ["parser", "tagger"])
def test_each_round_moves_a_row_by_the_mean_of_the_replicas_that_saw_it(recipe, monkeypatch):
    """That is for a network. A grammar's row moves by their sum over the root of their number."""
    monkeypatch.setattr(rounds, "_LARGEST_SHARE_ALONE", 0)
    settings = settings_of(recipe, REPLICATED | {"model.log_variance_bound": 6.0})
    trainer, twin = trainer_of(settings), trainer_of(settings)
    learner = twin.learner
    tables = learner.stage.tables
    optimizers = [learner.optimizer(learner.stage, twin.examples, twin.steps_per_pass) for _ in range(3)]
    batches = Order(learner, twin.examples, lag=0, replicas=3).batches(twin.progress.position, 0)
    counts_seen = set()
    for _ in islice(trainer.train(), 2):
        of_round = list(islice(batches, 3 * rounds._FEWEST_LOCAL_STEPS))
        start = {name: table.used.copy() for name, table in tables.items()}
        sums, counts = dict.fromkeys(tables, 0), dict.fromkeys(tables, 0)
        for replica, optimizer in enumerate(optimizers):
            own = [batch for batch, homes in of_round if int(homes[0] * 3) == replica]
            for name, touched in steps_of_one_replica(learner, optimizer, own).items():
                sums[name] += tables[name].used - start[name]
                counts[name] += touched
                tables[name].assign(start[name])
        for name, table in tables.items():
            change = sums[name] / np.maximum(counts[name], 1) ** (0.5 if recipe == "tagger" else 1)
            table.assign(start[name] + change)
            assert np.abs(change).max() > 1e-3
            np.testing.assert_allclose(trainer.optimizer.stage.tables[name].used, table.used, atol=1e-4)
            table.assign(trainer.optimizer.stage.tables[name].used)  # or Adam would magnify the rounding
            counts_seen |= set(counts[name].tolist())
    assert trainer.progress.steps == 24 and counts_seen >= {1, 2, 3}
    result = trainer.optimizer.result(trainer.progress.position)
    assert all(np.allclose(result.tables[name].used, table.used, atol=1e-4) for name, table in tables.items())


def test_one_replica_of_the_span_model_takes_the_first_steps_alone():
    trainer = trainer_of(settings_of("parser", REPLICATED))
    reports = trainer.train()
    next(reports)
    assert trainer.progress.steps == 2 * trainer.steps_per_pass // 10 > 1
    assert list(trainer._schedule._worker._optimizers) == [0]
    next(reports)
    assert list(trainer._schedule._worker._optimizers) == [0, 1, 2]


@pytest.mark.parametrize(
    ("recipe", "replicas", "size"), [("tagger", 4, 16), ("tagger", 64, 8), ("tagger-lvg-g", 4, 32)]
)
def test_replicas_take_smaller_batches(recipe, replicas, size):
    learner = trainer_of(settings_of(recipe, {"train.replicas": replicas, "train.batch_size": 32})).learner
    assert {len(batch) for batch in learner.batches(np.ones(64, int), np.random.default_rng(0))} == {size}


def test_a_checkpoint_has_the_place_in_the_pass():
    settings = settings_of("parser", REPLICATED)
    data = data_of(settings)
    trainer = Trainer.first(initial_model(data, settings), data, LocalPool())
    next(reports := trainer.train())
    restored = Trainer.restore(trainer.checkpoint(), data, LocalPool())
    trainer._schedule._worker._optimizers.clear()  # these are all that is lost
    next(reports), next(restored.train())
    assert restored.progress.steps == trainer.progress.steps > 12
    for name, table in trainer.optimizer.stage.tables.items():
        assert np.array_equal(restored.optimizer.stage.tables[name].used, table.used)


@pytest.mark.parametrize("recipe", ["parser-lvg-g", "parser-compact"])
def test_an_estimator_that_cannot_be_averaged_takes_its_usual_steps(recipe):
    one, three = (finish(trainer_of(settings_of(recipe, {"train.replicas": count}))) for count in (1, 3))
    assert np.array_equal(one.members["model"].weights.table.used, three.members["model"].weights.table.used)


def test_a_step_that_is_not_finite_is_left_out_and_a_round_of_those_ends_the_training(monkeypatch):
    monkeypatch.setattr(rounds, "_LARGEST_SHARE_ALONE", 0)
    trainer = trainer_of(settings_of("parser", REPLICATED))
    loss = trainer.learner.loss
    is_spoiled = lambda batch: batch.position.steps == 4 or batch.position.steps >= 12  # noqa: E731
    spoiled = lambda batch, gradients: loss(batch, gradients) | ({"loss": np.nan} if is_spoiled(batch) else {})  # noqa: E731
    monkeypatch.setattr(trainer.learner, "loss", spoiled)
    reports = trainer.train()
    first = next(reports)
    assert first["skipped"] == 1 / 12 and np.isfinite(first["loss"])
    with pytest.raises(RunError, match="not finite for 12 steps in a row"):
        next(reports)


@pytest.mark.parametrize(
    ("workers", "words", "changes", "replicas"),
    [
        (8, 500_000, {}, 1),
        (8, 5_000_000, {}, 5),
        (4, 5_000_000, {}, 4),
        (1, 5_000_000, {}, 1),
        (200, 3_000_000, {}, 3),
        (8, 5_000_000, {"train.lag": 0}, 1),
        (1, 1000, {"train.replicas": 3}, 3),
    ],
)
def test_only_much_data_gets_replicas_unless_they_are_asked_for(workers, words, changes, replicas, tmp_path):
    assert (
        run._suited_to_the_workers(settings_of("parser", changes), tmp_path, workers, words).train.replicas == replicas
    )


@pytest.mark.slow
def test_replicas_learn_nearly_as_well_as_one_and_a_resumed_run_keeps_their_number(tmp_path, monkeypatch):
    options = {"config": "tagger", "settings": QUICK | {"train.batch_size": 4}, "workers": 1}
    alone = lveg.train(TRAIN, DEV, out=tmp_path / "alone", **options)
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(run, "replicas_for", lambda *_: 4)
        patch.setattr("lveg.training.board.Board.step", lambda *_: 1 / 0)
        lveg.train(TRAIN, DEV, out=tmp_path / "four", **options)
    four = lveg.train(TRAIN, DEV, out=tmp_path / "four", resume=True, **options)
    assert four.settings.train.replicas == 4 and four.record["dev"]["accuracy"] > alone.record["dev"]["accuracy"] - 1
