import socket
from contextlib import closing

from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from lveg.training.events import Events


def test_files_written_in_quick_succession_are_read_in_that_order(tmp_path, monkeypatch):
    for step, host in enumerate(["c", "b", "a"]):  # the host follows the second in a file's name
        monkeypatch.setattr(socket, "gethostname", lambda host=host: host)
        with closing(Events(tmp_path)) as events:
            events.scalars("search", {"f1": 1.0}, step)
    assert [point.step for point in EventAccumulator(str(tmp_path)).Reload().Scalars("search/f1")] == [0, 1, 2]
