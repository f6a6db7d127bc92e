"""`--output` and `--resume`."""

import os
import shutil
import subprocess
import time
from itertools import count
from pathlib import Path

import filelock
import pytest

import lveg
from lveg.cli import output_file
from tests.support.demo import DEV, LVEG, demo_run

pytestmark = pytest.mark.slow

TEXT = "".join(" ".join(tree.words()) + "\n" for tree in lveg.read_trees(DEV)) + "\n" + "long " * 401 + "\n"


class Killed(BaseException):
    pass


@pytest.fixture
def out(tmp_path):
    return tmp_path / "answers" / "out[1].txt"


@pytest.fixture
def stopped(command, write, out, monkeypatch):
    """The arguments of a job that was stopped after two batches."""
    model = shutil.copy(demo_run() / "model.safetensors", write("", "model"))
    flags = ["parse", model, write(TEXT * 20), "--output", out]
    calls = count()
    usual = output_file.OutputFile.write

    def write_twice(*arguments, **named):
        if next(calls) == 2:
            raise KeyboardInterrupt
        usual(*arguments, **named)

    monkeypatch.setattr(output_file.OutputFile, "write", write_twice)
    status, _, said = command(*flags)
    assert status == 130 and f"which are in {out}.partial" in said and not out.exists()
    return flags


@pytest.mark.parametrize(
    ("recipe", "flags"),
    [
        ("parser", ["parse", "--format=json", "--kbest=2", "--confidence"]),
        ("parser", ["parse", "--input=text", "--format=json", "--heads"]),
        ("tagger", ["tag", "--confidence"]),
    ],
)
def test_a_job_that_dies_at_any_step_on_the_disk_resumes_to_the_unbroken_output(
    recipe, flags, command, write, out, monkeypatch
):
    monkeypatch.setattr("lveg.formats.lines._CHUNK", 1500)
    monkeypatch.setattr(output_file, "_SECONDS_BETWEEN_RECORDS", 0)
    monkeypatch.setattr(output_file.OutputFile, "_stop", lambda self: self._file.write(b"half a li"))
    job = [*flags, demo_run(recipe), write(TEXT)]
    _, unbroken, said_unbroken = command(*job)

    def dying(function, steps):
        return lambda *arguments: function(*arguments) if next(steps) else (_ for _ in ()).throw(Killed)

    for moment in count():
        shutil.rmtree(out.parent, ignore_errors=True)
        steps = (step != moment for step in count())
        with monkeypatch.context() as patch:
            patch.setattr(os, "fsync", dying(os.fsync, steps))
            patch.setattr(os, "replace", dying(os.replace, steps))
            try:
                command(*job, "--output", out)
                break
            except Killed:
                assert not out.exists()
        status, printed, said = command(*job, "--output", out, "--resume")
        assert (status, printed, out.read_text()) == (0, "", unbroken), moment
        assert all(line in said for line in said_unbroken.splitlines() if "sentences got a fallback" in line)
    assert moment > 8 and sorted(os.listdir(out.parent)) == [f".{out.name}.resume", out.name]


def test_a_job_on_two_workers_resumes_after_sigkill(write, out, command):
    job = ["parse", demo_run(), write(TEXT * 300)]
    process = subprocess.Popen([*LVEG, *map(str, job), "--output", out, "--workers=2"], stderr=subprocess.DEVNULL)
    partial = Path(f"{out}.partial")
    while process.poll() is None and not (partial.exists() and partial.stat().st_size):
        time.sleep(0.005)
    process.kill()
    assert process.wait() == -9
    status, _, said = command(*job, "--output", out, "--resume", "--workers=1")
    assert status == 0 and "resuming after" in said and out.read_text() == command(*job, "--workers=1")[1]


def append(file):
    with open(file, "ab") as opened:
        opened.write(b"more\n")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda flags: Path(flags[2]).write_text("Oh " + TEXT * 20), "changed input in its first"),
        (lambda flags: Path(flags[2]).write_text(TEXT[:500]), "changed input in its first"),
        (lambda flags: lveg.load(flags[1], {"forest.p_min": 0.01}).save(flags[1]), "changed model"),
        (lambda flags: flags.append("--kbest=2"), "changed --kbest"),
        (lambda flags: flags.append("--set=forest.p_min=0.01"), "changed --set"),
        (lambda flags: os.truncate(f"{flags[4]}.partial", 10), "not as it was written"),
        (lambda flags: flags[4].with_name(f".{flags[4].name}.resume").write_text("[]"), "missing or damaged"),
        (lambda flags: flags.remove("--resume"), "continue it with --resume"),
    ],
)
def test_a_changed_job_is_refused_and_loses_nothing(change, cause, stopped, command, out):
    flags = [*stopped, "--resume"]
    change(flags)
    before = Path(f"{out}.partial").read_bytes()
    status, _, said = command(*flags)
    assert status == 2 and cause in said and Path(f"{out}.partial").read_bytes() == before


