"""The time of `resolve` for many runs and for crowded ones, beside another copy of the package.

    python benchmarks/gcms_speed.py [--against FOLDER]

The folder holds another `varpro_workbench`, such as an earlier release. Each copy runs in a process
of its own, after a small fit that compiles what it needs.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import xarray as xr
from scipy.stats import norm

HERE = Path(__file__).resolve().parent


def crowded(seed=0, count=30, samples=5):
    """Narrow peaks at random places, whose amounts vary about twofold between the runs."""
    random, scans, mz = np.random.default_rng(seed), np.arange(300.0), np.arange(40, 241)
    spectra = np.zeros((count, len(mz)))
    for own in spectra:
        ions = random.choice(len(mz), random.integers(15, 41), replace=False)
        own[ions] = random.exponential(size=len(ions)) ** 2 + 0.02
    spectra /= spectra.sum(axis=1, keepdims=True)
    shapes = norm.pdf(scans[:, None], random.uniform(15, 285, count), 2.5 / 2.355)
    areas = 3e4 * 100 ** random.random(count) * 2 ** random.uniform(-1, 1, (samples, count))
    means = [(shapes * own) @ spectra + 20 for own in areas]
    return [xr.DataArray(random.poisson(own), [("time", scans), ("mz", mz)]) for own in means]


def timings():
    from gcms_mixtures import mixture

    import varpro_workbench as vw

    cases = {f"One random mixture in {n} runs": mixture(0, samples=n)[0] for n in (3, 10, 30)}
    cases["30 narrow peaks within 300 scans, in 5 runs"] = crowded()
    vw.gcms.resolve(mixture(0, 4, 2)[0])
    for title, runs in cases.items():
        clock, processor = time.perf_counter(), time.process_time()
        count = len(vw.gcms.resolve(runs))
        yield title, count, time.perf_counter() - clock, time.process_time() - processor


def timed(folder):
    command, keys = [sys.executable, __file__, "--here"], os.environ | {"PYTHONPATH": str(folder)}
    return json.loads(subprocess.run(command, env=keys, stdout=subprocess.PIPE, check=True).stdout)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--against", type=Path, metavar="FOLDER")
    parser.add_argument("--here", action="store_true", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.here:
        print(json.dumps(list(timings())))
        return
    for rows in zip(*map(timed, filter(None, [HERE.parent, given.against])), strict=True):
        cells = [f"{n} compounds, {s:.1f} s ({cpu:.1f} s of processor)" for _, n, s, cpu in rows]
        ratios = [f"{other[2] / rows[0][2]:.1f} times as fast" for other in rows[1:]]
        print("|", " | ".join([rows[0][0], *cells, *ratios]), "|")


if __name__ == "__main__":
    main()
