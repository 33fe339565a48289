"""The errors of a measured response and of fixed parameters, against refits."""

import numpy as np
import pytest
import xarray as xr

import varpro_workbench as vw
from tests.flim import counts as c

MEAN = c.mixture(np.array(0.5), 1e6)
SCATTER = 1e4 * c.shape(0) + 5
BASELINE = {"prepare": [{"subtract_baseline": {"time": [8, 12]}}]}


def decay_fit(irf, data=None, copies=1, **keys):
    data = c.labelled(MEAN) if data is None else data
    return vw.Analysis(
        datasets={f"d{n}": {"data": data, "sampling": "bins"} for n in range(copies)},
        model={
            "irf": {"type": "measured", "data": irf, "shift": "shift", **keys},
            "terms": [{"type": "parallel", "lifetimes": ["tau1", "tau2"]}, {"type": "offset"}],
        },
        parameters={"tau1": 0.6, "tau2": 2.5, "shift": 0.0},
        fit={"noise": "poisson"},
    )


def numbers(result):
    """Values and errors of the parameters and of the decays' amplitudes."""
    own = result.datasets["d0"]
    found = np.array([[each.value, each.stderr] for each in result.parameters.values()]).T
    return np.c_[found, [own.amplitude[:2], own.amplitude_stderr[:2]]]


def carried(analysis):
    """What the response adds, found by taking it as exact: a third of a count is no count."""
    irf = analysis.model.irf
    exact = analysis.replace(model=analysis.model.replace(irf=irf.replace(data=irf.data / 3.1)))
    both, alone = analysis.fit(), exact.fit()
    assert set(both.errors_allow_for) - set(alone.errors_allow_for) == {"response"}
    return np.sqrt(numbers(both)[1] ** 2 - numbers(alone)[1] ** 2)


@pytest.mark.parametrize(
    ("shape", "keys"),
    [
        (SCATTER, BASELINE),
        (SCATTER, {"prepare": [{"subtract_baseline": {"time": [10, 10.5]}}]}),
        (3e5 * c.shape(1.0), {"reference_lifetime": 1.0}),
    ],
    ids=["scatter", "short baseline", "dye"],
)
def test_it_is_the_scatter_of_refits_with_redrawn_responses(shape, keys):
    fits = [decay_fit(c.labelled(shape, seed), **keys) for seed in range(60)]
    values = [numbers(each.fit(stderr="standard"))[0] for each in fits]
    errors = np.mean([carried(each) for each in fits[:4]], axis=0)
    np.testing.assert_allclose(errors / np.std(values, axis=0, ddof=1), 1, atol=0.3)


def test_datasets_that_share_a_response_do_not_average_its_noise():
    one, four = (carried(decay_fit(c.labelled(SCATTER), copies=n, **BASELINE)) for n in (1, 4))
    np.testing.assert_allclose(four[:2], one[:2], rtol=0.02)


def test_an_image_of_the_response_counts_as_its_sum():
    image = c.labelled(SCATTER * np.ones((2, 3, 1)))
    steps = [{"average": {"y": "all", "x": "all"}}, *BASELINE["prepare"]]
    averaged = decay_fit(image, prepare=steps).fit()
    summed = decay_fit(image.sum(["y", "x"]), **BASELINE).fit()
    assert "response" in averaged.errors_allow_for
    np.testing.assert_allclose(numbers(averaged), numbers(summed), rtol=1e-3)


def test_a_bright_response_and_standard_errors_are_left_alone():
    dim = c.labelled(MEAN / 100)
    bright = decay_fit(c.labelled(1e8 * c.shape(0)), dim)
    assert bright.fit().errors_allow_for == []
    np.testing.assert_array_equal(numbers(bright.fit()), numbers(bright.fit(stderr="standard")))
    assert decay_fit(c.labelled(SCATTER), **BASELINE).fit(stderr="standard").errors_allow_for == []


def test_a_profile_widens_with_it():
    result = decay_fit(c.labelled(SCATTER), **BASELINE).fit()
    profile = result.profile("tau2")
    assert result.error_factors["tau2"] > 1.5
    assert (profile.high - profile.low) / 2 == pytest.approx(
        1.96 * result.parameters["tau2"].stderr, rel=0.1
    )


def three_rates(**parameters):
    time = np.linspace(0, 10, 200)
    values = np.exp(-time[:, None] * [3, 1, 0.2]) @ [[1, 2], [2, -1], [1, 1]]
    values += np.random.default_rng(0).normal(0, 1e-3, values.shape)
    return vw.Analysis(
        datasets={"d0": xr.DataArray(values, {"time": time, "wavelength": [500, 600]})},
        model={"terms": [{"type": "parallel", "rates": ["k1", "k2", "k3"]}]},
        parameters={"k1": 3.0, "k2": 1.0, "k3": 0.2} | parameters,
    )


def test_the_errors_of_fixed_parameters_reach_all_that_follows():
    def outputs(result):
        own, late = result.datasets["d0"], result.spectra_at([0.5])
        pairs = [
            (each.value, each.stderr) for each in (result.derive("k1 / k2"), result.lifetimes["d0"])
        ]
        pairs += [(own.amplitude, own.amplitude_stderr), (late.spectrum, late.spectrum_stderr)]
        return np.hstack([[np.ravel(each) for each in pair] for pair in pairs])

    def at(k2, k3, first=None, second=None):
        held = {"k2": {"value": k2, **(first or {})}, "k3": {"value": k3, **(second or {})}}
        return three_rates(**{key: each | {"fixed": True} for key, each in held.items()}).fit()

    plain = outputs(at(1, 0.2))
    slopes = np.array([outputs(at(*k))[0] - plain[0] for k in ((1.0001, 0.2), (1, 0.2001))]) / 1e-4
    covariance = np.array([[0.02**2, -0.6 * 0.02 * 0.003], [-0.6 * 0.02 * 0.003, 0.003**2]])
    result = at(1, 0.2, {"stderr": 0.02}, {"stderr": 0.003, "correlation": {"k2": -0.6}})
    wanted = np.sqrt(plain[1] ** 2 + (slopes * (covariance @ slopes)).sum(axis=0))
    np.testing.assert_allclose(outputs(result), [plain[0], wanted], rtol=0.01)
    assert result.errors_allow_for == ["fixed"]
    assert result.parameters["k2"].stderr == pytest.approx(0.02)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"stderr": -1}, "0 or more"),
        ({"stderr": 1, "per": "dataset"}, "no 'per'"),
        ({"correlation": {"k1": 0.5}}, "'stderr' too"),
        ({"stderr": 1, "correlation": {"k1": 2}}, "between -1 and 1"),
        ({"stderr": 1, "correlation": {"k1": 0.5}}, "another parameter that has a `stderr`"),
    ],
)
def test_a_wrong_error_of_a_fixed_parameter_is_refused(keys, message):
    with pytest.raises(vw.WorkbenchError, match=message):
        three_rates(k2={"value": 1, "fixed": True} | keys).fit()
