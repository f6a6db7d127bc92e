"""Each in a process of its own, which a crash or a hang would end."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from lveg.registry import FORMATS

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(("module", "count", "ways"), [("readers", 600, 7 + len(FORMATS)), ("models", 150, 1)])
def test_damaged_files_give_a_result_or_an_input_error(module, count, ways):
    done = subprocess.run(
        [sys.executable, "-m", f"tests.fuzz.{module}", "0", str(count)],
        cwd=Path(__file__).parents[2],
        env=os.environ | {"OMP_NUM_THREADS": "1", "HF_HUB_OFFLINE": "1"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr[-3000:]
    assert 0.1 < int(done.stdout) / (count * ways) < 0.9
