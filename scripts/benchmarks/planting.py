"""Plant one error in a tree: a wrong label, or a wrong attachment."""

from collections.abc import Sequence
from random import Random

from lveg import Tree

KINDS = ("label", "attachment")


def planted(tree: Tree, kind: str, labels: Sequence[str], random: Random) -> Tree | None:
    """Return the tree with an error of this kind, or None if it has no place for one.

    A wrong label is drawn from `labels`, which has each as often as the treebank does.
    """
    changes = _wrong_labels(tree, labels, random) if kind == "label" else _wrong_attachments(tree)
    if not changes:
        return None
    old, new = random.choice(changes)
    changed = Tree.from_string(str(_replaced(tree, old, new)))
    return changed if changed != tree else None


def _wrong_labels(tree: Tree, labels: Sequence[str], random: Random) -> list[tuple[Tree, Tree]]:
    changes = []
    for node in _phrases(tree):
        label = next(own for own in iter(lambda: random.choice(labels), None) if own != node.label)
        changes.append((node, Tree(label, node.children)))
    return changes


def _wrong_attachments(tree: Tree) -> list[tuple[Tree, Tree]]:
    """A phrase moves down into the phrase before it, or moves up from the end of its parent."""
    changes = []
    for node in _phrases(tree):
        for place, child in enumerate(node.children):
            before, after = node.children[:place], node.children[place + 1 :]
            if child.is_tag:
                continue
            if before and not before[-1].is_tag and len(node) > 2:
                lowered = Tree(before[-1].label, [*before[-1].children, child])
                changes.append((node, Tree(node.label, [*before[:-1], lowered, *after])))
            if len(child) > 1 and not child[-1].is_tag:
                raised = [Tree(child.label, child.children[:-1]), child[-1]]
                changes.append((node, Tree(node.label, [*before, *raised, *after])))
    return changes


def _phrases(tree: Tree) -> list[Tree]:
    return [node for node in tree.subtrees() if not node.is_tag and node is not tree]


def _replaced(tree: Tree, old: Tree, new: Tree) -> Tree:
    if tree is old:
        return new
    return tree if tree.is_tag else Tree(tree.label, [_replaced(child, old, new) for child in tree.children])
