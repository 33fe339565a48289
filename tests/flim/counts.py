"""Images whose expected counts come from SciPy's distributions, not from the model under test."""

import numpy as np
import xarray as xr
from scipy.stats import exponnorm, norm

PERIOD, CENTER, SIGMA = 12.5, 1.7, 0.08


def shape(lifetime, bins=128, center=CENTER, sigma=SIGMA, pulses=1, span=PERIOD):
    """Each bin's share of one decay's photons. A lifetime of 0 gives the response."""
    edges = np.linspace(0, span, bins + 1) + PERIOD * np.arange(pulses)[:, None]
    edges = edges - np.asarray(center)[..., None, None]
    total = (
        exponnorm.cdf(edges, lifetime / sigma, 0, sigma) if lifetime else norm.cdf(edges, 0, sigma)
    )
    return np.maximum(np.diff(total).sum(axis=-2), 0)


def labelled(mean, seed=0, span=PERIOD, **attrs):
    """With `seed=None`, the expected counts themselves."""
    bins = mean.shape[-1]
    time = "time", (np.arange(bins) + 0.5) * span / bins, {"units": "ns"}
    counts = mean if seed is None else np.random.default_rng(seed).poisson(mean).astype(np.uint32)
    return xr.DataArray(counts, {"time": time}, ["y", "x", "time"][-mean.ndim :], attrs=attrs)


def mixture(fraction, photons, lifetimes=(0.6, 2.5), background=0.02, **keys):
    """`fraction` is the first decay's share of the amplitude."""
    light = np.stack([fraction * lifetimes[0], (1 - fraction) * lifetimes[1]], axis=-1)
    mean = photons * light / light.sum(-1, keepdims=True) @ [shape(t, **keys) for t in lifetimes]
    return mean + background * photons / mean.shape[-1]


def ramp(rows, columns):
    return np.linspace(0.1, 0.9, columns) * np.ones((rows, 1))


def response(bins=1024, **keys):
    return labelled(1e6 * shape(0, bins, **keys), None)


def lifetimes(result):
    return [each.value for name, each in result.parameters.items() if name.startswith("tau")]
