"""Fits data of four times the workers' memory on a local Dask cluster. README.md has the method."""

from __future__ import annotations

import argparse
import os
import signal
import sys
import tempfile
import time
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import xarray as xr
from distributed import Client, LocalCluster
from tables import heading, machine, row

import varpro_workbench as vw

WORKERS = 2
TIMES = np.linspace(0.01, 12, 1024)
SHAPE = (1, 48, 48, len(TIMES))
SAME = 0.1  # standard errors; each search stops within about 0.03 of the minimum


def write_image(file: Path, seed: int) -> None:
    random = np.random.default_rng(seed)
    mean = random.uniform(1, 4, (*SHAPE[:3], 2)) @ np.exp(-np.outer([1.6, 0.4], TIMES)) + 0.05
    np.save(file, random.poisson(mean).astype(float))


def fit(values, noise: str, progress=None) -> dict:
    analysis = vw.Analysis(
        datasets={"plate": xr.DataArray(values, {"time": TIMES}, ["well", "y", "x", "time"])},
        model={"terms": [{"type": "parallel", "rates": ["k1", "k2"]}, {"type": "offset"}]},
        parameters={"k1": 1.8, "k2": 0.35},
        amplitudes={"nonnegative": True},
    )
    began = time.perf_counter()
    result = analysis.fit(noise=noise, progress=progress)
    estimates = result.parameters.values()
    return {
        "values": np.array([each.value for each in estimates]),
        "errors": np.array([each.stderr for each in estimates]),
        "rss": result.rss,
        "evaluations": result.evaluations,
        "seconds": f"{time.perf_counter() - began:.1f}",
    }


def main(folder: Path) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--limit", type=float, default=0.75, help="GB of memory a worker (0.75)")
    parser.add_argument("--persist", action="store_true", help="let the workers spill to disk")
    options = parser.parse_args()
    limit = int(1e9 * options.limit)
    wells = int(np.ceil(4 * WORKERS * limit / (8 * np.prod(SHAPE))))
    files = [folder / f"{well}.npy" for well in range(wells)]
    dask.compute(*(dask.delayed(write_image)(file, seed) for seed, file in enumerate(files)))
    plate = da.concatenate([da.from_delayed(dask.delayed(np.load)(f), SHAPE, float) for f in files])
    whole = plate.compute()
    wanted = {noise: fit(whole, noise) for noise in ("gaussian", "poisson")}
    del whole

    print(f"{machine()}; {plate.nbytes / 1e9:.1f} GB on {WORKERS} workers of {options.limit:g} GB")
    titles = ["A worker killed", "Evaluations", "In memory (s)", "Cluster (s)"]
    heading("Noise", *titles, "Objective differs by", "Rates differ by", "In standard errors")
    settings = {"threads_per_worker": 1, "memory_limit": limit, "dashboard_address": None}
    with (
        LocalCluster(n_workers=WORKERS, host="127.0.0.1", **settings) as pool,
        Client(pool) as client,
    ):
        plate, worst = plate.persist() if options.persist else plate, 0.0
        for noise, here in wanted.items():
            for killed in (False, True):
                client.wait_for_workers(WORKERS)
                victim = next(iter(client.run(os.getpid).values()))

                def kill(progress, victim=victim):
                    if progress.iteration == 1:
                        os.kill(victim, signal.SIGKILL)

                there = fit(plate, noise, kill if killed else None)
                apart = np.abs(there["values"] - here["values"])
                shares = [abs(there["rss"] / here["rss"] - 1), (apart / here["values"]).max()]
                shares.append((apart / here["errors"]).max())
                worst = max(worst, shares[-1])
                client.wait_for_workers(WORKERS)
                gone = victim not in client.run(os.getpid).values()
                cells = [there["evaluations"], here["seconds"], there["seconds"]]
                row(noise, "yes" if gone else "no", *cells, *(f"{each:.0e}" for each in shares))
    return 0 if worst < SAME else 1


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(main(Path(scratch)))
