"""Turn a parser's trees into full trees, with what its annotator restores and what the user's own trees had."""

import logging
from collections.abc import Sequence

from lveg.corpus.carrying import carry_over, rooted_like
from lveg.corpus.outline import Outline
from lveg.corpus.tree import Tree
from lveg.formats.format import label_cleaner
from lveg.models.model import Model
from lveg.models.stage import Batch

_log = logging.getLogger("lveg")


def full_trees(
    model: Model,
    trees: Sequence[Tree],
    sources: Sequence[Tree | None] = (),
    *,
    with_annotation: bool = False,
    root: str | None = None,
) -> list[Tree]:
    """Return the full tree of each cleaned tree.

    A tree may have a source, which is the user's full tree of the same words. It then gets the source's root, lemmas,
    identifier and comments. `with_annotation`, it gets its function tags and its empty elements too. If the caller
    has named a `root`, the tree's own stays.
    """
    sources = sources or [None] * len(trees)
    cleaned = label_cleaner(model.settings.data)
    batch = Batch(queries=())
    batch.outlines = list(map(Outline.of, trees))
    for outline, source in zip(batch.outlines, sources, strict=True):
        if source:
            carry_over(source, outline, cleaned, with_annotation)
    restored = map(Outline.tree, model.apply(batch, "outlines").outlines)
    return [
        rooted_like(source, tree) if source and root is None else tree
        for tree, source in zip(restored, sources, strict=True)
    ]


def full_lines(model: Model, trees: Sequence[Tree]) -> list[str]:
    """Return the lines of the full trees of cleaned trees that have no sources, without building those trees."""
    batch = Batch(queries=())
    batch.outlines = list(map(Outline.of, trees))
    return list(map(Outline.line, model.apply(batch, "outlines").outlines))


def warn_if_no_annotator(model: Model) -> None:
    if not model.writing("outlines"):
        advice = "to learn one, train on a treebank that has those, with annotator.kind=auto"
        _log.warning("the model has no annotator, so it adds no function tags or empty elements: %s", advice)
