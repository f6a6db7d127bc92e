"""This part simulates the training of `parser-taught` on more workers than this machine has cores.

The training is real, so its F1 is too: one process runs each round's replicas one after another. Only the clock is
simulated. A round lasts as long as its slowest replica, plus its bytes' time on the driver's link, plus all that the
driver itself did. Counting the labels and scoring dev divide evenly among the workers. All those times are CPU seconds,
so that other jobs on the machine have little effect.
"""

import gc
import json
import time
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any
from unittest.mock import patch

import lveg
from benchmarks import measure, teaching
from benchmarks.measure import header, row
from lveg.files import write_atomically
from lveg.native.table import Rows
from lveg.parallel.pool import LocalPool
from lveg.parallel.process import OBJECTS_BETWEEN_COLLECTIONS
from lveg.training.rounds import ReplicaWorker, Rounds
from lveg.training.worker import Worker

_WORKERS = (16, 64)
_LINK_BYTES_PER_SECOND = 10e9 / 8


class _TimedPool(LocalPool):
    """This pool does all the work itself, and keeps account of the time that so many workers would take."""

    def __init__(self, workers: int) -> None:
        self._workers = workers
        self.seconds = dict.fromkeys(("replicas", "slowest", "link", "divided"), 0.0)

    def map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        for item in items:
            began = time.perf_counter()
            result = function(item)
            self.seconds["divided"] += time.perf_counter() - began
            yield result

    def submit(self, place: int, method: Callable[..., Any], *arguments: Any) -> Any:
        reply = super().submit(place, method, *arguments)

        def timed() -> Any:
            began = time.perf_counter()
            result = reply()
            if method is ReplicaWorker.run_round:
                self._note_round(arguments[0].rows.values(), result, time.perf_counter() - began)
            elif method is Worker.compare:
                self.seconds["divided"] += time.perf_counter() - began
            return result

        return timed

    def _note_round(self, sent: Iterable[Rows], moved: list[Any], seconds: float) -> None:
        """Every worker takes in the parameters, which this process did only once. They are sent to each in turn."""
        busy = [own.taken.totals["busy_seconds"] for own in moved]
        self.seconds["replicas"] += seconds
        self.seconds["slowest"] += max(busy) + seconds - sum(busy)
        received = sum(_bytes_of(own.changes.values()) for own in moved)
        self.seconds["link"] += (self._workers * _bytes_of(sent) + received) / _LINK_BYTES_PER_SECOND


def _bytes_of(tables: Iterable[Rows]) -> int:
    return sum(rows.numbers.nbytes + rows.values.nbytes for rows in tables)


def report(args: Namespace) -> None:
    labels = teaching.labels_of(args)
    alone = measure.trained(args.data, args.runs or args.scratch, teaching.STUDENT, given={"unlabelled": labels})
    f1 = measure.best_score(alone.folder)
    print(f"\nOne worker trains in {alone.cost.cpu:.0f} CPU s, to a dev F1 of {f1:.2f}.")
    columns = ("Slowest replicas, s", "Link, s", "Driver, s", "Speed-up of the rounds", "Of the whole run", "F1 lost")
    header("Simulated workers", *columns)
    for workers in _WORKERS:
        folder = alone.folder.with_name(f"{alone.folder.name},replicas={workers}")
        seconds = simulated(args.data, labels, folder, {"train.replicas": workers})
        driver = seconds["all"] - seconds["replicas"] - seconds["divided"]
        rounds = seconds["slowest"] + seconds["link"] + seconds["averaging"]
        whole = seconds["slowest"] + seconds["link"] + driver + seconds["divided"] / workers
        apart_from_rounds = driver - seconds["averaging"] + seconds["divided"]
        speed_ups = ((alone.cost.cpu - apart_from_rounds) / rounds, alone.cost.cpu / whole)
        times = (round(seconds["slowest"]), round(seconds["link"]), round(driver))
        row(workers, *times, *(f"{own:.1f}" for own in speed_ups), f1 - measure.best_score(folder))


def simulated(data: Path, labels: Path, folder: Path, settings: dict[str, Any]) -> dict[str, float]:
    """Train in this process unless that has been done, and return the seconds of each kind of work."""
    account = folder / "seconds.json"
    if not account.exists():
        pool = _TimedPool(settings["train.replicas"])
        in_rounds = 0.0
        take = Rounds.take

        def timed_take(*arguments: Any) -> Any:
            nonlocal in_rounds
            began = time.perf_counter()
            taken = take(*arguments)
            in_rounds += time.perf_counter() - began
            return taken

        began = time.process_time()
        with (
            _collecting_as_the_command(),
            patch("time.perf_counter", time.process_time),
            patch("lveg.training.run.open_pool", lambda *_: nullcontext(pool)),
            patch.object(Rounds, "take", timed_take),
        ):
            splits = measure.splits(data)
            lveg.train(*splits, out=folder, config=teaching.STUDENT, settings=settings, workers=1, unlabelled=labels)
        seconds = pool.seconds | {"all": time.process_time() - began, "averaging": in_rounds - pool.seconds["replicas"]}
        write_atomically(account, json.dumps(seconds))
    return json.loads(account.read_text())


@contextmanager
def _collecting_as_the_command() -> Iterator[None]:
    """The one worker that the replicas are compared with runs as a command, which collects garbage less often."""
    thresholds = gc.get_threshold()
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)
