import io
import signal
import sys
from pathlib import Path

import pytest
import torch
from hypothesis import settings

from lveg.cli import main

settings.register_profile("repeatable", derandomize=True, deadline=None, database=None)
settings.load_profile("repeatable")

# A shell's background job ignores Ctrl-C, and so would every command that the tests start.
signal.signal(signal.SIGINT, signal.default_int_handler)

# The tests already run on every core, and torch's threads would spin while they wait for one.
torch.set_num_threads(1)

_LONGEST_FILES = ("test_ray.py", "test_docs.py", "test_run.py", "test_contract.py", "test_real_corpora.py")


def pytest_collection_modifyitems(items):
    """The longest files come first, so that no process is left with one of them at the end."""
    items.sort(key=lambda item: item.path.name not in _LONGEST_FILES)


@pytest.fixture(scope="session")
def shared():
    """The folder beside the repository with real corpora and other parsers' output."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("no ../shared folder with real corpora")
    return folder


@pytest.fixture
def write(tmp_path):
    """Make a file of exactly this text or these bytes, and return its path."""

    def write(content, name="input.txt"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return str(path)

    return write


@pytest.fixture
def command(capsys, monkeypatch):
    """Run `lveg` in this process, and return its status, output and messages."""

    def command(*argv, stdin=""):
        data = stdin.encode() if isinstance(stdin, str) else stdin
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BufferedReader(io.BytesIO(data))))
        try:
            status = main([str(argument) for argument in argv])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return command
