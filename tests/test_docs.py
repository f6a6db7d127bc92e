"""The examples in the README and the manual run as written."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.demo import DEMO

ROOT = Path(__file__).parents[1]


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE
    )


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    shutil.copytree(DEMO, tmp_path / "lveg" / "demo")
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_the_readmes_examples_run(checkout):
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    script = "\n".join(["set -eo pipefail", *blocks("README.md", "bash")])
    done = subprocess.run(["bash", "-c", script], env=environment, capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stderr
    assert "(ROOT (S (NP" in done.stdout and "dog/NN" in done.stdout
    [(shown_command, _, shown_output)] = [block.partition("\n") for block in blocks("README.md", "console")]
    shown = subprocess.run(["bash", "-c", shown_command[2:]], env=environment, capture_output=True, encoding="utf-8")
    assert shown.stdout.rstrip() == shown_output.rstrip()
    names = {}
    exec("\n".join(blocks("README.md", "python")), names)
    assert names["tree"].words() == ["The", "dog", "ran", "."]


def test_the_manuals_python_runs(checkout):
    pytest.importorskip("nltk")
    pytest.importorskip("spacy")
    names = {}
    exec("\n".join(blocks("docs/usage.md", "python")), names)
    assert len(names["trees"]) == 60 and names["sentence"]._.tree.words() == ["It", "was", "red", "."]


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
                    line.lower().replace(" ", "-") for line in re.findall(r"^#+ (.*)", target.read_text(), re.M)
                ]
