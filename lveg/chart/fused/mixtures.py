"""Run inside-outside for Gaussian mixtures, in closed form (Zhao, Zhang and Tu 2018, section 3.2).

Integrating out a rule's children leaves a number times its parent's Gaussian. So an inside score (the paper's equation
6) is a weight for each component k of each *entry*, where an entry is a node with one of the rules that build it:

    value[entry, k] = rho[rule, k] * sum over the entry's edges of message[left, k] * message[right, k]
    message[child, slot, k] = sum over the child's components c of overlap((slot, k), c) * value[c]
    overlap = (4 pi)^(d/2) N(mean - mean'; variance + variance')
    Z = the sum of the root's values

Here rho is a component's mixture weight, and a *slot* is a rule's left or right child. Overlaps are computed where they
are used: a table of them outgrows the cache, and reading one costs about as much as computing it.

Component pruning, from the same section, zeroes a node's lightest values before it sends its messages. A node with
n > k_min components keeps the min(k_min + floor(n^theta), k_max) heaviest, and those of the gold tree.

The outside pass carries *mass*, which is a value times the derivative of log Z by that value. Mass is a posterior, so
it needs no scaling, it is the gradient by a log weight, and where it is negligible the pass can stop. Below a node that
has only one tree, the posteriors need only the sum of the node's mass.
"""

import numpy as np

from lveg.chart.fused.edges import scale_edges
from lveg.chart.fused.mixture_inside import combine_messages, link_uses, prefetch_rules, prune_components, send_messages
from lveg.chart.fused.mixture_outside import (
    mark_unambiguous,
    pass_whole_mass,
    share_among_components,
    share_among_edges,
)
from lveg.chart.fused.mixture_workspace import Workspace, component_range, workspace_for
from lveg.chart.request import KEEP_ALL, LEAST_WEIGHT, ComponentPruning, Marginals, Request
from lveg.forest.forests import Forests
from lveg.native.compile import kernel
from lveg.native.lanes import LANES, load, pointer, store
from lveg.native.table import Gradient
from lveg.weights.forms import Mixtures

_NODES_AHEAD = 3  # whose rules are fetched from memory meanwhile


def mixture_chart(form: Mixtures, forests: Forests, request: Request, result: Marginals) -> None:
    gradient = request.gradient if request.sign != 0 else None
    pruning = request.pruning if request.pruning != KEEP_ALL else None
    run_chart(form, forests, request, gradient, pruning, result, workspace_for(form, forests))


@kernel
def run_chart(
    form: Mixtures,
    forests: Forests,
    request: Request,
    gradient: Gradient | None,
    pruning: ComponentPruning | None,
    result: Marginals,
    work: Workspace,
) -> None:
    """The `gradient` and the `pruning` are the request's. Where one is None, numba does not compile its code."""
    value = pointer(work.value)
    scale = pointer(work.scale)
    for sentence in range(len(forests.first_node) - 1):
        nodes = forests.nodes[forests.first_node[sentence] : forests.first_node[sentence + 1]]
        own_edges = slice(forests.first_edge[sentence], forests.first_edge[sentence + 1])
        edges = forests.edges[own_edges]
        edge_weights = request.edge_weights[own_edges]
        posterior = result.posterior[own_edges]
        if not len(nodes):
            continue
        root = len(nodes) - 1

        link_uses(len(nodes), edges, work)
        for n in range(len(nodes)):
            if n + _NODES_AHEAD < len(nodes):
                prefetch_rules(form, nodes[n + _NODES_AHEAD], edges)
            scale[n + 1] = scale_edges(nodes[n], edges, edge_weights, scale, pointer(work.factor))
            peak = max(combine_messages(form, nodes[n], edges, work, n), LEAST_WEIGHT)
            scale[n + 1] += np.log(peak)
            start, end = component_range(work, n)
            for c in range(start, end, LANES):
                store(value, c, load(value, c) * (1 / peak))
                store(work.mass, c, 0)
            result.components[0] += end - start
            if pruning is not None:  # noqa: SIM102
                if end - start > pruning.k_min and n != root:
                    result.components[1] += prune_components(work, n, pruning)
            send_messages(form, edges, work, n)

        start, end = component_range(work, root)
        z = 0.0  # the root's Gaussians integrate to one
        for c in range(start, end):
            z += value[c]
        result.log_z[sentence] = scale[root + 1] + np.log(z)

        if request.outside and z > 0:
            for c in range(start, end):
                work.mass[c] = value[c] / z
            if gradient is None:
                mark_unambiguous(nodes, edges, work)
            for n in range(root, -1, -1):
                if gradient is None and work.is_unambiguous[n]:
                    pass_whole_mass(nodes[n], edges, work, n, posterior)
                    continue
                share_among_components(form, request, gradient, work, n)
                share_among_edges(form, nodes[n], edges, request, gradient, work, n, posterior)
