"""How often `vw.discover` counts the decays of simulated transient absorption rightly.

python benchmarks/discovery_study.py count    200 simulations at a signal to noise of 100
python benchmarks/discovery_study.py map      where the count breaks down
python benchmarks/discovery_study.py noise    correlated noise, and noise alone
python benchmarks/discovery_study.py laser    200 simulations with shared noise, and it alone
"""

from __future__ import annotations

import argparse
import time
from collections import Counter
from typing import Any

import numpy as np
import xarray as xr
from scipy.signal import lfilter
from scipy.special import log_ndtr

import varpro_workbench as vw

TIMES = np.concatenate([np.linspace(-1.5, 2, 70, endpoint=False), np.geomspace(2, 4000, 80)])
WAVELENGTHS = np.linspace(420, 750, 40)


def random_noise(random: np.random.Generator, kind: str) -> np.ndarray:
    """Of unit variance. "drift" is correlated in time, and "flicker" between wavelengths.

    "laser" is as a pump-probe instrument's: three shared shapes, of 2.5, 1.5 and 1 times the own
    noise, which differs fourfold between wavelengths. With "slow", the shapes drift.
    """
    values = random.normal(size=(len(TIMES), len(WAVELENGTHS)))
    if "laser" in kind:
        x = np.linspace(-1, 1, len(WAVELENGTHS))
        waves = np.cos(np.outer([0.5, 2, 4], x) + random.uniform(0, 6.3, (3, 1)))
        shapes = waves / np.sqrt((waves**2).mean(axis=1, keepdims=True)) * [[2.5], [1.5], [1]]
        factors = random.normal(size=(len(TIMES), 3))
        if "slow" in kind:
            factors = lfilter([0.71], [1, -0.7], factors, axis=0)
        return (values * 2**x + factors @ shapes) / 3.3
    if "flicker" in kind:
        values = 0.45 * values + 0.89 * random.normal(size=(len(TIMES), 1))
    if "drift" in kind:
        values = lfilter([0.71], [1, -0.7], values, axis=0)
    return values


def labelled(values: np.ndarray) -> xr.DataArray:
    coords = {
        "time": ("time", TIMES, {"units": "ps"}),
        "wavelength": ("wavelength", WAVELENGTHS, {"units": "nm"}),
    }
    return xr.DataArray(values, coords, ["time", "wavelength"])


def simulation(
    seed: int,
    count: int,
    artifact: bool = False,
    signal_to_noise: float = 100,
    ratio: float | None = None,
    noise: str = "white",
) -> tuple[xr.DataArray, np.ndarray]:
    """A chain with random spectra under a random chirp, from its closed form; and its lifetimes.

    The lifetimes lie between 0.4 and 1000 ps, each `ratio` times the last, or at least 3 times.
    """
    random = np.random.default_rng(seed)
    steps = np.log(ratio or 3) * np.arange(count)
    slack = np.sort(random.uniform(0, np.log(1000 / 0.4) - steps[-1], 1 if ratio else count))
    lifetimes = 0.4 * np.exp(slack + steps)
    x = (WAVELENGTHS - 585) / 165
    chirp = random.uniform([-0.1, -0.2, -0.6, 0], [0.1, 0.2, 0.6, 0.4])
    delay, sigma = TIMES[:, None] - np.polyval(chirp, x), random.uniform(0.08, 0.2) / 2.355

    def spectrum() -> np.ndarray:
        heights = random.uniform(0.4, 1, 3) * random.choice([-1, 1], 3)
        centers, widths = random.uniform(-1, 1, 3), random.uniform(0.15, 0.45, 3)
        return np.exp(-(((x[:, None] - centers) / widths) ** 2)) @ heights

    rates, values = 1 / lifetimes, np.zeros(delay.shape)
    decays = [
        np.exp(-k * delay + 0.5 * (k * sigma) ** 2 + log_ndtr(delay / sigma - k * sigma))
        for k in rates
    ]
    for last in range(count):  # Bateman's solution
        own = rates[: last + 1]
        shares = [own[:-1].prod() / (np.delete(own, n) - k).prod() for n, k in enumerate(own)]
        values += sum(s * d for s, d in zip(shares, decays, strict=False)) * spectrum()
    level = np.abs(values).max() / signal_to_noise
    values += level * random_noise(random, noise)
    if artifact:
        bell = np.exp(-0.5 * (delay / sigma) ** 2)
        values += 0.5 * bell * (spectrum() + random.integers(2) * spectrum() * delay / sigma)
    return labelled(values), lifetimes


def counted(data: xr.DataArray) -> int:
    return vw.discover(data, progress=lambda so_far: None)[0].components


def errors(seeds: range, count: int | None = None, **options: Any) -> Counter[int]:
    """How often the count is off by each amount. Every second one has an artifact, unless told."""
    found = Counter[int]()
    for seed in seeds:
        true = count or seed % 5 + 1
        found[
            counted(simulation(seed, true, **{"artifact": bool(seed % 2)} | options)[0]) - true
        ] += 1
    return found


def cell(found: Counter[int]) -> str:
    few, many = (sum(n for off, n in found.items() if off * sign > 0) for sign in (-1, 1))
    return f"{found[0]} right, {few} too few, {many} too many"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["count", "map", "noise", "laser"])
    parser.add_argument("--runs", type=int, help="in all for `count`, or else for each cell")
    options = parser.parse_args()
    if options.study == "count":
        for count in range(1, 6):
            seeds = range(2000 + count - 1, 2000 + (options.runs or 200), 5)
            print(f"{count} decays: {cell(errors(seeds))}", flush=True)
    elif options.study == "map":
        for ratio in (1.5, 2, 3):
            for level in (10, 30, 100, 300):
                found = errors(range(options.runs or 10), 3, ratio=ratio, signal_to_noise=level)
                print(f"ratio {ratio}, signal to noise {level}: {cell(found)}", flush=True)
    else:
        laser = options.study == "laser"
        seeds = range(5000, 5000 + (options.runs or (200 if laser else 20)))
        others = ("white", "drift", "flicker", "drift and flicker", "slow laser")
        for kind in ["laser"] if laser else others:
            alone = (labelled(random_noise(np.random.default_rng(seed), kind)) for seed in seeds)
            empty = sum(counted(data) == 0 for data in alone)
            found = errors(seeds, noise=kind, **{"artifact": True} if laser else {})
            print(f"{kind}: {cell(found)}; alone, {empty} no signal", flush=True)
    print(f"CPU time: {time.process_time():.0f} s")


if __name__ == "__main__":
    main()
