"""Each model finds known parameters in data that were simulated without the package."""

import numpy as np
import pytest
import xarray as xr
from scipy.integrate import solve_ivp
from scipy.interpolate import make_interp_spline
from scipy.special import expit, voigt_profile
from scipy.stats import exponnorm

import varpro_workbench as vw
from tests.model.harness import blurred, decays, gaussian, populations, quadrature, rate_matrix

TIMES = np.concatenate([np.linspace(-1, 2, 46), np.geomspace(2.2, 80, 34)])
NM = np.linspace(450, 650, 9)
IRF = {"type": "gaussian", "center": "t0", "sigma": "s"}
PULSE = {"t0": 0.1, "s": 0.12}
R = 8.314462618e-3
UNITS = {"time": "ps", "wavelength": "nm", "wavenumber": "1/cm", "temperature": "K"}


def labelled(values, **axes):
    coords = [(name, at, {"units": UNITS[name]}) for name, at in axes.items()]
    return xr.DataArray(values, coords)


def measurement(curves, times=TIMES):
    """Curves of shape ([wavelengths,] components, times), each with a spectrum of its own."""
    spectra = np.exp(-(((NM[:, None] - 480 - 45 * np.arange(curves.shape[-2])) / 70) ** 2))
    return labelled((spectra[:, None] @ curves)[:, 0].T, time=times, wavelength=NM)


def pumped(response, **options):
    return blurred(response, TIMES, PULSE["t0"], PULSE["s"], **options)


def recovers(datasets, model, truth, given=None, **keys):
    """From starts 10 % off, to within four standard errors of at most 3 %."""
    datasets = datasets if isinstance(datasets, dict) else {"only": {"data": datasets}}
    random = np.random.default_rng(0)
    size = max(float(abs(each["data"]).max()) for each in datasets.values())
    for each in datasets.values():
        each["data"] = each["data"] + random.normal(0, 2e-4 * size, each["data"].shape)
    starts = {name: value * random.choice([0.9, 1.1]) for name, value in truth.items()}
    parameters = starts | (given or {})
    result = vw.Analysis(datasets=datasets, model=model, parameters=parameters, **keys).fit()
    assert result.converged
    assert result.rss / result.degrees_of_freedom < 1.3 * (2e-4 * size) ** 2
    for name, value in truth.items():
        found = result.parameters[name]
        assert abs(found.value - value) < 4 * found.stderr < 0.12 * abs(value), name
    return result


def scheme(reactions, **keys):
    return {"type": "scheme", "initial": {"A": 1}, "reactions": reactions} | keys


def test_a_cycle():
    matrix = rate_matrix("ABC", {"A -> B": 2, "B -> C": 2, "C -> A": 2, "C -> ground": 0.3})
    data = measurement(pumped(lambda t: populations(matrix, [1, 0, 0], t)))
    term = scheme({"A -> B": "k", "B -> C": "k", "C -> A": "k", "C -> ground": "loss"})
    recovers(data, {"irf": IRF, "terms": [term]}, PULSE | {"k": 2, "loss": 0.3})


def test_one_time_zero_for_each_wavelength():
    zeros = 0.1 + 0.1 * np.sin(NM)
    data = measurement(np.array([blurred(decays(1, 0.1), TIMES, at, 0.12) for at in zeros]))
    model = {"irf": IRF, "terms": [{"type": "parallel", "rates": ["k1", "k2"]}]}
    given = {"t0": {"value": 0.1, "per": "wavelength"}}
    result = recovers(data, model, {"k1": 1, "k2": 0.1, "s": 0.12}, given)
    assert result.parameters["t0"].value.values == pytest.approx(zeros, abs=2e-3)


def test_two_gaussians_and_a_backsweep():
    d = TIMES - 0.1
    swept = (np.exp(-0.01 * (d + 200)) + np.exp(-0.01 * (100 - d))) / (1 - np.exp(-2))
    curves = (pumped(decays(0.01)) + 0.3 * blurred(decays(0.01), TIMES, 0.5, 0.4)) / 1.3 + swept
    extra = [{"area": "area", "shift": "lag", "sigma": "wide"}]
    irf = IRF | {"extra": extra, "backsweep_period": 200}
    truth = PULSE | {"k": 0.01, "area": 0.3, "lag": 0.4, "wide": 0.4}
    recovers(
        measurement(curves), {"irf": irf, "terms": [{"type": "parallel", "rates": ["k"]}]}, truth
    )


