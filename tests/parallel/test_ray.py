"""With real Ray, which talks to loopback only."""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest

import lveg
from lveg.parallel import ray_pool
from lveg.parallel.cluster import connect, offline_environment
from lveg.parallel.pool import LocalPool
from lveg.parallel.scratch import scratch_folder
from lveg.parallel.start import open_pool
from lveg.registry import LEARNERS
from lveg.training.corpus import read_corpus
from lveg.training.trainer import Trainer, initial_model
from lveg.tuning import search
from lveg.tuning.trials import TrialRunner
from tests.support.demo import DEMO, DEV, FRENCH_TRAIN, LVEG, QUICK, TRAIN, command
from tests.support.toy import (
    CASES,
    ENCODER,
    LAGGED,
    LAGGED_CASES,
    REPLICATED,
    SMALL_SPAN_MODEL,
    assert_same_training,
    data_of,
    finish,
    settings_of,
    trained,
    trained_with_lag,
    trainer_of,
    untrained,
)

pytestmark = pytest.mark.slow


def refuse(replica):
    raise lveg.InputError("a worker's own error")


def held_forests(worker):
    return set(np.flatnonzero(worker.learner.cache.training.holds(np.arange(40))).tolist())


@pytest.fixture(scope="class")
def pool():
    import ray  # as a user's program may, before lveg can set any variable

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(ray._private.services, "node_ip_address_from_perspective", lambda _: pytest.fail("not loopback"))
        # So that with no lag they share each batch:
        patch.setattr("lveg.stages.span_model.learner._WORDS_WORTH_A_WORKER", 1)
        patch.setattr("lveg.stages.members.learner._FRACTION_WORTH_A_WORKER", 1e-6)
        with connect(4, None), open_pool(2) as pool:
            assert [node["NodeManagerAddress"] for node in ray.nodes()] == ["127.0.0.1"]
            yield pool


