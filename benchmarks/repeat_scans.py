"""The scatter between nine measured scans of one sample, over the error that one scan gives.

python benchmarks/repeat_scans.py

Honest errors give 1. With nine scans, 95 % of honest ratios lie between 0.5 and 1.5.
"""

import os
from pathlib import Path

import numpy as np

import varpro_workbench as vw

REFERENCE = Path(os.environ.get("VARPRO_REFERENCE", Path(__file__).resolve().parents[2] / "shared"))
STARTS = {"k1": 0.3, "fwhm": 0.15, "t0": -0.165, "c1": -1.51, "c2": -0.46, "c3": -0.14}
CENTER = "polynomial(1000 / wavelength - 2, t0, c1, c2, c3)"
MODEL = {
    "irf": {"type": "gaussian", "center": CENTER, "fwhm": "fwhm"},
    "terms": [
        {"type": "sequential", "rates": ["k1", 1 / 180_000]},
        {"type": "artifact", "derivatives": 2},
        {"type": "offset"},
    ],
}
PREPARE = [
    {"mask": {"below": -1, "above": 1}},
    {"select": {"wavelength": [330, 770]}},
    {"exclude": {"wavelength": [378, 407]}},
]
# Each has the keys of its dataset and those of its fit.
FITS = {
    "Unweighted": ({}, {}),
    "`errors: traces`": ({"errors": "traces"}, {}),
    "`noise: correlated`": ({}, {"noise": "correlated"}),
}


def fits(kind, folder=REFERENCE / "data" / "scans"):
    keys, options = FITS[kind]
    for file in sorted(folder.glob("*.SIA")):
        datasets = {"scan": vw.Dataset(file=str(file), prepare=PREPARE, **keys)}
        yield vw.Analysis(datasets=datasets, model=MODEL, parameters=STARTS).fit(**options)


def ratios(results):
    """For each parameter: the scatter, and that over the default and over the standard error."""
    values, errors, factors = np.transpose(
        [
            [(r.parameters[n].value, r.parameters[n].stderr, r.error_factors[n]) for n in STARTS]
            for r in results
        ]
    )
    scatter = values.std(axis=1, ddof=1)
    return scatter, *(scatter / np.median(each, axis=1) for each in (errors, errors / factors))


if __name__ == "__main__":
    print(f"| Fit | Figure | {' | '.join(STARTS)} | Median |")
    for kind in FITS:
        for label, row in zip(("Scatter", "`auto`", "`standard`"), ratios(fits(kind)), strict=True):
            cells = [f"{each:.2g}" for each in (*row, np.median(row))]
            print(f"| {kind} | {label} | {' | '.join(cells)} |", flush=True)
