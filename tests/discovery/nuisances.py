"""Simulations with the nuisances of measured data, each from its closed form."""

import numpy as np
import xarray as xr
from scipy.special import log_ndtr


def _grid(fine, coarse):
    return np.concatenate([np.arange(*fine), np.geomspace(*coarse)])


def _decay(times, fwhm):
    sigma = fwhm / 2.3548

    def decay(tau):
        k, t = 1 / tau, times[:, None]
        return np.exp(-k * t + (k * sigma) ** 2 / 2 + log_ndtr(t / sigma - k * sigma))

    return decay


def _band(x):
    return lambda center, width: np.exp(-((x - center) ** 2) / (2 * width**2))


def _labelled(values, times, x):
    axis, unit = ("wavenumber", "1/cm") if x[0] > 1000 else ("wavelength", "nm")
    coords = {"time": ("time", times, {"units": "ps"}), axis: (axis, x, {"units": unit})}
    return xr.DataArray(values, coords, ["time", axis])


def infrared(seed, level=1.2, noise=1):
    """Lifetimes of 0.3 and 45 ps and a constant level, under noise that is mostly shared."""
    random, x = np.random.default_rng(seed), np.linspace(1900, 2100, 50)
    times = _grid((-10, 4.99, 0.125), (5, 100, 36))
    d, g = _decay(times, 0.2), _band(x)
    values = (11 + 7 * g(1960, 40)) * d(0.3) + (1.5 + 2.4 * g(2040, 25)) * d(45) + level
    values += noise * (random.normal(0, 1.5, (len(times), 1)) + random.normal(0, 0.4, values.shape))
    return _labelled(values, times, x)


def visible(seed, red=1, ripples=0, shared=0):
    """Lifetimes of 6 and 150 ps and a lasting component. The second is weak."""
    random, x = np.random.default_rng(seed), np.linspace(400, 700, 60)
    times = _grid((-1.2, 1.99, 0.04), (2, 3000, 80))
    d, g, t = _decay(times, 0.15), _band(x), times[:, None]
    values = -20 * g(500, 30) * d(np.inf) + 3 * g(560, 40) * d(6) + 0.5 * g(520, 35) * d(150)
    values += random.normal(0, 0.07, values.shape) * np.where(np.arange(60) >= 54, red, 1)
    values += ripples * np.exp(-(t**2) / 0.08) * np.cos(2 * np.pi * t / 0.17 + x / 50)
    return _labelled(values + random.normal(0, shared, t.shape), times, x)


def vibrating(seed):
    """Lifetimes of 0.13 and 0.5 ps and a lasting component, under 160, 300 and 500 /cm."""
    random, x = np.random.default_rng(seed), np.linspace(400, 700, 40)
    times = np.concatenate([np.arange(-0.4, 1.499, 0.008), np.arange(1.5, 5, 0.04)])
    d, g, t = _decay(times, 0.04), _band(x), times[:, None]
    values = 10 * g(600, 80) * d(np.inf) - 8 * g(550, 70) * d(0.5) - 7 * g(450, 40) * d(0.13)
    for size, tau, wavenumber, q in [(2, 0.18, 300, 90), (2, 0.09, 500, 55), (0.6, 0.5, 160, 140)]:
        values += size * d(tau) * np.cos(0.1884 * wavenumber * t + (x - 50) / q)
    return _labelled(values + random.normal(0, 0.1, values.shape), times, x)


def padded(seed):
    """Photons of 0.9 and 3.2 ns on a background of 12, with empty channels at both ends."""
    times = np.arange(4096) * 0.025
    d = _decay(times - 20, 0.3)
    counts = np.random.default_rng(seed).poisson(3000 * d(0.9) + 5000 * d(3.2) + 12)[:, 0]
    counts[:150] = counts[-250:] = 0
    return xr.DataArray(counts, {"time": ("time", times, {"units": "ns"})}, ["time"])


def unresolved(seed):
    """A lifetime of 20 ps, with no delay on the rise."""
    x, times = np.linspace(1900, 2100, 30), _grid((-3.1, 3, 0.2), (3, 100, 30))
    values = (1 + _band(x)(2000, 40)) * _decay(times, 0.06)(20)
    return _labelled(values + np.random.default_rng(seed).normal(0, 0.1, values.shape), times, x)
