"""Every download here is from a server on loopback."""

import gzip
import shlex
import socket
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import pytest

from lveg import read_trees
from lveg.download import cache as download
from lveg.download import catalogue, transfer
from tests.support.demo import DEV, TRAIN

pytestmark = pytest.mark.slow

GUM = "/amir-zeldes/gum/V11.1.0"
CRAFT = "/UCDenver-ccp/CRAFT/2abe82b8bb8089448b84937d5f61d8c218011322"
ICON = "/aisingapore/seacorenlp-data/2dc73fa0bac510ede0d28855d644fcc0cbae658d"
UD = {"en": "/UniversalDependencies/UD_English-EWT/r1.4", "id": "/UniversalDependencies/UD_Indonesian-GSD/r1.4"}
SPLITS = ["train", "dev", "test"]
FILES = {
    f"{GUM}/splits.md": "## dev\n  * c\n## test\n  * d\n## test2\n  * e\n## train\n  * a\n  * x_reddit_y\n  * b\n",
    **{f"{GUM}/const/{name}.ptb": f"(ROOT (NN {name}))" for name in "abcd"},
    **{f"{CRAFT}/articles/ids/craft-ids-{split}.txt": f"{i}\n" for i, split in enumerate(SPLITS)},
    **{f"{CRAFT}/structural-annotation/treebank/penn/{i}.tree": f"( (CD {i}) )\n" for i in range(3)},
    **{f"{ICON}/id/constituency/{split}.txt": f"(S (NUM {i}))\n" for i, split in enumerate(SPLITS)},
    **{f"{UD[code]}/{code}-ud-{split}.conllu": f"# {code} {split}\n\n" for code in UD for split in SPLITS},
}
LAST = f"{GUM}/const/d.ptb"


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("LVEG_CACHE", str(tmp_path))
    monkeypatch.setenv("no_proxy", "*")
    return tmp_path / "data"


@pytest.fixture(autouse=True)
def pauses(monkeypatch):
    taken = []
    monkeypatch.setattr(transfer, "time", SimpleNamespace(sleep=taken.append, time=lambda: 0.0))
    return taken


@pytest.fixture
def server(monkeypatch):
    state = SimpleNamespace(files=dict(FILES), asked=[], cut=None, ranges=None, failures=[])

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            state.asked.append(self.path)
            if self.path == LAST and state.failures:
                return self.fail(*state.failures.pop(0))
            content = state.files.get(self.path, "").encode()
            start = int(self.headers["Range"][6:-1]) if state.ranges is not None and self.headers["Range"] else 0
            self.send_response(404 if not content else 416 if start >= len(content) else 206 if start else 200)
            if start:
                state.ranges.append(start)
                self.send_header("Content-Range", f"bytes {start}-{len(content) - 1}/{len(content)}")
            self.send_header("Content-Length", len(content[start:]))
            self.end_headers()
            self.wfile.write(content[start : -5 if self.path == state.cut else None])

        def fail(self, status, retry_after):
            """With no status, the connection is just closed."""
            if status:
                self.send_response(status)
                if retry_after:
                    self.send_header("Retry-After", retry_after)
                self.end_headers()

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as listener:
        threading.Thread(target=listener.serve_forever, args=[0.01], daemon=True).start()
        monkeypatch.setattr(download, "ORIGIN", f"http://127.0.0.1:{listener.server_port}")
        state.flags = ["--mirror", download.ORIGIN]
        yield state
        listener.shutdown()


@pytest.mark.parametrize(("name", "wanted"), [("gum", ["ab", "c", "d"]), ("craft", list("012")), ("icon", list("012"))])
def test_a_treebank_is_split_as_its_publisher_lists_it(command, server, cache, name, wanted):
    status, out, messages = command("data", "get", name, *server.flags)
    assert (status, out) == (0, f"{cache / name}\n")
    assert "CC BY" in messages
    assert ["".join(tree.words()[0] for tree in read_trees(cache / name / f"{one}.ptb")) for one in SPLITS] == wanted


def test_icelandic_is_split_by_every_tenth_text(command, server, cache):
    names = catalogue._ICELANDIC_TEXTS.split()
    revision = download.CORPORA["icepahc"].revision
    server.files |= {f"/{revision}/finished/{name}.psd": f"( (N {i}))" for i, name in enumerate(sorted(names), 1)}
    assert command("data", "get", "icepahc", *server.flags)[0] == 0
    train, dev, test = ([int(tree.words()[0]) for tree in read_trees(cache / f"icepahc/{one}.psd")] for one in SPLITS)
    assert (len(train), dev, test) == (49, list(range(5, 62, 10)), list(range(10, 62, 10)))


@pytest.mark.parametrize("code", UD)
def test_a_corpus_is_fetched_once_and_then_listed_with_its_folder(command, server, cache, code):
    folder = cache / f"ud14-{code}"
    assert str(folder) not in command("data", "list")[1]
    for _ in range(2):
        assert command("data", "get", folder.name, *server.flags)[0] == 0
    assert (folder / "dev.conllu").read_text() == f"# {code} dev\n\n"
    assert len(server.asked) == 3
    assert str(folder) in command("data", "list")[1]


@pytest.mark.parametrize("fault", ["missing", "cut", "portal"])
def test_a_failed_download_leaves_nothing_and_can_be_repeated(command, server, cache, fault):
    server.cut = LAST if fault == "cut" else None
    server.files[LAST] = {"missing": "", "cut": FILES[LAST], "portal": "<!DOCTYPE html>Log in"}[fault]
    status, out, messages = command("data", "get", "gum", *server.flags)
    assert (status, out, list(cache.iterdir())) == (1, "", [])
    assert "cannot download" in messages
    server.files, server.cut = FILES, None
    assert command("data", "get", "gum", *server.flags)[0] == 0


