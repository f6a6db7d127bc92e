"""Turn a treebank's full trees into the annotator's examples."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from lveg.corpus.labels import index_of, without_indices
from lveg.corpus.outline import Outline
from lveg.stages.annotator.antecedents import Chains
from lveg.stages.annotator.counting import insertions_of, labellings_of, simpler_labellings
from lveg.stages.annotator.inventory import Category
from lveg.stages.annotator.network import NO_GOLD
from lveg.stages.annotator.nodes import Layout
from lveg.stages.annotator.stage import Annotator


class Bundle(NamedTuple):
    """An example is a bundle of a few trees, with the right answers of each pass."""

    cleaned: Layout
    labellings: np.ndarray  # [1 + nodes] of that layout
    labelled: Layout  # with whole labels and X-over-X chains, but with no empty elements
    insertions: np.ndarray  # [insertions, 3] with the rows of that layout
    chains: Chains

    @property
    def size(self) -> int:
        return len(self.cleaned.spellings)


class Bundler:
    def __init__(self, stage: Annotator) -> None:
        self._stage = stage
        inventory = stage.inventory
        self._category_of = {category: number for number, category in enumerate(inventory.categories, 1)}
        self._choice_of = {choice: row for row, choice in enumerate(inventory.choices)}
        self._template_of = {template.nodes: number for number, (_, template) in enumerate(inventory.templates)}
        self._labelling = cache(self._labelling_of)

    def bundle_of(self, outlines: Sequence[Outline]) -> Bundle:
        stage = self._stage
        spellings = stage.describer.spellings(outlines)
        cleaned = []
        of_phrases = []
        of_tags = []
        for outline in outlines:
            labellings = labellings_of(outline, stage.cleaned)
            tops = [chain.start for chain, _ in labellings]
            own = replace(
                outline,
                labels=[stage.cleaned(outline.labels[top]) for top in tops],
                starts=[outline.starts[top] for top in tops],
                ends=[outline.ends[top] for top in tops],
                tags=list(map(stage.cleaned, outline.tags)),
            )
            cleaned.append(own)
            of_phrases += [self._labelling(labels, False) for _, labels in labellings]
            of_tags += [self._labelling((without_indices(tag),), True) for tag in outline.tags]

        labelled = stage.describer.layout(outlines, spellings)
        insertions = []
        indices = [0, *(index_of(label) or 0 for own in outlines for label in own.labels), *[0] * len(of_tags)]
        wanted = []
        first_word = labelled.first_word
        for outline, root in zip(outlines, labelled.roots.tolist(), strict=True):
            for (phrase, position, tree), template, index, _ in insertions_of(outline):
                parent = self._category_of[Category(stage.cleaned(outline.labels[phrase]), False)]
                if (choice := self._choice_of.get((parent, self._template_of.get(template.nodes)))) is not None:
                    insertions.append((root + phrase, first_word + position, choice))
                    indices.append(tree.index or 0)
                    wanted.append(index)
            first_word += len(outline.words)
        return Bundle(
            cleaned=stage.describer.layout(cleaned, spellings),
            labellings=np.array([NO_GOLD, *of_phrases, *of_tags]),
            labelled=labelled,
            insertions=np.array(insertions, np.int64).reshape(-1, 3),
            chains=Chains(of_label=np.array(indices), wanted=np.array(wanted, np.int64)),
        )

    def _labelling_of(self, labels: tuple[str, ...], is_tag: bool) -> int:
        """Return the choice of these labels, or else that of the nearest simpler ones that the inventory has."""
        category = self._category_of.get(Category(self._stage.cleaned(labels[0]), is_tag))
        choices = (self._choice_of.get((category, own)) for own in simpler_labellings(labels))
        return next((choice for choice in choices if choice is not None), NO_GOLD)