class TestOneLocalRay:
    @pytest.mark.parametrize("recipe", CASES)
    def test_two_workers_train_what_one_does(self, recipe, pool):
        settings = settings_of(recipe)
        assert_same_training(finish(trainer_of(settings, pool=pool)), trained(recipe), untrained(settings))

    @pytest.mark.parametrize("recipe", LAGGED_CASES)
    @pytest.mark.parametrize("on_one_machine", [True, False])
    def test_they_do_so_with_batches_in_flight(self, recipe, on_one_machine, pool, monkeypatch):
        if not on_one_machine:
            monkeypatch.delattr(os, "memfd_create", raising=False)
        settings = settings_of(recipe, LAGGED)
        assert_same_training(finish(trainer_of(settings, pool=pool)), trained_with_lag(recipe), untrained(settings))

    @pytest.mark.parametrize(
        ("stage", "module", "recipe", "file"),
        [
            ("tokenizer", "tokenizer.passage_learner", "tagger", FRENCH_TRAIN),
            ("expander", "tokenizer.passage_learner", "tagger", FRENCH_TRAIN),
            ("annotator", "annotator.learner", "parser", DEMO / "annotated.psd"),
        ],
    )
    def test_they_do_so_for_the_stages_around_the_search(self, stage, module, recipe, file, pool, monkeypatch):
        settings = settings_of(recipe, {"tokenizer.epochs": 2, "annotator.epochs": 2})
        data = read_corpus(file, None, settings).numbered(settings)

        def trained_by(pool):
            trainer = Trainer(initial_model(data, settings), stage, data, pool)
            list(trainer.train())
            return replace(trainer.best, stages=(trainer.best.stage(stage),))

        monkeypatch.setattr(f"lveg.stages.{module}._FEWEST_BATCHES", 1)
        monkeypatch.setattr(LEARNERS[stage], "cost", lambda *_: 2.0)
        assert_same_training(trained_by(pool), trained_by(LocalPool()))

    @pytest.mark.parametrize("on_one_machine", [True, False])
    def test_they_do_so_as_three_replicas_and_outlive_a_killed_worker(self, on_one_machine, pool, caplog, monkeypatch):
        import ray

        if not on_one_machine:
            monkeypatch.delattr(os, "memfd_create", raising=False)
        settings = settings_of("parser", REPLICATED)
        unbroken = trainer_of(settings)
        assert_same_training(finish(trainer_of(settings, pool=pool)), finish(unbroken), untrained(settings))
        if not on_one_machine:
            trainer = trainer_of(settings, pool=pool)
            for step, _ in enumerate(trainer.train()):
                if step == 2:
                    ray.kill(pool.living[1])
            assert "restarted 1; 2 go on" in caplog.text and trainer.progress.steps == 2 * trainer.steps_per_pass
            # Only that worker's optimizers started afresh.
            found, expected = ([epoch["loss"] for epoch in own.progress.metrics] for own in (trainer, unbroken))
            assert found == pytest.approx(expected, rel=0.1) and found[1] < 0.9 * found[0]

    def test_a_trial_needs_no_file_of_the_encoder_or_the_vectors_on_its_worker(self, pool, tmp_path, write):
        changes = {"network.transformer": str(shutil.copytree(ENCODER, tmp_path / "encoder"))}
        settings = settings_of("tagger-pretrained", changes | {"network.vectors": write("time 1 2\nlike 3 1\n")})
        corpus = data_of(settings).corpus
        expected = TrialRunner(corpus, settings)({})
        runner = TrialRunner(corpus, settings, search._pretrained_for([settings], corpus))
        shutil.rmtree(tmp_path)
        assert list(pool.map(runner, [{}])) == [expected] and expected > 50

    @pytest.mark.parametrize("changes", [{}, LAGGED, REPLICATED | {"train.replicas": 4}])
    def test_each_forest_is_built_and_kept_by_one_worker_alone(self, changes, pool):
        finish(trainer_of(settings_of("parser-grammar", changes), pool=pool))
        replies = [pool.submit(place, held_forests) for place in pool.places]
        first, second = pool.results(lambda: replies, after_mending=pytest.fail)
        assert first | second == set(range(40)) and not first & second and abs(len(first) - len(second)) <= 2

    @pytest.mark.parametrize("on_one_machine", [True, False])
    def test_a_killed_worker_is_restarted_and_the_result_is_unchanged(self, on_one_machine, pool, caplog, monkeypatch):
        import ray

        if not on_one_machine:
            monkeypatch.delattr(os, "memfd_create", raising=False)
        settings = settings_of("parser", LAGGED)
        trainer = trainer_of(settings, pool=pool)
        for step, _ in enumerate(trainer.train()):
            if step == 12:
                ray.kill(pool.living[0])
        trainer = trainer.following()
        reports = trainer.train()
        list(islice(reports, trainer.steps_per_pass))
        ray.kill(pool.living[1])  # it owes its part of dev, and its forests go with it
        *_, last = reports
        assert caplog.text.count("restarted 1; 2 go on") == 2
        assert bool(pool._channels) == hasattr(os, "memfd_create")
        assert [line["dev"]["sentences"] for line in trainer.progress.metrics] == [10, 10]
        assert_same_training(last.model, trained_with_lag("parser"), untrained(settings))

    def test_an_error_in_a_workers_own_work_is_raised_and_the_pool_goes_on(self, pool):
        pool.replicate(None)
        reply = pool.submit(0, refuse)
        with pytest.raises(lveg.InputError, match="a worker's own error"):
            pool.results(lambda: [reply], after_mending=pytest.fail)
        assert list(pool.map(abs, [-1, -2])) == [1, 2]

    def test_a_map_keeps_its_order_when_a_worker_is_killed_and_nothing_is_printed_among_its_results(self, pool, capsys):
        answers = pool.map(lambda number: (number, os.getpid()), range(60))
        _, worker = next(answers)
        os.kill(worker, signal.SIGKILL)
        assert [number for number, _ in answers] == list(range(1, 60))
        for _ in range(300):  # Ray reports the death in its own time
            said = capsys.readouterr()
            if "raylet" in said.out + said.err:
                break
            time.sleep(0.1)
        assert not said.out and "raylet" in said.err

    def test_another_version_on_a_worker_is_refused(self, pool, monkeypatch):
        monkeypatch.setattr("lveg.parallel.ray_pool.VERSION", "0.0.1")
        with pytest.raises(lveg.InputError, match=r"this process has lveg 0\.0\.1"), open_pool(2):
            pass

    def test_workers_are_waited_for_as_long_as_the_cluster_grows(self, pool, monkeypatch):
        """The cores that are taken stand for a node that is slow to come."""
        assert not ray_pool._is_growing()
        with open_pool(2) as in_the_way:
            answers = iter([True, True])
            monkeypatch.setattr(ray_pool, "_is_growing", lambda: next(answers, None) or in_the_way.close() or True)
            monkeypatch.setattr(ray_pool, "_START_SECONDS", 0.3)
            with open_pool(1, "auto") as late:
                assert list(late.map(abs, [-1])) == [1] and not list(answers)

    def test_more_workers_than_the_cluster_has_are_refused(self, pool, monkeypatch):
        monkeypatch.setattr("lveg.parallel.ray_pool._START_SECONDS", 3)
        with pytest.raises(lveg.InputError, match=r"of the 3 workers within 3 seconds; it has 4 CPUs"), open_pool(3):
            pass


