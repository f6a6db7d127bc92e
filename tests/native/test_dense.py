import os
import subprocess
import sys

import numpy as np
import pytest

from lveg.native.dense import Dense
from lveg.native.instructions import cpu_has


@pytest.mark.parametrize(
    ("rows", "inputs", "outputs"), [(1, 1, 1), (5, 7, 17), (6, 8, 16), (131, 40, 50), (13, 24, 150)]
)
def test_a_layer_is_near_numpy_at_any_scale_and_a_row_is_the_same_in_any_batch(rows, inputs, outputs):
    random = np.random.default_rng(0)
    weight_scales = 10.0 ** random.integers(-6, 6, (outputs, 1))
    row_scales = 10.0 ** random.integers(-6, 6, (rows, 1))
    weight = random.normal(size=(outputs, inputs)) * weight_scales
    source = (random.normal(size=(rows, inputs + 8)) * row_scales).astype(np.float32)
    layer = Dense.of(weight)
    error = layer(source)[:, :outputs] - source[:, :inputs] @ weight.T
    assert np.abs(error / row_scales / weight_scales.T).max() < 1e-3 * np.sqrt(inputs + 8)
    assert np.array_equal(layer(source)[-1], layer(source[-1:])[0])


@pytest.mark.parametrize("inputs", [8, 16, 200, 4096])
@pytest.mark.parametrize("sign", [-1, 0, 1])
def test_no_sum_overflows_and_zeros_give_the_bias(inputs, sign):
    layer = Dense.of(np.array([np.ones(inputs), np.zeros(inputs)]), np.array([3.0, 5.0]))
    found = layer(np.full((1, inputs), sign, np.float32))
    assert found[0, :2] == pytest.approx([sign * inputs + 3, 5], rel=1e-2)


def test_the_sums_are_exactly_those_of_the_rounded_weights_which_can_be_stored():
    random = np.random.default_rng(0)
    layer = Dense.of(random.integers(-9, 10, (150, 24)))
    source = random.integers(-4095, 4096, (13, 24))
    source[:, 0] = 4095  # so that rounding leaves the inputs as they are
    whole = np.rint(layer.weight() / layer.unit[:, None]).astype(np.int64)
    stored = Dense.stored(layer.panels.copy(), layer.unit, (150, 24), None)
    assert np.array_equal(stored(source.astype(np.float32)), (source @ whole.T).astype(np.float32) * layer.unit)


@pytest.mark.slow
@pytest.mark.skipif(not cpu_has("avx512bw"), reason="the other tests have run the narrow tile")
def test_the_narrow_tile_of_avx2_passes_these_tests_too():
    environment = os.environ | {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma"}
    command = [sys.executable, "-m", "pytest", __file__, "-p", "no:cacheprovider"]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0 and "1 skipped" in done.stdout, done.stdout
