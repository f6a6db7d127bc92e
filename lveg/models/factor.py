"""A factor is one member of a model, applied to the forests of one batch.

The member's anchor has weighed the edges once, however often the chart then runs.
"""

from dataclasses import dataclass, replace

import numpy as np

from lveg.chart.inside_outside import inside_outside
from lveg.chart.request import Marginals
from lveg.forest.forests import Forests
from lveg.forest.subforests import Subforests, copies_of_trees
from lveg.native.table import Gradient
from lveg.settings.sections import ChartSettings
from lveg.weights.anchor import EdgeWeights
from lveg.weights.forms import Form


@dataclass(frozen=True)
class Factor:
    form: Form
    chart: ChartSettings
    forests: Forests
    log_weight: np.ndarray | None = None  # [edges] the anchor's, on the edges of `weighed`
    refined: Subforests | None = None  # if the anchor has split the nodes

    def anchored(self, weights: EdgeWeights) -> "Factor":
        return replace(self, log_weight=weights.log_weight, refined=weights.refined)

    def exact(self) -> "Factor":
        return replace(self, chart=replace(self.chart, component_pruning="none", negligible=0.0))

    @property
    def weighed(self) -> Forests:
        """The chart runs on these forests: the refined ones if the anchor has split the nodes, or else `forests`."""
        return self.refined.forests if self.refined else self.forests

    def marginals(self, context: np.ndarray | None = None) -> Marginals:
        """Return the marginals on the edges of `forests`. `context` adds a log weight to each of those edges."""
        return self.projected(self.run(context))

    def run(self, context: np.ndarray | None, gradient: Gradient | None = None) -> Marginals:
        """Return the marginals on the edges of `weighed`. `context` adds a log weight to each edge of `forests`."""
        edge_weights = self.log_weight
        if context is not None:
            context = context[self.refined.origin] if self.refined else context
            edge_weights = context if edge_weights is None else edge_weights + context
        return inside_outside(self.form, self.weighed, self.chart, edge_weights=edge_weights, gradient=gradient)

    def projected(self, marginals: Marginals) -> Marginals:
        """Sum the posteriors on the edges of `weighed` into posteriors on the edges of `forests`."""
        if not self.refined:
            return marginals
        return marginals._replace(posterior=self.refined.summed(marginals.posterior, self.forests))

    def log_probabilities(self, trees: Subforests, sentence_of_tree: np.ndarray) -> np.ndarray:
        """Return log P(tree | words) for forests of one tree each, with no component pruned.

        This is equation 23 of Zhao, Zhang and Tu (2018): the tree's weight over that of its sentence's forest.
        """
        exact = self.exact().chart
        if self.refined:
            trees = copies_of_trees(self.refined, trees, sentence_of_tree)
        tree_weights = None if self.log_weight is None else self.log_weight[trees.origin]
        log_z = inside_outside(self.form, self.weighed, exact, edge_weights=self.log_weight, outside=False).log_z
        log_weight = inside_outside(self.form, trees.forests, exact, edge_weights=tree_weights, outside=False).log_z
        log_z[~np.isfinite(log_z)] = 0
        return log_weight - log_z[sentence_of_tree]
