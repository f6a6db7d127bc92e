"""The k best trees of a forest, found lazily (Huang and Chiang 2005, algorithm 3)."""

import heapq

import numpy as np

from lveg.forest.forests import Forest

# A way to build a node: its cost, which is minus its score; its edge; and which way each of the two children is built.
_Way = tuple[float, int, int, int]


def best_k_trees(forest: Forest, score: np.ndarray, k: int) -> list[np.ndarray]:
    """Return up to `k` trees, best first, as `best_trees` does. No two derivations of a forest are the same tree."""
    if not len(forest.nodes):
        return []
    search = _Search(forest, score)
    root = len(forest.nodes) - 1
    search.extend(root, k)
    return [search.edges(root, rank) for rank in range(len(search.found[root]))]


class _Search:
    def __init__(self, forest: Forest, score: np.ndarray) -> None:
        self.cost = (-score).tolist()
        self.left, self.right = forest.edges["left"].tolist(), forest.edges["right"].tolist()
        # The extra last node answers for a missing child: it has one way, which is free.
        self.found: list[list[_Way]] = [*([] for _ in forest.nodes), [(0.0, -1, 0, 0)]]
        self.queue: list[list[_Way]] = [[] for _ in self.found]
        self.spent = [False] * len(forest.nodes) + [True]
        for n, (first, last) in enumerate(
            zip(forest.nodes["first"].tolist(), forest.nodes["last"].tolist(), strict=True)
        ):
            self.queue[n] = sorted(self._way(edge, 0, 0) for edge in range(first, last))
            self.found[n].append(heapq.heappop(self.queue[n]))

    def _way(self, edge: int, i: int, j: int) -> _Way:
        return self.cost[edge] + self.found[self.left[edge]][i][0] + self.found[self.right[edge]][j][0], edge, i, j

    def extend(self, root: int, k: int) -> None:
        """Find the node's first `k` ways, with a stack of our own because a tree may be very deep."""
        wanted = [(root, k)]
        while wanted:
            node, count = wanted[-1]
            if len(self.found[node]) >= count or self.spent[node]:
                wanted.pop()
                continue
            _, edge, i, j = self.found[node][-1]
            left, right = self.left[edge], self.right[edge]
            successors = [(i, j + 1)] + [(i + 1, 0)] * (j == 0)  # so each pair has one predecessor
            needs = [(child, rank + 1) for pair in successors for child, rank in zip((left, right), pair, strict=True)]
            if unmet := [(child, n) for child, n in needs if len(self.found[child]) < n and not self.spent[child]]:
                wanted += unmet
                continue
            for a, b in successors:
                if a < len(self.found[left]) and b < len(self.found[right]):
                    heapq.heappush(self.queue[node], self._way(edge, a, b))
            if self.queue[node]:
                self.found[node].append(heapq.heappop(self.queue[node]))
            else:
                self.spent[node] = True

    def edges(self, root: int, rank: int) -> np.ndarray:
        edges, pending = [], [(root, rank)]
        while pending:
            node, rank = pending.pop()
            if node >= 0:
                _, edge, i, j = self.found[node][rank]
                edges.append(edge)
                pending += [(self.left[edge], i), (self.right[edge], j)]
        return np.array(edges[::-1])
