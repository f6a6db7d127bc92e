"""The fused and the batched chart both take a `Request` and answer with `Marginals`."""

from functools import cache
from typing import NamedTuple

import numpy as np

from lveg.forest.forests import Forests
from lveg.native.table import Gradient, Table

# An overlap never falls below exp(FLOOR) of its peak, so that no tree's weight underflows to nothing. Down there it
# depends on the variances through its peak alone, and not on the means.
FLOOR = -30.0
# A node's weights are divided by their largest, or by this number if that is smaller still.
LEAST_WEIGHT = 1e-36


class ComponentPruning(NamedTuple):
    """A node with k > k_min components keeps the min(k_min + floor(k^theta), k_max) heaviest.

    This is the component pruning of Zhao, Zhang and Tu (2018, section 3.2).
    """

    k_min: int
    k_max: int
    theta: float


KEEP_ALL = ComponentPruning(k_min=2**30, k_max=2**30, theta=0.0)


@cache
def _no_gradient(dtype: np.dtype) -> Gradient:
    return Gradient.of(Table.zeros(np.zeros(0), dtype.type))


class Request(NamedTuple):
    edge_weights: np.ndarray  # [edges] a log weight for each edge
    pruning: ComponentPruning
    negligible: float  # the outside pass does not follow a posterior below this
    outside: bool  # whether to run the outside pass
    gradient: Gradient  # gains `sign` times the gradient of the summed log Z by the form's values
    sign: float  # 0 for no gradient

    @classmethod
    def plain(cls, edges: int, dtype: np.dtype) -> "Request":
        """Return a request for exact posteriors, with no extra edge weights, no pruning and no gradient."""
        return cls(
            edge_weights=np.zeros(edges, dtype),
            pruning=KEEP_ALL,
            negligible=0.0,
            outside=True,
            gradient=_no_gradient(dtype),
            sign=0.0,
        )


class Marginals(NamedTuple):
    log_z: np.ndarray  # [sentences] -inf for an empty forest; of |Z| where weights can be negative
    posterior: np.ndarray  # [edges] the gradient of log Z by the edge's log weight
    components: np.ndarray  # [2] how many components the inside scores had, and how many of them were pruned

    @classmethod
    def blank(cls, forests: Forests, dtype: np.dtype) -> "Marginals":
        return cls(
            log_z=np.full(forests.size, -np.inf),
            posterior=np.zeros(len(forests.edges), dtype),
            components=np.zeros(2, np.int64),
        )
