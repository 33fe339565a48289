"""Short, seeded versions of the simulation studies in benchmarks/."""

import numpy as np
import pytest

from benchmarks.interval_coverage import coverage
from benchmarks.thesis_studies import close_rates, failures


def test_close_rates_scatter_as_their_errors_say_and_als_does_not():
    found = close_rates(120)
    np.testing.assert_allclose(found["scatter"], [0.022, 0.025], rtol=0.25)
    np.testing.assert_allclose(found["standard error"], [0.021, 0.027], rtol=0.2)
    ratio = found["median standard error"] / found["median standard error of ALS"]
    np.testing.assert_allclose(ratio, 60, rtol=0.15)


def test_non_negativity_removes_failed_fits():
    free, held = failures(0.09, 30).values()
    assert free[0] > 0.05
    assert held[0] == 0
    assert held[1] < free[1]


@pytest.mark.parametrize(
    ("study", "options"),
    [
        ("White", {}),
        ("Uneven", {}),
        ("Shared", {}),
        ("Shared and drifting", {}),
        ("White, baseline subtracted", {}),
        ("Counts, `noise: poisson`", {}),
        ("Counts, by least squares", {}),
        ("Counts, by least squares", {"stderr": "sandwich"}),
    ],
)
def test_intervals_cover_the_truth(study, options):
    shares = coverage(study, 100, **options)[0]
    assert 0.9 < shares[:2].mean() < 0.995
    np.testing.assert_allclose(shares[2:], 0.95, atol=0.03)


def test_correlated_noise_cuts_the_scatter_to_under_a_third():
    (shares, scatter), plain = coverage("Shared, `noise: correlated`", 30), coverage("Shared", 30)
    assert (scatter < plain[1] / 3).all()
    assert shares.mean() > 0.9
