"""A simulated study of 79 datasets, 282,000 points and 71 nonlinear parameters.

Two buffers each have 8 rates, 7 scales and five spectra. Each is measured in ten overlapping
windows of 30 channels, and each window has its own time zero and width. One branching ratio
serves all. It is written as pyglotaran's files, so that both programs read the same problem.
"""

from __future__ import annotations

import json
from pathlib import Path

import numpy as np
import xarray as xr
from scipy.special import log_ndtr

DATASETS = {"h2o": 39, "d2o": 40}
WINDOWS, CHANNELS, STRIDE, FIXED_SCALES = 10, 30, 20, 3
# Two chains, A1 -> B1 -> C1 -> D and A2 -> B2 -> C2 -> E. Those of one letter look the same.
COMPARTMENTS = ["A1", "B1", "C1", "D", "A2", "B2", "C2", "E"]
NEXT = [1, 2, 3, 3, 5, 6, 7, 7]
RATES = {"h2o": [1.5, 0.2, 0.02, 0.004, 0.5, 0.06, 0.008, 0.0007]}
RATES["d2o"] = [rate / 1.8 for rate in RATES["h2o"]]
BRANCH, NOISE = 0.4, 0.002


def _populations(rates, times, center, sigma):
    matrix = np.diag(-np.array(rates))
    for source, to in enumerate(NEXT):
        if to != source:
            matrix[to, source] = rates[source]
    values, vectors = np.linalg.eig(matrix)
    weights = np.linalg.solve(vectors, [BRANCH, 0, 0, 0, 1 - BRANCH, 0, 0, 0])
    k, d = -values, (times - center)[:, None]
    decays = np.exp(-k * d + (k * sigma) ** 2 / 2 + log_ndtr(d / sigma - k * sigma))
    return (decays * weights) @ vectors.T


def _spectra(axis, rng):
    def bands():
        centers, widths = rng.uniform(axis[0], axis[-1], 16), rng.uniform(8, 30, 16)
        return np.exp(-(((axis[:, None] - centers) / widths) ** 2)) @ rng.normal(size=16)

    by_letter = {letter: bands() for letter in "ABCDE"}
    return np.array([by_letter[name[0]] for name in COMPARTMENTS])


def write(folder: Path) -> dict:
    """Gives the names of the model file, the parameter file and the data."""
    rng = np.random.default_rng(79)
    axis = 1300 + 2.0 * np.arange(STRIDE * (WINDOWS - 1) + CHANNELS)
    fixed = {"vary": False}
    parameters = {
        "input": [["first", 0.5], ["second", {"expr": "1 - $input.first"}], ["none", 0, fixed]],
        "same": [[1, fixed]],
    }
    inputs = ["input.first", *["input.none"] * 3, "input.second", *["input.none"] * 3]
    model = {key: {} for key in ("dataset_groups", "k_matrix", "megacomplex", "irf", "dataset")}
    model["initial_concentration"] = {"pump": {"compartments": COMPARTMENTS, "parameters": inputs}}
    model["clp_relations"] = [
        {"source": f"{letter}1", "target": f"{letter}2", "parameter": "same.1"} for letter in "ABC"
    ]
    data = {}
    for buffer, count in DATASETS.items():
        spectra, rates = _spectra(axis, rng), RATES[buffer]
        centers, sigmas = rng.normal(0, 0.03, WINDOWS), rng.uniform(0.07, 0.11, WINDOWS)
        scales = np.where(np.arange(WINDOWS) < FIXED_SCALES, 1, rng.uniform(0.8, 1.2, WINDOWS))
        parameters[buffer] = {
            "rate": [*(rates * rng.uniform(0.85, 1.15, 8)).tolist(), {"non-negative": True}],
            "center": [0.0] * WINDOWS,
            "width": [0.09] * WINDOWS,
            "scale": [[1, {"vary": window >= FIXED_SCALES}] for window in range(WINDOWS)],
        }
        steps = {
            f"({COMPARTMENTS[to]}, {COMPARTMENTS[source]})": f"{buffer}.rate.{source + 1}"
            for source, to in enumerate(NEXT)
        }
        model["dataset_groups"][buffer] = {"link_clp": True}
        model["k_matrix"][buffer] = {"matrix": steps}
        model["megacomplex"][buffer] = {"type": "decay", "k_matrix": [buffer]}
        for number in range(count):
            name, window = f"{buffer}_{number + 1:02}", number % WINDOWS
            own = {key: f"{buffer}.{key}.{window + 1}" for key in ("center", "width")}
            model["irf"][f"{buffer}_{window + 1}"] = {"type": "gaussian", **own}
            model["dataset"][name] = {
                "group": buffer,
                "megacomplex": [buffer],
                "initial_concentration": "pump",
                "irf": f"{buffer}_{window + 1}",
                "scale": f"{buffer}.scale.{window + 1}",
            }
            late = np.geomspace(1.1, 6000, 79 if data else 78)  # which makes 282,000 in all
            times = np.concatenate([np.linspace(-0.6, 1, 40), late])
            channels = slice(STRIDE * window, STRIDE * window + CHANNELS)
            values = _populations(rates, times, centers[window], sigmas[window])
            values = scales[window] * values @ spectra[:, channels]
            values += rng.normal(0, NOISE, values.shape)
            data[name] = str(folder / f"{name}.nc")
            array = xr.DataArray(values, {"time": times, "spectral": axis[channels]}, name="data")
            array.to_netcdf(data[name], engine="scipy")
    files = {}
    for key, keys in [("model", model), ("parameters", parameters)]:
        files[key] = str(folder / f"{key}.yml")
        Path(files[key]).write_text(json.dumps(keys, indent=1))  # JSON is YAML too
    return {**files, "data": data}