def test_a_download_waits_as_it_is_told_and_tries_again(command, server, cache, pauses):
    server.failures = [(429, "7"), (503, "Thu, 01 Jan 1970 00:00:09 GMT"), (500, ""), (None, ""), (429, "soon")]
    assert command("data", "get", "gum", *server.flags)[0] == 0
    assert pauses == [7, 9, 2, 4, 8] and (cache / "gum/test.ptb").read_text() == FILES[LAST] + "\n\n"


@pytest.mark.parametrize(
    ("failures", "waits", "cause"),
    [([(502, "")] * 9, 5, "502"), ([(429, "86400")], 0, "86,400 s"), ([(403, "")], 0, "403")],
)
def test_a_download_does_not_wait_for_ever(failures, waits, cause, command, server, pauses):
    server.failures = list(failures)
    status, _, messages = command("data", "get", "gum", *server.flags)
    assert (status, len(pauses)) == (1, waits) and cause in messages.splitlines()[-1]


def test_ctrl_c_leaves_nothing(command, server, cache, monkeypatch):
    def write_then_stop(path, content):
        path.write_bytes(content)
        raise KeyboardInterrupt

    monkeypatch.setattr(download, "write_atomically", write_then_stop)
    assert command("data", "get", "gum", *server.flags)[0] == 130
    assert list(cache.iterdir()) == []


def test_no_network_gets_a_clear_message(command):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        status, _, messages = command("data", "get", "gum", "--mirror", f"http://127.0.0.1:{deaf.getsockname()[1]}")
    assert status == 1
    assert "check the network" in messages


def test_an_unknown_name_gets_the_known_ones(command, server):
    status, _, messages = command("data", "get", "wsj", *server.flags)
    assert (status, server.asked) == (2, [])
    assert "gum, craft" in messages


@pytest.mark.parametrize("honours_ranges", [True, False])
def test_a_download_goes_on_where_it_was_cut(command, server, cache, honours_ranges):
    server.cut, server.ranges = LAST, [] if honours_ranges else None
    assert command("data", "get", "gum", *server.flags)[0] == 1
    server.cut, server.ranges = None, [] if honours_ranges else None
    server.asked.clear()
    assert command("data", "get", "gum", *server.flags)[0] == 0
    assert server.asked == [f"{GUM}/splits.md", LAST]
    assert server.ranges == ([len(FILES[LAST]) - 5] if honours_ranges else None)
    assert (cache / "gum/test.ptb").read_text() == FILES[LAST] + "\n\n"
    assert not (cache.parent / "downloads/gum").exists()


def test_a_damaged_file_is_named_and_fetched_again(command, server, cache):
    server.files[f"{GUM}/const/b.ptb"] = "(ROOT (NN b)"
    status, _, messages = command("data", "get", "gum", *server.flags)
    assert status == 1 and "const/b.ptb: it came damaged, at line 1" in messages
    server.files = FILES
    server.asked.clear()
    status, _, messages = command("data", "get", "gum", *server.flags)
    assert (status, server.asked[1:]) == (0, [f"{GUM}/const/b.ptb"])
    assert "the train split of gum from http://127.0.0.1" in messages and "not the published one" in messages


@pytest.mark.parametrize("name", catalogue.CORPORA)
def test_the_fingerprints_are_those_of_the_published_corpora(name, shared):
    for split, fingerprint in catalogue.CORPORA[name].fingerprints.items():
        [file] = (shared / "data" / name).glob(f"{split}.*")
        content = gzip.decompress(file.read_bytes()) if file.suffix == ".gz" else file.read_bytes()
        assert (
            download.fingerprint_of(content) == fingerprint != download.fingerprint_of(content.replace(b"a", b"b", 1))
        )


def test_one_command_goes_from_a_name_to_a_model_that_credits_its_corpus(command, server, cache, tmp_path):
    server.files |= {f"{GUM}/const/a.ptb": TRAIN.read_text(), f"{GUM}/const/c.ptb": DEV.read_text()}
    flags = ["train", "--corpus", "gum", *server.flags, "--config=tagger", "--set=train.epochs=1", "--out"]
    status, _, messages = command(*flags, tmp_path / "my run")
    assert status == 0 and f"the model is {tmp_path}/my run/model.safetensors" in messages
    [suggested] = [line.partition("| lveg ")[2] for line in messages.splitlines() if line.startswith("lveg: try:")]
    assert "dog/NN" in command(*shlex.split(suggested), stdin="The dog ran .")[1]
    card = command("inspect", tmp_path / "my run")[1]
    assert "425 sentences" in card and "60 sentences" in card and "Zeldes" in card and str(tmp_path) not in card

    (cache / "gum/dev.ptb").write_text("(ROOT (NN x))")
    status, _, messages = command(*flags, tmp_path / "other")
    assert status == 2 and "dev.ptb: it is not as it was downloaded" in messages


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ([], "either the TRAIN files or a --corpus"),
        ([DEV, "--corpus=gum"], "either the TRAIN files or a --corpus"),
        (["--corpus=gun"], "did you mean 'gum'"),
        (["--corpus=gum", "--config=parsr"], "did you mean 'parser'"),
    ],
)
def test_a_wrong_command_downloads_nothing(command, server, tmp_path, flags, cause):
    status, _, messages = command("train", *flags, "--out", tmp_path / "run")
    assert (status, server.asked) == (2, []) and cause in messages
