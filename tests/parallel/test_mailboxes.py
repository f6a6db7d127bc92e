import os

import numpy as np
import pytest

from lveg.parallel.mailboxes import Mailboxes

pytestmark = pytest.mark.skipif(not hasattr(os, "memfd_create"), reason="this system has no files in memory")


def test_a_mailbox_is_used_again_only_when_nothing_refers_to_it():
    mailboxes = Mailboxes()
    first, second = mailboxes.new(), mailboxes.new()
    address = first.address
    address.write(np.arange(1000))
    second.address.write("other")
    assert np.array_equal(address.read(), np.arange(1000))
    del first
    assert mailboxes.new().address == address


def test_another_file_at_its_path_is_left_alone(tmp_path):
    mailbox = Mailboxes().new()
    (tmp_path / "mine").write_text("text")
    with open(tmp_path / "mine") as mine:
        stale = mailbox.address._replace(path=f"/proc/{os.getpid()}/fd/{mine.fileno()}")
        assert mailbox.address.is_reached() and not stale.is_reached()
        with pytest.raises(FileNotFoundError):
            stale.write(1)
    assert (tmp_path / "mine").read_text() == "text"
