"""This is the life of a worker of `Forks`. It answers the items that come through its socket, until that is closed."""

import gc
import os
import pickle
import signal
import sys
import threading
import traceback
from collections.abc import Callable, Iterable
from multiprocessing.connection import Connection
from queue import SimpleQueue
from typing import Any, NamedTuple, NoReturn

from lveg.errors import RunError
from lveg.parallel.process import OBJECTS_BETWEEN_COLLECTIONS


class Answer(NamedTuple):
    result: Any = None
    error: Exception | None = None


def main(descriptor: int) -> NoReturn:
    """Serve in a new interpreter. The function comes first, as a pickle."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    socket = Connection(descriptor)
    pickled = [socket.recv_bytes()]
    function = None

    def call(item: Any) -> Any:
        """Open the pickle only now, so that an error in doing so is answered like any other."""
        nonlocal function
        if function is None:
            function = pickle.loads(pickled[0])
            pickled.clear()
        return function(item)

    serve(socket, call)


def serve(socket: Connection, function: Callable[[Any], Any], to_close: Iterable[Connection] = ()) -> NoReturn:
    """Two threads keep the socket moving, so that neither this process nor its parent ever waits for the other."""
    try:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent handles it
        for other in to_close:
            other.close()
        if torch := sys.modules.get("torch"):
            torch.set_num_threads(1)  # a fork has lost the threads that torch would wait for
        items: SimpleQueue[bytes] = SimpleQueue()
        answers: SimpleQueue[bytes] = SimpleQueue()
        threading.Thread(target=_carry, args=(socket.recv_bytes, items.put), daemon=True).start()
        threading.Thread(target=_carry, args=(answers.get, socket.send_bytes), daemon=True).start()
        while True:
            answers.put(_answer(function, items.get()))
    finally:
        os._exit(1)


def _carry(take: Callable[[], bytes], put: Callable[[bytes], None]) -> NoReturn:
    try:
        while True:
            put(take())
    finally:  # the parent is gone
        os._exit(1)


def _answer(function: Callable[[Any], Any], item: bytes) -> bytes:
    try:
        return pickle.dumps(Answer(result=function(pickle.loads(item))))
    except Exception as error:
        where = traceback.format_exc()
        try:
            copy = pickle.loads(pickle.dumps(error))
        except Exception:
            copy = RunError(f"a worker failed: {error!r}")
        if not type(copy).__module__.startswith("lveg."):
            copy.add_note(f"It was raised in a worker:\n{where}")
        return pickle.dumps(Answer(error=copy))
