"""Forks, full disks, little memory, and stand-ins for the machines that the tests do not run on."""

import os
import socket
import subprocess
import sys
from importlib.resources import files
from pathlib import Path

import numpy as np
import pytest
import torch
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode

import lveg
from lveg.chart.inside_outside import inside_outside
from lveg.files import cache_folder
from lveg.native import kernel_cache as kernels
from lveg.native.table import Gradient
from lveg.parallel import cluster, start
from lveg.settings.sections import ChartSettings
from tests.support.demo import DEV, LVEG, demo_run
from tests.support.toy import WORDS, forests_of, public, trained

pytestmark = pytest.mark.slow

_FORK = """
import os, signal, sys, lveg, torch
torch.set_num_threads(4)
parser = lveg.load(sys.argv[1])
sentences = [["The", "dog", "ran", "."] * 10] * 20
before = parser.predict(sentences)
torch.ones(10**6).exp()
if not os.fork():
    signal.alarm(60)
    torch.ones(10**6).exp()
    os._exit(parser.predict(sentences) != before)
sys.exit(os.wait()[1] != 0)
"""
_KERNEL = "from lveg.native.compile import kernel\n\n@kernel\ndef twice(x):\n    return 2 * x\n\nprint(twice(21))\n"


def with_files_up_to(size, *command, **options):
    resource = pytest.importorskip("resource")
    limit = lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))  # noqa: E731
    return subprocess.run([*map(str, command)], preexec_fn=limit, capture_output=True, text=True, **options)


def test_a_child_that_is_forked_after_parsing_parses():
    stored = Path(__file__).parent / "stored/format-1/demo/network-product"
    environment = {name: value for name, value in os.environ.items() if not name.endswith("_NUM_THREADS")}
    assert subprocess.run([sys.executable, "-c", _FORK, stored], env=environment).returncode == 0


@pytest.mark.parametrize(
    ("size", "place"), [(100, "forests unless TMPDIR"), (1200_000, "forests unless TMPDIR"), (50_000, "run/checkpoint")]
)
def test_a_full_disk_is_named(size, place, tmp_path):
    flags = [
        "--out",
        tmp_path / "run",
        "--config=parser-grammar",
        "--set=model.components=1",
        "--set=forest.train_p_min=0",
    ]
    done = with_files_up_to(size, *LVEG, "train", DEV, *flags, "--set=forest.train_edge_min=0", "--workers=1")
    assert done.returncode == 1 and place in done.stderr and "Traceback" not in done.stderr


def test_a_kernel_runs_though_its_cache_is_full(tmp_path):
    (tmp_path / "needs.py").write_text(_KERNEL)
    environment = os.environ | {"LVEG_CACHE": str(tmp_path)}
    done = with_files_up_to(10, sys.executable, "-Bc", "import needs", cwd=tmp_path, env=environment)
    assert done.stdout == "42\n" and f"cannot keep the compiled kernels in {tmp_path}" in done.stderr


@pytest.mark.parametrize("line", ["from lveg.a.b import N", "from lveg.a import (\n    b,\n)", "import lveg.a.b"])
def test_a_kernel_is_compiled_again_when_a_constant_changes_however_it_is_imported(line, tmp_path, monkeypatch):
    monkeypatch.setattr(kernels, "_PACKAGE", tmp_path)
    (tmp_path / "a").mkdir()
    (tmp_path / "kernel.py").write_text("from lveg.middle import N\n")
    (tmp_path / "middle.py").write_text(f"{line}\nfrom lveg.kernel import M\n")
    fingerprints = set()
    for value in (1, 2):
        (tmp_path / "a" / "b.py").write_text(f"N = {value}\n")
        kernels._read_module.cache_clear()
        fingerprints.add(kernels._fingerprint.__wrapped__(tmp_path / "kernel.py"))
    assert len(fingerprints) == 2


@pytest.mark.parametrize("recipe", ["parser", "parser-grammar"])
def test_a_chart_too_large_for_memory_gives_a_flat_tree_and_a_warning_and_spares_the_others(recipe, monkeypatch):
    usual = public(recipe).parse(WORDS)
    monkeypatch.setattr("lveg.limits.MAX_CHART_BYTES", 20_000)
    with pytest.warns(lveg.FallbackWarning, match="too much memory"):
        short, long = public(recipe).predict([WORDS, WORDS * 10])
    assert short == usual and long.words() == WORDS * 10 and len(long.spans()) == 2


def test_a_sentence_past_the_longest_warns_at_the_callers_line():
    with pytest.warns(lveg.FallbackWarning, match="401 words") as caught:
        public("parser").parse(["time"] * 401)
        public("parser").kbest(["time"] * 401)
        next(public("parser").parse_many([["time"] * 401]))
    assert [warning.filename for warning in caught] == [__file__] * 3


def test_what_streams_is_a_generator_that_can_be_closed():
    streams = [public("parser").parse_many([WORDS] * 2), public("tagger").tag_many([WORDS] * 2)]
    for stream in streams:
        next(stream)
        stream.close()
        assert not list(stream)


class WithoutFloat64(TorchFunctionMode):
    def __torch_function__(self, function, types, arguments=(), named=None):
        result = function(*arguments, **(named or {}))
        assert getattr(result, "dtype", None) != torch.float64, function
        return result


