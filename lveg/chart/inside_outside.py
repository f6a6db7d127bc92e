"""The chart's one entrance."""

from collections.abc import Callable

import numpy as np

from lveg.chart.annotated import expand
from lveg.chart.fused import mixtures, tensors
from lveg.chart.request import KEEP_ALL, ComponentPruning, Marginals, Request
from lveg.errors import InputError
from lveg.forest.forests import Forests
from lveg.settings import ChartSettings
from lveg.weights.family import Annotated, Form, Mixtures, Tensors
from lveg.weights.table import Gradient

_FUSED: dict[type, Callable[..., None]] = {Mixtures: mixtures.sweep, Tensors: tensors.sweep}


def inside_outside(
    form: Form,
    forests: Forests,
    settings: ChartSettings,
    *,
    anchored: np.ndarray | None = None,
    outside: bool = True,
    gradient: Gradient | None = None,
    sign: float = 1.0,
) -> Marginals:
    """Sum over all the trees of each forest, with the subtypes integrated out (equations 6 to 9).

    `anchored` adds a log weight to each edge. `gradient` gains `sign` times the gradient of the summed log Z by the
    form's values.
    """
    dtype = form.values.dtype
    request = Request.plain(len(forests.edges), dtype)._replace(
        pruning=_pruning(settings, training=gradient is not None),
        negligible=float(settings.negligible),
        outside=outside,
    )
    if anchored is not None:
        request.anchored[:] = anchored
    if gradient is not None:
        request = request._replace(gradient=gradient, sign=float(sign))
    return _sweep(form, forests, request, settings)


def check_device(settings: ChartSettings) -> None:
    """Refuse a device that this machine or this back end lacks, before any work."""
    if settings.device == "cpu":
        return
    if settings.backend == "numba":
        raise InputError(f"chart.backend 'numba' runs on the CPU only, not on chart.device {settings.device!r}")
    import torch

    try:
        torch.zeros(1, device=settings.device).cpu()
    except (RuntimeError, AssertionError, ImportError) as error:
        raise InputError(f"chart.device {settings.device!r} cannot be used: {str(error).splitlines()[0]}") from None


def _sweep(form: Form, forests: Forests, request: Request, settings: ChartSettings) -> Marginals:
    dtype = form.values.dtype
    result = Marginals(np.full(forests.size, -np.inf), np.zeros(len(forests.edges), dtype), np.zeros(2, np.int64))
    if not len(forests.nodes):
        return result
    if isinstance(form, Annotated):
        copies, origin, plain = expand(form, forests)
        gradient = Gradient(request.gradient.values, plain.offsets, np.zeros(len(plain.tied), bool))
        inner = _sweep(plain, copies, request._replace(anchored=request.anchored[origin], gradient=gradient), settings)
        request.gradient.touched[np.searchsorted(form.offsets, np.flatnonzero(gradient.touched), "right") - 1] = True
        return inner._replace(posterior=np.bincount(origin, inner.posterior, len(forests.edges)).astype(dtype))
    if settings.backend == "torch" or settings.device != "cpu":
        from lveg.chart.batched.sweep import sweep

        sweep(form, forests, request, result, settings.device)
    else:
        _FUSED[type(form)](form, forests, request, result)
    return result


def _pruning(settings: ChartSettings, training: bool) -> ComponentPruning:
    if settings.component_pruning == "hard":
        return ComponentPruning(settings.k_hard, settings.k_hard, 0.0)
    if settings.component_pruning == "adaptive":
        return ComponentPruning(settings.train_k_min if training else settings.k_min, settings.k_max, settings.theta)
    return KEEP_ALL
