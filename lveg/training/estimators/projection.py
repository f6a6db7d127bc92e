"""Inside and outside features of every node, reduced by an SVD for each symbol (Peng 2021, sections 3.2.3 to 3.2.5)."""

from collections.abc import Sequence
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import scipy.linalg
from scipy import sparse

from lveg.grammar.grammar import Derivation, Grammar
from lveg.training.estimators.nodes import TreeNodes, group

# A direction whose singular value is below this share of the largest is rounding error. The outside projection
# divides by the singular value, so keeping one would swamp the grammar with noise and raise no error.
_LEAST_SINGULAR = 1e-4
_KAPPA = 5


class Projection(NamedTuple):
    """One symbol's nodes. Columns come in order of singular value, so fewer states are the first few."""

    inside: np.ndarray  # [nodes, states] Y of equation 3.5
    outside: np.ndarray  # [nodes, states] Z of equation 3.6
    singular: np.ndarray  # [states]


class Projections(NamedTuple):
    nodes: TreeNodes
    place: np.ndarray  # [nodes + 1] each node's row in its symbol's projection
    by_symbol: list[Projection]


# A search over settings trains on one grammar many times.
_KEPT: WeakKeyDictionary[Grammar, dict[int, Projections]] = WeakKeyDictionary()


def project(grammar: Grammar, trees: Sequence[Derivation], rank: int) -> Projections:
    kept = _KEPT.setdefault(grammar, {})
    if rank not in kept:
        nodes = TreeNodes.of(grammar, trees)
        inside, outside = _features(grammar, nodes)
        place, found = np.zeros(len(nodes.symbol), np.int64), list[Projection]()
        for own in group(nodes.symbol, len(grammar.symbols)):
            place[own] = np.arange(len(own))
            constant = Projection(np.ones((len(own), 1), np.float32), np.ones((len(own), 1), np.float32), np.ones(1))
            is_root = len(found) == len(grammar.symbols) - 1
            found.append(
                constant if is_root or not len(own) else decompose(_matrix(inside, own), _matrix(outside, own), rank)
            )
        kept[rank] = Projections(nodes, place, found)
    return kept[rank]


def _features(grammar: Grammar, nodes: TreeNodes) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Each feature is a column with a number for each node. None looks across the node to its other side."""
    symbol, left, right, parent = nodes.symbol, nodes.left, nodes.right, nodes.parent
    words = np.flatnonzero((left < 0) & (symbol >= 0))
    tag, word = np.full((2, nodes.end.max() + 2), -1)  # by position
    tag[nodes.start[words]], word[nodes.start[words]] = symbol[words], nodes.rule[words]
    rule = np.where(left < 0, len(grammar.productions) + symbol, nodes.rule)
    on_right = right[parent] == np.arange(len(parent))
    sibling, above = np.where(on_right, left[parent], right[parent]), _joined(rule[parent], on_right)
    width = np.log2(np.maximum(nodes.end - nodes.start, 1)).astype(np.int64)
    inside = [nodes.rule, _joined(rule, rule[left]), _joined(rule, rule[right]), symbol[left], symbol[right], width]
    inside += [tag[nodes.start], tag[nodes.end - 1], word[nodes.start], word[nodes.end - 1]]
    outside = [above, _joined(above, above[parent]), _joined(above, rule[sibling]), symbol[parent]]
    outside += [
        _joined(symbol[parent], symbol[parent[parent]]),
        tag[nodes.start - 1],
        tag[nodes.end],
        word[nodes.start - 1],
    ]
    return inside, outside


def _joined(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.unique((first.astype(np.int64) + 1) * (int(second.max()) + 2) + second + 1, return_inverse=True)[1]


def _matrix(features: list[np.ndarray], own: np.ndarray) -> sparse.csr_array:
    """[nodes, features] one-hot, and scaled by equation 3.2, which roughly whitens it."""
    blocks = []
    for feature in features:
        _, column, counts = np.unique(feature[own], return_inverse=True, return_counts=True)
        scale = np.sqrt(len(own) / (counts + _KAPPA))
        blocks.append(sparse.csr_array((scale[column], column, np.arange(len(own) + 1))))
    return sparse.hstack(blocks, format="csr")


def decompose(inside: sparse.csr_array, outside: sparse.csr_array, rank: int) -> Projection:
    """Omega = E[phi psi'] is about U S V' (equations 3.3 and 3.4), found by subspace iteration (Halko et al. 2011)."""
    omega = (inside.T @ outside / inside.shape[0]).tocsr()
    basis = np.random.default_rng(0).standard_normal((omega.shape[1], min(rank + 16, *omega.shape)))
    for _ in range(5):
        basis = scipy.linalg.qr(omega.T @ (omega @ basis), mode="economic")[0]
    u, singular, vt = scipy.linalg.svd(omega @ basis, full_matrices=False)
    kept = min(rank, int((singular > _LEAST_SINGULAR * singular[0]).sum()))
    y, z = inside @ u[:, :kept], outside @ (basis @ vt[:kept].T / singular[:kept])
    return Projection(y.astype(np.float32), z.astype(np.float32), singular[:kept])
