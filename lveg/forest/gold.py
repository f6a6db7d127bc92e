"""The forest that holds one tree alone."""

from collections.abc import Sequence

import numpy as np

from lveg.forest.forests import EDGE, NODE, Forests
from lveg.grammar.grammar import Derivation, Grammar
from lveg.grammar.lexicon import Candidates
from lveg.native.compile import kernel


def gold_forests(grammar: Grammar, derivations: Sequence[Derivation]) -> Forests:
    """Node i and edge i of a sentence are step i of its derivation."""
    tags = np.concatenate([derivation.tags for derivation in derivations])
    candidates = grammar.lexicon.candidates([derivation.words for derivation in derivations], tags)
    first = np.cumsum([0, *(len(derivation.steps) for derivation in derivations)])
    forests = Forests(first, first, np.empty(first[-1], NODE), np.empty(first[-1], EDGE))
    steps = np.concatenate([derivation.steps for derivation in derivations])
    _link(grammar.rules.symbols, len(grammar.productions), steps, candidates, forests)
    return forests


@kernel
def _link(symbols: np.ndarray, lexical: int, steps: np.ndarray, candidates: Candidates, forests: Forests) -> None:
    waiting = np.empty(len(steps), np.int32)  # finished nodes that await a parent
    token = 0
    for sentence in range(len(forests.first_node) - 1):
        offset, depth = forests.first_node[sentence], 0
        for i in range(forests.first_node[sentence + 1] - offset):
            node, edge, rule = forests.nodes[offset + i], forests.edges[offset + i], steps[offset + i, 0]
            node.start, node.end, node.first, node.last = steps[offset + i, 1], steps[offset + i, 2], i, i + 1
            node.level, node.bias, edge.left, edge.right, edge.gold = 0, 0.0, -1, -1, True
            if rule < 0:
                node.bias = np.log(candidates.weight[token, -1 - rule])
                rule = lexical + candidates.rule[token, -1 - rule]
                token += 1
            for side in range(2, 0, -1):
                if symbols[rule, side] >= 0:
                    depth -= 1
                    edge.left, edge.right = waiting[depth], edge.left
                    node.level = max(node.level, forests.nodes[offset + edge.left].level + 1)
            node.symbol, edge.rule, waiting[depth] = symbols[rule, 0], rule, i
            depth += 1
