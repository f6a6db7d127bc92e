"""Run the torch chart over a batch, in parts small enough for memory."""

from itertools import pairwise

import numpy as np
import torch

from lveg.chart.batched.levels import Sweep
from lveg.chart.batched.mixtures import MixtureSweep
from lveg.chart.batched.tensors import TensorSweep
from lveg.chart.request import Marginals, Request
from lveg.forest.forests import Forests
from lveg.weights.family import Mixtures, Tensors

# About how many numbers the largest tensor of a part holds.
_BUDGET = 30_000_000


def sweep(form: Mixtures | Tensors, forests: Forests, request: Request, result: Marginals, device: str) -> None:
    kind: type[Sweep] = MixtureSweep if isinstance(form, Mixtures) else TensorSweep
    part = (forests.first_edge[:-1] * kind.cost(form)) // _BUDGET
    bounds = [*np.flatnonzero(np.diff(part, prepend=-1)).tolist(), forests.size]
    for start, end in pairwise(bounds):
        own, edges = forests.part(start, end), slice(forests.first_edge[start], forests.first_edge[end])
        if not len(own.nodes):
            continue
        chart = kind(form, own, request._replace(anchored=request.anchored[edges]), device)
        with torch.no_grad():
            log_z = chart.inside()
            if request.outside:
                chart.outside()
        result.log_z[start + chart.layout.parsed] = log_z.cpu().numpy()
        result.components[:] += chart.components.cpu().numpy()
        if request.outside:
            result.posterior[edges][chart.layout.origin] = chart.posterior.cpu().numpy()
        if request.outside and request.sign:
            places, slope = chart.gradient()
            request.gradient.values[places] += request.sign * slope
            request.gradient.touched[np.searchsorted(form.offsets, places[slope != 0], "right") - 1] = True
