"""Give each span that a tagger has found its probability, from the posteriors of the lattice's transitions.

    P(span) = P(its first tag, and that this begins a span) * P(each later tag | the one before) * P(an end | its last)

That is exact for the Markov chain that has the model's posteriors. Subtypes also tie tags that are further apart.
"""

from collections.abc import Sequence

import numpy as np

from lveg.corpus.schemes import spans_of
from lveg.decoders.decoder import mean_posterior
from lveg.grammar.span_rules import SpanRules
from lveg.models.inference.results import Span
from lveg.models.stage import Batch

_LEAST_POSTERIOR = 1e-12


def spans_with_probabilities(batch: Batch, tags: Sequence[Sequence[str]], rules: SpanRules) -> list[list[Span]]:
    lattices = batch.forests.forests
    posterior = np.abs(mean_posterior(batch.experts)).astype(np.float64) + _LEAST_POSTERIOR
    parents = lattices.parents()
    going_on = np.flatnonzero(rules.continues[lattices.edges["rule"]])
    first_node = lattices.first_node[lattices.node_sentences()[parents[going_on]]]
    of_state = np.bincount(parents, posterior, len(lattices.nodes))
    leaving = np.bincount(parents[going_on], posterior[going_on], len(lattices.nodes))
    entering = np.bincount(first_node + lattices.edges["right"][going_on], posterior[going_on], len(lattices.nodes))
    found = []
    for [path], own in zip(batch.derivations, tags, strict=True):
        transitions = path[len(own) : -1][::-1]  # a path has its words, then its states from the last, and its root
        states = parents[transitions]
        begins = (of_state[states] - entering[states]).clip(0).tolist()
        ends = (1 - leaving[states] / of_state[states]).clip(0).tolist()
        follows = posterior[transitions] / of_state[states]
        spans = []
        for label, start, end in spans_of(own):
            probability = begins[start] * float(follows[start : end - 1].prod()) * ends[end - 1]
            spans.append(Span(label, start, end, probability=min(probability, 1.0)))
        found.append(spans)
    return found
