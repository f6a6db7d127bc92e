import numba
import numpy as np
import pytest

from lveg.native import kernel_cache
from lveg.native.lanes import count_from, exp, first, flush, largest, load, sqrt, store, total


@numba.njit
def _exp(powers, out):
    for i in range(0, len(powers), 8):
        store(out, i, exp(load(powers, i)))


@numba.njit
def _everything(a, out):
    lanes = load(a, 1)
    store(out, 0, first((2 - lanes) * sqrt(lanes) / 4 + flush(lanes, 3), 5))
    return total(first(lanes, 7)), largest(first(lanes, 6)), count_from(lanes, 4)


def test_exp_is_accurate_to_single_precision():
    powers = np.linspace(-80, 80, 80_000, dtype=np.float32)
    _exp(powers, found := np.empty_like(powers))
    np.testing.assert_allclose(found, np.exp(powers.astype(np.float64)), rtol=1e-6)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_lanes_compute_what_numpy_does_and_masking_hides_even_nan(dtype):
    a, out = np.array([9, 1, 2, 3, 7, 5, 4, 8, np.nan], dtype), np.empty(8, dtype)
    assert _everything(a, out) == (30, 7, 4)
    x = a[1:6]
    np.testing.assert_allclose(out, [*((2 - x) * np.sqrt(x) / 4 + x * (x >= 3)), 0, 0, 0], rtol=1e-6)


def test_kernels_are_cached_elsewhere_when_the_cache_cannot_be_written(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("LVEG_CACHE", str(tmp_path / "file"))
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    assert kernel_cache.places.__wrapped__().writable.parent == tmp_path
