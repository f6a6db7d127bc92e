"""Write a forest's nodes and edges from a kernel."""

import numpy as np

from lveg.native.compile import inline


@inline
def set_edge(edge: np.record, rule: int, left: int, right: int, gold: bool) -> None:
    edge.rule = rule
    edge.left = left
    edge.right = right
    edge.gold = gold


@inline
def set_node(node: np.record, symbol: int, start: int, end: int, first: int, last: int) -> None:
    node.symbol = symbol
    node.start = start
    node.end = end
    node.first = first
    node.last = last
    node.bias = 0.0
