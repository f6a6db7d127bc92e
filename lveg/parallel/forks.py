"""Map a function over items in copies of this process. Forks start at once, whereas Ray takes seconds.

Each worker has a socket of its own, so that its death shows as the end of that socket, at whatever moment it comes.
"""

import logging
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing import Pipe
from multiprocessing.connection import Connection, wait
from typing import Any

from lveg.errors import RunError
from lveg.parallel.pool import ATTEMPTS, Item, Mapper, Result, in_order
from lveg.parallel.process import ONE_THREAD
from lveg.parallel.serving import Answer, serve

_FRESH_START = "import sys; sys.path[:] = sys.argv[2:]; from lveg.parallel.serving import main; main(int(sys.argv[1]))"

_log = logging.getLogger("lveg")


@dataclass
class _Job:
    item: bytes  # as a pickle
    deaths: int = 0  # of workers that were at work on it
    answer: Answer | None = None


class _Worker:
    def __init__(self, function: Callable[[Any], Any], others: Iterable[Connection]) -> None:
        """A fork closes its copies of the `others`, so that each worker sees the end of this process."""
        self.jobs: deque[_Job] = deque()  # those that it has yet to answer
        self.socket, far_end = Pipe()
        self._process: subprocess.Popen | None = None
        with far_end:
            if _is_only_thread():
                self._pid = os.fork()
                if not self._pid:
                    serve(far_end, function, to_close=[self.socket, *others])
                return
            pickled = pickle.dumps(function)
            command = [sys.executable, "-c", _FRESH_START, str(far_end.fileno()), *sys.path]
            self._process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, pass_fds=[far_end.fileno()], env=ONE_THREAD | os.environ
            )
            self._pid = self._process.pid
        self._send(pickled)

    def give(self, job: _Job) -> None:
        self.jobs.append(job)
        self._send(job.item)

    def end(self) -> None:
        self.socket.close()
        with suppress(ProcessLookupError, ChildProcessError):  # the program may reap its children by itself
            os.kill(self._pid, signal.SIGKILL)
            if self._process:
                self._process.wait()
            else:
                os.waitpid(self._pid, 0)

    def _send(self, content: bytes) -> None:
        with suppress(ConnectionError):  # waiting for its answer will show that it has died
            self.socket.send_bytes(content)


def _is_only_thread() -> bool:
    """Say whether a fork is safe. It would wait for ever for any lock that another thread holds, such as numba's.

    The thread that watches a progress bar holds none that a worker needs.
    """
    others = (thread for thread in threading.enumerate() if thread is not threading.current_thread())
    return all(type(thread).__module__.startswith("tqdm.") for thread in others)


class Forks(Mapper):
    """If the program has other threads, the workers are new interpreters instead, which take a second to start."""

    def __init__(self, workers: int) -> None:
        self.size = workers
        self._function: Callable[[Any], Any] | None = None
        self._workers: list[_Worker] = []

    def close(self) -> None:
        while self._workers:
            self._workers.pop().end()

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        if function is not self._function:
            self.close()
            self._function = function
        pending: deque[_Job] = deque()

        def submit(item: Item) -> None:
            pending.append(_Job(pickle.dumps(item)))
            self._take_answers(timeout=0)
            self._give(pending[-1])

        def oldest_result() -> Result:
            job = pending.popleft()
            while job.answer is None:
                self._take_answers(timeout=None)
            if job.answer.error:
                raise job.answer.error
            return job.answer.result

        return in_order(items, submit, oldest_result, self.size)

    def _give(self, job: _Job) -> None:
        assert self._function
        while len(self._workers) < self.size:
            self._workers.append(_Worker(self._function, [other.socket for other in self._workers]))
        min(self._workers, key=lambda worker: len(worker.jobs)).give(job)

    def _take_answers(self, timeout: float | None) -> None:
        """Take an answer from each worker that has one, and replace any worker that has died."""
        ready = wait([worker.socket for worker in self._workers], timeout)
        for worker in [own for own in self._workers if own.socket in ready]:
            try:
                answer = worker.socket.recv()
            except (EOFError, OSError):
                self._replace(worker)
            else:
                worker.jobs.popleft().answer = answer

    def _replace(self, dead: _Worker) -> None:
        self._workers.remove(dead)
        dead.end()
        if dead.jobs:
            dead.jobs[0].deaths += 1
            if dead.jobs[0].deaths >= ATTEMPTS:
                raise RunError(f"workers failed {ATTEMPTS} times in a row")
        _log.warning("lost a worker, and restarted it")
        for job in dead.jobs:
            self._give(job)
