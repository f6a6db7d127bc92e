"""The gradient is that of the function computed, also where that function clamps."""

from dataclasses import replace

import numpy as np
import pytest

from lveg.chart.inside_outside import inside_outside
from lveg.native.table import Gradient, Table
from lveg.settings.sections import ChartSettings, ModelSettings, Settings
from lveg.weights.gaussian import GaussianWeights
from lveg.weights.log_subtypes import LogSubtypeWeights
from tests.support.toy import WORDS, forests_of, trained

both_backends = pytest.mark.parametrize("backend", ["numba", "torch"])
both_covariances = pytest.mark.parametrize(("dimension", "covariance"), [(3, "spherical"), (2, "diagonal")])

# The ranges of the log weights, the means and the log variances.
EXTREMES = {
    "some overlaps below the floor": ((-1, 1), (-3, 3), (-4, -1)),
    "all below it": ((-1, 1), (-3, 3), (-19, -17)),
    "means far apart": ((-1, 1), (-40, 40), (-1, 1)),
    "variances of every size": ((-5, 5), (-3, 3), (-12, 5)),
}


def gaussians(dimension, covariance, ranges):
    grammar, random = trained("parser-grammar").grammar, np.random.default_rng(5)
    settings = Settings(model=ModelSettings(dimension=dimension, covariance=covariance, sharing=False))
    weights = GaussianWeights(grammar, settings, random.integers(1, 4, len(grammar.rules.symbols)))
    for block in weights.blocks():
        for places, (low, high) in zip((block.log_weights, block.means, block.log_variances), ranges, strict=True):
            weights.table.values[places] = random.uniform(low, high, places.shape)
    return weights


def gradient_of(weights, forests, chart):
    gradient, form = Gradient.of(weights.table), weights.form()
    inside_outside(form, forests, chart, gradient=gradient)
    weights.backward(form, gradient)
    return gradient.values


def assert_gradient_equals_finite_differences(weights, backend, kinds):
    """In a random direction within each kind of parameter, so that a large error in one cannot hide in another."""
    weights.table = Table(weights.table.values.astype(np.float64), weights.table.offsets)
    forests, chart = forests_of(trained("parser-grammar"), [WORDS[:3]]), ChartSettings(backend=backend, negligible=0.0)
    gradient, start = gradient_of(weights, forests, chart), weights.table.values.copy()
    for places in kinds:
        direction = np.zeros_like(start)
        direction[places] = np.random.default_rng(0).normal(size=len(places))
        ends = []
        for step in (1e-6, -1e-6):
            weights.table.values[:] = start + step * direction
            ends.append(inside_outside(weights.form(), forests, chart).log_z[0])
        assert gradient @ direction == pytest.approx((ends[0] - ends[1]) / 2e-6, rel=1e-4, abs=1e-5)


def kinds_of(weights):
    blocks = list(weights.blocks())
    return [np.concatenate([getattr(block, kind).ravel() for block in blocks]) for kind in blocks[0]._fields[1:]]


@both_backends
@both_covariances
@pytest.mark.parametrize("extreme", EXTREMES)
def test_the_gaussian_gradient_equals_finite_differences(extreme, dimension, covariance, backend):
    weights = gaussians(dimension, covariance, EXTREMES[extreme])
    assert_gradient_equals_finite_differences(weights, backend, kinds_of(weights))


@both_backends
@pytest.mark.parametrize("log_weights", [(75, 85), (-81, -78)])
def test_so_it_does_for_log_weights_past_the_range_of_exp(log_weights, backend):
    weights = gaussians(3, "spherical", (log_weights, (-0.1, 0.1), (-0.1, 0.1)))
    assert_gradient_equals_finite_differences(weights, backend, kinds_of(weights))


@both_backends
@pytest.mark.parametrize("log_weights", [(75, 85), (-81, -78)])
def test_and_for_those_of_discrete_subtypes(log_weights, backend):
    model = trained("parser-grammar")
    weights = LogSubtypeWeights(model.grammar, model.settings, np.ones(len(model.grammar.symbols)))
    lexical = np.arange(model.grammar.first_lexical_rule, len(weights.table.used))
    weights.table.values[lexical] = np.random.default_rng(0).uniform(*log_weights, len(lexical))
    assert_gradient_equals_finite_differences(weights, backend, [lexical])


@both_covariances
@pytest.mark.parametrize("extreme", EXTREMES)
def test_the_back_ends_agree_on_it_in_single_precision(extreme, dimension, covariance):
    weights, forests = (
        gaussians(dimension, covariance, EXTREMES[extreme]),
        forests_of(trained("parser-grammar"), [WORDS[:3]]),
    )
    chart = ChartSettings(negligible=0.0)
    fused, batched = (gradient_of(weights, forests, replace(chart, backend=name)) for name in ("numba", "torch"))
    assert 0.1 < np.abs(fused).max() < 1000
    np.testing.assert_allclose(fused, batched, atol=2e-3, rtol=1e-3)
