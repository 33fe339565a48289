"""A fit of data four times the workers' memory, on a local Dask cluster.

python benchmarks/cluster.py
"""

import os
import signal
import time

import dask
import dask.array as da
import numpy as np
import xarray as xr
from distributed import Client, LocalCluster

import varpro_workbench as vw

WORKERS, LIMIT = 2, 500_000_000
TIMES = np.linspace(0.01, 12, 1024)
SIDE = 48


def image(seed):
    random = np.random.default_rng(seed)
    mean = random.uniform(1, 4, (SIDE * SIDE, 2)) @ np.exp(-np.outer([1.6, 0.4], TIMES)) + 0.05
    return random.poisson(mean).astype(float).reshape(1, SIDE, SIDE, -1)


def fit(values, noise, progress=None):
    plate = xr.DataArray(values, {"time": TIMES}, ["well", "y", "x", "time"])
    analysis = vw.Analysis(
        datasets={"plate": plate},
        model={"terms": [{"type": "parallel", "rates": ["k1", "k2"]}, {"type": "offset"}]},
        parameters={"k1": 1.8, "k2": 0.35},
        amplitudes={"nonnegative": True},
    )
    began = time.perf_counter()
    result = analysis.fit(noise=noise, progress=progress)
    values = [each.value for each in result.parameters.values()]
    return np.array([result.rss, *values]), time.perf_counter() - began, result.evaluations


def main():
    shape = (1, SIDE, SIDE, len(TIMES))
    wells = int(np.ceil(4 * WORKERS * LIMIT / (8 * np.prod(shape))))
    images = [da.from_delayed(dask.delayed(image)(seed), shape, float) for seed in range(wells)]
    plate = da.concatenate(images)
    print(f"{plate.nbytes / 1e9:.1f} GB on {WORKERS} workers of {LIMIT / 1e9:.1f} GB each\n")
    whole = plate.compute()
    wanted = {noise: fit(whole, noise) for noise in ("gaussian", "poisson")}
    del whole
    print("| Noise | A worker killed | Evaluations | In memory (s) | Cluster (s) | Difference |")
    options = {"threads_per_worker": 1, "memory_limit": LIMIT, "dashboard_address": None}
    with (
        LocalCluster(n_workers=WORKERS, host="127.0.0.1", **options) as pool,
        Client(pool) as client,
    ):
        kept = plate.persist()  # what does not fit in a worker's memory goes to its disk

        def kill(progress):
            if progress.iteration == 1:
                os.kill(next(iter(client.run(os.getpid).values())), signal.SIGKILL)

        for noise, progress in [("gaussian", None), ("poisson", kill)]:
            found, seconds, evaluations = fit(kept, noise, progress)
            difference = np.abs(found / wanted[noise][0] - 1).max()
            cells = [noise, "yes" if progress else "no", evaluations, f"{wanted[noise][1]:.1f}"]
            print(
                f"| {' | '.join(map(str, cells))} | {seconds:.1f} | {difference:.0e} |", flush=True
            )


if __name__ == "__main__":
    main()
