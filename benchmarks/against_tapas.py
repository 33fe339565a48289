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
LIFETIMES = ("tau1", "tau2", "tau3", "tau4")
# In float32 TAPAS's path, and whether it meets a NaN, changes with the start and the processor.
GUESSES = [
    (0.3, 3, 30, 100),
    (0.5, 5, 30, 100),
    (0.5, 5, 50, 500),
    (1, 5, 30, 100),
    (1, 10, 30, 100),
    (1, 10, 100, 1000),
    (2, 10, 50, 200),
]
STARTS = [{"t0": 0.02, "fwhm": 0.12, **dict(zip(LIFETIMES, g, strict=True))} for g in GUESSES]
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


def time_ours(data: xr.DataArray, starts: dict, limits: dict, **options: int) -> dict:
    def fresh() -> vw.Analysis:
        return vw.Analysis(datasets={"perylene": data}, model=MODEL, parameters=starts)

    built(fresh())
    seconds, result = timed(fresh, partial(built, **options), **limits)
    return {
        "seconds": seconds,
        "evaluations": result.evaluations,
        "history": result.history.rss.values,
        "values": {name: result.parameters[name].value for name in starts},
    }


def cells(data: xr.DataArray, run: dict) -> list[str]:
    total = sum_of_squares(data, run["values"])
    return [f"{run['seconds']:.3g}", str(run["evaluations"]), f"{total:.5g}"]


def main(scratch: Path) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peer-python", help="an interpreter that has pytapas 1.1.5")
    parser.add_argument("--no-peer", action="store_true", help="time our side alone")
    parser.add_argument("--repeats", type=int, default=15, help="the most runs of a fit (15)")
    parser.add_argument("--budget", type=float, default=3, help="seconds of repeats a fit (3)")
    options = parser.parse_args()
    if not CASE.is_file():
        parser.error(f"There are no reference data in {REFERENCE}. Set VARPRO_REFERENCE.")
    python = None if options.no_peer else peer_python("pytapas", "1.1.5", options.peer_python)

    data, limits = without_chirp(), {"repeats": options.repeats, "budget": options.budget}
    file = str(scratch / "perylene.npz")
    np.savez(file, time=data.time, wavelength=data.wavelength, values=data)
    print(f"{machine()}; {data.sizes['time']} times by {data.sizes['wavelength']} wavelengths")
    side = ["Evaluations", "Sum of squares"]
    titles = ["Ours (s)", *side, "TAPAS (s)", *side, "Times faster", "To TAPAS's sum of squares"]
    heading("Starting lifetimes (ps)", *titles)
    ratios, higher = [], False
    for guess, starts in zip(GUESSES, STARTS, strict=True):
        name, ours = ", ".join(map(str, guess)), time_ours(data, starts, limits)
        job = {"data": file, "starts": starts, **limits}
        theirs = run_peer(python, HERE / "tapas_side.py", job) if python else {}
        if not theirs:
            row(name, *cells(data, ours), "fails" if python else "", *[""] * 4)
            continue
        goal = sum_of_squares(data, theirs["values"])
        higher |= sum_of_squares(data, ours["values"]) > SAME_RSS * goal
        as_low = np.flatnonzero(ours["history"] <= goal).tolist()
        short = time_ours(data, starts, limits, max_iterations=as_low[0]) if as_low else ours
        ratios.append([theirs["seconds"] / run["seconds"] for run in (ours, short)])
        row(name, *cells(data, ours), *cells(data, theirs), *(f"{r:.3g}" for r in ratios[-1]))
    if ratios:
        whole, sooner = np.exp(np.log(ratios).mean(axis=0))
        print(f"\nGeometric means where TAPAS ends: {whole:.3g} and {sooner:.3g}")
    if higher:
        print("\nOur sum of squares is higher.")
    return int(higher)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        sys.exit(main(Path(folder)))