@pytest.mark.parametrize("recipe", ["parser-paper", "parser-lvg-d"])
def test_the_torch_chart_runs_on_a_device_with_no_float64(recipe, monkeypatch):
    monkeypatch.setattr("lveg.chart.batched.chart.has_float64", lambda device: False)
    form, forests = trained(recipe).members["model"].form, forests_of(trained(recipe), [WORDS])
    pruned = {"component_pruning": "adaptive", "k_min": 9}
    with WithoutFloat64():
        found = inside_outside(form, forests, ChartSettings(backend="torch", **pruned))
    np.testing.assert_allclose(
        found.posterior, inside_outside(form, forests, ChartSettings(**pruned)).posterior, atol=1e-3
    )


@pytest.mark.parametrize("recipe", ["parser-paper", "parser-lvg-d", "tagger-paper"])
def test_by_torchs_own_list_of_kernels_the_torch_chart_needs_none_that_mps_lacks(recipe):
    yaml = pytest.importorskip("yaml")
    listed = files("torchgen").joinpath("packaged/ATen/native/native_functions.yaml").read_text()
    entries = {entry["func"].partition("(")[0]: entry for entry in yaml.load(listed, yaml.CSafeLoader)}

    def is_on_mps(name):
        entry = entries[name]
        if "structured_delegate" in entry and is_on_mps(entry["structured_delegate"]):
            return True
        devices = " ".join(entry.get("dispatch", {"": ""} if "structured_delegate" in entry else {"Composite": ""}))
        return "Composite" in devices or "MPS" in devices.replace(",", " ").split()

    used = set()

    class Listing(TorchDispatchMode):
        def __torch_dispatch__(self, function, types, arguments=(), named=None):
            used.add(function.__name__.removesuffix(".default"))
            return function(*arguments, **(named or {}))

    member = trained(recipe).members["model"]
    settings = ChartSettings(backend="torch", component_pruning="adaptive", k_min=2, k_max=3)
    with Listing():
        inside_outside(
            member.form, forests_of(trained(recipe), [WORDS]), settings, gradient=Gradient.of(member.weights.table)
        )
    assert len(used) > 20 and not is_on_mps("_linalg_eigvals")
    assert [name for name in used if not is_on_mps(name)] == []


def test_a_device_that_lacks_the_charts_main_operation_is_refused_by_name(command, monkeypatch):
    def missing(*arguments, **named):
        raise NotImplementedError("The operator 'aten::_embedding_bag' is not implemented")

    arguments = ["parse", demo_run(), "--set=chart.device=cpu:0"]
    assert command(*arguments, stdin="Go .\n")[0] == 0
    monkeypatch.setattr(torch.nn.functional, "embedding_bag", missing)
    status, _, said = command(*arguments, stdin="Go .\n")
    assert status == 2 and "cpu:0" in said and "_embedding_bag" in said


@pytest.mark.parametrize("verb", ["parse", "train"])
def test_a_driver_needs_no_gpu_for_a_cluster_that_has_them(verb, command, write, tmp_path, monkeypatch):
    """The address is of a socket that does not listen, so the command gets just as far as joining the cluster."""
    monkeypatch.setattr("lveg.chart.inside_outside.why_unusable", lambda device: device != "cpu" and "there is none")
    taught = [DEV, "--out", tmp_path / "run", "--unlabelled", write("Go .\n"), "--teacher", demo_run()]
    arguments = [verb, *([demo_run()] if verb == "parse" else taught), "--set=chart.device=cuda"]
    assert "there is none" in command(*arguments, stdin="Go .\n")[2]
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        said = command(*arguments, "--address", f"127.0.0.1:{unused.getsockname()[1]}", stdin="Go .\n")[2]
    assert "cannot reach a Ray cluster" in said


def test_each_worker_needs_a_gpu_of_its_own(monkeypatch):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    monkeypatch.setattr(start, "usable_cores", lambda: 32)
    assert [start.usable_workers(device) for device in ("cpu", "cuda", "cuda:1", "mps")] == [32, 2, 1, 1]
    for workers, device, cause in [(3, "cuda", "this machine has 2"), (2, "cuda:1", "CUDA_VISIBLE_DEVICES")]:
        with pytest.raises(lveg.InputError, match=cause), start.open_pool(workers, None, device):
            pass


def test_rays_store_is_sized_where_there_is_no_sysconf(monkeypatch):
    monkeypatch.delattr(os, "sysconf")
    assert cluster._store_bytes(2) == 600 * 2**20
    assert cluster._store_bytes(2, in_transit=2**30) == 1624 * 2**20 < cluster._store_bytes(2, 2**40) == 2**32


def test_spacy_keeps_a_programs_own_extensions():
    pytest.importorskip("spacy")
    program = """
import sys, spacy
from spacy.tokens import Doc, Span
Span.set_extension("tree", default="mine")
nlp = spacy.blank("en")
import lveg.adapters.spacy
assert not Doc.has_extension("trees")
nlp.add_pipe("lveg", config={"model": sys.argv[1]})
for doc in nlp.pipe(["The dog ran ."] * 3, n_process=2):
    print(doc[:]._.tree, doc._.trees == [doc[:]._.lveg_tree], *doc._.trees[0].words())
"""
    done = subprocess.run([sys.executable, "-c", program, demo_run()], capture_output=True, text=True)
    assert done.stdout == "mine True The dog ran .\n" * 3, done.stderr


def test_the_cache_is_the_systems_own_unless_there_is_one_already(tmp_path, monkeypatch):
    monkeypatch.delenv("LVEG_CACHE", raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr("platformdirs.user_cache_path", lambda name, **_: tmp_path / "Library" / name)
    assert cache_folder() == tmp_path / "Library" / "lveg"
    (tmp_path / "lveg").mkdir()
    assert cache_folder() == tmp_path / "lveg"
