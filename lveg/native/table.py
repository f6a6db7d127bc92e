"""Parameters as rows of one flat array, so that a step can update and send only the rows that it touched."""

from typing import NamedTuple

import numpy as np

from lveg.native.compile import kernel
from lveg.native.lanes import LANES, pointer

_TAKE, _PUT, _ADD, _CLEAR = range(4)


class Rows(NamedTuple):
    """Some rows of a table."""

    numbers: np.ndarray  # [rows] ascending
    values: np.ndarray  # the rows end to end


class Table(NamedTuple):
    values: np.ndarray  # [offsets[-1] + LANES] the spare elements let a kernel read whole lanes
    offsets: np.ndarray  # [rows + 1]

    @classmethod
    def zeros(cls, row_sizes: np.ndarray, dtype: type = np.float32) -> "Table":
        offsets = np.concatenate([[0], np.cumsum(row_sizes)]).astype(np.int64)
        return cls(values=np.zeros(offsets[-1] + LANES, dtype), offsets=offsets)

    @property
    def used(self) -> np.ndarray:
        """The values without the spare elements."""
        return self.values[: self.offsets[-1]]

    @property
    def row_count(self) -> int:
        return len(self.offsets) - 1

    def row(self, number: int) -> np.ndarray:
        return self.values[self.offsets[number] : self.offsets[number + 1]]

    def repeat(self, by_row: np.ndarray) -> np.ndarray:
        """Repeat one number a row, to the shape of `used`."""
        return np.repeat(by_row, np.diff(self.offsets))

    def size_of(self, numbers: np.ndarray) -> int:
        """How many values these rows have."""
        return int((self.offsets[numbers + 1] - self.offsets[numbers]).sum())

    def take(self, numbers: np.ndarray) -> Rows:
        rows = Rows(numbers=numbers, values=np.empty(self.size_of(numbers), self.values.dtype))
        _move(self, rows, _TAKE)
        return rows

    def put(self, rows: Rows) -> None:
        _move(self, rows, _PUT)


class Gradient(NamedTuple):
    """A sum, shaped like a table, that remembers which rows have been added to."""

    values: np.ndarray
    offsets: np.ndarray
    touched: np.ndarray  # [rows]

    @classmethod
    def of(cls, table: Table) -> "Gradient":
        return cls(
            values=np.zeros(len(table.values), table.values.dtype),
            offsets=table.offsets,
            touched=np.zeros(table.row_count, bool),
        )

    @property
    def table(self) -> Table:
        return Table(values=self.values, offsets=self.offsets)

    def touch(self, places: np.ndarray) -> None:
        """Mark the rows that hold these places of `values`."""
        self.touched[np.searchsorted(self.offsets, places, "right") - 1] = True

    def add(self, rows: Rows) -> None:
        self.touched[rows.numbers] = True
        _move(self.table, rows, _ADD)

    def drain(self) -> Rows:
        """Return the touched rows and start again from zero."""
        rows = self.table.take(np.flatnonzero(self.touched).astype(np.int32))
        _move(self.table, rows, _CLEAR)
        self.touched[rows.numbers] = False
        return rows


@kernel
def _move(table: Table, rows: Rows, action: int) -> None:
    whole = pointer(table.values)
    packed = pointer(rows.values)
    at = 0
    for row in rows.numbers:
        start = table.offsets[row]
        size = table.offsets[row + 1] - start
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
