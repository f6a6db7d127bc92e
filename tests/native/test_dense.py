import numpy as np
import pytest

from lveg.native.dense import Dense


@pytest.mark.parametrize(("rows", "inputs", "outputs"), [(1, 1, 1), (5, 7, 17), (6, 8, 16), (131, 40, 50)])
def test_a_layer_equals_numpy_and_a_row_is_the_same_in_any_batch(rows, inputs, outputs):
    random = np.random.default_rng(0)
    weight = random.normal(size=(outputs, inputs))
    bias = random.normal(size=outputs)
    source = random.normal(size=(rows, inputs + 3)).astype(np.float32)
    layer = Dense.of(weight, bias)
    np.testing.assert_allclose(layer(source)[:, :outputs], source[:, :inputs] @ weight.T + bias, atol=1e-4)
    assert np.array_equal(layer(source)[-1], layer(source[-1:])[0])
