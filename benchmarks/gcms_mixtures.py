"""Random simulated mixtures: how many compounds are found, and whether their errors are true.

    python benchmarks/gcms_mixtures.py [mixtures]

Each has 12 compounds at random times within 40 peak widths, in three shifted runs. Their areas span
a factor of 100, and each is absent from a run one time in six.
"""

import sys

import numpy as np
import xarray as xr
from scipy.stats import exponnorm

import varpro_workbench as vw

TIME, MZ, FWHM = np.arange(300.0), np.arange(40, 160), 5.0


def mixture(seed, count=12, samples=3):
    random = np.random.default_rng(seed)
    spectra = random.random((count, len(MZ))) ** 4 * (random.random((count, len(MZ))) < 0.3)
    spectra /= spectra.sum(axis=1, keepdims=True)
    centers, tails = random.uniform(50, 250, count), random.uniform(0.1, 1.5, count)
    areas = 10 ** random.uniform(3.5, 5.5, (count, 1)) * random.uniform(0.3, 1, (count, samples))
    areas *= (random.random(areas.shape) > 1 / 6) | (areas == areas.max(axis=1, keepdims=True))
    runs = []
    for own in areas.T:
        shapes = exponnorm.pdf(TIME[:, None], tails, centers + random.uniform(-4, 4), FWHM / 2.355)
        mean = (shapes * own) @ spectra + 20 * spectra[0] + np.linspace(1, 3, len(TIME))[:, None]
        runs.append(xr.DataArray(random.poisson(mean), [("time", TIME), ("mz", MZ)]))
    return runs, spectra, areas


def judged(seed):
    """The compounds missed and made up; each area's error, as a share and in its stderr; and
    whether it has a note."""
    runs, spectra, areas = mixture(seed)
    table = vw.gcms.resolve(runs).table
    found = table["spectrum"].to_numpy()
    cosines = spectra @ found.T / np.outer(*(np.linalg.norm(s, axis=1) for s in (spectra, found)))
    hit, best = cosines.max(axis=1) > 0.95, cosines.argmax(axis=1)
    present = (areas > 0) & hit[:, None]
    wrong = (table["area"].to_numpy()[best] - areas)[present]
    errors = table["area_stderr"].to_numpy()[best][present]
    noted = (present & (table["note"].to_numpy()[best] != "")[:, None])[present]
    return (~hit).sum(), len(found) - hit.sum(), wrong / areas[present], wrong / errors, noted


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 20
    missed, extra, shares, pulls, noted = zip(*map(judged, range(count)), strict=True)
    shares, pulls = np.abs(np.concatenate(shares)), np.abs(np.concatenate(pulls))
    print(f"Of {12 * count} compounds, {sum(missed)} were missed. {sum(extra)} others were listed.")
    print(
        "Area errors: median {:.1%}, 95th percentile {:.1%}".format(
            *np.quantile(shares, [0.5, 0.95])
        )
    )
    print(f"Within two standard errors: {np.mean(pulls < 2):.0%}")
    for title, own in {"with": np.concatenate(noted), "without": ~np.concatenate(noted)}.items():
        print(f"Of the {own.sum()} areas {title} a note: {np.mean(pulls[own] < 2):.0%}")
