"""The paired bootstrap (Berg-Kirkpatrick, Burkett and Klein 2012)."""

from collections.abc import Sequence

import numpy as np

Counts = Sequence[tuple[int, int]]  # by sentence; a system's score is the ratio of their sums


def paired_bootstrap(first: Counts, second: Counts, samples: int = 10_000) -> dict[str, float]:
    """Return the first's lead in points, its 95% interval, and the two-sided p-value of there being no lead."""
    counts, random = np.hstack([first, second]), np.random.default_rng(0)

    def lead(sums: np.ndarray) -> float:
        return float(100 * (sums[0] / max(sums[1], 1) - sums[2] / max(sums[3], 1)))

    seen = lead(counts.sum(0))
    draws = (np.bincount(random.integers(len(counts), size=len(counts)), minlength=len(counts)) for _ in range(samples))
    leads = np.array([lead(times @ counts) for times in draws])
    low, high = np.percentile(leads, [2.5, 97.5]).tolist()
    return {
        "difference": seen,
        "low": low,
        "high": high,
        "p": (1 + int((abs(leads - seen) >= abs(seen)).sum())) / (1 + samples),
    }
