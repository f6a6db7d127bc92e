import itertools
import os
import signal
import subprocess
import sys
from contextlib import closing

import psutil
import pytest

from lveg.errors import InputError, RunError
from lveg.parallel.forks import Forks
from tests.support.demo import DEV, LVEG, command, demo_model, demo_run

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only there does lveg fork")


def test_parsing_on_two_workers_prints_the_same(tmp_path):
    (tmp_path / "input").write_text(DEV.read_text() * 30)
    flags = ["parse", demo_run(), tmp_path / "input", "--input", "trees"]
    done = command(*flags, "--workers", 2)
    assert (done.returncode, done.stderr, done.stdout) == (0, "", command(*flags, "--workers", 1).stdout)


def test_endless_input_is_read_only_a_little_ahead():
    numbers = itertools.count()
    with closing(Forks(2)) as forks:
        assert list(itertools.islice(forks.map(str, numbers), 50)) == [str(i) for i in range(50)]
    assert next(numbers) < 60


def test_the_answers_before_bad_input_are_given():
    def items():
        yield from range(5)
        raise InputError("bad")

    answers = []
    with closing(Forks(2)) as forks, pytest.raises(InputError, match="bad"):
        answers.extend(forks.map(str, items()))
    assert answers == list("01234")


def test_a_killed_worker_costs_no_answer_unless_it_always_dies(tmp_path, monkeypatch):
    monkeypatch.setattr("lveg.parallel.forks._is_only_thread", lambda: True)

    def die_at_7(item):
        if item == 7 and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return item

    with closing(Forks(2)) as forks:
        assert list(forks.map(die_at_7, range(40))) == list(range(40))
        with pytest.raises(RunError, match="5 times in a row"):
            list(forks.map(os._exit, [1]))


def test_the_workers_end_with_a_killed_parent():
    options = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([*LVEG, "parse", demo_run(), "--workers", "2"], **options) as process:
        print("Go .", file=process.stdin, flush=True)
        assert process.stdout.readline().startswith("(ROOT")
        process.kill()
        assert process.communicate(timeout=30)[0] == ""  # they hold the pipe open while they live


def run_alone(program, *arguments):
    """A program by itself has one thread, and so forks, whatever threads the tests' own process has."""
    done = subprocess.run(
        [sys.executable, "-c", program, *map(str, arguments)], capture_output=True, text=True, timeout=200
    )
    assert done.returncode == 0, done.stderr
    return done


_KILLED_WHILE_WRITING = """
import os, signal, sys, threading, time
from lveg.parallel.forks import Forks

def answer(item):
    if not item and not os.path.exists(sys.argv[1]):
        open(sys.argv[1], "w")
        threading.Timer(0.3, os.kill, [os.getpid(), signal.SIGKILL]).start()
    return bytes([item]) * 20_000_000

def slowly():
    yield 0
    time.sleep(1)  # so that nothing reads the answer until its writer is dead
    yield 1

print([set(own) for own in Forks(2).map(answer, slowly())])
"""


def test_a_worker_that_is_killed_while_it_writes_its_answer_is_replaced(tmp_path):
    done = run_alone(_KILLED_WHILE_WRITING, tmp_path / "died")
    assert done.stdout == "[{0}, {1}]\n" and "lost a worker" in done.stderr


_BESIDE_A_LOCK = """
import sys, threading, lveg
from numba.core.compiler_lock import global_compiler_lock
parser = lveg.load(sys.argv[1])
is_held = threading.Event()

def compile_for_ever():
    with global_compiler_lock:
        is_held.set()
        threading.Event().wait()

threading.Thread(target=compile_for_ever, daemon=True).start()
is_held.wait()
print(*parser.parse_many([["Go", "."]], workers=2))
"""
_IN_A_POOL = """
import multiprocessing, sys, lveg

def parse(words):
    return list(lveg.load(sys.argv[1]).parse_many([words], workers=2))

with multiprocessing.get_context("fork").Pool(1) as pool:
    print(*pool.apply(parse, [["Go", "."]]))
"""


@pytest.mark.slow
@pytest.mark.parametrize("program", [_BESIDE_A_LOCK, _IN_A_POOL], ids=["beside a thread that compiles", "in a pool"])
def test_workers_parse_wherever_they_are_started(program):
    assert run_alone(program, demo_run()).stdout == f"{demo_model().parse(['Go', '.'])}\n"


def test_an_error_of_the_work_is_raised_in_its_turn():
    with closing(Forks(2)) as forks:
        answers = forks.map(int, ["1", "x", "3"])
        assert next(answers) == 1
        with pytest.raises(ValueError, match="'x'"):
            next(answers)


@pytest.mark.slow
def test_ctrl_c_ends_a_command_whose_workers_have_stopped():
    options = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([*LVEG, "parse", demo_run(), "--workers", "2"], **options) as process:
        print("Go .", file=process.stdin, flush=True)
        process.stdout.readline()
        workers = psutil.Process(process.pid).children()
        for worker in workers:
            worker.suspend()
        print("Go on .", file=process.stdin, flush=True)
        process.send_signal(signal.SIGINT)
        assert process.wait(30) == 130 and len(workers) == 2 and not any(map(psutil.Process.is_running, workers))
