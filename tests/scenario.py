"""A -> B -> ground under a Gaussian pulse, simulated from its closed form."""

import numpy as np
import xarray as xr
from scipy.special import log_ndtr

import varpro_workbench as vw

TIMES = np.concatenate([np.linspace(-2, 2, 80, endpoint=False), np.geomspace(2, 100, 120)])
WAVELENGTHS = np.linspace(400, 800, 51)
TRUTH = {"k1": 0.5, "k2": 0.05, "t0": 0.0, "sigma": 0.1}
STARTS = {"k1": 0.7, "k2": 0.03, "t0": 0.03, "sigma": 0.13}
IRF = {"type": "gaussian", "center": "t0", "sigma": "sigma"}
CHAIN = {"type": "sequential", "rates": ["k1", "k2"]}


def decay(times, rate, t0=0.0, sigma=0.1):
    d = times - t0
    return np.exp(-rate * d + 0.5 * (rate * sigma) ** 2 + log_ndtr(d / sigma - rate * sigma))


def populations(times=TIMES, k1=0.5, k2=0.05, t0=0.0, sigma=0.1):
    first, second = decay(times, k1, t0, sigma), decay(times, k2, t0, sigma)
    return np.column_stack([first, k1 / (k1 - k2) * (second - first)])


def spectra(wavelengths=WAVELENGTHS):
    return np.exp(-(((wavelengths[:, None] - [550, 630]) / 80) ** 2))


def labelled(values, times=TIMES, wavelengths=WAVELENGTHS):
    coords = {
        "time": ("time", times, {"units": "ps"}),
        "wavelength": ("wavelength", wavelengths, {"units": "nm"}),
    }
    return xr.DataArray(values, coords, ["time", "wavelength"])


def measurement(seed=0, noise=0.01, times=TIMES, wavelengths=WAVELENGTHS, **values):
    clean = populations(times, **values) @ spectra(wavelengths).T
    noisy = clean + noise * np.random.default_rng(seed).normal(size=clean.shape)
    return labelled(noisy, times, wavelengths)


def analysis(data=None, *, dataset=None, terms=(CHAIN,), parameters=None, **keys):
    data = measurement() if data is None else data
    return vw.Analysis(
        **{
            "datasets": {"s": {"data": data, **(dataset or {})}},
            "model": {"irf": IRF, "terms": list(terms)},
            "parameters": STARTS | (parameters or {}),
            **keys,
        }
    )


def values(result):
    return {name: estimate.value for name, estimate in result.parameters.items()}


def warned(result, *words):
    return any(all(word in warning for word in words) for warning in result.warnings)


def assert_recovers(result, truth=TRUTH):
    assert result.converged
    for name, value in truth.items():
        estimate = result.parameters[name]
        assert np.all(np.isfinite(estimate.stderr)), name
        assert np.all(abs(estimate.value - value) < 4.5 * estimate.stderr), name
