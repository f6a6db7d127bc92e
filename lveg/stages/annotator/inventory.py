"""An inventory lists what the annotator can choose from. It is counted from the treebank, and has no rules of its own.

A *labelling* is the whole label of a node, or the labels of an X-over-X chain. A *template* is a subtree of empty
elements. Neither has any index.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lveg.corpus.empties import STARRED
from lveg.corpus.labels import without_indices
from lveg.corpus.tree import EMPTY, Leaf, Tree, from_flat
from lveg.native.compile import inline
from lveg.native.descriptions import hash_of
from lveg.native.sorted_keys import place_of
from lveg.native.stored import is_texts, require
from lveg.stages.annotator.network import MOST_CHOICES

# A relation is a set of pairs of categories that training saw. The first two pair a phrase with the child beside an
# insertion, or with 0 at its end. The third pairs a trace with its antecedent.
ON_THE_LEFT, ON_THE_RIGHT, BOUND_BY = range(3)
STOP = -1  # in place of a template
UNBOUND = -1  # in place of the holder of a template's index

_CATEGORIES = 2**20  # more than any grammar has


class Category(NamedTuple):
    label: str  # as in a cleaned tree
    is_tag: bool


class Template(NamedTuple):
    nodes: tuple[tuple[str, str | int], ...]  # in preorder, each label with its text or its number of children
    holder: int = UNBOUND  # the node that gets the antecedent's index
    is_on_text: bool = False  # whether it gets that on its text, and not on its label

    @classmethod
    def of(cls, tree: Tree) -> "Template":
        def below(node: Tree) -> str | int:
            return without_indices(node.children[0]) if node.is_tag else len(node.children)

        return cls(tuple((without_indices(node.label), below(node)) for node in tree.subtrees()))

    def tree(self, of_antecedent: int, as_antecedent: int) -> Tree:
        """Build the subtree with the index of its antecedent, and with that of the traces that it binds. 0 is none."""
        nodes: list[Any] = [list(node) for node in self.nodes]
        if of_antecedent:
            nodes[self.holder][self.is_on_text] += f"-{of_antecedent}"
        if as_antecedent and not (of_antecedent and self.shares_its_index):
            nodes[0][0] += f"-{as_antecedent}"
        return from_flat([[*node, EMPTY] if isinstance(node[1], str) else node for node in nodes])

    @property
    def has_bare_stars(self) -> bool:
        """Say whether the subtree has a starred leaf and no -NONE-, as the Penn historical corpora have."""
        is_starred = any(isinstance(below, str) and STARRED.fullmatch(below) for _, below in self.nodes)
        return is_starred and not any(label.startswith("-NONE-") for label, _ in self.nodes)

    @property
    def shares_its_index(self) -> bool:
        """Say whether the subtree has one place for both indices, as in CRAFT, so that a whole chain has the same."""
        return self.holder == 0 and not self.is_on_text


class Choices(NamedTuple):
    """This is an inventory as the kernels see it. A choice is a row of the network's table of choices."""

    first_labelling: np.ndarray  # [categories + 2]
    first_insertion: np.ndarray  # [categories + 2] a category's first is to stop
    of_antecedents: int  # the one choice that scores every candidate
    label: np.ndarray  # [choices] a hash of what each writes
    template: np.ndarray  # [choices] of each insertion
    category_of_template: np.ndarray  # [templates]
    can_be_bound: np.ndarray  # [templates]
    pairs: np.ndarray  # [pairs] ascending, each with its relation as one number


