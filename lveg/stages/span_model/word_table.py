"""Most tokens of a batch were met in an earlier one, so all that depends on a word alone is kept in a table."""

import threading
from collections.abc import Sequence
from itertools import chain

import numpy as np

from lveg.grammar.candidates import Candidates
from lveg.grammar.lexicon import Lexicon
from lveg.limits import LONGEST_CACHED
from lveg.networks.spans.fused import FusedNetwork
from lveg.stages.span_model.inputs import InputMaker

_BYTES_KEPT = 40_000_000


class WordTable:
    """A table has a row for each word, as the lexicon reads it. Rows are only ever added."""

    def __init__(self, capacity: int, tags: int, projections: int) -> None:
        self.row_of: dict[str, int] = {}
        self.candidates = Candidates(
            weight=np.empty((capacity, tags), np.float32),
            rule=np.empty((capacity, tags), np.int32),
            kept_anyway=np.empty(capacity, bool),
        )
        self.projected = np.empty((capacity, projections), np.float32)  # as `FusedNetwork.projected` gives them


class KnownWords:
    def __init__(self, lexicon: Lexicon, inputs: InputMaker, network: FusedNetwork) -> None:
        self._lexicon = lexicon
        self._inputs = inputs
        self._network = network
        self._row_size = (network.sizes.tags, network.projections)
        self._capacity = _BYTES_KEPT // (8 * network.sizes.tags + 4 * network.projections)
        self._table = WordTable(0, *self._row_size)
        self._lock = threading.Lock()

    def look_up(self, sentences: Sequence[Sequence[str]]) -> tuple[WordTable, np.ndarray]:
        """Return a table that has all the words, and each token's row. A full table is replaced by an empty one."""
        tokens = list(chain.from_iterable(map(self._lexicon.read, sentences)))
        table = self._table
        new = [word for word in dict.fromkeys(tokens) if word not in table.row_of]
        if new:
            is_kept = max(map(len, new)) <= LONGEST_CACHED and len(tokens) <= self._capacity
            # No thread waits for another: it makes a table for its own batch instead.
            if is_kept and self._lock.acquire(blocking=False):
                try:
                    if table is not self._table or len(table.row_of) + len(new) > len(table.projected):
                        table = self._table = WordTable(self._capacity, *self._row_size)
                        new = list(dict.fromkeys(tokens))
                    self._add([word for word in new if word not in table.row_of], table)
                finally:
                    self._lock.release()
            else:
                new = list(dict.fromkeys(tokens))
                table = WordTable(len(new), *self._row_size)
                self._add(new, table)
        return table, np.fromiter(map(table.row_of.__getitem__, tokens), np.int64, len(tokens))

    def _add(self, words: list[str], table: WordTable) -> None:
        if not words:
            return
        first = len(table.row_of)
        rows = slice(first, first + len(words))
        every_tag = self._lexicon.candidates_of_words(words, likely=table.candidates.part(rows))
        self._network.project_words(*self._inputs.of_words(words, every_tag), table.projected[rows])
        table.row_of.update(zip(words, range(rows.start, rows.stop), strict=True))
