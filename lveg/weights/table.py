"""Parameters as rows of one flat array, so that a step can update and send only the rows that it touched."""

from typing import NamedTuple

import numpy as np

from lveg.native.compile import kernel
from lveg.native.lanes import LANES, pointer


class Rows(NamedTuple):
    """Some rows of a table."""

    number: np.ndarray  # [rows] ascending
    values: np.ndarray  # the rows end to end


class Table(NamedTuple):
    values: np.ndarray  # [offsets[-1] + LANES] the spare elements let a kernel read whole lanes
    offsets: np.ndarray  # [rows + 1]

    @classmethod
    def zeros(cls, sizes: np.ndarray, dtype: type = np.float32) -> "Table":
        offsets = np.concatenate([[0], np.cumsum(sizes)]).astype(np.int64)
        return cls(np.zeros(offsets[-1] + LANES, dtype), offsets)

    @property
    def used(self) -> np.ndarray:
        """The values without the spare elements."""
        return self.values[: self.offsets[-1]]

    def row(self, number: int) -> np.ndarray:
        return self.values[self.offsets[number] : self.offsets[number + 1]]

    def take(self, number: np.ndarray) -> Rows:
        rows = Rows(number, np.empty((self.offsets[number + 1] - self.offsets[number]).sum(), self.values.dtype))
        _move(self, rows, _TAKE)
        return rows

    def put(self, rows: Rows) -> None:
        _move(self, _writable(rows), _PUT)


class Gradient(NamedTuple):
    """A sum, shaped like a table, that remembers which rows have been added to."""

    values: np.ndarray
    offsets: np.ndarray
    touched: np.ndarray  # [rows]

    @classmethod
    def of(cls, table: Table) -> "Gradient":
        return cls(
            np.zeros(len(table.values), table.values.dtype), table.offsets, np.zeros(len(table.offsets) - 1, bool)
        )

    def add(self, rows: Rows) -> None:
        self.touched[rows.number] = True
        _move(Table(self.values, self.offsets), _writable(rows), _ADD)

    def drain(self) -> Rows:
        """Return the touched rows and start again from zero."""
        table = Table(self.values, self.offsets)
        rows = table.take(np.flatnonzero(self.touched).astype(np.int32))
        _move(table, rows, _CLEAR)
        self.touched[rows.number] = False
        return rows


_TAKE, _PUT, _ADD, _CLEAR = range(4)


def _writable(rows: Rows) -> Rows:
    """Arrays from Ray are read-only, which to numba is another type and so another compilation."""
    return Rows(*(array if array.flags.writeable else array.copy() for array in rows))


@kernel
def _move(table: Table, rows: Rows, action: int) -> None:
    whole, packed, at = pointer(table.values), pointer(rows.values), 0
    for row in rows.number:
        start, size = table.offsets[row], table.offsets[row + 1] - table.offsets[row]
        if action == _TAKE:
            for i in range(size):
                packed[at + i] = whole[start + i]
        elif action == _PUT:
            for i in range(size):
                whole[start + i] = packed[at + i]
        elif action == _ADD:
            for i in range(size):
                whole[start + i] += packed[at + i]
        else:
            for i in range(size):
                whole[start + i] = 0
        at += size
