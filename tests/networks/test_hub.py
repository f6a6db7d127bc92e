"""Encoders are downloaded by name, here from a stand-in for the hub on loopback."""

import hashlib
import json
import os
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from tests.support.toy import ENCODER

pytestmark = pytest.mark.slow

pytest.importorskip("transformers")

_COMMIT = "a" * 40
_PROGRAM = """
import sys, lveg
from lveg.networks.hub import fetch_transformer
for name in sys.argv[1:]:
    print("fetching", name, file=sys.stderr)
    try:
        fetch_transformer(name)
    except lveg.InputError as error:
        print(error, file=sys.stderr)
"""


class Hub(BaseHTTPRequestHandler):
    """It has the model owner/tiny. For owner/far it drops the connection, as if there were no network."""

    def do_GET(self):
        self.server.requests.append(self.path)
        file = ENCODER / self.path.rpartition("/")[2]
        if "owner/far" in self.path:
            return
        if "owner/tiny" not in self.path:
            self.answer(404, b"", {"X-Error-Code": "RepoNotFound"})
        elif self.path.startswith("/api/") and "/tree/" not in self.path:
            siblings = [{"rfilename": own.name} for own in ENCODER.iterdir()]
            self.answer(200, json.dumps({"id": "owner/tiny", "sha": _COMMIT, "siblings": siblings}).encode(), {})
        elif self.path.startswith("/api/") and "templates" not in self.path:
            files = [{"type": "file", "path": own.name, "size": 1, "oid": _COMMIT} for own in ENCODER.iterdir()]
            self.answer(200, json.dumps(files).encode(), {})
        elif file.is_file():
            self.answer(200, file.read_bytes(), {"ETag": hashlib.sha256(file.read_bytes()).hexdigest()})
        else:
            self.answer(404, b"", {"X-Error-Code": "EntryNotFound"})

    do_HEAD = do_GET

    def answer(self, status, content, headers):
        self.send_response(status)
        for name, value in (headers | {"X-Repo-Commit": _COMMIT, "Content-Length": len(content)}).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(content if self.command == "GET" else b"")

    def log_message(self, *_):
        pass


def test_only_the_first_fetch_downloads_and_it_says_so_or_says_what_to_do(tmp_path):
    with ThreadingHTTPServer(("127.0.0.1", 0), Hub) as server:
        server.requests = []
        threading.Thread(target=server.serve_forever, daemon=True).start()
        environment = {name: value for name, value in os.environ.items() if not name.startswith("HF_")}
        environment |= {"HF_ENDPOINT": f"http://127.0.0.1:{server.server_port}", "HF_HOME": str(tmp_path)}
        environment |= {"HF_HUB_DISABLE_TELEMETRY": "1", "NO_PROXY": "127.0.0.1"}
        names = ["owner/far", "owner/absent", "owner/tiny", "owner/absent", "owner/tiny"]
        done = subprocess.run([sys.executable, "-c", _PROGRAM, *names], env=environment, capture_output=True, text=True)
        server.shutdown()
    _, far, absent, first, _, second = done.stderr.split("fetching ")
    assert "cannot be downloaded" in far and "hf download owner/far --local-dir" in far
    assert "is no folder, and no model" in absent
    assert first == f"owner/tiny\ndownloading owner/tiny (1 MB) into {tmp_path / 'hub'}; this happens once\n"
    assert second == "owner/tiny\n" and "owner/absent" in server.requests[-1]
