"""The errors of maps and regions, against the scatter of repeated simulations."""

import numpy as np
import pytest

import varpro_workbench as vw
from tests.flim import counts as c

IRF, FRACTION = c.response(128), c.ramp(2, 4)
LABELS = np.array([[1, 2, 2, 2]] * 2)
# The first column is far brighter than the rest.
MEAN = c.mixture(FRACTION, 5000, background=0.1) * np.array([8, 1, 1, 1])[:, None]


def pairs(result, *names, **keys):
    """The values and the errors of two pixels and of both regions."""
    maps = vw.flim.maps(result, singular=0, **keys)
    table = vw.flim.statistics(result, regions=LABELS, **keys)
    return [
        np.hstack(
            [np.r_[maps[n + suffix][0, [0, -1]], table[n].sel(statistic=statistic)] for n in names]
        )
        for suffix, statistic in (("", "value"), ("_stderr", "stderr"))
    ]


def scatter_over_error(draws):
    values, errors = np.swapaxes(draws, 0, 1)
    return values.std(axis=0, ddof=1) / np.sqrt(np.square(errors).mean(axis=0))


@pytest.mark.parametrize("pool", [None, 20_000])
def test_a_gain_leaves_the_errors_of_pixels_and_regions_as_they_were(pool):
    plain = vw.flim.fit(c.labelled(MEAN), irf=IRF, pool=pool)
    gained = vw.flim.fit(c.labelled(MEAN) * 25, irf=IRF, pool=pool and 25 * pool)
    assert (plain.errors_allow_for, gained.errors_allow_for) == ([], ["gain"])
    wanted = pairs(plain, "mean_lifetime")
    np.testing.assert_allclose(pairs(gained, "mean_lifetime"), wanted, rtol=0.08)


def test_least_squares_gives_bright_and_dim_regions_their_own_errors():
    first = vw.flim.analysis(c.labelled(MEAN), irf=IRF, noise="gaussian")
    images = (first.datasets["image"].replace(data=c.labelled(MEAN, seed)) for seed in range(100))
    fits = (first.replace(datasets={"image": image}).fit() for image in images)
    ratios = scatter_over_error([pairs(each, "mean_lifetime") for each in fits])
    np.testing.assert_allclose(ratios, 1, atol=0.35)


def test_pixels_and_regions_carry_the_counts_of_the_response():
    shape = 1e4 * c.shape(0) + 2
    fit = vw.flim.fit(
        c.labelled(4 * MEAN), irf=c.labelled(shape), irf_background=[10, 10.3], pool=40_000
    ).analysis

    def refit(seed, **keys):
        irf = fit.model.irf.replace(data=c.labelled(shape, 1000 + seed))
        image = fit.datasets["image"].replace(data=c.labelled(4 * MEAN, seed))
        result = fit.replace(model=fit.model.replace(irf=irf), datasets={"image": image}).fit(
            **keys
        )
        return pairs(result, "mean_lifetime", "intensity_lifetime")

    draws = np.array([refit(seed) for seed in range(30)])
    np.testing.assert_allclose(scatter_over_error(draws), 1, atol=0.35)
    assert (draws[:, 0].std(axis=0) / refit(0, stderr="standard")[1]).max() > 2


def fret(seed, lifetimes, shares):
    free, bound = (
        sum(share * tau * c.shape(tau) for share, tau in zip(shares, taus, strict=True))
        for taus in (lifetimes, 1 / (1 / np.array(lifetimes) + 0.8))
    )
    donor = vw.flim.fit(c.labelled(3e4 * free + 1, 1000 + seed), len(lifetimes), irf=IRF, shift=0)
    image = c.labelled(1e4 * (FRACTION[..., None] * (bound - free) + free) + 1, seed)
    return donor, vw.flim.fit(image, donor=donor, irf=IRF, shift=0)


def test_the_errors_of_a_donor_reach_efficiencies_fractions_and_distances():
    draws = []
    for seed in range(30):
        donor, result = fret(seed, (1.0, 3.5), (0.4, 0.6))
        found = pairs(result, "efficiency", "interacting_fraction", donor=donor)
        distance = result.derive("5 * (1 / pair_efficiency - 1) ** (1 / 6)")
        rate = result.parameters["k_transfer"]
        draws.append(np.c_[(found, *([each.value, each.stderr] for each in (distance, rate)))])
    assert "fixed" in result.errors_allow_for
    np.testing.assert_allclose(scatter_over_error(draws), 1, atol=0.35)


@pytest.mark.parametrize("decays", [((2.5,), (1.0,)), ((1.0, 3.5), (0.4, 0.6))])
def test_a_donor_keeps_its_errors_in_a_saved_fit(decays, tmp_path):
    donor, result = fret(0, *decays)
    result.save(tmp_path / "fret.nc")
    again = vw.Result.load(tmp_path / "fret.nc")
    wanted = vw.flim.maps(donor).mean_lifetime_stderr
    assert again.derive("donor_lifetime").stderr == pytest.approx(float(wanted), rel=1e-3)
    np.testing.assert_allclose(
        *(pairs(each, "efficiency", donor=donor) for each in (again, result)), rtol=1e-4
    )
