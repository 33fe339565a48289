"""Two real peaks, added together a fifth of their width apart in three ratios, and resolved.

    python benchmarks/gcms_pairs.py

Each peak is cut from one of the three Agilent runs, with its own noise, tail and baseline. The
truth is each stretch less a straight baseline, summed over time: no peak model goes into it.
"""

import itertools
import os
from pathlib import Path

import numpy as np
import xarray as xr
from scipy.interpolate import CubicSpline

import varpro_workbench as vw

REFERENCE = Path(os.environ.get("VARPRO_REFERENCE", Path(__file__).resolve().parents[2] / "shared"))
# A run, and the time of a strong peak that stands alone in it.
PEAKS = [("D5", 2.258), ("C12", 2.509), ("C12", 6.006), ("F12", 3.438), ("D5", 7.987)]
RATIOS = {"3:1": (0.75, 0.25), "1:1": (0.5, 0.5), "1:3": (0.25, 0.75)}
MZ, SCANS, STEP = np.arange(37, 485), np.arange(-10, 15), 0.00586
SCAN_RANGE = np.linspace(-5, 5, 1001)


def read_runs(reference=REFERENCE):
    folder = reference / "data" / "gcms"
    return {name: vw.read(folder / f"FKB-FA-059-II-{name}.D") for name in ("C12", "D5", "F12")}


def stretch(run, time):
    """The scans around a peak as a function of the scans from its apex, and its width in scans."""
    at = int(np.abs(run["time"].to_numpy() - time).argmin())
    scans = np.arange(-14, 19)
    counts = run.isel(time=at + scans).reindex(mz=MZ, fill_value=0).to_numpy()
    roots = CubicSpline(scans, np.sqrt(counts))
    total = np.square(roots(SCAN_RANGE)).sum(axis=1)
    apex, width = SCAN_RANGE[total.argmax()], np.ptp(SCAN_RANGE[total > total.max() / 2])
    return lambda later: np.square(roots(SCANS + apex - later)), width


def ions(counts):
    baseline = (counts[:3].mean(axis=0) + counts[-3:].mean(axis=0)) / 2
    return np.maximum((counts - baseline).sum(axis=0), 0) * STEP


def resolve_pair(runs, first, second):
    """The number of compounds found; and for both true ones, the match and each area's error."""
    (early, width), (late, other) = (stretch(runs[name], time) for name, time in (first, second))
    parts = [early(0), late((width + other) / 2 / 5)]
    # The stronger is scaled down to the weaker, so that the ratios are those of the areas.
    sizes = [ions(part).sum() for part in parts]
    parts = [part * min(sizes) / size for part, size in zip(parts, sizes, strict=True)]
    coords = [("time", 5 + SCANS * STEP, {"units": "min"}), ("mz", MZ)]
    mixtures = {
        name: xr.DataArray(a * parts[0] + b * parts[1], coords) for name, (a, b) in RATIOS.items()
    }
    # So short a run cannot show the instrument's skew. This is what the whole runs show.
    table = vw.gcms.resolve(mixtures, skew=0.0017).table
    spectra, truth = table["spectrum"].to_numpy(), np.array([ions(part) for part in parts])
    cosines = truth @ spectra.T / np.outer(*(np.linalg.norm(s, axis=1) for s in (truth, spectra)))
    areas = table["area"].to_numpy()[cosines.argmax(axis=1)]
    errors = areas / (np.transpose(list(RATIOS.values())) * min(sizes)) - 1
    return len(spectra), cosines.max(axis=1), errors


def main():
    runs, matches, errors = read_runs(), [], []
    print("early peak   late peak    found  matches          worst area errors (%)")
    for first, second in itertools.permutations(PEAKS, 2):
        count, match, error = resolve_pair(runs, first, second)
        matches.append(match)
        errors.append(100 * np.abs(error))
        names = "".join(f"{name:4}{time:<9}" for name, time in (first, second))
        print(f"{names}{count:<7}{match.round(4)!s:17}{errors[-1].max(axis=1).round(1)}")
    print(f"match: median {np.median(matches):.4f}, worst {np.min(matches):.4f}")
    print(f"area error: median {np.median(errors):.1f} %, worst {np.max(errors):.1f} %")


if __name__ == "__main__":
    main()
