"""A model is compiled ahead of time, runs from a small install, and comes from the hub."""

import os
import re
import shutil
import subprocess
import sys
import threading
from hashlib import sha256
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib.metadata import packages_distributions, requires
from pathlib import Path

import pytest

from tests.support.demo import DEV, LVEG, demo_model, demo_run, french_run

pytestmark = pytest.mark.slow

TREE = "(ROOT (S (NP (DT The) (NN dog)) (VP (VBD ran)) (. .)))\n"
_WITH_ONLY = """
import sys
from importlib.machinery import PathFinder

def find_spec(name, *others, find=PathFinder.find_spec):
    return None if name in {hidden!r} else find(name, *others)

PathFinder.find_spec = find_spec
from lveg.cli import main
sys.exit(main())
"""


def run(*command, stdin="The dog ran .\n", **environment):
    options = {"input": stdin, "capture_output": True, "encoding": "utf-8", "env": os.environ | environment}
    return subprocess.run([*map(str, command)], **options)


@pytest.fixture(scope="module")
def small():
    """The command `lveg`, to which all is hidden but the manual's packages and what those require."""
    manual = (Path(__file__).parents[1] / "docs/deploying.md").read_text()
    kept = ["lveg", *re.search(r"^pip install (\w.*)", manual, re.MULTILINE)[1].split()]
    for name in (own for own in kept if own != "lveg"):
        needed = [re.match(r"[\w.-]+", own)[0] for own in requires(name) or () if ";" not in own]
        kept += [own for own in needed if own not in kept]
    kept = {name.lower().replace("_", "-") for name in kept}
    owners = {module: {own.lower().replace("_", "-") for own in of} for module, of in packages_distributions().items()}
    hidden = {module for module, of in owners.items() if not of & kept}
    assert {"torch", "ray", "tensorboard", "scipy"} <= hidden
    return [sys.executable, "-c", _WITH_ONLY.format(hidden=hidden)]


def test_the_small_install_parses_tags_and_scores(small):
    assert run(*small, "parse", demo_run()).stdout == TREE
    for arguments in (
        ["parse", demo_run(), "--input=text", "--full", "--kbest=2", "--format=json", "--workers=2"],
        ["tag", french_run(), "--input=text", "--format=conllu"],
        ["eval", DEV, DEV],
        ["compile"],
    ):
        done = run(*small, *arguments)
        assert done.returncode == 0, done.stderr


def test_the_small_install_names_what_it_lacks(small, tmp_path):
    with_a_network = Path(__file__).parent / "stored/format-1/demo/network-product"
    for arguments in (["train", DEV, "--out", tmp_path], ["parse", with_a_network]):
        done = run(*small, *arguments)
        assert done.returncode == 1 and "pip install" in done.stderr and "Traceback" not in done.stderr


def test_a_compiled_cache_serves_every_kind_of_answer_though_it_is_read_only(tmp_path):
    apart = ["unshare", "--map-root-user", "--mount"]
    if not shutil.which("unshare") or subprocess.run([*apart, "true"]).returncode:
        pytest.skip("this machine cannot give a command mounts of its own")
    assert "compiling" in run(*LVEG, "compile", demo_run(), LVEG_CACHE=str(tmp_path)).stderr
    read_only = [*apart, "sh", "-c", 'mount --bind -o ro "$LVEG_CACHE" "$LVEG_CACHE" && exec "$@"', "sh", *LVEG]
    for flags in (["--full"], ["--input=text", "--kbest=3", "--by=probability", "--format=json", "--marginals"]):
        done = run(*read_only, "parse", demo_run(), *flags, LVEG_CACHE=str(tmp_path))
        assert done.returncode == 0 and "compil" not in done.stderr, done.stderr
    assert "cannot write" in run(*read_only, "compile", demo_run(), LVEG_CACHE=str(tmp_path)).stderr


@pytest.fixture
def hub(tmp_path):
    """A server with a parser at its latest revision and a tagger at `v1`. This yields the environment that names it."""
    pytest.importorskip("huggingface_hub")
    by_revision = {"main": demo_run(), "v1": demo_run("tagger")}

    class Hub(BaseHTTPRequestHandler):
        def do_HEAD(self):
            owner, name, _, revision, file = [*self.path.strip("/").split("/"), *[""] * 4][:5]
            wrong = {"RepoNotFound": name != "news", "RevisionNotFound": revision not in by_revision}
            wrong["EntryNotFound"] = file != "model.safetensors"
            error = next((code for code, is_so in wrong.items() if is_so), "")
            content = b"" if error else (by_revision[revision] / file).read_bytes()
            self.send_response(404 if error else 200)
            digest = sha256(content + owner.encode()).hexdigest()
            found = {"X-Error-Code": error} if error else {"ETag": digest, "X-Repo-Commit": digest[:40]}
            for key, value in (found | {"Content-Length": len(content)}).items():
                self.send_header(key, value)
            self.end_headers()
            return content

        def do_GET(self):
            self.wfile.write(self.do_HEAD())

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Hub) as server:
        threading.Thread(target=server.serve_forever).start()
        places = {"HF_HOME": str(tmp_path), "HF_HUB_CACHE": str(tmp_path / "hub"), "NO_PROXY": "127.0.0.1"}
        yield places | {"HF_ENDPOINT": f"http://127.0.0.1:{server.server_port}", "HF_HUB_OFFLINE": "0"}
        server.shutdown()


def test_a_model_comes_from_the_hub_at_its_revision_and_then_needs_no_network(hub):
    offline = hub | {"HF_HUB_OFFLINE": "1"}
    done = run(*LVEG, "parse", "hf://me/news", **offline)
    assert done.returncode == 1 and "cannot be reached" in done.stderr
    assert run(*LVEG, "parse", "hf://me/news", **hub).stdout == TREE
    assert run(*LVEG, "parse", "hf://me/news/model.safetensors", **offline).stdout == TREE
    program = "import lveg; print(lveg.load('hf://me/news@v1').record['data']['train']['sha256'], end='')"
    assert run(sys.executable, "-c", program, **hub).stdout == demo_model("tagger").record["data"]["train"]["sha256"]


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("me/none", "no such model"),
        ("me/news@v2", "no revision 'v2'"),
        ("me/news/other", "has no other"),
        ("me", "hf://OWNER/NAME"),
        ("me/news/../../x", "hf://OWNER/NAME"),
    ],
)
def test_a_wrong_name_on_the_hub_is_explained(hub, name, cause):
    done = run(*LVEG, "parse", f"hf://{name}", **hub)
    assert done.returncode == 2 and cause in done.stderr and done.stderr.count("\n") == 1
