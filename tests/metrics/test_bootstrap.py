from statistics import NormalDist, pstdev

import pytest

from lveg.metrics.bootstrap import paired_bootstrap


def test_a_system_does_not_lead_itself():
    counts = [(1, 2), (3, 3), (0, 5)]
    assert paired_bootstrap(counts, counts, 100) == {"difference": 0, "low": 0, "high": 0, "p": 1}


def test_many_sentences_agree_with_the_normal_approximation():
    leads = [(i * 37) % 21 - 10 + (i % 5 < 2) for i in range(630)]
    found = paired_bootstrap([(50 + lead, 100) for lead in leads], [(50, 100)] * len(leads))
    mean, error = sum(leads) / len(leads), pstdev(leads) / len(leads) ** 0.5
    p = 2 * NormalDist().cdf(-mean / error)
    wanted = {"difference": mean, "low": mean - 1.96 * error, "high": mean + 1.96 * error, "p": p}
    assert found == pytest.approx(wanted, abs=0.02)
