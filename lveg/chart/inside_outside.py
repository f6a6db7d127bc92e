"""Run inside-outside on a batch of forests, in the back end that suits the form of the weights and the settings.

    Z = sum over the forest's trees of weight(tree), with the subtypes summed or integrated out
    posterior[edge] = sum over the trees that have the edge of weight(tree) / Z

For Gaussian mixtures these are equations 6 to 9 of Zhao, Zhang and Tu (2018). The modules in `fused` give the
recursion for each form.
"""

import numpy as np

from lveg.chart.annotated import expand
from lveg.chart.fused.compositions import composition_chart
from lveg.chart.fused.mixtures import mixture_chart
from lveg.chart.fused.tensors import tensor_chart
from lveg.chart.request import KEEP_ALL, ComponentPruning, Marginals, Request
from lveg.errors import InputError
from lveg.forest.forests import Forests
from lveg.native.devices import why_unusable
from lveg.native.table import Gradient
from lveg.settings.keys import member_settings
from lveg.settings.sections import ChartSettings, Settings
from lveg.weights.forms import Annotated, Compositions, Form, Mixtures


def inside_outside(
    form: Form,
    forests: Forests,
    settings: ChartSettings,
    *,
    edge_weights: np.ndarray | None = None,
    outside: bool = True,
    gradient: Gradient | None = None,
    sign: float = 1.0,
) -> Marginals:
    """Sum over all the trees of each forest, and return each sentence's log Z and each edge's posterior.

    `edge_weights` adds a log weight to each edge. Without `outside`, the posteriors are left at 0. `gradient` gains
    `sign` times the gradient of the summed log Z by the form's values.
    """
    request = Request.plain(len(forests.edges), form.values.dtype)._replace(
        pruning=_component_pruning(settings, training=gradient is not None),
        negligible=float(settings.negligible),
        outside=outside,
    )
    if edge_weights is not None:
        request.edge_weights[:] = edge_weights
    if gradient is not None:
        request = request._replace(gradient=gradient, sign=float(sign))
    return _run(form, forests, request, settings)


def check_devices(settings: Settings, on_this_machine: bool = True) -> None:
    """Raise an `InputError` for a device that the back end cannot use, or that is needed here and missing."""
    for chart in dict.fromkeys([settings.chart, *(own.chart for own in member_settings(settings).values())]):
        _check_device(chart, on_this_machine)


def _check_device(settings: ChartSettings, on_this_machine: bool) -> None:
    if settings.device != "cpu" and settings.backend == "numba":
        raise InputError(f"chart.backend 'numba' runs on the CPU only, not on chart.device {settings.device!r}")
    if on_this_machine and (cause := why_unusable(settings.device)):
        raise InputError(f"chart.device {settings.device!r} cannot be used: {cause}")


def _run(form: Form, forests: Forests, request: Request, settings: ChartSettings) -> Marginals:
    result = Marginals.blank(forests, form.values.dtype)
    if not len(forests.nodes):
        return result
    if isinstance(form, Annotated):
        return _run_expanded(form, forests, request, settings)
    if isinstance(form, Compositions):
        composition_chart(form, forests, request, result)
    elif settings.backend == "torch" or settings.device != "cpu":
        from lveg.chart.batched.parts import batched_chart

        batched_chart(form, forests, request, result, settings.device)
    elif isinstance(form, Mixtures):
        mixture_chart(form, forests, request, result)
    else:
        tensor_chart(form, forests, request, result)
    return result


def _run_expanded(form: Annotated, forests: Forests, request: Request, settings: ChartSettings) -> Marginals:
    copies, plain = expand(form, forests)
    by_combination = Gradient(
        values=request.gradient.values, offsets=plain.offsets, touched=np.zeros(len(form.combinations), bool)
    )
    expanded_request = request._replace(edge_weights=request.edge_weights[copies.origin], gradient=by_combination)
    marginals = _run(plain, copies.forests, expanded_request, settings)
    request.gradient.touch(np.flatnonzero(by_combination.touched))
    return marginals._replace(posterior=copies.summed(marginals.posterior, forests))


def _component_pruning(settings: ChartSettings, training: bool) -> ComponentPruning:
    if settings.component_pruning == "hard":
        return ComponentPruning(k_min=settings.k_hard, k_max=settings.k_hard, theta=0.0)
    if settings.component_pruning == "adaptive":
        k_min = settings.train_k_min if training else settings.k_min
        return ComponentPruning(k_min=k_min, k_max=settings.k_max, theta=settings.theta)
    return KEEP_ALL
