"""Carry what a user's tree has besides its syntax over to another tree of the same words."""

from collections.abc import Callable, Iterator

from lveg.corpus.cleaning import WRAPPERS, single_root
from lveg.corpus.labels import OPEN
from lveg.corpus.outline import Extra, Outline, empty_leaves_of
from lveg.corpus.tree import Tree


def carry_over(source: Tree, outline: Outline, cleaned: Callable[[str], str], with_annotation: bool) -> None:
    """Give an outline of a cleaned tree the source's lemmas, identifiers, codes and comments.

    `with_annotation`, it also gets the source's empty elements, and the whole labels of the nodes that both have.
    `cleaned` gives the label that a node has in a cleaned tree.
    """
    given = Outline.of(single_root(source))
    outline.written = given.written
    if with_annotation:
        _carry_labels(given, outline, cleaned)
    for extra in given.extras:
        for kept in [extra.tree] if with_annotation else _marks_in(extra.tree):
            outline.extras.append(Extra(_phrase_for(extra, given, outline, cleaned), extra.position, kept))


def rooted_like(source: Tree, tree: Tree) -> Tree:
    """Give the tree the source's root. If the source has none, neither has the result, unless it needs one."""
    if source.label in WRAPPERS and not source.is_tag:
        is_doubled = single_root(source) is not source
        inner = Tree(single_root(source).label, tree.children)
        return Tree(source.label, [inner]) if is_doubled else inner
    return tree.children[0] if len(tree.children) == 1 else tree


def _marks_in(wordless: Tree) -> Iterator[Tree]:
    """Yield the largest subtrees that have no empty element, from left to right."""
    pending = [wordless]
    while pending:
        node = pending.pop()
        if not empty_leaves_of(node):
            yield node
        elif not node.is_tag:
            pending += node.children[::-1]


def _carry_labels(given: Outline, outline: Outline, cleaned: Callable[[str], str]) -> None:
    pairs = zip(given.tags, outline.tags, strict=True)
    outline.tags = [own if cleaned(own) == tag else tag for own, tag in pairs]
    categories = list(map(cleaned, given.labels))
    chains: dict[tuple[str, int, int], list[list[str]]] = {}
    for chain in given.chains(categories)[1:]:
        key = (categories[chain[0]], given.starts[chain[0]], given.ends[chain[0]])
        chains.setdefault(key, []).append(given.labels[chain.start : chain.stop])
    keys = enumerate(zip(outline.labels, outline.starts, outline.ends, strict=True))
    outline.stack({phrase: chains[key].pop(0) for phrase, key in keys if phrase and chains.get(key)})


def _phrase_for(extra: Extra, given: Outline, outline: Outline, cleaned: Callable[[str], str]) -> int:
    """Find the phrase that is most like the extra's own parent, among those that it can be a child of."""
    span = (given.starts[extra.phrase], given.ends[extra.phrase])
    position = extra.position
    if not extra.phrase and position in span:
        return 0
    spans = list(zip(outline.starts, outline.ends, strict=True))
    around = [phrase for phrase, (start, end) in enumerate(spans) if start < position < end]
    touching = [phrase for phrase, own in enumerate(spans) if phrase and position in own]
    alike = [phrase for phrase in [*around[-1:], *touching] if spans[phrase] == span]
    category = cleaned(given.labels[extra.phrase])
    if named := [phrase for phrase in alike if category in (OPEN, cleaned(outline.labels[phrase]))]:
        above = zip(given.labels[1 : extra.phrase], given.starts[1:], given.ends[1:], strict=False)
        layer = sum((cleaned(label), (start, end)) == (category, span) for label, start, end in above)
        return named[min(layer, len(named) - 1)]
    return next(iter([*alike, *around[-1:], *touching, 0]))
