"""A pretrained encoder is stored inside its owner, as JSON and arrays. Nothing here needs torch.

If it learns, its table has a row for each tensor that does, and a last row for the mix of its layers. All its other
tensors are constants. Those include the embeddings of its pieces, since a treebank shows few of them.
`compact.py` says how the large ones are stored.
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
BY_THE_ENCODER = -1  # the value of a `transformer_rate` that leaves it to the encoder's size
_WARM_UP_STEPS = 100
_RATE_OF_A_SMALL_ENCODER = 2e-4
_UNITS_OF_A_SMALL_ENCODER = 384 * 6  # its width times its layers that learn, as in MiniLM


class Pretrained(NamedTuple):
    """These are an owner's metadata, constants and tables, or just the encoder's entries in them."""

    metadata: dict[str, Any]
    constants: dict[str, np.ndarray]
    tables: dict[str, Table]


def size_of(metadata: dict[str, Any]) -> int:
    """Return the size of the encoder's vectors, or 0 if the owner of this metadata has no encoder."""
    return metadata[ENCODER]["size"] if ENCODER in metadata else 0


def blank_tables(metadata: dict[str, Any], constants: dict[str, np.ndarray]) -> dict[str, Table]:
    """Lay out the table of the owner's encoder, if it has one that learns.

    This raises a `DamageError` for impossible sizes. Any other damage shows when the encoder is built.
    """
    if ENCODER not in metadata:
        return {}
    own = metadata[ENCODER]
    require(type(own["size"]) is int and 0 < own["size"] <= MAX_VECTOR, "the encoder's size")
    for name, array in arrays_below(constants, CONSTANTS_PREFIX).items():
        _check_constant(array, name)
    if "shapes" not in own:
        return {}
    shapes = [*own["shapes"].values(), [own["layers"]]]
    require(all(type(extent) is int and extent > 0 for shape in shapes for extent in shape), "the encoder's size")
    return {ENCODER: Table.zeros(np.array([math.prod(shape) for shape in shapes]))}


def _check_constant(array: np.ndarray, name: str) -> None:
    """Rounded weights can have any value. Half precision is checked by its bits, since numpy is slow with it."""
    if array.dtype == np.float16:
        is_finite = array.view(np.int16).max(initial=0) < 0x7C00 and array.view(np.uint16).max(initial=0) < 0xFC00
        require(is_finite, f"a value of {name}")
    elif not name.endswith("/panels"):
        check_array(array, name, np.float32, array.shape)


def is_fixed_weight(name: str) -> bool:
    """Say whether an array of a model file or a checkpoint is among an encoder's constants."""
    return "/constants/" in name and f"/{CONSTANTS_PREFIX}" in name


def has_fixed_layers(metadata: dict[str, Any]) -> bool:
    """Say whether the owner's encoder learns above layers that stay fixed."""
    return bool(metadata.get(ENCODER, {}).get("fixed_layers"))


def adam_at(rate: float, metadata: dict[str, Any]) -> AdamSettings:
    """Return Adam's settings for the encoder of this metadata's owner. A `rate` below 0 is chosen by its size.

    Adam moves every weight by about the rate, so a step changes the output more if more and wider layers learn.
    """
    if rate < 0:
        own = metadata.get(ENCODER, {})
        units = own["size"] * (own["layers"] - 1) if "shapes" in own else 0
        rate = _RATE_OF_A_SMALL_ENCODER / max(units / _UNITS_OF_A_SMALL_ENCODER, 1)
    return AdamSettings(learning_rate=rate, epsilon=1e-6, beta2=0.98, warm_up_steps=_WARM_UP_STEPS)
