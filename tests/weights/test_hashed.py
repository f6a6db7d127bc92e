import numpy as np

from lveg.native.compile import kernel
from lveg.weights.hashed import mix


def wrapped_mix(one, other):
    mixed = ((one * 0x2545F4914F6CDD1D + other) * 0x5851F42D4C957F2D + 2**63) % 2**64 - 2**63
    return mixed ^ (mixed >> 29)


@kernel
def mixed_in_a_loop(role, value, result):
    """The compiler sees these products overflow, and must not draw conclusions from that."""
    for place in range(35):
        result[place] = mix(mix(8 * (role > 0), place), value)


def test_a_hash_wraps_around_wherever_it_is_inlined():
    result = np.zeros(35, np.int64)
    for role, value in ((0, 7), (1, -(2**62))):
        mixed_in_a_loop(role, value, result)
        assert result.tolist() == [wrapped_mix(wrapped_mix(8 * role, place), value) for place in range(35)]
