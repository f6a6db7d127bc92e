"""Files in memory, through which the processes of one machine pass arrays.

Ray's object store spends milliseconds on each object, which is much of a step. These files are in no folder, so they
go when the driver does, however that ends.
"""

import os
import pickle
import secrets
import weakref
from typing import Any, NamedTuple


class Address(NamedTuple):
    """Of a mailbox. On another machine, or once the mailbox is gone, its path may lead to any other file."""

    path: str
    name: str

    def is_reached(self) -> bool:
        try:
            return self.name in os.readlink(self.path) and os.access(self.path, os.R_OK | os.W_OK)
        except OSError:
            return False

    def write(self, content: Any) -> None:
        with open(self.path, "r+b") as file:  # the pages of the last content are used again
            self._check(file.fileno())
            pickle.dump(content, file, protocol=5)
            file.truncate()

    def read(self) -> Any:
        with open(self.path, "rb") as file:
            self._check(file.fileno())
            return pickle.load(file)

    def _check(self, descriptor: int) -> None:
        if self.name not in os.readlink(f"/proc/self/fd/{descriptor}"):
            raise FileNotFoundError(f"the mailbox {self.name} is gone")


class _File:
    def __init__(self) -> None:
        name = f"lveg-{secrets.token_hex(16)}"
        descriptor = os.memfd_create(name)
        self.address = Address(path=f"/proc/{os.getpid()}/fd/{descriptor}", name=name)
        weakref.finalize(self, os.close, descriptor)


class Mailbox:
    """Its owner's claim on one. When the last reference to this goes, the file is free for another."""

    def __init__(self, free: list[_File]) -> None:
        file = free.pop() if free else _File()
        self.address = file.address
        weakref.finalize(self, free.append, file)


class Mailboxes:
    """For contents of like size."""

    def __init__(self) -> None:
        self._free: list[_File] = []

    def new(self) -> Mailbox:
        return Mailbox(self._free)
