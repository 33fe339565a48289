"""Times simulated fits by size and by threads, and prints Markdown. README.md has the method."""

from __future__ import annotations

import argparse
import os
import statistics
import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any
from unittest import mock

import numpy as np
import xarray as xr
from peers import timed
from scipy.special import log_ndtr
from tables import heading, machine, row

import varpro_workbench as vw
from varpro_workbench.core.threads import single_blas_thread

Keys = dict[str, Any]  # those of an Analysis
Clock = Callable[..., tuple[float, Any]]  # `timed`, with its limits set
ITERATIONS = 2  # of a fit that is cut short
ROUNDS = 5


def decays(delays: np.ndarray, rates: np.ndarray, sigma: float) -> np.ndarray:
    """Exponentials under a Gaussian pulse, with the rates on a new last axis."""
    d = delays[..., None]
    return np.exp((rates * sigma) ** 2 / 2 - rates * d + log_ndtr(d / sigma - rates * sigma))


def spectra(times: int = 300, wavelengths: int = 300, datasets: int = 1, chirp: float = 0) -> Keys:
    """Three decays. Datasets share their spectra, and each has its own time zero."""
    rng, axis = np.random.default_rng(0), np.linspace(400, 700, wavelengths)
    early = np.linspace(-1, 1, times // 3, endpoint=False)
    coords = {"time": np.r_[early, np.geomspace(1, 300, times - len(early))], "wavelength": axis}
    bands = np.exp(-(((axis[:, None] - [470, 550, 620]) / 60) ** 2))
    delays = coords["time"][:, None] - chirp * (axis - 550) / 100
    clean = (decays(delays, np.array([1, 0.1, 0.01]), 0.1) * bands).sum(axis=-1)
    center = "t0 + chirp * (wavelength - 550) / 100" if chirp else "t0"
    parameters: Keys = {"k1": 1.2, "k2": 0.08, "k3": 0.012, "sigma": 0.11}
    parameters["t0"] = {"value": 0.02, "per": "dataset"} if datasets > 1 else 0.02
    return {
        "datasets": {
            f"run{number}": xr.DataArray(rng.normal(clean, 0.01), coords)
            for number in range(datasets)
        },
        "model": {
            "irf": {"type": "gaussian", "center": center, "sigma": "sigma"},
            "terms": [{"type": "parallel", "rates": ["k1", "k2", "k3"]}],
        },
        "parameters": parameters | ({"chirp": 0.9 * chirp} if chirp else {}),
    }


def image(pixels: int, noise: str = "gaussian") -> Keys:
    """Two lifetimes and a background: 256 channels and about 2,000 photons in each pixel."""
    rng, times = np.random.default_rng(0), np.linspace(0, 12.5, 256)
    share = rng.uniform(0.2, 0.8, pixels)
    mean = 70 * decays(times - 1, 1 / np.array([0.6, 2.5]), 0.1) @ [share, 1 - share] + 0.3
    counts = xr.DataArray(rng.poisson(mean).astype(float), {"time": times}, ["time", "pixel"])
    return {
        "datasets": {"image": counts},
        "model": {
            "irf": {"type": "gaussian", "center": "t0", "sigma": "sigma"},
            "terms": [{"type": "parallel", "lifetimes": ["tau1", "tau2"]}, {"type": "offset"}],
        },
        "amplitudes": {"nonnegative": True},
        "parameters": {"tau1": 0.5, "tau2": 2.8, "t0": 1.01, "sigma": 0.11},
        "fit": {"noise": noise},
    }


dispersed = partial(spectra, chirp=0.2)
photons = partial(image, noise="poisson")

# What is simulated, the size that is varied, and its value.
GROWING = {
    "Times": (spectra, "times", 1000),
    "Times, dispersed": (dispersed, "times", 300),
    "Wavelengths": (spectra, "wavelengths", 1000),
    "Wavelengths, dispersed": (dispersed, "wavelengths", 300),
    "Pixels, least squares": (image, "pixels", 6400),
    "Pixels, Poisson": (photons, "pixels", 1000),
    "Datasets": (partial(spectra, 200, 100), "datasets", 8),
}
LARGE = [
    ("Dispersed, least squares", partial(dispersed, 1000), "wavelengths", 1000),
    ("Dispersed, least squares", partial(dispersed, 1000), "wavelengths", 8000),
    ("Image, least squares", image, "pixels", 256 * 256),
    ("Image, least squares", image, "pixels", 512 * 512),
    ("Image, Poisson", photons, "pixels", 128 * 128),
]


def built(analysis: vw.Analysis, **options: Any) -> vw.Result:
    result = analysis.fit(**options)
    # A result builds its parts when they are first asked for.
    _ = dict(result.parameters), result.warnings, dict(result.datasets)
    return result


def whole_fit(keys: Keys, clock: Clock) -> tuple[float, vw.Result]:
    seconds, result = clock(partial(vw.Analysis, **keys), built)
    if not result.converged:
        raise SystemExit(f"A fit did not converge, so its time means nothing:\n{result}")
    return seconds, result


def costs(keys: Keys, clock: Clock) -> dict[str, float]:
    fresh, cut_short = partial(vw.Analysis, **keys), partial(built, max_iterations=ITERATIONS)
    cut_short(fresh())  # compiles, and imports what is loaded on first use
    tracemalloc.start()
    built(fresh())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    (short, few), (whole, result) = clock(fresh, cut_short), whole_fit(keys, clock)
    return {
        "points": result.points,
        "short": short,
        "few": few.evaluations,
        "whole": whole,
        "all": result.evaluations,
        "MB": peak / 1e6,
    }


def sizes(clock: Clock, shrink: int) -> None:
    titles = [f"{ITERATIONS} iterations (s)", "Evaluations", "Ratio"]
    titles += ["Whole fit (s)", "Evaluations", "Ratio", "Peak memory (MB)", "Ratio"]
    heading("Ten times the", "Points", *titles)
    for name, (simulate, key, size) in GROWING.items():
        size = max(size // shrink, 2)
        small, large = (costs(simulate(**{key: n}), clock) for n in (size, 10 * size))
        both = {k: f"{small[k]:.3g} → {large[k]:.3g}" for k in small}
        cells = [f"{small['points']:,} → {large['points']:,}"]
        for cost, *beside in [("short", "few"), ("whole", "all"), ("MB",)]:
            cells += [both[cost], *map(both.get, beside), f"{large[cost] / small[cost]:.1f}"]
        row(name, *cells)


def one_evaluation(result: vw.Result, clock: Clock) -> float:
    """The residual and the Jacobian, once more at the end of a fit."""
    solution = result._solution
    with single_blas_thread():
        return clock(lambda: solution.x, solution.solver.evaluate)[0]


def threads(clock: Clock, shrink: int) -> None:
    titles = ["One thread (s)", "Two (s)", "Times faster", "Evaluations", "One pass (ms)"]
    heading("Fit", "Points", *titles, "Passes an evaluation", "Passes a fit")
    for name, simulate, key, size in LARGE:
        keys = simulate(**{key: size // shrink})
        (data,) = keys["datasets"].values()
        built(vw.Analysis(**keys), max_iterations=1)
        seconds: dict[str, list[float]] = {"1": [], "2": []}
        for count in [*seconds] * ROUNDS:  # in turns, since the machine's speed drifts
            with mock.patch.dict(os.environ, VARPRO_THREADS=count):
                taken, result = whole_fit(keys, clock)
            seconds[count].append(taken)
        one, two = map(statistics.median, seconds.values())
        with mock.patch.dict(os.environ, VARPRO_THREADS="1"):
            evaluation = one_evaluation(result, clock)
        a_pass, _ = timed(data.to_numpy, np.sum, repeats=15, budget=1)
        cells = [f"{one:.3g}", f"{two:.3g}", f"{one / two:.2f}", result.evaluations]
        cells += [f"{1e3 * a_pass:.3g}", f"{evaluation / a_pass:.1f}", f"{one / a_pass:,.0f}"]
        row(name, f"{result.points:,}", *cells)


def main() -> None:
    tables = {"sizes": sizes, "threads": threads}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", nargs="?", choices=tables, help="both, if none is named")
    parser.add_argument("--repeats", type=int, default=7, help="the most runs of a fit (7)")
    parser.add_argument("--budget", type=float, default=1, help="seconds of repeats a fit (1)")
    parser.add_argument("--quick", action="store_true", help="one run at a tenth of the size")
    options = parser.parse_args()
    clock = partial(timed, repeats=1 if options.quick else options.repeats, budget=options.budget)
    print(machine())
    for name in [options.table] if options.table else tables:
        tables[name](clock, 10 if options.quick else 1)


if __name__ == "__main__":
    main()
