import os
import subprocess
import sys

import pytest

_MODULE = """
import sys, time
from numba.core import event
from lveg.native.compile import kernel

@kernel
def twice(x):
    return 2 * x

class Slow(event.Listener):
    def on_start(self, compilation):
        print("compiled", flush=True)
        time.sleep(0.5)

    def on_end(self, compilation):
        pass

event.register("numba:compile", Slow())
print("ready", flush=True)
input()
print(twice(21))
"""


def test_of_two_processes_that_need_a_kernel_at_once_only_one_compiles_it(tmp_path):
    (tmp_path / "needs.py").write_text(_MODULE)
    options = {"env": os.environ | {"LVEG_CACHE": str(tmp_path)}, "stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    both = [subprocess.Popen([sys.executable, "-c", "import needs"], cwd=tmp_path, **options) for _ in range(2)]
    assert [process.stdout.readline() for process in both] == [b"ready\n"] * 2
    for process in both:
        os.write(process.stdin.fileno(), b"\n")
    assert sorted(process.communicate()[0] for process in both) == [b"42\n", b"compiled\n42\n"]


@pytest.mark.parametrize(("suffix", "kept"), [("nbi", 0), ("nbi", 40), ("nbc", 500)])
def test_a_file_of_the_cache_that_was_cut_short_is_compiled_again(suffix, kept, tmp_path):
    (tmp_path / "needs.py").write_text(_MODULE.replace("0.5", "0"))
    options = {"env": os.environ | {"LVEG_CACHE": str(tmp_path)}, "cwd": tmp_path, "input": b"\n"}

    def run():
        return subprocess.check_output([sys.executable, "-c", "import needs"], **options)

    run()
    [file] = tmp_path.rglob(f"*.{suffix}")
    os.truncate(file, kept)
    assert [run(), run()] == [b"ready\ncompiled\n42\n", b"ready\n42\n"]
