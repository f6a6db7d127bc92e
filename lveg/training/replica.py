"""The parameters that gradients are computed with: a copy of those in training, which follows them by rows."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from lveg.native.table import Gradient, Rows, Table
from lveg.parallel.pool import Task

TableName = tuple[str, str]  # whose it is, and which of theirs


class Changes(NamedTuple):
    rows: dict[TableName, Rows]  # with their new values
    sizes: dict[str, np.ndarray] | None = None  # if they are all the rows of some members, each one's structure


class GradientSum(NamedTuple):
    """Over some sentences."""

    rows: dict[TableName, Rows]
    totals: dict[str, float]  # the "loss", and whatever else adds up

    def rows_of(self, owner: str) -> dict[str, Rows]:
        return {part: rows for (name, part), rows in self.rows.items() if name == owner}


def all_rows(tables: dict[TableName, Table]) -> dict[TableName, Rows]:
    """They share the tables' memory."""
    return {
        name: Rows(numbers=np.arange(table.row_count, dtype=np.int32), values=table.used)
        for name, table in tables.items()
    }


class TableReplica(ABC):
    """The `Replica` of a pool. A task is named after the owner of some tables, and its items are training sentences."""

    def __init__(self, sentence_costs: Mapping[str, np.ndarray]) -> None:
        """As `Replica.costs` gives them: a share's gradient costs the driver about as much as a whole batch's."""
        self._sentence_costs = sentence_costs
        self._gradients: dict[TableName, Gradient] = {}

    @property
    @abstractmethod
    def tables(self) -> dict[TableName, Table]: ...

    @abstractmethod
    def compute(self, tasks: Mapping[str, Task]) -> tuple[GradientSum, Any]: ...

    def adopt(self, built: Any) -> None:
        raise NotImplementedError

    def apply(self, changes: Changes) -> None:
        tables = self.tables
        for name, rows in changes.rows.items():
            tables[name].put(rows)

    def snapshot(self) -> Changes:
        return Changes(all_rows(self.tables))

    def costs(self, task: str, sentences: Sequence[int]) -> np.ndarray:
        return self._sentence_costs[task][list(sentences)]

    def combine(self, sums: Sequence[GradientSum]) -> GradientSum:
        rows = {}
        for name in self.tables:
            terms = [term.rows[name] for term in sums if name in term.rows]
            if len(terms) == 1:
                rows[name] = terms[0]
            elif terms:
                gradient = self.zero_gradient(name)
                for own in terms:
                    gradient.add(own)
                rows[name] = gradient.drain()
        totals: dict[str, float] = defaultdict(float)
        for term in sums:
            for key, value in term.totals.items():
                totals[key] += value
        return GradientSum(rows=rows, totals=totals)

    def zero_gradient(self, name: TableName) -> Gradient:
        """It is kept between steps, and whoever adds to it drains it."""
        table = self.tables[name]
        if name not in self._gradients or self._gradients[name].offsets is not table.offsets:
            self._gradients[name] = Gradient.of(table)
        return self._gradients[name]
