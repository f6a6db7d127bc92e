"""Find a full tree's empty elements, and the antecedent that an index ties each of them to.

The Penn treebanks write a trace's index on the trace, as in `(NP (-NONE- *T*-1))`. CRAFT writes it on the label above,
as in `(NP-1 (-NONE- *T*))`, and gives one index to all the members of a chain.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from lveg.corpus.cleaning import under_root
from lveg.corpus.labels import index_of, without_indices
from lveg.corpus.outline import Outline
from lveg.corpus.tree import EMPTY, Leaf, Tree


@dataclass(frozen=True)
class EmptyElement:
    """An empty element is a leaf that stands for something unspoken. `lveg.empty_elements` returns a list of them.

    Attributes:
        label: The label of the highest node that has it and no word, without any index.
        kind: Its own text without any index, such as `*T*` or `0`.
        position: The number of words before it.
        index: The index that it carries, on its text or else on a label above it, or None.
        antecedent: The `(label, start, end)` of the node that the index ties it to, or None. That node may be empty
            too, and then ends where it starts.

    Example:
        >>> lveg.empty_elements(lveg.Tree.from_string("(S (NP-SBJ (-NONE- *PRO*)) (VP (VB Go)))", full=True))
        [EmptyElement(label='NP-SBJ', kind='*PRO*', position=0, index=None, antecedent=None)]
    """

    label: str
    kind: str
    position: int
    index: int | None
    antecedent: tuple[str, int, int] | None


class Binding(NamedTuple):
    """A binding says where an empty element of an outline has its index, and what that ties it to."""

    extra: int
    leaf: Leaf
    holder: int  # the node of the extra that has the index, in preorder, or else the leaf
    is_on_text: bool  # whether the index is on the leaf's own text, and not on a label
    own_index: int | None
    antecedent: tuple[str, int, int] | None


def empty_elements(tree: Tree) -> list[EmptyElement]:
    """List the empty elements of a full tree, with their antecedents.

    Args:
        tree: A tree that was read or parsed with `full=True`. Any other has no empty elements.

    Returns:
        An `EmptyElement` for each, from left to right.

    Example:
        >>> text = "(S (NP-SBJ-1 (PRP It)) (VP (VBD was) (VP (VBN seen) (NP (-NONE- *-1)))))"
        >>> lveg.empty_elements(lveg.Tree.from_string(text, full=True))
        [EmptyElement(label='NP', kind='*', position=3, index=1, antecedent=('NP-SBJ', 0, 1))]
    """
    return elements_of(Outline.of(under_root(tree)))


def elements_of(outline: Outline) -> list[EmptyElement]:
    elements = []
    for binding in bindings_of(outline):
        extra = outline.extras[binding.extra]
        element = EmptyElement(
            label=without_indices(extra.tree.label),
            kind=without_indices(binding.leaf.children[0]),
            position=extra.position,
            index=binding.own_index,
            antecedent=binding.antecedent,
        )
        elements.append(element)
    return elements


def bindings_of(outline: Outline) -> Iterator[Binding]:
    """Yield a binding for each empty element.

    Of the nodes with its index on their labels, its antecedent is the first that has words, or else the first of all.
    """
    if not outline.extras:
        return
    overt = [*zip(outline.labels, outline.starts, outline.ends, strict=True)]
    overt += [(tag, word, word + 1) for word, tag in enumerate(outline.tags)]
    indexed: defaultdict[int | None, list[tuple[tuple[str, int, int], tuple[int, int] | None]]] = defaultdict(list)
    for label, start, end in overt:
        if (index := index_of(label)) is not None:
            indexed[index].append(((without_indices(label), start, end), None))
    for number, (_, position, tree) in enumerate(outline.extras):
        for place, node in enumerate(tree.subtrees()):
            if node.index is not None:
                indexed[node.index].append(((without_indices(node.label), position, position), (number, place)))

    for number, extra in enumerate(outline.extras):
        nodes = list(extra.tree.subtrees())
        for place, leaf in enumerate(nodes):
            if not (isinstance(leaf, Leaf) and leaf.kind == EMPTY):
                continue
            index = index_of(leaf.children[0])
            is_on_text = index is not None
            holder = place
            if index is None:
                holder = _indexed_above(nodes, place)
                index = nodes[holder].index
            antecedent, where = next(iter(indexed[index]), (None, None))
            antecedent = None if where == (number, holder) else antecedent
            yield Binding(number, leaf, holder, is_on_text, index, antecedent)


def _indexed_above(nodes: list[Tree], leaf: int) -> int:
    """Return the lowest node with an index in the unary chain that ends with this leaf, or else the leaf."""
    place = leaf
    while nodes[place].index is None:
        if not place or nodes[place - 1].is_tag or len(nodes[place - 1].children) > 1:
            return leaf
        place -= 1
    return place
