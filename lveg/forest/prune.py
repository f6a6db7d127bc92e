"""Constituent pruning: the forest of what the treebank grammar finds likely (Zhao et al. 2018, section 3.2)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lveg.forest.coarse import NO_MASK, CoarseChart, CoarseGrammar, Mask, coarse_chart, compile_grammar
from lveg.forest.forests import EDGE, NODE, PASS, Forest, Forests, join, restrict
from lveg.grammar.binarize import PHRASE
from lveg.grammar.grammar import Derivation, Grammar
from lveg.grammar.lexicon import Candidates
from lveg.native.compile import inline, kernel

# No forest has more edges than this: one that would is pruned harder, so that memory stays bounded.
MAX_EDGES = 2_000_000


class Thresholds(NamedTuple):
    """The least posterior of a symbol on a span, and of an edge."""

    node: float
    edge: float


class _RuleIndex(NamedTuple):
    """The binary rules by their children, and the chains by their child."""

    first: np.ndarray  # [symbols * symbols + 1] by left * symbols + right
    rule: np.ndarray  # [binary rules]
    first_chain: np.ndarray  # [symbols + 1]
    chain: np.ndarray  # [chains] positions in the coarse grammar
    symbols: np.ndarray  # [rules, 3]
    probability: np.ndarray  # [rules]
    lexical: int  # the number of the first lexical rule


class _Gold(NamedTuple):
    """The tree that must survive, by (width, start); -1 where it has nothing."""

    lower: np.ndarray  # symbol
    upper: np.ndarray  # symbol
    rule: np.ndarray  # the binary rule
    split: np.ndarray  # its left child's width
    chain: np.ndarray  # the unary rule


class Pruner:
    def __init__(self, grammar: Grammar) -> None:
        self.coarse = compile_grammar(grammar)
        self._phrase = np.array([kind == PHRASE for kind, _ in grammar.symbols])
        rules, size = grammar.rules, len(grammar.symbols)
        binary = np.flatnonzero(rules.arity == 2)
        key = rules.symbols[binary, 1].astype(np.int64) * size + rules.symbols[binary, 2]
        order = np.lexsort((-rules.probability[binary], key))
        chains = np.argsort(self.coarse.chain_child, kind="stable")
        self._index = _RuleIndex(
            np.searchsorted(key[order], np.arange(size * size + 1)).astype(np.int32),
            binary[order].astype(np.int32),
            np.searchsorted(self.coarse.chain_child[chains], np.arange(size + 1)),
            chains,
            rules.symbols,
            rules.probability.astype(np.float32),
            len(grammar.productions),
        )

    def build(
        self,
        lengths: Sequence[int],
        candidates: Candidates,
        thresholds: Thresholds,
        gold: Sequence[Derivation] | None = None,
        masks: Sequence[Mask] | None = None,
        kept: np.ndarray | None = None,
    ) -> Forests:
        """Prune each sentence within its mask, and add and mark the edges of its `gold` tree.

        `kept` [sentences, 2] receives the number of gold constituents, and how many of them needed no adding.
        """
        forests, token = [], 0
        for i, length in enumerate(lengths):
            own = Candidates(*(column[token : token + length] for column in candidates))
            tree, mask = gold[i] if gold else None, masks[i] if masks else NO_MASK
            forests.append(self._one(own, thresholds, tree, mask, None if kept is None else kept[i]))
            token += length
        joined = join(forests)
        return restrict(joined, np.ones(len(joined.edges), bool))[0]

    def _one(
        self,
        candidates: Candidates,
        thresholds: Thresholds,
        tree: Derivation | None,
        mask: Mask,
        kept: np.ndarray | None,
    ) -> Forest:
        length = len(candidates.weight)
        if not length:
            return Forest(np.empty(0, NODE), np.empty(0, EDGE))
        chart = coarse_chart(self.coarse, candidates.weight, mask, (thresholds.edge or thresholds.node) / 10)
        gold = _Gold(*np.full((5, length + 1, length), -1, np.int32))
        if tree is not None:
            _mark(self._index.symbols, tree.steps, gold)
        if kept is not None:
            kept[:] = _count_kept(chart, gold, self._phrase, thresholds.node)
        room = min(1000 * length, MAX_EDGES)
        while True:
            forest = Forest(np.empty(room, NODE), np.empty(room, EDGE))
            nodes, edges = _extract(self.coarse, self._index, chart, mask, candidates, gold, thresholds, forest)
            if nodes >= 0:
                return Forest(forest.nodes[:nodes], forest.edges[:edges])
            if room == MAX_EDGES:
                edge = max(10 * thresholds.edge, 1e-9)
                thresholds = Thresholds(max(thresholds.node, edge), edge)
            room = min(8 * room, MAX_EDGES)


@kernel
def _mark(symbols: np.ndarray, steps: np.ndarray, gold: _Gold) -> None:
    for i in range(len(steps)):
        rule, start, width = steps[i, 0], steps[i, 1], steps[i, 2] - steps[i, 1]
        gold.upper[width, start] = -1 - rule if rule < 0 else symbols[rule, 0]
        if rule >= 0 and symbols[rule, 2] < 0:
            gold.chain[width, start] = rule
        else:
            gold.lower[width, start] = gold.upper[width, start]
            if rule >= 0:  # the step before is the right child
                gold.rule[width, start], gold.split[width, start] = rule, steps[i - 1, 1] - start


@kernel
def _count_kept(chart: CoarseChart, gold: _Gold, phrase: np.ndarray, least: float) -> tuple[int, int]:
    count = kept = 0
    for width in range(1, chart.length + 1):
        spans = chart.length - width + 1
        for start in range(spans):
            lower, upper, at = gold.lower[width, start], gold.upper[width, start], chart.base[width] + start
            if lower >= 0 and phrase[lower]:
                count += 1
                kept += chart.lower[at + lower * spans] * chart.lower_outside[at + lower * spans] >= least
            if gold.chain[width, start] >= 0 and phrase[upper]:
                count += 1
                kept += chart.upper[at + upper * spans] * chart.upper_outside[at + upper * spans] >= least
    return count, kept


@inline
def _add_edge(edges: np.ndarray, e: int, rule: int, left: int, right: int, gold: bool) -> int:
    edge = edges[e]
    edge.rule, edge.left, edge.right, edge.gold = rule, left, right, gold
    return e + 1


@inline
def _add_node(nodes: np.ndarray, n: int, symbol: int, start: int, width: int, layer: int, first: int, last: int) -> int:
    node = nodes[n]
    node.symbol, node.start, node.end, node.level = symbol, start, start + width, 2 * width - 2 + layer
    node.first, node.last, node.bias = first, last, 0.0
    return n + 1


@kernel
def _extract(
    grammar: CoarseGrammar,
    index: _RuleIndex,
    chart: CoarseChart,
    mask: Mask,
    candidates: Candidates,
    gold: _Gold,
    least: Thresholds,
    forest: Forest,
) -> tuple[int, int]:
    """Write the surviving nodes and edges from the words up, and return their counts, or -1 if they do not fit."""
    length, symbols, nodes, edges = chart.length, grammar.symbols, forest.nodes, forest.edges
    room = len(edges)
    # The upper nodes of (width, start) are `child[offered[width, start, 0] : offered[width, start, 1]]`.
    offered = np.zeros((length + 1, length, 2), np.int32)
    child, child_symbol, child_score = np.empty(room, np.int32), np.empty(room, np.int32), np.empty(room, np.float32)
    # A span's edges are found split by split but written rule by rule, so they wait in linked lists.
    found, next_found = np.empty((room, 3), np.int32), np.empty(room, np.int32)
    rule_list, next_rule = np.full(index.lexical, -1, np.int32), np.empty(index.lexical, np.int32)
    symbol_list, lower_node = np.full(symbols, -1, np.int32), np.empty(symbols, np.int32)
    chain_list, next_chain = np.full(symbols, -1, np.int32), np.empty(len(index.chain), np.int32)
    outside = np.empty(symbols, np.float32)  # -1 for a pruned symbol
    n = e = children = 0
    for width in range(1, length + 1):
        spans, lowest = length - width + 1, 0 if width == 1 else grammar.tags
        for start in range(spans):
            at, row = chart.base[width] + start, mask.kind[width, start] if len(mask.kind) else -1
            gold_rule, gold_chain = gold.rule[width, start], gold.chain[width, start]
            gold_lower, gold_upper = gold.lower[width, start], gold.upper[width, start]
            strongest = np.float32(-1)
            for symbol in range(lowest, symbols):
                inside, score = chart.lower[at + symbol * spans], chart.lower_outside[at + symbol * spans]
                outside[symbol] = score if (inside > 0 and inside * score >= least.node) or symbol == gold_lower else -1
                strongest, lower_node[symbol] = max(strongest, outside[symbol]), -1
            if strongest < 0:
                continue

            count = 0
            for split in range(1, width):
                b0, b1 = offered[split, start, 0], offered[split, start, 1]
                c0, c1 = offered[width - split, start + split, 0], offered[width - split, start + split, 1]
                if b0 == b1 or c0 == c1:
                    continue
                power = (
                    chart.scale[split, start] + chart.scale[width - split, start + split] - chart.scale[width, start]
                )
                factor, on_gold = np.exp(min(power, np.float32(80))), split == gold.split[width, start]
                for b in range(b0, b1):
                    for c in range(c0, c1):
                        score, pair = (
                            factor * child_score[b] * child_score[c],
                            child_symbol[b] * symbols + child_symbol[c],
                        )
                        for r in range(index.first[pair], index.first[pair + 1]):
                            rule = index.rule[r]
                            weight, parent = score * index.probability[rule], index.symbols[rule, 0]
                            if weight * strongest < least.edge and not on_gold:
                                break  # the pair's other rules are less probable still
                            wanted = on_gold and rule == gold_rule
                            if wanted or (outside[parent] >= 0 and weight * outside[parent] >= least.edge):
                                if count == room:
                                    return -1, -1
                                if rule_list[rule] < 0:
                                    next_rule[rule], symbol_list[parent] = symbol_list[parent], rule
                                found[count, 0], found[count, 1], found[count, 2] = child[b], child[c], wanted
                                next_found[count], rule_list[rule] = rule_list[rule], count
                                count += 1
            if e + count + 2 * symbols + len(index.chain) > room:
                return -1, -1

            for symbol in range(lowest, symbols):
                if outside[symbol] < 0:
                    continue
                first, rule = e, symbol_list[symbol]
                if symbol < grammar.tags:
                    e = _add_edge(
                        edges, e, index.lexical + candidates.rule[start, symbol], -1, -1, symbol == gold_lower
                    )
                while rule >= 0:
                    f = rule_list[rule]
                    while f >= 0:
                        e, f = _add_edge(edges, e, rule, found[f, 0], found[f, 1], found[f, 2] > 0), next_found[f]
                    rule_list[rule], rule = -1, next_rule[rule]
                symbol_list[symbol] = -1
                if e > first:
                    lower_node[symbol], n = n, _add_node(nodes, n, symbol, start, width, 0, first, e)
                    if symbol < grammar.tags:
                        nodes[n - 1].bias = np.log(candidates.weight[start, symbol])
                    for c in index.chain[index.first_chain[symbol] : index.first_chain[symbol + 1]]:
                        parent = grammar.chain_parent[c]
                        score = chart.lower[at + symbol * spans] * chart.upper_outside[at + parent * spans]
                        likely = score * grammar.chain_probability[c] >= least.edge
                        allowed = row < 0 or mask.allowed[row, 2 * symbols + c] > 0
                        if (likely and allowed) or grammar.chain_rule[c] == gold_chain:
                            next_chain[c], chain_list[parent] = chain_list[parent], c

            offered[width, start, 0] = children
            for symbol in range(lowest, symbols):
                c, node = chain_list[symbol], lower_node[symbol]
                if c < 0 and node < 0:
                    continue
                chain_list[symbol] = -1
                inside, score = chart.upper[at + symbol * spans], chart.upper_outside[at + symbol * spans]
                if inside * score < least.node and symbol != gold_upper:
                    continue
                wanted = symbol == gold_upper and gold_chain < 0
                likely = chart.lower[at + symbol * spans] * score >= least.edge
                if not (wanted or (likely and (row < 0 or mask.allowed[row, symbols + symbol] > 0))):
                    node = -1
                if c >= 0:
                    first = e
                    if node >= 0:
                        e = _add_edge(edges, e, PASS, node, -1, wanted)
                    while c >= 0:
                        rule = grammar.chain_rule[c]
                        e = _add_edge(edges, e, rule, lower_node[grammar.chain_child[c]], -1, rule == gold_chain)
                        c = next_chain[c]
                    node, n = n, _add_node(nodes, n, symbol, start, width, 1, first, e)
                if node >= 0:
                    child[children], child_symbol[children], child_score[children] = node, symbol, inside
                    children += 1
            offered[width, start, 1] = children
    if offered[length, 0, 0] == offered[length, 0, 1] or child_symbol[children - 1] != symbols - 1:
        return 0, 0
    return child[children - 1] + 1, nodes[child[children - 1]].last