@pytest.mark.parametrize("encoding", ["utf-8", "latin-1"])
def test_a_job_resumes_if_only_the_part_that_it_has_not_answered_has_changed(encoding, stopped, command, out):
    Path(stopped[2]).write_text(TEXT * 19 + "The café closed .\n", encoding)
    status, _, said = command(*stopped, "--resume", "--encoding", encoding)
    assert status == 0 and "resuming after" in said
    assert out.read_text() == command(*stopped[:3], "--encoding", encoding)[1]


def test_a_job_that_met_a_bad_line_resumes_once_that_is_mended(command, write, out):
    job = ["tag", demo_run("tagger"), write("The/DT dog/NN\nran\nIt/PRP\n"), "--input=tagged", "--output", out]
    assert command(*job)[0] == 2
    write("The/DT dog/NN\nran/VBD\nIt/PRP\n")
    status, _, said = command(*job, "--resume")
    assert status == 0 and "resuming after 1 " in said and out.read_text() == command(*job[:4])[1]


def test_a_bad_byte_at_the_end_is_refused_before_any_work(command, write, out):
    status, _, said = command("parse", demo_run(), write((TEXT * 20 + "café").encode("latin-1")), "--output", out)
    assert status == 2 and f":{20 * TEXT.count(chr(10)) + 1}: the text is not valid UTF-8" in said
    assert "stopped after" not in said and os.listdir(out.parent) == []


def test_an_unfinished_file_does_not_pass_for_whole_under_another_name(stopped, command, out):
    os.rename(f"{out}.partial", out)
    assert "not as it was written" in command(*stopped, "--resume")[2]


def test_a_finished_job_resumes_to_nothing_and_is_never_overwritten(stopped, command, out):
    assert command(*stopped, "--resume")[0] == 0
    whole = out.stat()
    assert command(*stopped, "--resume")[0] == 0
    assert "already there" in command(*stopped)[2]
    append(stopped[2])
    assert "changed input" in command(*stopped, "--resume")[2]
    assert (out.stat().st_ino, out.stat().st_mtime_ns) == (whole.st_ino, whole.st_mtime_ns)
    out.unlink()
    assert command(*stopped, "--resume")[0] == 0 and "more" in out.read_text()


@pytest.mark.parametrize("flags", [[], ["--resume"]])
def test_a_file_of_the_users_own_stays(flags, command, write):
    mine = write("mine", "mine.txt")
    assert command("parse", demo_run(), write(TEXT), "--output", mine, *flags)[0] == 2
    assert Path(mine).read_text() == "mine"


def test_a_second_writer_is_refused(stopped, command, out, monkeypatch):
    monkeypatch.setattr(output_file, "_SECONDS_FOR_THE_LOCK", 0)
    with filelock.FileLock(out.with_name(f".{out.name}.lock")):
        assert "another job is writing it" in command(*stopped, "--resume")[2]


def test_a_pipe_can_be_written_to_a_file_but_not_resumed(command, out):
    assert "needs a file" in command("tag", demo_run("tagger"), "--output", out, "--resume", stdin="Go .")[2]
    assert "needs --output" in command("tag", demo_run("tagger"), DEV, "--resume")[2]
    assert command("tag", demo_run("tagger"), "--output", out, stdin="The dog\n")[0] == 0
    assert out.read_text() == "The/DT dog/NN\n"


def test_a_terminal_gets_a_progress_bar(write, out):
    pty, termios = pytest.importorskip("pty"), pytest.importorskip("termios")
    reader, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    subprocess.run([*LVEG, "tag", demo_run("tagger"), write(TEXT), "--output", out], stderr=terminal, check=True)
    shown = os.read(reader, 10_000)
    assert b"0/62 [" in shown and b"answers to 62 sentences" in shown