@pytest.mark.parametrize("dye", [None, 0.3])
def test_a_measured_response_in_bins_under_a_pulse_train(dye):
    times, fine = np.arange(0.05, 10, 0.1), np.arange(0, 11, 0.005)
    nodes, weights = quadrature(times[:, None] + np.array([-0.05, 0.05]))
    train = sum(exponnorm.pdf(nodes + 12.5 * n, 3 / 0.15, 1.56, 0.15) for n in range(9))
    data = measurement((train * weights).sum(axis=1)[None], times)
    shape = exponnorm.pdf(fine, dye / 0.15, 1.5, 0.15) if dye else gaussian(fine, 1.5, 0.15)
    irf = {"type": "measured", "data": labelled(shape, time=fine), "shift": "shift", "period": 12.5}
    irf["reference_lifetime"] = dye and "dye"
    model = {"irf": irf, "terms": [{"type": "parallel", "lifetimes": ["tau"]}]}
    truth = {"tau": 3, "shift": 0.06} | ({"dye": dye} if dye else {})
    recovers({"cells": {"data": data, "sampling": "bins"}}, model, truth)


def test_scatter_of_its_own_width_beside_an_ultrafast_chain():
    first, second = pumped(decays(12, 4))
    curves = np.vstack([pumped(decays(0.1)), 5 * (first - second), gaussian(TIMES, 0.3, 0.07) / 5])
    terms = [
        {"type": "parallel", "rates": ["k"]},
        {"type": "sequential", "names": ["fast1", "fast2"], "rates": [12, "fast"]},
        {"type": "artifact", "center": "c", "sigma": "w"},
    ]
    truth = PULSE | {"k": 0.1, "fast": 4, "c": 0.3, "w": 0.07}
    recovers(measurement(curves), {"irf": IRF, "terms": terms}, truth)


def test_an_artifact_with_a_spectrum_for_each_dataset():
    bell = gaussian(TIMES, 0.1, 0.12) / 5
    datasets = {
        name: {
            "data": measurement(np.vstack([pumped(decays(0.1)), size * bell, (TIMES - 0.1) * bell]))
        }
        for name, size in [("water", 1), ("ethanol", -2)]
    }
    terms = [{"type": "parallel", "rates": ["k"]}, {"type": "artifact", "derivatives": 1}]
    model, shared = {"irf": IRF, "terms": terms}, {"shared": ["A"]}
    result = recovers(datasets, model, PULSE | {"k": 0.1}, amplitudes=shared)
    water, ethanol = (
        result.datasets[name].amplitude.sel(component="artifact") for name in datasets
    )
    assert ethanol.values == pytest.approx(-2 * water.values, abs=1e-3)


def test_an_oscillation_with_its_amplitude_and_phase():
    curves = pumped(
        lambda t: np.exp(-0.7 * t[None]) * np.cos(2 * np.pi * 0.0299792458 * 40 * t - 1)
    )
    term = {"type": "oscillation", "name": "o", "wavenumber": "nu", "rate": "k"}
    result = recovers(
        measurement(curves),
        {"irf": IRF, "terms": [term]},
        {"nu": 40, "k": 0.7},
        {name: {"value": value, "fixed": True} for name, value in PULSE.items()},
    )
    amplitude = result.datasets["only"].amplitude.sel(wavelength=475)
    cos, sin = (float(amplitude.sel(component=name)) for name in ("o_cos", "o_sin"))
    expected = [np.exp(-((5 / 70) ** 2)), 1]
    assert [np.hypot(cos, sin), np.arctan2(sin, cos)] == pytest.approx(expected, abs=2e-3)


def test_perturbed_free_induction_decay():
    times, probe = np.linspace(-4, 1, 80), np.linspace(1620, 1680, 11)
    angular = 2 * np.pi * 0.0299792458 * (probe[:, None] - 1652)
    values = blurred(
        lambda t: (np.exp((1j * angular - 1) * t) / (1 - 1j * angular)).real, -times, -0.1, 0.12
    )
    term = {
        "type": "pfid",
        "name": "p",
        "wavenumber": "1640 + nu",
        "lifetime": "T2",
        "probe": "wavenumber",
    }
    data = labelled(values.T, time=times, wavenumber=probe)
    recovers(data, {"irf": IRF, "terms": [term]}, PULSE | {"nu": 12, "T2": 1})


