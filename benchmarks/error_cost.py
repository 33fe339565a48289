"""What the default errors and a posterior cost on the perylene fit.

python benchmarks/error_cost.py
"""

import os
import time
from pathlib import Path

import numpy as np

import varpro_workbench as vw

REFERENCE = Path(os.environ.get("VARPRO_REFERENCE", Path(__file__).resolve().parents[2] / "shared"))


def seconds(analysis, stderr):
    """For the fit with its parameters' errors, and then with its spectra's errors too."""
    began = time.perf_counter()
    result = analysis.fit(stderr=stderr)
    repr(result)
    summed_up = time.perf_counter()
    result.datasets["perylene"]["amplitude_stderr"].load()
    return summed_up - began, time.perf_counter() - began


if __name__ == "__main__":
    analysis = vw.Analysis.load(REFERENCE / "cases" / "perylene_target.yaml")
    rounds = [[seconds(analysis, kind) for kind in ("standard", "auto")] for _ in range(21)]
    standard, auto = np.median(rounds[1:], axis=0)
    for label, plain, own in zip(("Summary", "With spectra"), standard, auto, strict=True):
        print(f"{label}: standard {plain:.3f} s, auto {own:.3f} s, ratio {own / plain:.2f}")
    began = time.perf_counter()
    print(analysis.fit().posterior(400))
    print(f"Posterior: {time.perf_counter() - began:.0f} s")
