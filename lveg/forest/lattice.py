"""A tag lattice as a forest: the trees of a right-linear grammar over each word's likely tags."""

from collections.abc import Sequence

import numpy as np

from lveg.forest.forests import EDGE, NODE, Forests
from lveg.grammar.grammar import Derivation, Grammar
from lveg.grammar.lexicon import Candidates
from lveg.native.compile import inline, kernel


class LatticeBuilder:
    def __init__(self, grammar: Grammar) -> None:
        self.grammar = grammar
        tags = len(grammar.tags)
        parent, left, right = grammar.rules.symbols[: len(grammar.productions)].T
        root = parent == len(grammar.symbols) - 1
        # The rule from each tag to the next. Index `tags` stands for both ends of the sentence.
        self._transition = np.zeros((tags + 1, tags + 1), np.int32)
        following = np.where(root, left - tags, np.where(right < 0, tags, right - tags))
        self._transition[np.where(root, tags, left), following] = np.arange(len(parent))

    def build(
        self, lengths: Sequence[int], candidates: Candidates, gold: Sequence[Derivation] | None = None
    ) -> Forests:
        first_token = np.cumsum([0, *lengths])
        choices = np.count_nonzero(candidates.weight, axis=1)
        edges = int(3 * choices.sum() + (choices[1:] * choices[:-1]).sum())
        forests = Forests(
            np.zeros(len(lengths) + 1, np.int64),
            np.zeros(len(lengths) + 1, np.int64),
            np.empty(2 * int(choices.sum()) + len(lengths), NODE),
            np.empty(edges, EDGE),
        )
        tags = np.concatenate([tree.tags for tree in gold]) if gold else np.full(len(choices), -1, np.int32)
        _fill(self._transition, len(self.grammar.productions), first_token, candidates, tags, forests)
        return forests._replace(
            nodes=forests.nodes[: forests.first_node[-1]], edges=forests.edges[: forests.first_edge[-1]]
        )


@inline
def _set(edge: np.record, rule: int, left: int, right: int, gold: bool) -> None:
    edge.rule, edge.left, edge.right, edge.gold = rule, left, right, gold


@inline
def _open(node: np.record, symbol: int, start: int, end: int, level: int, first: int, count: int) -> None:
    node.symbol, node.start, node.end, node.level = symbol, start, end, level
    node.first, node.last, node.bias = first, first + count, 0.0


@kernel
def _fill(
    transition: np.ndarray,
    lexical: int,
    first_token: np.ndarray,
    candidates: Candidates,
    gold: np.ndarray,
    forests: Forests,
) -> None:
    """From the last word back, add each tag's node and then its state's node."""
    tags = len(transition) - 1
    for sentence in range(len(first_token) - 1):
        nodes, edges = forests.nodes[forests.first_node[sentence] :], forests.edges[forests.first_edge[sentence] :]
        length = first_token[sentence + 1] - first_token[sentence]
        n = e = later = later_end = 0  # the next word's nodes run from `later` up to `later_end`
        for i in range(length - 1, -1, -1):
            token = first_token[sentence] + i
            for tag in range(tags):
                if candidates.weight[token, tag] > 0:
                    right = tag == gold[token]
                    _open(nodes[n], tag, i, i + 1, 0, e, 1)
                    nodes[n].bias = np.log(candidates.weight[token, tag])
                    _set(edges[e], lexical + candidates.rule[token, tag], -1, -1, right)
                    e += 1
                    _open(nodes[n + 1], tags + tag, i, length, length - i, e, max(1, (later_end - later) // 2))
                    if i == length - 1:
                        _set(edges[e], transition[tag, tags], n, -1, right)
                        e += 1
                    for other in range(later, later_end, 2):
                        following = nodes[other].symbol
                        _set(edges[e], transition[tag, following], n, other + 1, right and following == gold[token + 1])
                        e += 1
                    n += 2
            later, later_end = later_end, n
        if length:
            _open(nodes[n], 2 * tags, 0, length, length + 1, e, (later_end - later) // 2)
            n += 1
            for other in range(later, later_end, 2):
                tag = nodes[other].symbol
                _set(edges[e], transition[tags, tag], other + 1, -1, tag == gold[first_token[sentence]])
                e += 1
        forests.first_node[sentence + 1] = forests.first_node[sentence] + n
        forests.first_edge[sentence + 1] = forests.first_edge[sentence] + e
