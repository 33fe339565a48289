"""Section 8.4.2 of Mullen's thesis: two compounds that elute almost together, in two runs.

    python benchmarks/gcms_coeluting.py [--draws 25] [--peer-python PATH]

Each method starts from peaks at 5757 and 5753, on the wrong sides of each other. A match is the
cosine between a true spectrum and a found one, paired the better way round. The table has the mean
match of the compound that fares worse, and the median processor time of one fit.
"""

import argparse
import os
import tempfile
import time
from pathlib import Path

import numpy as np
import xarray as xr
from scipy.stats import exponnorm

import varpro_workbench as vw

REFERENCE = Path(os.environ.get("VARPRO_REFERENCE", Path(__file__).resolve().parents[2] / "shared"))
SEPARATIONS = (0.01, 0.05, 0.1, 0.25, 0.5, 1, 2, 3, 4, 5, 6)
TIME, STARTS = np.arange(5720.0, 5801), (5757, 5753)
AMOUNTS = {"run1": (1, 2), "run2": (1.5, 2)}
# What MCR finds is set by its start, and hardly by the noise.
MCR_DRAWS = 5


def true_spectra(reference=REFERENCE):
    table = np.loadtxt(reference / "data/timp/multiex_S_known.csv", delimiter=",", skiprows=1)
    spectra = table[:, 1:].T / table[:, 1:].sum(axis=0)[:, None] * [[4.2], [1]]
    return xr.DataArray(spectra, [("compound", [1, 2]), ("mz", table[:, 0])])


def profiles(centers):
    """A FWHM of 7 and a rate of 1, from SciPy's formula and not the one under test."""
    sigma = 7 / np.sqrt(8 * np.log(2))
    shapes = np.transpose([exponnorm.pdf(TIME, 1 / sigma, center, sigma) for center in centers])
    return {name: shapes * amounts for name, amounts in AMOUNTS.items()}


def simulated(spectra, separation, seed):
    """Each run has a million counts at its highest point."""
    random, runs = np.random.default_rng(seed), {}
    for name, own in profiles((5755 - separation, 5755)).items():
        mean = own @ spectra.to_numpy()
        counts = random.poisson(mean * 1e6 / mean.max())
        runs[name] = xr.DataArray(counts, [("time", TIME), spectra["mz"]])
    return runs


def by_peaks(runs, noise, starts=STARTS):
    terms, parameters = [], {}
    for n, center in enumerate(starts, 1):
        keys = {key: f"{key}{n}" for key in ("center", "fwhm", "tail", "area")}
        terms.append({"type": "peak", "name": f"peak{n}", **keys})
        copies = {"run1": {"fixed": True}, "run2": AMOUNTS["run2"][n - 1] / AMOUNTS["run1"][n - 1]}
        area = {"value": 1, "min": 0, "per": "dataset", "copies": copies}
        parameters |= dict(zip(keys.values(), (center, 7, 1, area), strict=True))
    analysis = vw.Analysis(
        datasets=runs,
        model={"terms": terms},
        amplitudes={"nonnegative": True},
        parameters=parameters,
    )
    return analysis.fit(noise=noise).datasets["run1"]["amplitude"].to_numpy().T


METHODS = {
    "least squares": lambda runs: by_peaks(runs, "gaussian"),
    "Poisson": lambda runs: by_peaks(runs, "poisson"),
    "MCR-ALS": lambda runs: vw.gcms.mcr_als(runs, 2, start=profiles(STARTS)).spectra.to_numpy(),
}


def matches(truth, found):
    lengths = np.outer(*(np.linalg.norm(each, axis=1) for each in (truth, found)))
    cosines = np.asarray(truth) @ np.transpose(found) / np.maximum(lengths, 1e-300)
    return max(np.diag(cosines), np.diag(cosines[:, ::-1]), key=np.sum)


def timed(method, runs):
    began = time.process_time()
    return method(runs), time.process_time() - began


def by_pymcr(python, draws):
    from peers import run_peer

    with tempfile.TemporaryDirectory() as folder:
        data = [np.vstack(list(runs.values())) for runs in draws]
        start = np.vstack(list(profiles(STARTS).values()))
        np.savez(path := Path(folder, "draws.npz"), data=data, start=start)
        answer = run_peer(
            python, Path(__file__).with_name("gcms_pymcr_side.py"), {"file": str(path)}
        )
    return list(zip(answer["spectra"], answer["seconds"], strict=True))


def from_the_truth(spectra, count):
    """What the noise allows at the least separation, with no local minimum in the way."""
    draws = (simulated(spectra, SEPARATIONS[0], [0, n]) for n in range(count))
    found = (by_peaks(runs, "poisson", (5755 - SEPARATIONS[0], 5755)) for runs in draws)
    return np.mean([matches(spectra, own) for own in found], axis=0).min()


def main():
    from peers import peer_python

    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--draws", type=int, default=25)
    parser.add_argument("--peer-python", help="an interpreter that has pyMCR 0.5.1")
    arguments = parser.parse_args()
    python, spectra = peer_python("pyMCR", "0.5.1", arguments.peer_python), true_spectra()
    print("| Separation | " + " | ".join([*METHODS, "pyMCR"]) + " |\n" + "|---" * 5 + "|")
    for number, separation in enumerate(SEPARATIONS):
        draws = [simulated(spectra, separation, [number, n]) for n in range(arguments.draws)]
        found = [
            [timed(method, runs) for runs in (draws[:MCR_DRAWS] if "MCR" in name else draws)]
            for name, method in METHODS.items()
        ]
        cells = [
            f"{np.mean([matches(spectra, own) for own, _ in fits], axis=0).min():.4f} "
            f"({np.median([seconds for _, seconds in fits]):.2f} s)"
            for fits in (*found, by_pymcr(python, draws[:MCR_DRAWS]))
        ]
        print(f"| {separation} | {' | '.join(cells)} |", flush=True)
    print(
        f"Poisson at 0.01, started from the truth: {from_the_truth(spectra, arguments.draws):.4f}"
    )


if __name__ == "__main__":
    main()
