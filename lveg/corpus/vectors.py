"""Word vectors in the text form of GloVe, word2vec and fastText."""

from collections.abc import Iterator

import numpy as np

from lveg.corpus.text import Path, name_of, read_lines, split_tokens
from lveg.errors import InputError


def read_vectors(path: Path) -> Iterator[tuple[str, np.ndarray]]:
    """Yield each line's word and numbers. A first line with the two counts is passed over."""
    size = 0
    for lines in read_lines(path):
        for number, line in lines.numbered():
            row = split_tokens(line)
            if not row or (number == 1 and len(row) == 2 and all(map(str.isdecimal, row))):
                continue
            size = size or max(len(row) - 1, 1)
            try:
                vector = np.array(row[-size:], np.float32)
            except ValueError:
                vector = np.array([np.nan])
            if len(row) <= size or not np.isfinite(vector).all():
                raise InputError(f"expected a word and then {size} finite numbers", lines.file, number)
            yield " ".join(row[:-size]), vector
    if not size:
        raise InputError("the file has no word vectors", name_of(path))
