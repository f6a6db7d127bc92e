"""Servers on loopback, for the tests of `lveg serve`."""

import json
import threading
from contextlib import contextmanager
from http.client import HTTPConnection

import pytest

from lveg.cli.answering import read_options
from tests.support.demo import demo_internals

uvicorn = pytest.importorskip("uvicorn")
pytest.importorskip("fastapi")


@contextmanager
def serving(model=None):
    """Serve a model from a thread of this process, and yield the port."""
    from lveg.serving.app import make_app
    from lveg.serving.server import bound_socket
    from lveg.serving.service import Service

    model = model or demo_internals()
    service = Service(model, read_options(model, None))
    server = uvicorn.Server(uvicorn.Config(make_app(service), log_level="error"))
    with bound_socket("127.0.0.1", 0) as bound:
        bound.listen()
        thread = threading.Thread(target=server.run, args=([bound],))
        thread.start()
        try:
            yield bound.getsockname()[1]
        finally:
            server.should_exit = True
            thread.join()
            service.close()


def ask(port, path, body=None, **options):
    """Return the status and the answer, which is read as JSON if it is that."""
    connection = HTTPConnection("127.0.0.1", port, timeout=200)
    content = json.dumps(body) if isinstance(body, dict) else body
    connection.request("GET" if body is None else "POST", path, content, **options)
    response = connection.getresponse()
    answer = response.read()
    connection.close()
    return response.status, json.loads(answer) if response.getheader("Content-Type") == "application/json" else answer