def test_a_stretched_exponential():
    data = measurement(pumped(lambda t: np.exp(-((t[None] / 4) ** 0.6)), graded=20))
    term = {"type": "stretched", "name": "A", "lifetime": "tau", "beta": "beta"}
    recovers(data, {"irf": IRF, "terms": [term]}, PULSE | {"tau": 4, "beta": 0.6})


def test_pump_dump_probe():
    matrix = rate_matrix("AG", {"A -> ground": 0.1, "G -> ground": 1.5})
    plain = pumped(lambda t: populations(matrix, [1, 0], t))
    moved = 0.4 * np.exp(-0.1 * 1.2) * np.array([-1, 1])
    dumped = plain + blurred(lambda t: populations(matrix, moved, t), TIMES, 1.3, 0.12)
    datasets = {
        "pump": {"data": measurement(plain), "use": {"share": "none"}},
        "dump": {"data": measurement(dumped)},
    }
    pulse = {"delay": "delay", "moves": {"A -> G": "share"}}
    term = scheme({"A -> ground": "k1", "G -> ground": "k2"}, pulses=[pulse])
    truth = PULSE | {"k1": 0.1, "k2": 1.5, "share": 0.4, "delay": 1.2}
    recovers(datasets, {"irf": IRF, "terms": [term]}, truth, {"none": {"value": 0, "fixed": True}})


def test_anisotropy_from_three_polarizations():
    total = pumped(decays(0.05))
    weighted = 0.3 * pumped(decays(0.05 + 1 / 6)) + 0.08 * total
    signals = {0: total + 2 * weighted, 90: (total - weighted) / 1.25, 54.7: total}
    datasets = {f"at {a}": {"data": measurement(c), "polarization": a} for a, c in signals.items()}
    components = {"A": {"amplitudes": ["r0"], "times": ["theta"], "limit": "rest"}}
    model = {"irf": IRF, "terms": [{"type": "parallel", "rates": ["k"]}]}
    model["anisotropy"] = {"g_factor": "G", "components": components}
    recovers(datasets, model, PULSE | {"k": 0.05, "r0": 0.3, "theta": 6, "rest": 0.08, "G": 1.25})


def test_annihilation_at_two_intensities():
    def simulated(density):
        def speed(t, c):
            return density * gaussian(t, 0.1, 0.12) - 0.05 * c - 0.8 * c * c

        path = solve_ivp(speed, (-1, 80), [0], t_eval=TIMES, max_step=0.1, rtol=1e-8, atol=1e-10)
        return {"data": measurement(path.y)}

    term = scheme({"A -> ground": "k", "A + A -> A": "gamma"}, initial={"A": "n"})
    given = {"n": {"per": "dataset", "fixed": True, "copies": {"weak": 0.5, "strong": 3}}}
    datasets = {"weak": simulated(0.5), "strong": simulated(3)}
    recovers(datasets, {"irf": IRF, "terms": [term]}, PULSE | {"k": 0.05, "gamma": 0.8}, given)


@pytest.mark.parametrize(
    ("rate", "conditions", "true_rate", "truth"),
    [
        ("k + kq * x", [0, 0.01, 0.05], lambda x: 0.1 + 8 * x, {"k": 0.1, "kq": 8}),
        (
            "arrhenius(x, k, E, 298)",
            [270, 298, 330],
            lambda x: 0.2 * np.exp(25 / R * (1 / 298 - 1 / x)),
            {"k": 0.2, "E": 25},
        ),
    ],
    ids=["titration", "arrhenius"],
)
def test_a_rate_that_follows_each_dataset(rate, conditions, true_rate, truth):
    copies = {f"run{n}": x for n, x in enumerate(conditions)}
    datasets = {
        name: {"data": measurement(pumped(decays(true_rate(x))))} for name, x in copies.items()
    }
    given = {"x": {"per": "dataset", "fixed": True, "copies": copies}}
    recovers(datasets, {"irf": IRF, "terms": [scheme({"A -> ground": rate})]}, PULSE | truth, given)


UP_AND_DOWN = np.concatenate([np.linspace(298, 348, 21), np.linspace(348, 298, 6)])


