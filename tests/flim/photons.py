"""Poisson draws of decays under a Gaussian pulse, integrated over each bin."""

import numpy as np
import xarray as xr
from scipy.special import log_ndtr, ndtr


def shape(edges, tau, zero=1.5, fwhm=0.2, period=None):
    """The share of a pulse's photons in each bin. With a `period`, earlier pulses add theirs."""
    sigma, total = fwhm / np.sqrt(8 * np.log(2)), np.zeros(len(edges))
    for back in range(12 if period else 1):
        d = edges - zero + back * (period or 0)
        total += ndtr(d / sigma)
        if tau:
            total -= np.exp(-d / tau + (sigma / tau) ** 2 / 2 + log_ndtr(d / sigma - sigma / tau))
    return np.diff(total).clip(0)


def drawn(mean, edges, side=20, seed=0):
    """An image of equal pixels, or with a `side` of 0 one decay. `mean` may have its own pixels."""
    time = ("time", (edges[1:] + edges[:-1]) / 2, {"units": "ns"})
    pixels = [(axis, np.arange(side)) for axis in "yx" if side]
    counts = np.random.default_rng(seed).poisson(mean, (side,) * len(pixels) + (len(edges) - 1,))
    return xr.DataArray(counts, [*pixels, time])


EDGES = np.linspace(0, 12.5, 257)
