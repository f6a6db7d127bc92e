"""Run inside-outside with one log weight for each edge. Subtypes and the nodes' biases play no part.

inside[node] = sum over the node's edges of exp(log_weight[edge]) * inside[left] * inside[right]
"""

import numpy as np

from lveg.forest.forests import Forests
from lveg.native.compile import kernel


def edge_posteriors(forests: Forests, log_weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each sentence's log Z and each edge's posterior, as arrays [sentences] and [edges]."""
    log_z = np.empty(forests.size)
    posterior = np.empty(len(forests.edges), np.float32)
    inside, mass = np.empty((2, len(forests.nodes) + 1))
    _inside_outside(forests, log_weight, inside, mass, np.empty(len(posterior)), log_z, posterior)
    return log_z, posterior


@kernel
def _inside_outside(
    forests: Forests,
    log_weight: np.ndarray,
    inside: np.ndarray,
    mass: np.ndarray,
    by_edge: np.ndarray,
    log_z: np.ndarray,
    posterior: np.ndarray,
) -> None:
    """`by_edge` is room for each edge's log inside score, and then for its fraction of its node's score."""
    inside[-1] = 0  # of a missing child
    mass[-1] = 0
    for sentence in range(len(log_z)):
        nodes = forests.nodes[forests.first_node[sentence] : forests.first_node[sentence + 1]]
        offset = forests.first_edge[sentence]
        if not len(nodes):
            log_z[sentence] = -np.inf
            continue
        for n in range(len(nodes)):
            edges = range(offset + nodes[n].first, offset + nodes[n].last)
            peak = -np.inf
            for e in edges:
                by_edge[e] = log_weight[e] + inside[forests.edges[e].left] + inside[forests.edges[e].right]
                peak = max(peak, by_edge[e])
            summed = 0.0
            for e in edges:
                by_edge[e] = 1.0 if by_edge[e] == peak else np.exp(by_edge[e] - peak)
                summed += by_edge[e]
            for e in edges:
                by_edge[e] /= summed
            inside[n] = peak if summed == 1 else peak + np.log(summed)
            mass[n] = 0
        log_z[sentence] = inside[len(nodes) - 1]

        mass[len(nodes) - 1] = 1
        for n in range(len(nodes) - 1, -1, -1):
            for e in range(offset + nodes[n].first, offset + nodes[n].last):
                edge_mass = mass[n] * by_edge[e]
                posterior[e] = edge_mass
                mass[forests.edges[e].left] += edge_mass
                mass[forests.edges[e].right] += edge_mass
