"""Find the best tree of each forest under a score for each edge, by dynamic programming.

best[node] = max over the node's edges of score[edge] + best[left] + best[right]
"""

from itertools import pairwise

import numpy as np

from lveg.forest.forests import Forests
from lveg.native.compile import kernel


def best_trees(forests: Forests, score: np.ndarray) -> list[np.ndarray]:
    """Return each best tree's edges, numbered across the batch, children before parents and left before right."""
    chosen = np.empty(len(forests.nodes), np.int64)
    ends = np.empty(forests.size, np.int64)
    best_edge, stack = np.empty((2, len(forests.nodes) + 1), np.int64)
    _search(forests, score, np.empty(len(stack)), best_edge, stack, chosen, ends)
    return [chosen[start:end] for start, end in pairwise([0, *ends.tolist()])]


@kernel
def _search(
    forests: Forests,
    score: np.ndarray,
    best_score: np.ndarray,
    best_edge: np.ndarray,
    stack: np.ndarray,
    chosen: np.ndarray,
    ends: np.ndarray,
) -> None:
    best_score[-1] = 0  # of a missing child
    count = 0
    for sentence in range(len(ends)):
        nodes = forests.nodes[forests.first_node[sentence] : forests.first_node[sentence + 1]]
        offset = forests.first_edge[sentence]
        for n in range(len(nodes)):
            best_score[n] = -np.inf
            best_edge[n] = offset + nodes[n].first
            for e in range(offset + nodes[n].first, offset + nodes[n].last):
                summed = score[e] + best_score[forests.edges[e].left] + best_score[forests.edges[e].right]
                if summed > best_score[n]:
                    best_score[n] = summed
                    best_edge[n] = e

        # Read the tree from the root, right before left, and then reverse that.
        start = count
        stack[0] = len(nodes) - 1
        depth = 1 if len(nodes) else 0
        while depth:
            depth -= 1
            chosen[count] = best_edge[stack[depth]]
            edge = forests.edges[chosen[count]]
            count += 1
            for child in (edge.left, edge.right):
                if child >= 0:
                    stack[depth] = child
                    depth += 1
        for i in range((count - start) // 2):
            chosen[start + i], chosen[count - 1 - i] = chosen[count - 1 - i], chosen[start + i]
        ends[sentence] = count
