import os
import subprocess
import sys
from pathlib import Path

import pytest

import lveg
from lveg.cli import draw
from lveg.errors import RunError

VERBS = ["train", "parse", "tag", "eval", "draw", "inspect", "recipes", "data", "tune"]


def python(*argv, stdout=subprocess.PIPE, **variables):
    kept = {key: value for key, value in os.environ.items() if not key.endswith(("_THREADS", "UNBUFFERED"))}
    folder = Path(lveg.__file__).parents[1]
    return subprocess.run(
        [sys.executable, *argv], stdout=stdout, stderr=subprocess.PIPE, cwd=folder, env=kept | variables
    )


@pytest.mark.parametrize("verb", VERBS)
def test_every_command_is_listed_and_its_help_has_an_example(command, verb):
    assert f"\n    {verb} " in command("--help")[1]
    status, out, _ = command(verb, "--help")
    assert status == 0
    assert f"lveg {verb}" in out.partition("example")[2]


def test_version_is_the_packages(command):
    assert command("--version") == (0, f"lveg {lveg.__version__}\n", "")


@pytest.mark.parametrize("argv", [[], ["frob"], ["eval"], ["draw", "--format", "png"], ["draw", "no/such/file"]])
def test_bad_usage_is_one_line_and_status_two(command, argv):
    status, out, messages = command(*argv)
    assert (status, out, messages.count("\n")) == (2, "", 1)


@pytest.mark.parametrize(
    ("error", "status"), [(KeyboardInterrupt(), 130), (RunError("no workers"), 1), (MemoryError(), 1)]
)
def test_other_endings_have_their_status(command, monkeypatch, error, status):
    def run(_):
        raise error

    monkeypatch.setattr(draw, "run", run)
    assert command("draw")[0] == status


def test_output_is_utf8_in_the_c_locale(write):
    path = write("(S (N 中文))", "mes données.ptb")
    done = python("-m", "lveg", "draw", path, LC_ALL="C", PYTHONUTF8="0", PYTHONCOERCECLOCALE="0")
    assert "中文" in done.stdout.decode()


def test_a_reader_that_stops_early_gets_a_quiet_exit(write):
    out, into = os.pipe()
    os.close(out)
    done = python("-m", "lveg", "draw", write("(S (N a))"), stdout=into)
    os.close(into)
    assert (done.returncode, done.stderr) == (0, b"")


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="no /dev/full")
def test_a_full_disk_is_one_message_and_status_one(write):
    with open("/dev/full", "wb") as full:
        done = python("-m", "lveg", "draw", write("(S (N a))"), stdout=full)
    assert (done.returncode, done.stderr.count(b"\n")) == (1, 1)


def test_scoring_loads_no_numerical_library_and_threads_are_limited_unless_set(write):
    script = """
import os, sys
from lveg.cli import main
main(["eval", sys.argv[1], sys.argv[1]])
heavy = {"numpy", "numba", "torch", "ray"} & {*sys.modules}
print(*heavy, os.environ["OMP_NUM_THREADS"], os.environ["MKL_NUM_THREADS"])
"""
    assert python("-c", script, write("(S (N a))"), MKL_NUM_THREADS="3").stdout.endswith(b"\n1 3\n")
