import itertools
import os
import signal
import subprocess
import sys
from contextlib import closing

import pytest

from lveg.errors import InputError, RunError
from lveg.parallel.forks import Forks
from tests.support.demo import DEV, LVEG, command, demo_run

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


def test_a_killed_worker_costs_no_answer_unless_it_always_dies(tmp_path):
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
