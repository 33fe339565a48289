"""What the default errors and a posterior cost on the perylene fit.

python benchmarks/error_cost.py
"""

import os
import time
from pathlib import Path

import numpy as np

import varpro_workbench as vw

REFERENCE = Path(os.environ.get("VARPRO_REFERENCE", Path(__file__).resolve().parents[2] / "shared"))


# Each stage includes those before it. The verdict looks at the noise under either kind of error.
STAGES = {
    "The fit and its parameters' errors": lambda result: dict(result.parameters),
    "With the verdict": lambda result: result.warnings,
    "With the spectra and their errors": lambda result: dict(result.datasets),
}


def seconds(analysis, stderr):
    began, result, ends = time.perf_counter(), analysis.fit(stderr=stderr), []
    for read in STAGES.values():
        read(result)
        ends.append(time.perf_counter() - began)
    return ends


if __name__ == "__main__":
    analysis = vw.Analysis.load(REFERENCE / "cases" / "perylene_target.yaml")
    rounds = [[seconds(analysis, kind) for kind in ("standard", "auto")] for _ in range(21)]
    standard, auto = np.median(rounds[1:], axis=0)
    for label, plain, own in zip(STAGES, standard, auto, strict=True):
        print(f"{label}: standard {plain:.3f} s, auto {own:.3f} s, ratio {own / plain:.2f}")
    began = time.perf_counter()
    print(analysis.fit().posterior(400))
    print(f"Posterior: {time.perf_counter() - began:.0f} s")
