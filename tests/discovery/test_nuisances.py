"""The nuisances of measured data neither hide a component nor pass for one."""

import numpy as np
import pytest
import xarray as xr

import varpro_workbench as vw
from benchmarks.discovery_study import labelled, random_noise, simulation
from tests import scenario as s
from tests.discovery import nuisances


def lifetimes(result, name="data"):
    return result.lifetimes[name].value.to_numpy()


def assert_within(result, *ranges):
    found = lifetimes(result)
    assert len(found) == len(ranges)
    assert all(low <= time <= high for time, (low, high) in zip(found, ranges, strict=True)), found


VISIBLE = (5.7, 6.3), (100, 220), (np.inf, np.inf)


@pytest.mark.parametrize("seed", [0, 2])
def test_a_level_under_shared_noise_gets_an_offset(seed):
    best = vw.discover(nuisances.infrared(seed)).best
    assert_within(best, (0.2, 0.5), (25, 80))
    assert "offset" in best.analysis.model.components


def test_the_order_of_datasets_makes_no_difference():
    clear = nuisances.infrared(0)[:, ::2]
    faint = nuisances.infrared(1, level=0)[:, ::2] - 0.9 * nuisances.infrared(1, 0, noise=0)[:, ::2]
    one, other = (
        vw.discover(dict(order))
        for order in ([("a", clear), ("b", faint)], [("b", faint), ("a", clear)])
    )
    assert [each.description for each in one] == [each.description for each in other]
    assert (one[0].components, list(other.best.datasets)) == (2, ["b", "a"])


@pytest.mark.parametrize(
    ("nuisance", "weighing"),
    [({"red": 17}, "traces"), ({"ripples": 2}, ""), ({"shared": 0.5}, "correlated")],
)
def test_a_weak_component_is_not_hidden(nuisance, weighing):
    best = vw.discover(nuisances.visible(0, **nuisance)).best
    assert_within(best, *VISIBLE)
    assert [term.type for term in best.analysis.model.terms] == ["scheme"]
    assert (best.analysis.datasets["data"].errors == "traces") == (weighing == "traces")
    assert (best.analysis.options.noise == "correlated") == (weighing == "correlated")
    assert weighing in " ".join(best.assumed)


def test_vibrations_hide_no_fast_component_and_are_proposed():
    found = vw.discover(nuisances.vibrating(0))
    assert_within(found.best, (0.1, 0.18), (0.45, 0.55), (np.inf, np.inf))
    assert found[0].residual == "structure"
    assert "oscillates" in " ".join(found.notes)
    better = [each for each in found.best.what_next() if each.better]
    assert all(each.description.startswith("An oscillation of") for each in better)
    result = better[0].result
    for _ in range(2):
        result = next(r for r in result.what_next() if "oscillation" in r.description).result
    waves = sorted(abs(result.parameters[f"nu{n}"].value) for n in (1, 2, 3))
    np.testing.assert_allclose(waves, [160, 300, 500], rtol=0.03)
    s.assert_recovers(result, {"k1": 1 / 0.13, "k2": 2})


def test_the_empty_ends_of_a_histogram_are_left_out():
    best = vw.discover(nuisances.padded(0)).best
    np.testing.assert_allclose(lifetimes(best), [0.9, 3.2], rtol=0.03)
    assert best.reduced_chi_square == pytest.approx(1, abs=0.07)
    assert not any(each.better for each in best.what_next())
    assert not any(each.better for each in best.analysis.fit().what_next())


def test_shared_noise_has_one_account():
    found = vw.discover(nuisances.visible(0, shared=0.08))
    assert (found[0].residual, found.best.warnings) == ("noise", [])
    assert "share noise" in " ".join(found.notes)
    assert "shared" in found.best.errors_allow_for
    # A refit knows nothing of the search, and is judged anew.
    assert not any(each.better for each in found.best.analysis.fit().what_next())


def test_an_undetermined_response_is_named():
    found = vw.discover(nuisances.unresolved(0))
    assert_within(found.best, (19, 21))
    assert "Undetermined: t0 and fwhm" in " ".join(found.notes)


def test_laser_noise_with_a_chirp_and_an_artifact():
    data, true = simulation(2, 3, True, noise="laser")
    np.testing.assert_allclose(lifetimes(vw.discover(data).best), true, rtol=0.15)


@pytest.mark.parametrize("kind", ["laser", "slow laser"])
def test_laser_noise_is_no_signal(kind):
    assert not vw.discover(labelled(random_noise(np.random.default_rng(3), kind))).signal


def test_the_error_of_a_subtracted_baseline_is_no_lasting_component():
    steps = [{"subtract_baseline": {"time": [s.TIMES[0], s.TIMES[3]]}}]
    assert_within(
        vw.discover(vw.Dataset(data=s.measurement(), prepare=steps)).best, (1.9, 2.1), (19, 21)
    )


def test_a_lifetime_beyond_the_record_is_marked():
    found = vw.discover(s.measurement(k2=0.3 / s.TIMES[-1]))
    assert "the last beyond the record" in found[0].description
    assert "beyond the record" in repr(found.best)


def weak_second(size, seed=0):
    """In units of the size at which the second decay just pays for its amplitudes."""
    times, x = np.linspace(0, 60, 150), np.linspace(400, 700, 20)
    fast, slow = np.exp(-times / 2), np.exp(-times / 20)
    values = np.outer(30 * fast, np.cos(x / 90)) + np.outer(
        0.75 * size * slow, np.sign(np.cos(x / 25))
    )
    noise = np.random.default_rng(seed).normal(size=values.shape)
    return s.labelled(values + noise, times, x)


def test_a_clear_count_is_sure_and_a_close_one_is_not():
    clear = vw.discover(weak_second(4)).certainty(20)
    assert {each.components: each.wins for each in clear} == {1: 0, 2: 1, 3: 0}
    assert clear.lifetimes["stable"].all()
    assert (clear.lifetimes["low"] < [2.1, 21]).all()
    assert (clear.lifetimes["high"] > [1.9, 19]).all()
    wins = {each.components: each.wins for each in vw.discover(weak_second(0.7)).certainty(20)}
    assert 0 < wins[2] < 1
    assert wins[1] + wins[2] == 1


def test_scans_are_drawn_again_where_there_are_some():
    # The second decay is in two of six scans only, which the noise of their mean cannot tell.
    scans = xr.concat([weak_second(5 * (n < 2), n) for n in range(6)], "scan")
    found = vw.discover(vw.Dataset(data=scans.assign_coords(scan=range(6)), errors="scans"))
    sure = found.certainty(30)
    assert "draws of the scans" in repr(sure)
    assert found[0].components == 2
    assert 0.03 < sure[0].wins < 0.5
