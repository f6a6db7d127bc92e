"""The best tree of each forest under a score for each edge."""

import numpy as np

from lveg.forest.forests import Forests
from lveg.native.compile import kernel


def best_trees(forests: Forests, score: np.ndarray) -> list[np.ndarray]:
    """Return each best tree's edges, numbered across the batch, children before parents and left before right."""
    chosen, ends = np.empty(len(forests.nodes), np.int64), np.empty(forests.size, np.int64)
    _search(forests, score, chosen, ends)
    bounds = [0, *ends.tolist()]
    return [chosen[bounds[i] : bounds[i + 1]] for i in range(forests.size)]


@kernel
def _search(forests: Forests, score: np.ndarray, chosen: np.ndarray, ends: np.ndarray) -> None:
    best = np.zeros(len(forests.nodes) + 1)  # the last answers for a missing child
    choice, pending = np.empty(len(forests.nodes), np.int64), np.empty(len(forests.nodes) + 1, np.int64)
    count = 0
    for sentence in range(len(ends)):
        nodes = forests.nodes[forests.first_node[sentence] : forests.first_node[sentence + 1]]
        offset, start = forests.first_edge[sentence], count
        for n in range(len(nodes)):
            best[n], choice[n] = -np.inf, offset + nodes[n].first
            for e in range(offset + nodes[n].first, offset + nodes[n].last):
                summed = score[e] + best[forests.edges[e].left] + best[forests.edges[e].right]
                if summed > best[n]:
                    best[n], choice[n] = summed, e
        pending[0], depth = len(nodes) - 1, min(len(nodes), 1)
        while depth:
            depth -= 1
            chosen[count] = choice[pending[depth]]
            edge = forests.edges[chosen[count]]
            count += 1
            for child in (edge.left, edge.right):
                if child >= 0:
                    pending[depth], depth = child, depth + 1
        for i in range((count - start) // 2):
            chosen[start + i], chosen[count - 1 - i] = chosen[count - 1 - i], chosen[start + i]
        ends[sentence] = count
