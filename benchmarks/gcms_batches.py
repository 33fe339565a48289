"""Simulated batches: what is found, whether its errors are true, and whether its areas stay put.

    python benchmarks/gcms_batches.py [--batches 20] [--seed N]

Each batch has 20 compounds at random times within 80 peak widths, in eight runs. Each run has a
drift of its own, which bends and reaches some widths, and each peak strays a little from it. Peaks
tail, and a tenth of the compounds are absent from some runs. Five runs are resolved, then the same
in another order, then all eight, and lastly the other three are added to the table of the five.
Without --seed, the batches are fresh ones.
"""

import argparse
import secrets
from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.stats import exponnorm

import varpro_workbench as vw

MZ, FWHM, FIRST = np.arange(40, 200), 5.0, 5
CLEAR = 20  # a peak's ratio of signal to noise in a run, over all its ions and scans


@dataclass
class Simulated:
    """`areas` and `clear` are (compounds, runs)."""

    runs: dict
    spectra: np.ndarray
    areas: np.ndarray
    clear: np.ndarray
    overlapped: np.ndarray


def simulated(seed, count=20, samples=8):
    random, time = np.random.default_rng(seed), np.arange(100 + 4 * FWHM * count)
    spectra = np.zeros((count, len(MZ)))
    for own in spectra:
        ions = random.choice(len(MZ), random.integers(15, 41), replace=False)
        own[ions] = random.exponential(size=len(ions)) ** 2 + 0.02
    spectra /= spectra.sum(axis=1, keepdims=True)
    centers, tails = random.uniform(50, len(time) - 50, count), random.uniform(0.1, 1.5, count)
    areas = 10 ** random.uniform(4, 6.3, (count, 1)) * random.uniform(0.3, 1, (count, samples))
    for own in areas[: round(count / 10)]:
        own[1 + random.choice(samples - 1, samples // 2, replace=False)] = 0
    runs, strengths, along = {}, [], 2 * centers / len(time) - 1
    for number, own in enumerate(areas.T, 1):
        drift = np.polyval(random.uniform(-1, 1, 3) * FWHM, along)
        places = centers + drift + random.normal(0, 0.02 * FWHM, count)
        profiles = exponnorm.pdf(time[:, None], tails, places, FWHM / 2.355) * own
        mean = profiles @ spectra + np.linspace(*random.uniform(10, 30, 2), len(time))[:, None]
        runs[f"run{number}"] = xr.DataArray(random.poisson(mean), [("time", time), ("mz", MZ)])
        strengths.append(np.sqrt((profiles.T**2 @ (1 / mean) * spectra**2).sum(axis=1)))
    overlapped = (np.abs(centers - centers[:, None]) < FWHM).sum(axis=1) > 1
    return Simulated(runs, spectra, areas, np.transpose(strengths) > CLEAR, overlapped)


def matched(batch, compounds):
    """A row for each true compound, with NaN for one that was missed, and the runs in order."""
    table = compounds.table.sortby("sample")
    found = table["spectrum"].to_numpy()
    lengths = np.outer(*(np.linalg.norm(own, axis=1) for own in (batch.spectra, found)))
    cosines = batch.spectra @ found.T / lengths
    hit = xr.DataArray(cosines.max(axis=1) > 0.95, dims="compound")
    rows = table.isel(compound=cosines.argmax(axis=1)).drop_vars("compound")
    return rows[["area", "area_stderr", "detected", "upper_limit"]].where(hit), int(hit.sum())


def judged(batch):
    """Arrays of truth values, by what they tell."""
    first = dict(list(batch.runs.items())[:FIRST])
    few = vw.gcms.resolve(first)
    tables = {
        "in another order": vw.gcms.resolve(dict(reversed(first.items()))),
        "with all runs": vw.gcms.resolve(batch.runs),
        "after adding": vw.gcms.resolve(dict(list(batch.runs.items())[FIRST:]), add_to=few),
    }
    before, found = matched(batch, few)[0], {}
    leeway = np.maximum(before["area_stderr"], 0.02 * before["area"])
    for title, compounds in tables.items():
        moved = abs(matched(batch, compounds)[0]["area"] - before["area"])
        found[f"Areas within their error or 2 % {title}"] = (moved <= leeway).values[
            moved.notnull()
        ]
    for title, runs in ("with all runs", slice(None)), ("after adding", slice(FIRST, None)):
        rows, hits = matched(batch, tables[title])
        rows, truth = rows.isel(sample=runs), batch.areas[:, runs]
        listed = rows["area"].notnull().values
        within = (abs(rows["area"] - truth) < 2 * rows["area_stderr"]).values
        present, detected = listed & (truth > 0), (rows["detected"] == 1).values
        found |= {
            f"Clear peaks found {title}": detected[batch.clear[:, runs]],
            f"Areas within two errors {title}": within[present],
            f"Of those that overlap {title}": within[present & batch.overlapped[:, None]],
            f"Absent ones given a limit {title}": (rows["upper_limit"] > 0).values[
                listed & ~present
            ],
            f"Rows that are true compounds {title}": np.arange(len(tables[title])) < hits,
        }
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--batches", type=int, default=20)
    parser.add_argument("--seed", type=int, default=secrets.randbelow(10**6))
    given = parser.parse_args()
    every = [judged(simulated(given.seed + number)) for number in range(given.batches)]
    print(f"{given.batches} batches, from the seed {given.seed}")
    for title in every[0]:
        truths = np.concatenate([own[title] for own in every])
        print(f"| {title} | {truths.sum()} of {len(truths)} | {100 * truths.mean():.1f} % |")


if __name__ == "__main__":
    main()
