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
SAME = 1e-6


def write_image(file: Path, seed: int) -> None:
    random = np.random.default_rng(seed)
    mean = random.uniform(1, 4, (*SHAPE[:3], 2)) @ np.exp(-np.outer([1.6, 0.4], TIMES)) + 0.05
    np.save(file, random.poisson(mean).astype(float))


def fit(values, noise: str, progress=None) -> tuple[np.ndarray, float, int]:
    analysis = vw.Analysis(
        datasets={"plate": xr.DataArray(values, {"time": TIMES}, ["well", "y", "x", "time"])},
        model={"terms": [{"type": "parallel", "rates": ["k1", "k2"]}, {"type": "offset"}]},
        parameters={"k1": 1.8, "k2": 0.35},
        amplitudes={"nonnegative": True},
    )
    began = time.perf_counter()
    result = analysis.fit(noise=noise, progress=progress)
    figures = [result.rss, *(each.value for each in result.parameters.values())]
    return np.array(figures), time.perf_counter() - began, result.evaluations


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
    titles = ["A worker killed", "Evaluations", "In memory (s)", "Cluster (s)", "Difference"]
    heading("Noise", *titles)
    settings = {"threads_per_worker": 1, "memory_limit": limit, "dashboard_address": None}
    with (
        LocalCluster(n_workers=WORKERS, host="127.0.0.1", **settings) as pool,
        Client(pool) as client,
    ):
        plate, worst = plate.persist() if options.persist else plate, 0.0
        for noise in wanted:
            for killed in (False, True):
                client.wait_for_workers(WORKERS)
                victim = next(iter(client.run(os.getpid).values()))

                def kill(progress, victim=victim):
                    if progress.iteration == 1:
                        os.kill(victim, signal.SIGKILL)

                found, seconds, evaluations = fit(plate, noise, kill if killed else None)
                difference = np.abs(found / wanted[noise][0] - 1).max()
                worst = max(worst, difference)
                client.wait_for_workers(WORKERS)
                gone = victim not in client.run(os.getpid).values()
                cells = [evaluations, f"{wanted[noise][1]:.1f}", f"{seconds:.1f}"]
                row(noise, "yes" if gone else "no", *cells, f"{difference:.0e}")
    return 0 if worst < SAME else 1


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(main(Path(scratch)))
