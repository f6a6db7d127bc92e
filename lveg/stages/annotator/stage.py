"""The annotator's stage runs its three passes, and writes their decisions into the trees' outlines."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from lveg.corpus.outline import Outline, empty_leaves_of
from lveg.formats.format import label_cleaner
from lveg.grammar.grammar import Grammar
from lveg.models.stage import Batch, Stage, register_stage
from lveg.native.stored import require
from lveg.native.table import Table
from lveg.settings.sections import Settings
from lveg.stages.annotator.antecedents import Chains, bind_traces
from lveg.stages.annotator.gaps import TEMPLATE, fill_gaps
from lveg.stages.annotator.indices import Trace, insert_with_indices
from lveg.stages.annotator.inventory import Category, Inventory
from lveg.stages.annotator.labelling import KEPT, label_nodes
from lveg.stages.annotator.network import CHOICE_SIZE, WIDTH, Network
from lveg.stages.annotator.nodes import PARENT, ROOT, START, Describer, Layout, linked
from lveg.stages.annotator.settings import AnnotatorSettings

FEWEST_BITS, MOST_BITS = 8, 16  # of the number of rows of features


@register_stage("annotator", writes="outlines")
class Annotator(Stage):
    """The metadata has the `inventory`, and the `bits` of the number of rows of features."""

    def __init__(self, grammar: Grammar, settings: Settings, metadata: Any, constants: dict[str, np.ndarray]) -> None:
        super().__init__(grammar, settings, metadata, constants)
        require(metadata["bits"] in range(FEWEST_BITS, MOST_BITS + 1), "the size of the annotator")
        self.inventory = Inventory.stored_in(metadata["inventory"])
        self.choices = self.inventory.for_kernels()
        self.tables = {
            "features": Table.zeros(np.full(2 ** metadata["bits"], WIDTH)),
            "choices": Table.zeros(np.full(len(self.inventory.choices), CHOICE_SIZE)),
        }
        self.cleaned = label_cleaner(settings.data)
        numbers = {category: number for number, category in enumerate(self.inventory.categories, 1)}
        self.describer = Describer(lambda *own: numbers.get(Category(*own), 0), self.cleaned, grammar.lexicon.spell)
        labellings = [labels for _, labels in self.inventory.labellings]
        self._top_labels = np.array([labels[0] for labels in labellings], object)
        self._is_chain = np.array([len(labels) > 1 for labels in labellings], bool)
        self._writes_bare_stars = any(template.has_bare_stars for _, template in self.inventory.templates)

    @classmethod
    def is_wanted(cls, settings: Settings) -> bool:
        return settings.task == "parse" and settings.of(AnnotatorSettings).kind != "none"

    def apply(self, batch: Batch) -> None:
        """Add what the outlines lack. A label that is more than bare stays, and so do a tree's own empty elements."""
        outlines = batch.outlines
        if not outlines:
            return
        network = Network.of(self.tables)
        spellings = self.describer.spellings(outlines)
        layout = self.describer.layout(outlines, spellings)
        no_gold = np.zeros(0, np.int64)
        self._relabel(outlines, layout, label_nodes(linked(layout), self.choices, network, no_gold))
        if not self.inventory.templates:
            return
        layout = self.describer.layout(outlines, spellings)
        nodes = linked(layout)
        is_open = [not any(empty_leaves_of(extra.tree) for extra in outline.extras) for outline in outlines]
        inserted = fill_gaps(nodes, layout.roots[is_open], self.choices, network, no_gold.reshape(0, 3))
        antecedents = bind_traces(np.concatenate([nodes, inserted]), len(nodes), self.choices, network, Chains.none())
        self._insert(outlines, layout, nodes, inserted, antecedents)
        if self._writes_bare_stars:
            for outline in outlines:
                outline.protect_starred_words()

    def _relabel(self, outlines: Sequence[Outline], layout: Layout, chosen: np.ndarray) -> None:
        chosen = chosen[1:]
        is_decided = chosen != KEPT
        old = [label for own in outlines for label in own.labels] + [tag for own in outlines for tag in own.tags]
        labels = np.array(old, object)
        labels[is_decided] = self._top_labels[chosen[is_decided]]
        new = labels.tolist()
        first_phrase = layout.first_phrase.tolist()
        first_tag = accumulate((len(own.tags) for own in outlines), initial=first_phrase[-1])
        for outline, phrases, tags in zip(outlines, pairwise(first_phrase), pairwise(first_tag), strict=True):
            outline.labels = new[phrases[0] : phrases[1]]
            outline.tags = new[tags[0] : tags[1]]
        chains: defaultdict[int, dict[int, Sequence[str]]] = defaultdict(dict)
        for phrase in np.flatnonzero(is_decided)[self._is_chain[chosen[is_decided]]].tolist():
            tree = int(np.searchsorted(layout.first_phrase, phrase, "right")) - 1
            _, chains[tree][phrase - first_phrase[tree]] = self.inventory.labellings[chosen[phrase]]
        for tree, own in chains.items():
            outlines[tree].stack(own)

    def _insert(
        self, outlines: Sequence[Outline], layout: Layout, nodes: np.ndarray, inserted: np.ndarray, bound_by: np.ndarray
    ) -> None:
        roots = inserted[:, ROOT]
        firsts = np.append(np.searchsorted(roots, layout.roots), len(roots))
        first_in_its_tree = np.repeat(firsts[:-1], np.diff(firsts))
        is_overt = bound_by < len(nodes)
        traces = list(
            map(
                Trace,
                (inserted[:, PARENT] - roots).tolist(),
                (inserted[:, START] - nodes[roots, START]).tolist(),
                [self.inventory.templates[number][1] for number in inserted[:, TEMPLATE].tolist()],
                np.where(is_overt, np.maximum(bound_by - roots, 0), 0).tolist(),
                np.where(is_overt, -1, bound_by - len(nodes) - first_in_its_tree).tolist(),
            )
        )
        for outline, (first, end) in zip(outlines, pairwise(firsts.tolist()), strict=True):
            if first < end:
                insert_with_indices(outline, traces[first:end])
