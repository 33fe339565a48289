"""How often 95 % intervals hold the truth, over seeded simulations.

python benchmarks/interval_coverage.py
"""

import numpy as np
import xarray as xr
from scipy.special import log_ndtr

import varpro_workbench as vw

TIMES = np.concatenate([np.linspace(-1, 2, 50, endpoint=False), np.geomspace(2, 100, 70)])
WAVELENGTHS = np.linspace(500, 680, 12)
TRUTH = {"k1": 0.5, "k2": 0.05, "t0": 0.0, "sigma": 0.1}
SPECTRA = np.exp(-(((WAVELENGTHS[:, None] - [550, 630]) / 80) ** 2))

# Each has its height, its background and the options of its fit.
STUDIES = {
    "Gaussian noise": (1, 0, {}),
    "Poisson noise": (100, 2, {"noise": "poisson"}),
    "Poisson noise, least squares": (100, 2, {}),
    "Poisson noise, least squares, sandwich": (100, 2, {"stderr": "sandwich"}),
}


def coverage(study, count):
    """The share for each rate, and for the amplitudes of each component."""
    height, background, options = STUDIES[study]
    rates, delay = np.array([0.5, 0.05]), TIMES[:, None]
    decays = np.exp(-rates * delay + (rates * 0.1) ** 2 / 2 + log_ndtr(delay / 0.1 - rates * 0.1))
    mean = decays @ [[1, -10 / 9], [0, 10 / 9]] @ (height * SPECTRA.T) + background
    terms = [{"type": "sequential", "rates": ["k1", "k2"]}, {"type": "offset"}]
    irf = {"type": "gaussian", "center": "t0", "sigma": "sigma"}
    model, hits = {"irf": irf, "terms": terms[: 1 + bool(background)]}, []
    for seed in range(count):
        random = np.random.default_rng(seed)
        values = random.poisson(mean) if background else random.normal(mean, 0.02)
        data = xr.DataArray(values, {"time": TIMES, "wavelength": WAVELENGTHS})
        starts = {"k1": 0.7, "k2": 0.03, "t0": 0.03, "sigma": 0.13}
        result = vw.Analysis(datasets={"d": data}, model=model, parameters=starts).fit(**options)
        own = result.datasets["d"].sel(component=["A", "B"])
        within = abs(own.amplitude.values - height * SPECTRA) < 1.96 * own.amplitude_stderr.values
        estimates = {name: result.parameters[name] for name in ("k1", "k2")}
        inside = [abs(e.value - TRUTH[name]) < 1.96 * e.stderr for name, e in estimates.items()]
        hits.append([*inside, *within.mean(axis=0)])
    return np.mean(hits, axis=0)


if __name__ == "__main__":
    print("| 1,000 draws | k1 | k2 | Amplitudes of A | of B |")
    for study in STUDIES:
        print(f"| {study} | {' | '.join(f'{share:.1%}' for share in coverage(study, 1000))} |")
