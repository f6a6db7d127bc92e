"""A Hugging Face encoder that is fine-tuned, as data. `tuned_encoder.py` runs it.

Its table has a row for each tensor that learns, and a last one for the mix of its layers. The embeddings of its pieces
stay fixed, since a treebank shows few of them: they are among its constants, as are any layers that stay fixed.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from lveg.limits import MAX_VECTOR
from lveg.native.adam import AdamSettings
from lveg.native.stored import arrays_below, check_array, require
from lveg.native.table import Table

ENCODER = "encoder"  # the name of its table, and the key of its metadata in its owner's
CONSTANTS_PREFIX = "encoder/"
_WARM_UP_STEPS = 100


class Pretrained(NamedTuple):
    metadata: dict[str, Any]  # data for JSON
    constants: dict[str, np.ndarray]
    values: np.ndarray  # of its table


def blank_table(metadata: dict[str, Any]) -> Table:
    sizes = [math.prod(shape) for shape in metadata["shapes"].values()]
    return Table.zeros(np.array([*sizes, metadata["layers"]]))


def adam_at(rate: float) -> AdamSettings:
    return AdamSettings(learning_rate=rate, epsilon=1e-6, beta2=0.98, warm_up_steps=_WARM_UP_STEPS)


def check(metadata: dict[str, Any], constants: dict[str, np.ndarray]) -> None:
    """Raise a `DamageError` unless a table can be laid out. The rest shows when the encoder is built."""
    extents = [extent for shape in metadata["shapes"].values() for extent in shape]
    counts = [metadata["size"], metadata["layers"], *extents]
    are_counts = all(type(count) is int and count > 0 for count in counts)
    require(are_counts and metadata["size"] <= MAX_VECTOR, "the encoder's size")
    for name, array in arrays_below(constants, CONSTANTS_PREFIX).items():
        check_array(array, name, np.float32, array.shape)
