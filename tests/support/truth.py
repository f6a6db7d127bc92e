"""Slow, plain readings of the definitions, which share no code with the forests or the chart."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from lveg.grammar.binarize import binarize, unbinarize
from lveg.weights.forms import Compositions, Mixtures, Tensors


class Node(NamedTuple):
    rule: int
    start: int
    end: int
    children: tuple
    factor: float = 1.0  # the lexicon's

    def walk(self):
        for child in self.children:
            yield from child.walk()
        yield self

    @property
    def key(self):
        return self.rule, self.start, self.children[0].end if self.children else self.end, self.end

    def derivation(self, grammar, words):
        return grammar.number(words, binarize(self.tree(grammar, words)))

    def tree(self, grammar, words):
        return unbinarize([grammar.rule_productions[node.rule] for node in self.walk()], words, grammar.root)


def all_trees(grammar, words):
    """Every derivation with at most one unary rule on a span; a tagger's may have any."""
    candidates, symbols = (
        grammar.lexicon.candidates([words]),
        grammar.rules.symbols[: len(grammar.productions)].tolist(),
    )

    @cache
    def build(symbol, start, end, unary):
        if symbol < len(grammar.tags):
            weight = float(candidates.weight[start, symbol]) if end == start + 1 else 0
            return [Node(len(symbols) + int(candidates.rule[start, symbol]), start, end, (), weight)] if weight else []
        found = []
        for rule, (parent, left, right) in enumerate(symbols):
            if parent == symbol and right < 0 and unary:
                found += [Node(rule, start, end, (child,)) for child in build(left, start, end, grammar.is_linear)]
            if parent == symbol and right >= 0:
                for split in range(start + 1, end):
                    pairs = ((a, b) for a in build(left, start, split, True) for b in build(right, split, end, True))
                    found += [Node(rule, start, end, pair) for pair in pairs]
        return found

    return build(len(grammar.symbols) - 1, 0, len(words), True)


def edge_keys(forest):
    """Each edge's `Node.key`, or None if it passes."""
    nodes, keys = forest.nodes, []
    for node in nodes:
        for edge in forest.edges[node["first"] : node["last"]]:
            split = nodes[edge["left"]]["end"] if edge["left"] >= 0 else node["end"]
            keys.append(None if edge["rule"] < 0 else (edge["rule"], node["start"], split, node["end"]))
    return keys


def mixture(form, rule):
    """Equation 4: a list of (rho, Gaussians), with a (mean, variance) for the parent and for each child."""
    d, fields = len(form.means), len(form.means) + len(form.variances)
    components = []
    for column in form.values[form.offsets[rule] : form.offsets[rule + 1]].reshape(-1, form.components[rule]).T:
        gaussians = [(part[:d], np.exp(part[d:]) * np.ones(d)) for part in column[1:].reshape(-1, fields)]
        components.append((math.exp(column[0]) * (4 * math.pi) ** (d / 2 * (len(gaussians) - 1)), gaussians))
    return components


def integral(gaussian, others):
    """The integral of a Gaussian times a list of (weight, Gaussian)."""
    if not others:
        return 0.0
    weights, means, variances = (np.array(part) for part in zip(*((w, m, v) for w, (m, v) in others), strict=True))
    summed = variances + gaussian[1]
    return float(
        weights @ (np.exp(-((means - gaussian[0]) ** 2) / (2 * summed)) / np.sqrt(2 * math.pi * summed)).prod(1)
    )


def composed(form, node):
    """Equations 2 and 3: a tree's vector and its log weight."""
    d = form.dimension
    own, shared = (
        form.values[form.offsets[row] : form.offsets[row + 1]] for row in (node.rule, form.shared_row[node.rule])
    )
    log_weight = math.log(node.factor) + form.log_probability[node.rule] + own[d]
    if not node.children:
        return np.tanh(shared + own[:d]), log_weight
    vectors, log_weights = zip(*(composed(form, child) for child in node.children), strict=True)
    vector = np.tanh(shared[:d] + np.concatenate(vectors) @ shared[d:].reshape(-1, d))
    return vector, log_weight + own[:d] @ vector + sum(log_weights)


def weigher(form):
    """Return a function from a tree to its weight, with the subtypes summed or integrated out (equation 19)."""
    if isinstance(form, Compositions):
        return lambda tree: math.exp(composed(form, tree)[1])

    @cache
    def inside(node):
        below = [inside(child) for child in node.children]
        if isinstance(form, Mixtures):
            return [
                (node.factor * rho * math.prod(map(integral, own[1:], below)), own[0])
                for rho, own in mixture(form, node.rule)
            ]
        row = slice(form.offsets[node.rule], form.offsets[node.rule + 1])
        left, right = (*below, np.ones(1), np.ones(1))[:2]
        if not isinstance(form, Tensors):
            scores = np.zeros(form.subtypes.max())
            for (x, y, z), value in zip(form.combinations[row], form.values[row], strict=True):
                scores[x] += node.factor * value * left[y] * right[z]
            return scores
        if form.tied[node.rule]:
            return left * (form.values[row].reshape(len(left), -1) @ right)
        return node.factor * (form.values[row].reshape(-1, len(left), len(right)) @ right @ left)

    return lambda tree: sum(part[0] if isinstance(form, Mixtures) else part for part in inside(tree))