def ray_processes(marker):
    """The living processes that inherited this marker."""
    psutil = pytest.importorskip("psutil")
    return [one for one in psutil.process_iter(["environ"]) if (one.info["environ"] or {}).get("LVEG_TEST") == marker]


def test_bad_data_that_is_read_while_ray_starts_gets_its_message_and_ray_stops(write, tmp_path):
    flags = [write("(S (N a))\n(S (N b)\n"), "--out", tmp_path / "run", "--workers", 2]
    done = command("train", *flags, env=os.environ | {"LVEG_TEST": str(tmp_path)})
    assert done.returncode == 2 and "input.txt:2" in done.stderr and "Traceback" not in done.stderr
    assert not ray_processes(str(tmp_path))


def wait_for(condition, process):
    while not condition():
        assert process.poll() is None
        time.sleep(0.02)


def test_a_killed_driver_on_two_workers_resumes_on_one(tmp_path):
    flags = ["--dev", DEV, "--out", tmp_path, "--config", "parser", "--set=train.checkpoint_seconds=0"]
    flags += [f"--set={key}={value}" for key, value in (QUICK | {"spans.epochs": 2}).items()]
    process = subprocess.Popen([*LVEG, "train", TRAIN, *flags, "--workers", "2"])
    wait_for((tmp_path / "metrics.jsonl").exists, process)
    checkpoint = tmp_path / "checkpoint.safetensors"
    wait_for(lambda: "in_flight/0" in lveg.models.archive.read(checkpoint, "checkpoint").arrays, process)
    psutil = pytest.importorskip("psutil")
    of_ray = psutil.Process(process.pid).children(recursive=True)
    process.kill()
    assert process.wait() == -9
    _, left = psutil.wait_procs(of_ray, timeout=10)
    assert len(of_ray) > 4 and all(one.status() == psutil.STATUS_ZOMBIE for one in left)
    assert command("train", TRAIN, *flags, "--workers", 1, "--resume").returncode == 0
    unbroken = lveg.train(TRAIN, DEV, out=tmp_path / "unbroken", config=tmp_path / "config.toml", workers=1)
    assert unbroken.settings.train.lag == 2
    assert_same_training(lveg.load(tmp_path), unbroken, tolerance=1e-3)
    assert [json.loads(line)["epoch"] for line in (tmp_path / "metrics.jsonl").read_text().splitlines()] == [1, 2, 3]


_PROGRAM = """
import os, signal, sys, lveg
state = lambda: (dict(os.environ), sys.excepthook, signal.getsignal(signal.SIGTERM), sys.getswitchinterval())
lveg.train(sys.argv[1], out="first", config="tagger", settings={"train.epochs": 1}, workers=1)
before = state()
lveg.train(sys.argv[1], out="second", config="tagger", settings={"train.epochs": 1}, workers=2)
assert state() == before, state()[0].items() ^ before[0].items()
"""