def test_a_melting_curve_on_an_axis_that_runs_up_and_down():
    folded = expit(300 / R * (1 / UP_AND_DOWN - 1 / 325))
    data = measurement(np.array([folded, 1 - folded]), UP_AND_DOWN)
    share = "melting(temperature, 300 + above, dH)"
    terms = [
        {"type": "function", "name": "folded", "expression": share},
        {"type": "function", "name": "unfolded", "expression": f"1 - {share}"},
    ]
    data = labelled(data.values, temperature=UP_AND_DOWN, wavelength=NM)
    recovers(data, {"along": "temperature", "terms": terms}, {"above": 25, "dH": 300})


def test_bands_that_move_with_a_temperature_that_runs_up_and_down():
    nm = np.linspace(700, 900, 60)
    v, warmer = 1e7 / nm, UP_AND_DOWN[:, None] - 298
    shape = voigt_profile(v - 12200 - 2 * warmer, 300 / np.sqrt(8 * np.log(2)), 100)
    values = shape / voigt_profile(0, 300 / np.sqrt(8 * np.log(2)), 100)
    values = (values + 0.4 / (1 + ((v - 13000) / 250) ** 2)) * np.linspace(1, 0.3, 27)[:, None]
    term = {
        "type": "band",
        "name": "A",
        "domain": "wavenumber",
        "shape": "voigt",
        "center": "polynomial(temperature - 298, 12000 + nu, drift)",
        "width": "w",
        "lorentzian_width": "l",
        "extra": [{"shape": "lorentzian", "center": 13000, "width": "w2", "height": "h"}],
    }
    data = labelled(values, temperature=UP_AND_DOWN, wavelength=nm)
    truth = {"nu": 200, "drift": 2, "w": 300, "l": 200, "w2": 500, "h": 0.4}
    result = recovers(data, {"along": "wavelength", "terms": [term]}, truth)
    means = result.datasets["only"].band_mean.isel(band=0).values
    assert means == pytest.approx(12200 + 2 * warmer[:, 0], abs=0.5)


def test_a_spline():
    nm, knots = np.linspace(450, 650, 40), [450, 500, 540, 600, 650]
    spectrum = make_interp_spline(knots, [0, 0.6, 1, 0.3, 0], bc_type="natural")(nm)
    data = labelled(np.outer([1, 0.7, 0.2], spectrum), time=[0, 1, 2], wavelength=nm)
    term = {"type": "spline", "name": "A", "knots": knots, "heights": [0, "h1", 1, "h2", 0]}
    recovers(data, {"along": "wavelength", "terms": [term]}, {"h1": 0.6, "h2": 0.3})


def test_a_tailing_and_a_fronting_peak():
    times = np.linspace(-20, 30, 120)
    curves = np.array([exponnorm.pdf(times, 1.5, 1, 2), exponnorm.pdf(-times, 1, -8, 2)])
    terms = [
        {"type": "peak", "name": name, "center": f"c{name}", "fwhm": "w", "tail": f"tail{name}"}
        for name in "12"
    ]
    truth = {"c1": 1, "c2": 8, "w": 2 * np.sqrt(8 * np.log(2)), "tail1": 3, "tail2": -2}
    recovers(measurement(curves, times), {"terms": terms}, truth)


def test_second_order_steps_do_not_average_a_binned_response_twice():
    times = np.arange(50) * 0.2
    irf = {"type": "measured", "data": labelled(np.exp(-10 * (times - 2) ** 2), time=times)}
    first, second = (
        vw.simulate(
            {"irf": irf, "terms": [scheme({"A -> ground": 1} | more)]},
            {},
            {"time": times},
            {"A": 1},
            sampling="bins",
        )
        for more in ({}, {"A + A -> ground": 0})
    )
    np.testing.assert_allclose(second, first, atol=1e-8)


def test_a_probe_that_is_no_axis_is_converted_from_its_unit():
    data = labelled(np.ones((len(TIMES), 2)), time=-TIMES, wavenumber=[1, 2])
    data = data.assign_coords(probe=("wavenumber", [6000.0, 6100.0], {"units": "nm"}))

    def basis(probe):
        term = {"type": "pfid", "name": "A", "wavenumber": 1650, "lifetime": 1, "probe": probe}
        return vw.Analysis(datasets={"d": data}, model={"terms": [term]}).fit().datasets["d"].basis

    np.testing.assert_allclose(basis("probe"), basis("1e7 / probe"), atol=1e-9)
