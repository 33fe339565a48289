"""Simulated runs to try things on. The compounds and their spectra are made up."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from varpro_workbench.core.problem import Array
from varpro_workbench.gcms.library import Library
from varpro_workbench.model.shapes import tailed_gaussian
from varpro_workbench.spec.dual import Dual
from varpro_workbench.spec.fields import require_whole

_TIME, _MZ = np.arange(4, 9, 0.005), np.arange(35, 261)
_ALKANES = {10: "decane", 11: "undecane", 12: "dodecane", 13: "tridecane", 14: "tetradecane"}
_ALKANE_TIMES = dict(zip(_ALKANES, (4.3, 5.45, 6.55, 7.6, 8.6), strict=True))
_SHIFTS = {"unripe": 0.0, "ripe": 0.021, "stored": -0.014, "blank": 0.008}
# A retention time, a tail, and the area in each sample.
_COMPOUNDS = {
    "leaf aldehyde": (4.72, 0.010, (9000, 2500, 900, 0)),
    "apple ester": (5.20, 0.004, (800, 7000, 4200, 0)),
    "pear ester": (5.21, 0.006, (3000, 2600, 6500, 0)),
    "citrus terpene": (5.90, -0.008, (5200, 5600, 3100, 0)),
    "dodecane": (6.55, 0.003, (6000, 5400, 6600, 5700)),
    "rose alcohol": (7.10, 0.016, (1500, 4800, 2400, 0)),
    "musty phenol": (7.14, 0.010, (0, 0, 1900, 0)),
    "peach lactone": (7.18, 0.008, (600, 3900, 5200, 0)),
    "unknown": (7.85, 0.005, (0, 700, 1400, 0)),
    "septum siloxane": (8.30, 0.003, (1000, 900, 1100, 950)),
}


@dataclass(frozen=True, eq=False)
class Example:
    """`areas` and `spectra` are the truth. Dodecane is the internal standard."""

    runs: dict[str, xr.DataArray]
    ladder: xr.DataArray
    library: Library
    areas: xr.DataArray
    spectra: xr.DataArray

    def __repr__(self) -> str:
        return f"<Example with the runs {', '.join(self.runs)}, a ladder and a library>"


def _alkane(carbons: int) -> Array:
    heights = np.zeros(len(_MZ))
    for size in range(3, carbons - 1):
        alkyl = 0.75 if size == 3 else 0.5 ** (size - 4)
        heights[14 * size + np.arange(-1, 3) - _MZ[0]] = alkyl * np.array([0.25, 0.15, 1, 0.05])
    heights[14 * carbons + 2 - _MZ[0]] = 0.05
    return np.asarray(heights / heights.sum())


def _made_up(random: np.random.Generator) -> Array:
    """Clusters of fragments below a molecular ion, and some ions that many compounds have."""
    heights, heaviest = np.zeros(len(_MZ)), int(random.integers(80, 190))
    heights[np.array([39, 41, 43, 55, 69, 77]) - _MZ[0]] = 0.5 * random.random(6)
    for at in (heaviest, *random.integers(5, heaviest - 14, 7)):
        heights[at - 2 : at + 2] += random.uniform(0.3, 1) ** 3 * np.array([0.15, 0.1, 1, 0.09])
    return np.asarray(heights / heights.sum())


def _run(
    peaks: list[tuple[float, float, Array]], random: np.random.Generator, scans: slice = slice(None)
) -> xr.DataArray:
    """Ions of 20 counts each, on column bleed that rises with the oven's temperature."""
    time = _TIME[scans]
    mean = np.zeros((len(time), len(_MZ)))
    mean[:, np.array([40, 44]) - _MZ[0]] = 900, 500
    bleed = 100 + 900 * ((time - 4) / 5) ** 3
    mean[:, np.array([73, 191, 207, 208]) - _MZ[0]] = np.outer(bleed, [0.6, 0.15, 1, 0.2])
    for center, tail, ions in peaks:
        shape = tailed_gaussian(time, Dual(center - tail * 0.7), Dual(0.03), Dual(tail))
        mean += np.outer(shape.value, ions)
    counts = 20.0 * random.poisson(mean / 20 + 0.02)
    return xr.DataArray(counts, [("time", time, {"units": "min"}), ("mz", _MZ)])


def gcms_runs(*, seed: int = 0) -> Example:
    """Simulate three samples of fruit and a blank, shifted in time, with two groups that co-elute.

    The compounds and their spectra are made up. One is not in the library.

    Parameters
    ----------
    seed : int
        The seed of the noise.

    Returns
    -------
    Example
        It has the `runs` by name, as counts along time in min and mz, an alkane run as `ladder`,
        a `library`, and the true `areas` and `spectra`.

    Examples
    --------
    >>> list(vw.examples.gcms_runs().runs)
    ['unripe', 'ripe', 'stored', 'blank']
    """
    require_whole(seed, 0, "seed")
    maker, random = np.random.default_rng(7), np.random.default_rng(seed)
    spectra = {name: _made_up(maker) for name in (*_COMPOUNDS, "pine terpene", "clove phenol")}
    spectra |= {name: _alkane(carbons) for carbons, name in _ALKANES.items()}
    runs = {}
    for at, (sample, shift) in enumerate(_SHIFTS.items()):
        peaks = [
            (time + shift * time / 6, tail, areas[at] * spectra[name])
            for name, (time, tail, areas) in _COMPOUNDS.items()
        ]
        runs[sample] = _run(peaks, random).rename(sample)
    rungs = [(time, 0.003, 8000 * _alkane(carbons)) for carbons, time in _ALKANE_TIMES.items()]
    times = {name: own[0] for name, own in _COMPOUNDS.items() if name != "unknown"}
    times |= {name: _ALKANE_TIMES[carbons] for carbons, name in _ALKANES.items()}
    scale = list(_ALKANE_TIMES.values()), [100 * carbons for carbons in _ALKANES]
    known = {name: heights for name, heights in spectra.items() if name != "unknown"}
    ions = {name: dict(zip(_MZ[own > 0], own[own > 0], strict=True)) for name, own in known.items()}
    indices = {name: round(np.interp(time, *scale)) for name, time in times.items()}
    library = Library(ions).with_retention_indices(indices)
    names = ("compound", list(_COMPOUNDS))
    return Example(
        runs,
        _run(rungs, random).rename("alkanes"),
        library,
        xr.DataArray([own[2] for own in _COMPOUNDS.values()], [names, ("sample", list(runs))]),
        xr.DataArray([spectra[name] for name in _COMPOUNDS], [names, ("mz", _MZ)]),
    )


