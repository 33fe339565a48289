"""Times the first fits of a new process, with and without numba's cache, and prints Markdown."""

# The new process runs this file too, and times its imports, so most stand inside the functions.

from __future__ import annotations

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from importlib import import_module

from tables import heading, machine, row

NOTICE = "Compiling"


def measured_irf() -> dict:
    import numpy as np
    from scaling import photons

    keys = photons(100)
    pulse = np.exp(-(((keys["datasets"]["image"].time - 1) / 0.1) ** 2) / 2)
    keys["model"]["irf"] = {"type": "measured", "data": pulse, "shift": "shift"}
    return keys | {"parameters": {"tau1": 0.5, "tau2": 2.8, "shift": 0.01}}


def new_process(quick: bool) -> None:
    """Prints the seconds of each step as JSON. Each fit pays only for what is new in it."""
    began = time.perf_counter()
    vw = import_module("varpro_workbench")
    seconds = {"`import varpro_workbench`": time.perf_counter() - began}
    if early := {"numba", "ipywidgets", "anywidget"} & sys.modules.keys():
        sys.exit(f"Importing the package loaded {', '.join(sorted(early))}.")
    began = time.perf_counter()
    _ = vw.Analysis, import_module("varpro_workbench.fitting.solve")
    seconds["The imports that a fit needs"] = time.perf_counter() - began

    from scaling import built, dispersed, photons, spectra

    fits = {"The first fit: decays, Gaussian IRF": spectra(), "The same again": spectra()}
    if not quick:
        fits["Then with dispersion"] = dispersed()
        fits["Then an image by Poisson likelihood"] = photons(100)
        fits["Then with a measured IRF"] = measured_irf()
    for name, keys in fits.items():
        began = time.perf_counter()
        built(vw.Analysis(**keys))
        seconds[name] = time.perf_counter() - began
    print(json.dumps(seconds))


def compare() -> int:
    runs, said = [], []
    with tempfile.TemporaryDirectory() as cache:
        for _ in range(2):
            done = subprocess.run(
                [sys.executable, __file__, "--new-process", *sys.argv[1:]],
                env=os.environ | {"NUMBA_CACHE_DIR": cache},
                capture_output=True,
                text=True,
            )
            if done.returncode:
                sys.exit(f"The new process failed:\n{done.stderr}")
            runs.append(json.loads(done.stdout.splitlines()[-1]))
            said.append(NOTICE in done.stderr)
    print(machine())
    heading("Step", "Empty cache (s)", "Next process (s)")
    for step in runs[0]:
        row(step, *(f"{run[step]:.3g}" for run in runs))
    row("Says that it compiles", *("yes" if each else "no" for each in said))
    return 0 if said == [True, False] else 1


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="the first kind of fit alone")
    parser.add_argument("--new-process", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    sys.exit(new_process(options.quick) if options.new_process else compare())
