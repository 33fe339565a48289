"""Simulations of lifetime images: section 6.5 of Mullen's thesis, and few photons a pixel.

It prints Markdown tables, and exits with 1 if a study misses its criterion.
"""

from __future__ import annotations

import argparse
import sys

import numpy as np
import xarray as xr
from scipy.stats import exponnorm

import varpro_workbench as vw

SPAN = 12.5
# The response's centre and sigma in channels, as the thesis has them.
RESPONSES = {64: (9, 0.4), 256: (34, 1.0)}
ALLOWED = {64: 0.10, 256: 0.05}
PAIRS = [(1.14, 3.72), (0.6, 2.5), (0.2, 0.5)]


def decays(lifetimes, channels):
    """Each bin's share of the photons, from SciPy's distribution and not from our model."""
    centre, sigma = np.array(RESPONSES[channels]) * SPAN / channels
    edges = np.linspace(0, SPAN, channels + 1)
    return np.diff([exponnorm.cdf(edges, tau / sigma, centre, sigma) for tau in lifetimes])


def image(lifetimes, fraction, seed, channels=256, snr=None, photons=None, background=0.0):
    """`fraction` is the first decay's share of each pixel's amplitude.

    `snr` is the root of a pixel's highest expected count. `background` is a share of its photons.
    """
    amounts = np.stack([fraction, 1 - fraction], axis=-1) * lifetimes
    mean = amounts @ decays(lifetimes, channels)
    mean *= snr**2 / mean.max(-1, keepdims=True) if snr else photons / mean.sum(-1, keepdims=True)
    mean = (1 - background) * mean + background * mean.mean(-1, keepdims=True)
    time = (np.arange(channels) + 0.5) * SPAN / channels
    coords = {"time": ("time", time, {"units": "ns"})}
    counts = np.random.default_rng(seed).poisson(mean).astype(np.uint16)
    return xr.DataArray(counts, coords, ["y", "x", "time"])


def ramp(side):
    return np.linspace(0, 1, side) * np.ones((side, 1))


def lifetimes_of(result, key="value"):
    return np.array([getattr(result.parameters[name], key) for name in ("tau1", "tau2")])


def doubted(result):
    return any("not resolved" in each or "too short" in each for each in result.warnings)


def resolution(lifetimes, channels, snr, shares, side=40):
    """For each share of the longer decay: relative errors, standard errors and any doubt."""
    found = []
    for seed, share in enumerate(shares):
        even = np.full((side, side), 1 - share)
        result = vw.flim.fit(image(lifetimes, even, seed, channels, snr))
        errors = lifetimes_of(result) / lifetimes - 1, lifetimes_of(result, "stderr") / lifetimes
        found.append((*errors, doubted(result)))
    return [np.array(each) for each in zip(*found, strict=True)]


def gradient(snr, side=64):
    """The lifetimes, and the mean and the rms error of the pixels' fractions."""
    result = vw.flim.fit(image((0.6, 2.5), ramp(side), snr, snr=snr))
    wrong = vw.flim.maps(result, singular=0).fraction.sel(decay=1) - ramp(side)
    return lifetimes_of(result), float(wrong.mean()), float(np.sqrt((wrong**2).mean()))


def few_photons(photons, seeds, background=0.0, **options):
    """The lifetimes of each of some images of 64 x 64 pixels."""
    images = (image((0.6, 2.5), ramp(64), s, photons=photons, background=background) for s in seeds)
    return np.array([lifetimes_of(vw.flim.fit(each, **options)) for each in images])


def table(*titles):
    print(f"\n| {' | '.join(titles)} |\n|{'---|' * len(titles)}")


def row(*cells):
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def both(values, form=".3f"):
    return ", ".join(format(value, form) for value in values)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=20, help="images for each count of photons")
    seeds, passed = range(parser.parse_args().repeats), True

    table("Lifetimes (ns)", "Channels", "SNR", "Within", "Worst (%)", "Missed, flagged", "Silent")
    for pair in PAIRS:
        for channels, snr in [(256, 15), (256, 8), (64, 15), (64, 8)]:
            error, stderr, doubt = resolution(pair, channels, snr, np.arange(1, 10) / 10)
            within = (np.abs(error) <= ALLOWED[channels]).all(axis=1)
            # A miss is flagged if there is a warning, or the standard errors allow for it.
            honest = doubt | (np.abs(error) <= np.maximum(3 * stderr, ALLOWED[channels])).all(
                axis=1
            )
            passed &= bool(honest.all() and (pair == PAIRS[-1] or within[2:-2].all()))
            worst = both(100 * np.abs(error).max(axis=0), ".1f")
            counts = (~within & honest).sum(), (~honest).sum()
            row(both(pair, "g"), channels, snr, f"{within.sum()} of 9", worst, *counts)

    table("SNR", "Lifetimes (ns)", "Mean error of a fraction", "Its rms error")
    for snr in (25, 8):
        lifetimes, bias, rms = gradient(snr)
        passed &= bool(np.abs(lifetimes / (0.6, 2.5) - 1).max() < 0.05)
        row(snr, both(lifetimes), f"{bias:.3f}", f"{rms:.3f}")

    table("Photons a pixel", "Background", "Default", "Its scatter", "No pools", "Least squares")
    for photons, background in [(100, 0), (30, 0), (30, 0.05), (10, 0.05), (3, 0.05)]:
        ways = [{}, {"pool": None}, {"noise": "gaussian", "nonnegative": False}]
        usual, *others = (few_photons(photons, seeds, background, **way) for way in ways)
        passed &= bool(photons != 30 or np.abs(usual.mean(axis=0) / (0.6, 2.5) - 1).max() < 0.03)
        means = [both(each.mean(axis=0)) for each in (usual, *others)]
        row(photons, f"{background:.0%}", means[0], both(usual.std(axis=0)), *means[1:])
    sys.exit(not passed)


if __name__ == "__main__":
    main()
