"""Times a fit beside TAPAS 1.1.5 and prints a Markdown table. README.md has the method."""

from __future__ import annotations

import argparse
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr
from against_pyglotaran import HERE, REFERENCE, SAME_RSS
from peers import peer_python, run_peer, timed
from scaling import built, decays
from tables import heading, machine, row

import varpro_workbench as vw

CASE = REFERENCE / "cases" / "perylene_target.yaml"
# Started with the first lifetime at 0.1 or 0.2 ps, TAPAS stops on a NaN.
LIFETIMES = {"tau1": 0.5, "tau2": 5.0, "tau3": 30.0, "tau4": 100.0}
STARTS = {"t0": 0.02, "fwhm": 0.12, **LIFETIMES}
MODEL = {
    "irf": {"type": "gaussian", "center": "t0", "fwhm": "fwhm"},
    "terms": [{"type": "parallel", "lifetimes": list(LIFETIMES)}],
}


def without_chirp() -> xr.DataArray:
    """The perylene data, each trace moved so that its fitted time zero falls at 0."""
    result = vw.Analysis.load(CASE).fit()
    data = result.datasets["perylene"].data.transpose("time", "wavelength")
    zeros = result.derive("t0 + d1 * detuning + d2 * detuning**2 + d3 * detuning**3").value.values
    times = data.time.values
    delays = times - result.parameters["t0"].value
    moved = [
        np.interp(delays, times - zero, trace)
        for zero, trace in zip(zeros, data.values.T, strict=True)
    ]
    data = data.copy(data=np.column_stack(moved))
    return data.assign_coords(time=data.time.copy(data=delays))


def sum_of_squares(data: xr.DataArray, values: dict[str, float]) -> float:
    """By the closed form and a dense solve in float64, with neither program's help."""
    rates = 1 / np.array([values[name] for name in LIFETIMES])
    sigma = values["fwhm"] / np.sqrt(8 * np.log(2))
    basis = decays(data.time.values - values["t0"], rates, sigma)
    amplitudes = np.linalg.lstsq(basis, data.values, rcond=None)[0]
    return float(np.sum((data.values - basis @ amplitudes) ** 2))


def time_ours(data: xr.DataArray, repeats: int, budget: float, **options: int) -> dict:
    def fresh() -> vw.Analysis:
        return vw.Analysis(datasets={"perylene": data}, model=MODEL, parameters=STARTS)

    built(fresh())
    seconds, result = timed(fresh, partial(built, **options), repeats, budget)
    return {
        "seconds": seconds,
        "search": timed(fresh, partial(vw.Analysis.fit, **options), repeats, budget)[0],
        "evaluations": result.evaluations,
        "history": result.history.rss.values,
        "values": {name: result.parameters[name].value for name in STARTS},
    }


def main(scratch: Path) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peer-python", help="an interpreter that has pytapas 1.1.5")
    parser.add_argument("--no-peer", action="store_true", help="time our side alone")
    parser.add_argument("--repeats", type=int, default=15, help="the most runs of a fit (15)")
    parser.add_argument("--budget", type=float, default=4, help="seconds of repeats a fit (4)")
    options = parser.parse_args()
    if not CASE.is_file():
        parser.error(f"There are no reference data in {REFERENCE}. Set VARPRO_REFERENCE.")
    python = None if options.no_peer else peer_python("pytapas", "1.1.5", options.peer_python)

    data, limits = without_chirp(), {"repeats": options.repeats, "budget": options.budget}
    runs = {"Ours": (ours := time_ours(data, **limits))}
    if python:
        file = str(scratch / "perylene.npz")
        np.savez(file, time=data.time, wavelength=data.wavelength, values=data)
        job = {"data": file, "starts": STARTS, **limits}
        runs["TAPAS"] = run_peer(python, HERE / "tapas_side.py", job)
        if (as_low := ours["history"] <= sum_of_squares(data, runs["TAPAS"]["values"])).any():
            cut_short = time_ours(data, **limits, max_iterations=int(as_low.argmax()))
            runs["Ours, stopped once as low"] = cut_short

    print(f"{machine()}; {data.sizes['time']} times by {data.sizes['wavelength']} wavelengths")
    titles = ["With the result (s)", "Over ours", "Search alone (s)", "Over ours", "Evaluations"]
    heading("Program", *titles, "Sum of squares", "Lifetimes (ps)")
    sums = {name: sum_of_squares(data, run["values"]) for name, run in runs.items()}
    for name, run in runs.items():
        cells = []
        for key in ("seconds", "search"):
            cells += [f"{run[key]:.3g}", f"{run[key] / ours[key]:.3g}"]
        lifetimes = ", ".join(f"{run['values'][key]:.4g}" for key in LIFETIMES)
        row(name, *cells, run["evaluations"], f"{sums[name]:.8g}", lifetimes)
    if sums["Ours"] <= SAME_RSS * np.nanmin(list(sums.values())):
        return 0
    print("\nOur sum of squares is higher.")
    return 1


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        sys.exit(main(Path(folder)))
