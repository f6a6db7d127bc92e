"""The examples in the README and the manual run as written."""

import doctest
import importlib
import inspect
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import lveg
from lveg.parallel.cluster import offline_environment
from lveg.parallel.scratch import scratch_folder
from tests.support.demo import DEMO, demo_model

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[1]
ENVIRONMENT = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE
    )


def assert_console_is_as_shown(page, folder):
    [(command, _, shown)] = [block.partition("\n") for block in blocks(page, "console")]
    done = subprocess.run(
        ["bash", "-c", command[2:]], cwd=folder, env=ENVIRONMENT, capture_output=True, encoding="utf-8"
    )
    assert done.stdout.rstrip() == shown.rstrip()


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    shutil.copytree(DEMO, tmp_path / "lveg" / "demo")
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_the_readmes_examples_run(checkout):
    script = "\n".join(["set -eo pipefail", *blocks("README.md", "bash")])
    done = subprocess.run(["bash", "-c", script], env=ENVIRONMENT, capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stderr
    assert "(ROOT (S (NP" in done.stdout and "dog/NN" in done.stdout
    assert_console_is_as_shown("README.md", checkout)
    names = {}
    exec("\n".join(blocks("README.md", "python")), names)
    assert names["tree"].words() == ["The", "dog", "ran", "."]


def test_the_manuals_python_runs(checkout):
    pytest.importorskip("nltk")
    pytest.importorskip("spacy")
    result = doctest.testfile(str(ROOT / "docs/api.md"), False, optionflags=doctest.ELLIPSIS, encoding="utf-8")
    assert result.attempted > 30 and not result.failed


_SOURCES = sorted((ROOT / "lveg").rglob("*.py"))
WITH_EXAMPLES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts) for path in _SOURCES if ">>> " in path.read_text("utf-8")
]


@pytest.mark.parametrize("module", WITH_EXAMPLES)
def test_the_examples_in_docstrings_run(module, checkout):
    if module.startswith("lveg.adapters."):
        pytest.importorskip("nltk" if "nltk" in module else "spacy")
    names = {"lveg": lveg, "DEMO": DEMO, "parser": demo_model(), "tagger": demo_model("tagger")}
    result = doctest.testmod(importlib.import_module(module), globs=names, optionflags=doctest.ELLIPSIS)
    assert result.attempted and not result.failed


def test_every_public_function_and_class_has_an_example():
    public = {name: getattr(lveg, name) for name in lveg.__all__}
    for kind in (lveg.Parser, lveg.Tagger):
        public |= {name: own for name, own in inspect.getmembers(kind, inspect.isfunction) if name[0] != "_"}
    assert [name for name, value in public.items() if callable(value) and ">>> " not in value.__doc__] == []


def test_the_reference_has_every_public_name_with_its_arguments():
    page = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    public = {f"lveg.{name}": getattr(lveg, name) for name in lveg.__all__}
    for kind in (lveg.Tree, lveg.Parser, lveg.Tagger, lveg.HeadRules):
        public |= {f".{name}": getattr(kind, name) for name in dir(kind) if name not in getattr(kind, "__slots__", ())}
    for name, value in public.items():
        if inspect.isfunction(value) and not name.startswith("._"):
            arguments = [own for own in inspect.signature(value).parameters if own != "self"]
            name += f"({', '.join(arguments)})"
        assert name.startswith("._") or name in page.replace("*, ", "")


@pytest.mark.parametrize(("page", "needs"), [("docs/tutorial.md", "spacy"), ("docs/building-a-treebank.md", "nltk")])
def test_a_worked_example_runs(page, needs, tmp_path):
    pytest.importorskip(needs)
    [program], [shown] = blocks(page, "python"), blocks(page, "text")
    script = ["set -eo pipefail", *blocks(page, "bash"), f"python -c {shlex.quote(program)}"]
    done = subprocess.run(
        ["bash", "-c", "\n".join(script)], cwd=tmp_path, env=ENVIRONMENT, capture_output=True, encoding="utf-8"
    )
    assert done.returncode == 0 and done.stdout.endswith(shown), done.stderr
    assert_console_is_as_shown(page, tmp_path)
    if page == "docs/tutorial.md":
        assert (tmp_path / "story.jsonl").read_text().count('"offsets"') == 2


def test_the_commands_that_start_a_cluster_work_in_a_fresh_home(tmp_path):
    """They run on a network of their own, which has only loopback, and all their processes end with them."""
    apart = ["unshare", "--map-root-user", "--net", "--pid", "--fork", "--kill-child", "--mount-proc"]
    if not (shutil.which("unshare") and shutil.which("ip")) or subprocess.run([*apart, "true"]).returncode:
        pytest.skip("this machine cannot give a command a network of its own")
    for split in ("train.ptb", "dev.ptb"):
        shutil.copy(DEMO / "dev.ptb", tmp_path / split)
    with scratch_folder() as home:
        environment = ENVIRONMENT | offline_environment(home) | {"RAY_TMPDIR": str(home), "HEAD": "127.0.0.1"}
        del environment["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"]  # with which Ray would allow only one node
        shutil.rmtree(home / ".ray")
        script = "\n".join(["set -e", "ip link set lo up", *blocks("docs/cluster.md", "bash")])
        done = subprocess.run(
            [*apart, "bash", "-c", script], cwd=tmp_path, env=environment, capture_output=True, text=True
        )
    assert done.returncode == 0 and "2 workers on Ray" in done.stderr, done.stderr


def test_the_manuals_own_tagger_learns(checkout):
    names = {}
    exec("\n".join(blocks("docs/nn.md", "python")), names)
    assert names["accuracy"] > 0.9


def test_every_link_between_pages_leads_somewhere():
    for page in (ROOT / "README.md", *(ROOT / "docs").glob("*.md")):
        for file, heading in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
            target = page.parent / file if file else page
            assert target.exists(), f"{page.name}: {file}"
            if heading:
                assert heading in [
                    line.lower().replace(" ", "-").replace(".", "")
                    for line in re.findall(r"^#+ (.*)", target.read_text(), re.M)
                ]
