"""All the nodes of the training trees as columns, for the estimators that count or decompose in one go."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lveg.forest.gold import gold_forests
from lveg.grammar.grammar import Derivation, Grammar


class TreeNodes(NamedTuple):
    """Children come before parents. Each column ends with a -1, so that a missing relative's -1 finds another."""

    symbol: np.ndarray
    rule: np.ndarray
    left: np.ndarray
    right: np.ndarray
    parent: np.ndarray
    start: np.ndarray  # counted through all the sentences, with a gap before and after each
    end: np.ndarray

    @classmethod
    def of(cls, grammar: Grammar, trees: Sequence[Derivation]) -> "TreeNodes":
        forests = gold_forests(grammar, trees)
        sentence, nodes, edges = forests.node_sentences(), forests.nodes, forests.edges
        left, right = (
            np.where(edges[side] < 0, -1, edges[side] + forests.first_node[sentence]) for side in ("left", "right")
        )
        parent = np.full(len(nodes) + 1, -1)
        parent[left] = parent[right] = np.arange(len(nodes))
        origin = np.cumsum([1, *(len(tree.words) + 1 for tree in trees)])[sentence]
        columns = (
            nodes["symbol"],
            edges["rule"],
            left,
            right,
            parent[:-1],
            origin + nodes["start"],
            origin + nodes["end"],
        )
        return cls(*(np.append(column, -1) for column in columns))


def group(keys: np.ndarray, count: int) -> list[np.ndarray]:
    """The positions that have each key below `count`."""
    order = np.argsort(keys, kind="stable")
    return np.split(order, np.searchsorted(keys[order], np.arange(count + 1)))[1:-1]
