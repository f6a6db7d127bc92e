"""Score the labels of trees of one shape, at the root and over all nodes, as for sentiment (Socher et al. 2013)."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from lveg.corpus.tree import Tree
from lveg.metrics import tags
from lveg.metrics.rates import percent
from lveg.spool import Spool


class Comparison(NamedTuple):
    """A comparison holds the gold and the guessed label of each node of one sentence."""

    nodes: tags.Comparison  # as if their labels were tags, with the root's first
    length: int

    @property
    def counts(self) -> tuple[int, int]:
        return self.nodes.counts


def compare(gold: Tree, guess: Tree) -> Comparison | None:
    """Pair the labels of two trees node by node, or return None if their shapes differ."""
    gold_nodes = _nodes_of(gold)
    guessed_nodes = _nodes_of(guess)
    if _shape_of(gold_nodes) != _shape_of(guessed_nodes):
        return None
    pairs = [(right.label, guessed.label) for right, guessed in zip(gold_nodes, guessed_nodes, strict=True)]
    if len(gold) > 1:  # the wrappers' names do not matter
        pairs[0] = ("ROOT", "ROOT")
    return Comparison(nodes=tags.Comparison(tags=pairs, unknown=None), length=len(gold.words()))


def summarize(sentences: Iterable[Comparison]) -> dict[str, float]:
    nodes = Spool(sentence.nodes for sentence in sentences)
    of_nodes = tags.summarize(nodes)
    roots = (own.tags[0] for own in nodes)
    return {
        "nodes": of_nodes["accuracy"],
        "root": percent(sum(gold == guessed for gold, guessed in roots), len(nodes)),
        "exact": of_nodes["exact"],
        "sentences": len(nodes),
    }


def by_label(sentences: Iterable[Comparison]) -> dict[str, dict[str, float]]:
    return tags.by_label(sentence.nodes for sentence in sentences)


def errors(sentence: Comparison) -> Iterator[str]:
    return (f"{gold} labelled {guessed}" for gold, guessed in sentence.nodes.tags if gold != guessed)


def _nodes_of(tree: Tree) -> list[Tree]:
    """Return the nodes that are scored, in preorder. The wrapper counts only if it has several children."""
    root = tree[0] if len(tree) == 1 and not tree.is_tag else tree
    return list(root.subtrees())


def _shape_of(nodes: list[Tree]) -> list[int]:
    return [0 if node.is_tag else len(node) for node in nodes]