def test_ray_starts_under_a_long_temporary_folder_and_leaves_the_program_as_it_was(tmp_path):
    long = tmp_path / ("x" * 60)
    long.mkdir()
    subprocess.run(
        [sys.executable, "-c", _PROGRAM, DEV], cwd=tmp_path, env=os.environ | {"TMPDIR": str(long)}, check=True
    )


def test_the_scratch_folder_of_a_killed_run_goes_at_the_next_start_and_that_of_a_living_one_stays():
    program = "from lveg.parallel.scratch import *\nwith scratch_folder() as own: print(own, flush=True); input()"
    with subprocess.Popen([sys.executable, "-c", program], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as other:
        folder = other.stdout.readline().strip()
        with scratch_folder():
            assert os.path.exists(folder)
        other.kill()
    with scratch_folder():
        assert not os.path.exists(folder)


_CLUSTER = """
import sys
from ray.cluster_utils import Cluster
local = {"num_cpus": 1, "node_ip_address": "127.0.0.1", "object_store_memory": 200 * 2**20}
cluster = Cluster(initialize_head=True, head_node_args=local | {"include_dashboard": False})
second = cluster.add_node(**local)
print(cluster.address, flush=True)
input()
cluster.remove_node(second, allow_graceful=False)
print("removed", flush=True)
sys.stdin.read()
cluster.shutdown()
"""
_WITHOUT_SHARED_MEMORY = "import os, lveg.cli; vars(os).pop('memfd_create', None); exit(lveg.cli.main())"
_AS_ON_ANOTHER_MACHINE = [sys.executable, "-c", _WITHOUT_SHARED_MEMORY]


def members_steps(checkpoint):
    progress = lveg.models.archive.read(checkpoint, "checkpoint").header["progress"]
    return progress["steps"] if progress["stage"] == "members" else 0


def test_a_node_removed_in_mid_epoch_changes_nothing_and_the_cluster_stays(tmp_path):
    environment = os.environ | offline_environment(tmp_path)
    settings = QUICK | {"train.epochs": 1, "train.batch_size": 2, "train.checkpoint_seconds": 0.0, "train.lag": 3}
    settings |= SMALL_SPAN_MODEL | {"spans.epochs": 2}
    with subprocess.Popen(
        [sys.executable, "-c", _CLUSTER], env=environment, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as cluster:
        address, checkpoint = cluster.stdout.readline().strip(), tmp_path / "run" / "checkpoint.safetensors"
        flags = [f"--set={key}={value}" for key, value in settings.items()] + [
            "--address",
            address,
            "--out",
            tmp_path / "run",
        ]
        process = subprocess.Popen(
            [*_AS_ON_ANOTHER_MACHINE, "train", TRAIN, "--dev", DEV, *flags],
            env=environment,
            stderr=subprocess.PIPE,
            text=True,
        )
        wait_for(checkpoint.exists, process)
        wait_for(lambda: members_steps(checkpoint) > 30, process)
        print(file=cluster.stdin, flush=True)
        said = process.communicate(timeout=200)[1]
        assert process.returncode == 0 and "2 workers on Ray" in said and "restarted 0; 1 go on" in said
        assert command(
            "parse", tmp_path / "run", "--address", address, stdin="Go .\n", env=environment
        ).stdout.startswith("(ROOT")
    alone = lveg.train(TRAIN, DEV, out=tmp_path / "alone", settings=settings, workers=1)
    assert_same_training(lveg.load(tmp_path / "run"), alone, tolerance=1e-3)


def test_a_cluster_that_cannot_be_reached_gets_a_message(tmp_path):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        done = command(
            "train", DEV, "--dev", DEV, "--out", tmp_path, "--address", f"127.0.0.1:{unused.getsockname()[1]}"
        )
    assert done.returncode == 2 and "cannot reach a Ray cluster" in done.stderr
    assert not (tmp_path / "config.toml").exists()
