import numpy as np

from lveg.native.adam import AdamSettings, Moments, update
from lveg.native.lanes import LANES
from lveg.native.table import Rows, Table


def test_the_first_step_is_the_rate_against_each_slopes_sign_wherever_the_gradient_ends_within_the_lanes():
    random = np.random.default_rng(0)
    for size in range(1, 3 * LANES):
        table = Table.zeros(np.array([1, size, 2]))
        slopes = random.choice(np.float32([-3, 2]), 1 + size)
        adam = AdamSettings(learning_rate=0.1, epsilon=1e-8)
        update(table, Rows(np.int32([0, 1]), slopes), Moments.of(table), adam, 0.0)
        np.testing.assert_allclose(table.used, [*-0.1 * np.sign(slopes), 0, 0], rtol=1e-4)
