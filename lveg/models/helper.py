"""On a new machine, a second process compiles the kernels that a model needs last, while the first does the others."""

import atexit
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from lveg.parallel.resources import usable_cores

_LARGEST_HELPED = 100_000_000  # bytes of a model file; a second copy of a larger one might not fit in the memory


def start_helper(file: Path) -> None:
    with suppress(OSError):
        if usable_cores() > 1 and file.stat().st_size <= _LARGEST_HELPED:
            quiet = subprocess.DEVNULL
            helper = subprocess.Popen(
                [sys.executable, "-Pm", "lveg.models.warming", file], stdin=quiet, stdout=quiet, stderr=quiet
            )
            atexit.register(helper.wait)
            atexit.register(helper.kill)