# A calibration. The matrix of the samples has an interferent, a third of a width from a target.

_TARGETS = {"pear ester": (5.21, 3600.0), "rose alcohol": (5.62, 2400.0)}  # a time, and a response
_INTERFERENT, _INTERNAL_STANDARD = 5.20, 5.45
_CARRIED_OVER = 0.004  # of the rose alcohol, into the next run
# In the order of injection: the type, the dilution, each target's amount, and the interferent.
_SEQUENCE: dict[str, tuple[str, float, tuple[float, float], float]] = {
    "solvent": ("blank", 1, (0, 0), 0),
    **{f"standard {n}": ("standard", 1, (n, n), 0) for n in (2, 5, 10, 25, 50)},
    "wash": ("blank", 1, (0, 0), 0),
    "cider": ("sample", 1, (6.5, 0), 56000),
    "QC 1": ("QC", 1, (20, 20), 36000),
    "juice": ("sample", 1, (12, 16), 104000),
    "syrup": ("sample", 10, (340, 280), 72000),
    "QC 2": ("QC", 1, (20, 20), 36000),
}


@dataclass(frozen=True, eq=False)
class Calibration:
    """`concentrations` are the truth."""

    runs: dict[str, xr.DataArray]
    targets: pd.DataFrame
    sheet: pd.DataFrame
    concentrations: xr.DataArray

    def __repr__(self) -> str:
        return f"<Example with {len(self.runs)} runs, their targets and their sheet>"


def gcms_calibration(*, seed: int = 0) -> Calibration:
    """Simulate a calibration of two targets at five levels, with blanks, QCs and three samples.

    The compounds and their spectra are made up. An interferent in the samples and the QCs elutes
    almost together with the pear ester, and has many of its ions. The injections differ by a tenth,
    which the internal standard undecane corrects. A little rose alcohol is carried over.

    Parameters
    ----------
    seed : int
        The seed of the noise.

    Returns
    -------
    Calibration
        It has the `runs` by name, the `targets` and the `sheet` as pandas tables, and the true
        `concentrations` in mg/L.

    Examples
    --------
    >>> vw.examples.gcms_calibration().targets["name"].tolist()
    ['pear ester', 'rose alcohol', 'undecane']
    """
    require_whole(seed, 0, "seed")
    maker, random = np.random.default_rng(11), np.random.default_rng(seed)
    spectra = {name: _made_up(maker) for name in _TARGETS} | {"undecane": _alkane(11)}
    interferent = 0.7 * _made_up(maker) + 0.3 * spectra["pear ester"] * maker.random(len(_MZ)) * 2
    runs, before = {}, np.zeros(2)
    for name, (_, dilution, amounts, matrix) in _SEQUENCE.items():
        held = np.divide(amounts, dilution) + before * [0, _CARRIED_OVER]
        volume, shift, before = random.lognormal(0, 0.1), random.normal(0, 0.008), held
        peaks = [(_INTERFERENT, 0.004, matrix * interferent)]
        peaks.append((_INTERNAL_STANDARD, 0.003, 60000 * spectra["undecane"]))
        for (target, (time, response)), amount in zip(_TARGETS.items(), held, strict=True):
            peaks.append((time, 0.006, response * amount * spectra[target]))
        injected = [(time + shift, tail, volume * ions) for time, tail, ions in peaks]
        runs[name] = _run(injected, random, slice(200, 370)).rename(name)
    targets = {
        "name": list(spectra),
        "time (min)": [*(time for time, _ in _TARGETS.values()), _INTERNAL_STANDARD],
        "standard": ["undecane", "undecane", None],
        "spectrum": [
            " ".join(f"{m}:{100 * h / own.max():.3g}" for m, h in zip(_MZ, own, strict=True) if h)
            for own in spectra.values()
        ],
    }
    kinds, dilutions, amounts, _ = zip(*_SEQUENCE.values(), strict=True)
    stated = np.where(np.isin(kinds, ("standard", "QC")), np.array(amounts)[:, 0], np.nan)
    sheet = {"sample": list(runs), "type": kinds, "amount (mg/L)": stated, "dilution": dilutions}
    truth = xr.DataArray(
        np.transpose(amounts), [("target", list(_TARGETS)), ("sample", list(runs))]
    )
    return Calibration(runs, pd.DataFrame(targets), pd.DataFrame(sheet), truth)
