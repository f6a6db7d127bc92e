import os
import re
import subprocess
import sys

import numpy as np
import pytest
from llvmlite.binding import get_host_cpu_features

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


@pytest.mark.parametrize(("rows", "inputs", "outputs"), [(1, 8, 1), (2, 96, 80), (7, 104, 150), (131, 800, 200)])
def test_a_layer_of_bytes_is_near_numpy_and_its_sums_are_exact(rows, inputs, outputs):
    random = np.random.default_rng(0)
    weight = random.normal(size=(outputs, inputs))
    layer = Dense.of(weight, bits=8)
    source = random.normal(size=(rows, inputs)).astype(np.float32)
    assert (layer(source)[:, :outputs] - source @ weight.T).std() < 0.025 * np.sqrt(inputs)
    assert np.array_equal(layer(source)[-1], layer(source[-1:])[0])
    if layer.is_bytes:
        source = random.integers(-20, 21, (rows, inputs))
        source[:, 0] = 63  # so that rounding leaves the inputs as they are
        whole = np.rint(layer.weight() / layer.unit[:, None]).astype(np.int64)
        np.testing.assert_allclose(layer(source.astype(np.float32)), (source @ whole.T) * layer.unit, rtol=1e-6)


@pytest.mark.parametrize("inputs", [8, 96, 200])
def test_no_sum_of_bytes_wraps_around_though_the_inputs_point_along_the_weights(inputs):
    random = np.random.default_rng(0)
    weight = random.choice([-1, 1], (200, inputs)) * (random.random((200, inputs)) < np.linspace(0, 1, 200)[:, None])
    weight = np.concatenate([weight, np.abs(weight)])
    for sign in (1, -1):
        found = Dense.of(weight, bits=8)((sign * weight).astype(np.float32)).diagonal()
        np.testing.assert_allclose(found, sign * np.square(weight).sum(1), rtol=0.05)


_AVX2 = "avx avx2 fma"
_AVX512 = f"{_AVX2} avx512f avx512bw avx512dq avx512vl"
_COMPILE = """
import numba, numpy as np
from lveg.native.dense import Dense, _apply
rows = np.zeros((1, 8), np.float32)
signature = tuple(map(numba.typeof, (Dense.of(rows, bits=8), rows, rows)))
_apply.compile(signature)
print(_apply.inspect_asm(signature))
"""


@pytest.mark.slow
@pytest.mark.skipif(not cpu_has("sse2"), reason="these are the instruction sets of x86")
@pytest.mark.parametrize(
    ("features", "instruction"),
    [
        ("sse2", "pmaddwd.*xmm"),
        (_AVX2, "vpmaddubsw.*ymm"),
        (f"{_AVX2} avxvnni", "vpdpbusd.*ymm"),
        (_AVX512, "vpmaddubsw.*zmm"),
        (f"{_AVX512} avx512vnni", "vpdpbusd.*zmm"),
    ],
)
def test_each_instruction_set_gets_its_own_products_and_passes_these_tests_if_it_can_run(
    features, instruction, tmp_path
):
    named = ",".join(f"+{feature}" for feature in features.split())
    named += ",+evex512" * ("avx512f" in features and "evex512" in get_host_cpu_features())
    environment = os.environ | {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": named, "LVEG_CACHE": str(tmp_path)}
    options = {"env": environment, "capture_output": True, "text": True}
    done = subprocess.run([sys.executable, "-c", _COMPILE], **options)
    assert re.search(instruction, done.stdout), done.stderr
    if not all(map(cpu_has, features.split())):
        pytest.skip("it compiles, but this CPU cannot run it")
    done = subprocess.run([sys.executable, "-m", "pytest", __file__, "-m", "not slow", "-pno:cacheprovider"], **options)
    assert done.returncode == 0, done.stdout
