"""A small process that outlives a killed driver, and ends what is left of its local Ray.

Ray's agents would go on for a minute, trying to report the death. This file is run as a script, so it imports no lveg.
"""

import os
import shutil
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


@contextmanager
def swept_if_killed(home: Path) -> Iterator[None]:
    """Ray's processes are those that have this scratch folder for their home."""
    command = [sys.executable, "-I", "-S", __file__, str(home)]
    quiet = subprocess.DEVNULL
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet, start_new_session=True
    ) as sweeper:
        try:
            yield
        finally:
            sweeper.kill()


def _sweep(home: str) -> None:
    mark = os.fsencode(f"HOME={home}")
    for environment in Path("/proc").glob("[0-9]*/environ"):
        with suppress(OSError):
            if mark in environment.read_bytes().split(b"\0"):
                os.kill(int(environment.parent.name), signal.SIGKILL)
    shutil.rmtree(home, ignore_errors=True)


if __name__ == "__main__":
    sys.stdin.read()  # until the driver is gone
    _sweep(sys.argv[1])