class Inventory(NamedTuple):
    """The model file stores these fields by name. Categories count from 1, since 0 stands for any other."""

    categories: list[Category]
    labellings: list[tuple[int, tuple[str, ...]]]  # ascending by category
    templates: list[tuple[int, Template]]  # each with its own category
    insertions: list[tuple[int, int]]  # ascending: the category of a phrase, with STOP or a template's number
    pairs: list[tuple[int, int, int]]  # a relation and two categories

    @classmethod
    def stored_in(cls, data: dict[str, Any]) -> "Inventory":
        inventory = cls(
            categories=[Category(*own) for own in data["categories"]],
            labellings=[(category, tuple(labels)) for category, labels in data["labellings"]],
            templates=[
                (category, Template(tuple(map(tuple, nodes)), *more)) for category, (nodes, *more) in data["templates"]
            ],
            insertions=[(category, template) for category, template in data["insertions"]],
            pairs=[(relation, one, other) for relation, one, other in data["pairs"]],
        )
        inventory._check()
        return inventory

    @property
    def choices(self) -> list[Any]:
        """These name the rows of the network's table of choices."""
        return [*self.labellings, *self.insertions, BOUND_BY]

    def for_kernels(self) -> Choices:
        def firsts(choices: Sequence[tuple[int, Any]]) -> np.ndarray:
            return np.searchsorted([category for category, _ in choices], np.arange(len(self.categories) + 2))

        of_templates = [hash_of(str(template.tree(0, 0))) for _, template in self.templates]
        labels = [hash_of(own[0]) for _, own in self.labellings]
        labels += [0 if template == STOP else of_templates[template] for _, template in self.insertions]
        pairs = {(relation * _CATEGORIES + one) * _CATEGORIES + other for relation, one, other in self.pairs}
        return Choices(
            first_labelling=firsts(self.labellings),
            first_insertion=firsts(self.insertions) + len(self.labellings),
            of_antecedents=len(labels),
            label=np.array(labels, np.int64),
            template=np.array([STOP] * len(self.labellings) + [own for _, own in self.insertions], np.int64),
            category_of_template=np.array([category for category, _ in self.templates], np.int64),
            can_be_bound=np.array([template.holder != UNBOUND for _, template in self.templates], bool),
            pairs=np.array(sorted(pairs), np.int64),
        )

    def _check(self) -> None:
        """Refuse whatever would lead a kernel outside its arrays, or would give a tree that is not one."""
        known = range(len(self.categories) + 1)
        require(is_texts([label for label, _ in self.categories]), "the annotator's categories")
        for choices in (self.labellings, self.insertions):
            categories = [category for category, _ in choices]
            require(set(categories) <= set(known[1:]) and categories == sorted(categories), "the annotator's choices")
            require(np.bincount([0, *categories]).max() <= MOST_CHOICES, "the annotator's choices")
        for category, labels in self.labellings:
            is_tag = self.categories[category - 1].is_tag
            require(is_texts(list(labels)) and all(labels) and 0 < len(labels) <= (1 if is_tag else 100), "a labelling")
        for category, template in self.templates:
            tree = template.tree(0, 0)
            is_whole = Template.of(tree).nodes == template.nodes and all(map(len, tree.subtrees()))
            require(is_whole and category in known and type(template.is_on_text) is bool, "a template")
            nodes = list(tree.subtrees())
            require(template.holder in range(UNBOUND, len(nodes)), "a template")
            require(isinstance(nodes[template.holder], Leaf) or not template.is_on_text, "a template")
        stops = {category for category, template in self.insertions if template == STOP}
        with_templates = {category for category, template in self.insertions if template != STOP}
        is_ordered = self.insertions == sorted(set(self.insertions))
        are_known = all(type(own) is int and STOP <= own < len(self.templates) for _, own in self.insertions)
        require(is_ordered and are_known and stops == with_templates, "the annotator's insertions")
        for relation, one, other in self.pairs:
            is_known = one in (known if relation == BOUND_BY else stops) and other in known
            require(is_known and relation in (ON_THE_LEFT, ON_THE_RIGHT, BOUND_BY), "the annotator's pairs")


@inline
def was_seen(choices: Choices, relation: int, one: int, other: int) -> bool:
    return place_of(choices.pairs, (relation * _CATEGORIES + one) * _CATEGORIES + other) >= 0
