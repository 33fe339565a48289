"""How often 95 % intervals hold the truth, over seeded simulations.

python benchmarks/interval_coverage.py [draws] [a word of the studies' names]
"""

import sys

import numpy as np
import xarray as xr
from scipy.signal import lfilter
from scipy.special import log_ndtr

import varpro_workbench as vw

TIMES = np.concatenate([np.linspace(-1, 2, 50, endpoint=False), np.geomspace(2, 100, 70)])
WAVELENGTHS = np.linspace(500, 680, 40)
RATES = {"k1": 0.5, "k2": 0.05}
SPECTRA = np.exp(-(((WAVELENGTHS[:, None] - [550, 630]) / 20) ** 2))
# The spectral shapes of the noise that traces share, with their sizes.
SHAPES = np.cos(np.outer([0, 1, 2], np.linspace(0, np.pi, 40))) * [[0.01], [0.006], [0.004]]


def white(mean, random):
    return random.normal(mean, 0.01)


def uneven(mean, random):
    """Eighteen times between the wavelengths, and twice along the delays."""
    sizes = np.outer(np.linspace(2, 1, len(TIMES)), np.geomspace(0.002, 0.036, len(WAVELENGTHS)))
    return random.normal(mean, sizes)


def shared(mean, random):
    return random.normal(mean, 0.004) + random.normal(size=(len(TIMES), 3)) @ SHAPES


def drifting(mean, random):
    """Shared, with a correlation of 0.7 between neighbouring delays."""
    flicker = lfilter([0.51**0.5], [1, -0.7], random.normal(size=(3, 2 * len(TIMES))))
    return random.normal(mean, 0.004) + flicker[:, len(TIMES) :].T @ SHAPES


def counts(mean, random):
    return random.poisson(mean)


BASELINE = {"prepare": [{"subtract_baseline": {"time": [-1, -0.5]}}]}
# Each has its noise, the keys of its dataset and those of its fit.
STUDIES = {
    "White": (white, {}, {}),
    "Uneven": (uneven, {}, {}),
    "Shared": (shared, {}, {}),
    "Shared and drifting": (drifting, {}, {}),
    "White, baseline subtracted": (white, BASELINE, {}),
    "Shared, baseline subtracted": (shared, BASELINE, {}),
    "Shared, `noise: correlated`": (shared, {}, {"noise": "correlated"}),
    "Shared and drifting, `noise: correlated`": (drifting, {}, {"noise": "correlated"}),
    "Counts, `noise: poisson`": (counts, {}, {"noise": "poisson"}),
    "Counts, by least squares": (counts, {}, {}),
}


def coverage(study, count, **more):
    """The share for each rate and each component's spectrum, and the scatter of the rates."""
    noise, keys, options = STUDIES[study]
    height, background = (100, 2) if noise is counts else (1, 0)
    rates, delay = np.array(list(RATES.values())), TIMES[:, None]
    decays = np.exp(-rates * delay + (rates * 0.1) ** 2 / 2 + log_ndtr(delay / 0.1 - rates * 0.1))
    mean = decays @ [[1, -10 / 9], [0, 10 / 9]] @ (height * SPECTRA.T) + background
    terms = [{"type": "sequential", "rates": list(RATES)}, {"type": "offset"}]
    irf = {"type": "gaussian", "center": "t0", "sigma": "sigma"}
    model, hits, found = {"irf": irf, "terms": terms[: 1 + bool(background)]}, [], []
    starts = {"k1": 0.7, "k2": 0.03, "t0": 0.03, "sigma": 0.13}
    for seed in range(count):
        values = noise(mean, np.random.default_rng(seed))
        data = xr.DataArray(values, {"time": TIMES, "wavelength": WAVELENGTHS})
        datasets = {"d": vw.Dataset(data=data, **keys)}
        result = vw.Analysis(datasets=datasets, model=model, parameters=starts).fit(
            **options | more
        )
        own = result.datasets["d"].sel(component=["A", "B"])
        within = abs(own.amplitude.values - height * SPECTRA) < 1.96 * own.amplitude_stderr.values
        estimates = [result.parameters[name] for name in RATES]
        found.append([each.value for each in estimates])
        inside = abs(found[-1] - rates) < [1.96 * each.stderr for each in estimates]
        hits.append([*inside, *within.mean(axis=0)])
    return np.mean(hits, axis=0), np.std(found, axis=0) / rates


if __name__ == "__main__":
    draws, word = int((sys.argv[1:] or [400])[0]), "".join(sys.argv[2:3])
    print("| Noise | `auto`: k1, k2, spectra of A, of B | `standard` | Scatter of k1, k2 |")
    for study in (name for name in STUDIES if word in name):
        (auto, scatter), plain = coverage(study, draws), coverage(study, draws, stderr="standard")
        cells = [", ".join(f"{100 * each:.1f}" for each in shares) for shares in (auto, plain[0])]
        spread = ", ".join(f"{100 * each:.2g}" for each in scatter)
        print(f"| {study} | {' | '.join(cells)} | {spread} |", flush=True)
