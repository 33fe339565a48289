"""Two simulation studies from K. M. Mullen, Separable nonlinear models (2008).

python benchmarks/thesis_studies.py
"""

import numpy as np
import xarray as xr

import varpro_workbench as vw


def decays(clean, times, starts, **keys):
    names = [f"k{number + 1}" for number in range(len(starts))]
    return vw.Analysis(
        datasets={"d": xr.DataArray(clean, {"time": times}, ["time", "wavelength"])},
        model={"terms": [{"type": "parallel", "rates": names}]},
        parameters=dict(zip(names, starts, strict=True)),
        **keys,
    )


def noisy(analysis, level, seed):
    clean = analysis.datasets["d"].data
    noise = np.random.default_rng(seed).normal(0, level * float(clean.max()), clean.shape)
    return analysis.with_data({"d": clean + noise})


def rms(values, axis=0):
    return np.sqrt(np.mean(np.square(values), axis))


def close_rates(count):
    """Table 3.2: the scatter of two close rates, beside their standard errors."""
    times, wavenumbers = np.linspace(0, 2, 51), 1e4 / np.linspace(350, 550, 51)[:, None]
    spectra = [1, 2] * wavenumbers**5 * 0.5 ** ((2 * (wavenumbers - [22, 18]) / [9, 8]) ** 2)
    truth = np.array([0.5, 0.6])
    analysis, rows = decays(np.exp(-times[:, None] * truth) @ spectra.T, times, truth), []
    for seed in range(count):
        result = noisy(analysis, 3e-3, seed).fit()
        naive = result.analysis.fit(max_iterations=0, stderr="fixed_amplitudes")
        rows.append([[(e.value, e.stderr) for e in r.parameters.values()] for r in (result, naive)])
    values, errors, naive = np.array(rows)[:, 0, :, 0], *np.array(rows)[..., 1].swapaxes(0, 1)
    # Where noise merges the two rates, their errors are rightly infinite or huge.
    apart = (errors < 0.25).all(axis=1)
    return {
        "scatter": rms(values - truth),
        "standard error": rms(errors[apart]),
        "median standard error": np.median(errors, axis=0),
        "standard error of ALS": rms(naive[apart]),
        "median standard error of ALS": np.median(naive, axis=0),
        "deviation / error": rms(((values - truth) / errors)[apart]),
        "deviation / error of ALS": rms(((values - truth) / naive)[apart]),
        "fits with merged rates": np.array([(~apart).sum()]),
    }


def failures(level, count):
    """Section 4.4: the share of fits whose spectra are wrong by more than their height, and the
    error of the rates; with free and with non-negative spectra."""
    times, truth = np.linspace(0, 5, 51), np.array([0.4, 0.8, 2.0])
    spectra = np.exp(-(((np.linspace(0, 1, 51)[:, None] - [0.35, 0.5, 0.65]) / 0.15) ** 2))
    clean, found = np.exp(-times[:, None] * truth) @ spectra.T, {}
    for nonnegative in (False, True):
        analysis = decays(clean, times, truth, amplitudes={"nonnegative": nonnegative})
        results = [noisy(analysis, level, seed).fit() for seed in range(count)]
        failed = [rms(r.datasets["d"].amplitude.values - spectra, None) > 1 for r in results]
        misses = [rms([e.value for e in r.parameters.values()] - truth) for r in results]
        found[nonnegative] = np.mean(failed), np.median(misses)
    return found


if __name__ == "__main__":
    print("Rates 0.5 and 0.6, 1,000 draws")
    for name, pair in close_rates(1000).items():
        print(f"| {name} | {' | '.join(f'{value:.3g}' for value in pair)} |")
    print(
        "\n| Noise | Failed, free | Failed, non-negative | Median rate error, free | non-negative |"
    )
    for level in (0.01, 0.03, 0.05, 0.07, 0.09):
        free, held = failures(level, 100).values()
        print(f"| {level:.0%} | {free[0]:.0%} | {held[0]:.0%} | {free[1]:.3f} | {held[1]:.3f} |")
