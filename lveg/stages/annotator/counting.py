"""Count the annotator's inventory from a treebank's full trees."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from lveg.corpus.labels import without_indices
from lveg.corpus.outline import Extra, Outline
from lveg.corpus.traces import bindings_of
from lveg.stages.annotator.inventory import (
    BOUND_BY,
    ON_THE_LEFT,
    ON_THE_RIGHT,
    STOP,
    Category,
    Inventory,
    Template,
)
from lveg.stages.annotator.network import MOST_CHOICES

_FEWEST_USES = 2  # of a labelling or a template
_LAST_PART = re.compile(r"\W+\w*$")

Cleaned = Callable[[str], str]  # gives the label that a node has in a cleaned tree


class Insertion(NamedTuple):
    extra: Extra
    template: Template  # with the place where this one has its antecedent's index, if it has an antecedent
    tie: int  # the index that it shares with its antecedent, or 0
    antecedent: str  # its label


def labellings_of(outline: Outline, cleaned: Cleaned) -> list[tuple[range, tuple[str, ...]]]:
    """List the chains of phrases that cleaning merges into one, each with its labelling."""
    labels = tuple(map(without_indices, outline.labels))
    return [(chain, labels[chain.start : chain.stop]) for chain in outline.chains(list(map(cleaned, labels)))]


def insertions_of(outline: Outline) -> list[Insertion]:
    """List the subtrees of empty elements. If one has several traces, only the last that is bound counts as one."""
    insertions = {}
    for number, _, holder, is_on_text, index, antecedent in bindings_of(outline):
        if antecedent or number not in insertions:
            extra = outline.extras[number]
            template = Template.of(extra.tree)
            if antecedent and index:
                template = template._replace(holder=holder, is_on_text=is_on_text)
            label, *_ = antecedent or ("",)
            insertions[number] = Insertion(extra, template, (index or 0) if antecedent else 0, label)
    return list(insertions.values())


def simpler_labellings(labels: tuple[str, ...]) -> Iterator[tuple[str, ...]]:
    """Yield a labelling, then its top label alone, and then that label with one part fewer each time."""
    yield labels
    label = labels[0]
    while label:
        yield (label,)
        shorter = _LAST_PART.sub("", label)
        label = shorter if shorter != label else ""


def count_inventory(outlines: Iterable[Outline], cleaned: Cleaned, earlier: Inventory | None) -> Inventory | None:
    """Return the inventory of these trees, or None if they have no annotation.

    It has all of an `earlier` one, whose categories and templates keep their numbers.
    """
    earlier = earlier or Inventory(categories=[], labellings=[], templates=[], insertions=[], pairs=[])
    numbers = {category: number for number, category in enumerate(earlier.categories, 1)}

    def number_of(label: str, is_tag: bool = False) -> int:
        return numbers.setdefault(Category(cleaned(label), is_tag), len(numbers) + 1)

    of_phrases: Counter[tuple[str, ...]] = Counter()
    of_tags: Counter[str] = Counter()
    inserted: Counter[tuple[int, Template]] = Counter()
    pairs = set(earlier.pairs)
    for outline in outlines:
        of_phrases.update(labels for _, labels in labellings_of(outline, cleaned)[1:])
        of_tags.update(outline.tags)
        for extra, template, index, antecedent in insertions_of(outline):
            parent = number_of(outline.labels[extra.phrase])
            inserted[parent, template] += 1
            for relation, child in zip((ON_THE_LEFT, ON_THE_RIGHT), _beside(extra, outline), strict=True):
                pairs.add((relation, parent, number_of(*child) if child else 0))
            if index:
                pairs.add((BOUND_BY, number_of(extra.tree.label), number_of(antecedent)))

    labellings = Counter({(number_of(labels[0]), labels): count for labels, count in of_phrases.items()})
    for tag, count in of_tags.items():
        labellings[number_of(tag, is_tag=True), (without_indices(tag),)] += count
    bare = {(number, (category.label,)) for category, number in numbers.items()}
    kept_labellings = _commonest(labellings, earlier.labellings, always=bare)

    by_shape: Counter[tuple[int, tuple]] = Counter()
    for (parent, template), count in inserted.items():
        by_shape[parent, template.nodes] += count
    kept_shapes = _commonest(
        by_shape, [(own, earlier.templates[i][1].nodes) for own, i in earlier.insertions if i >= 0]
    )
    if not kept_shapes and set(kept_labellings) <= bare:
        return None

    # A template writes its index where the treebank most often does.
    templates = {template.nodes: template for _, template in earlier.templates}
    for _, nodes in kept_shapes:
        templates.setdefault(nodes, Template(nodes))
    for (_, template), _ in inserted.most_common():
        if templates.get(template.nodes) == Template(template.nodes):
            templates[template.nodes] = template
    template_numbers = {nodes: number for number, nodes in enumerate(templates)}
    insertions = {(parent, own) for parent, nodes in kept_shapes for own in (STOP, template_numbers[nodes])}
    numbered_templates = [(number_of(nodes[0][0]), template) for nodes, template in templates.items()]
    return Inventory(
        categories=list(numbers),
        labellings=kept_labellings,
        templates=numbered_templates,
        insertions=sorted(insertions),
        pairs=sorted(pair for pair in pairs if pair[0] == BOUND_BY or (pair[1], STOP) in insertions),
    )


def _commonest(counts: Counter, earlier: list, always: set | None = None) -> list:
    """Keep each category's earlier choices, and as many of its commonest ones as there is room for."""
    by_category: defaultdict[int, dict] = defaultdict(dict)
    common = [choice for choice, count in counts.most_common() if count >= _FEWEST_USES or choice in (always or ())]
    for choice in [*earlier, *common]:
        by_category[choice[0]][choice] = None
    return [choice for _, own in sorted(by_category.items()) for choice in list(own)[: MOST_CHOICES - 1]]


def _beside(extra: Extra, outline: Outline) -> list[Category | None]:
    """Return the children before and after an extra, each as its label and whether that is a tag."""
    phrase, position, _ = extra
    children: list[Category | None] = []
    for edges, word in ((outline.ends, position - 1), (outline.starts, position)):
        if not outline.starts[phrase] <= word < outline.ends[phrase]:
            children.append(None)
        elif position in edges[phrase + 1 :]:
            children.append(Category(outline.labels[edges.index(position, phrase + 1)], is_tag=False))
        else:
            children.append(Category(outline.tags[word], is_tag=True))
    return children
