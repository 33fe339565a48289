"""How often the verdict names a planted fault, and how often it warns of a right model.

python -m benchmarks.verdict_study [draws] [a word of the studies' names] [the first seed]
"""

import sys

import numpy as np
import xarray as xr
from scipy.special import log_ndtr

import varpro_workbench as vw
from benchmarks.interval_coverage import SPECTRA, STUDIES, TIMES, WAVELENGTHS, counts

ACROSS = (WAVELENGTHS - 590) / 90
BELL = np.exp(-0.5 * (TIMES[:, None] / 0.1) ** 2)
STARTS = {"k1": 0.7, "k2": 0.03, "t0": 0.03, "sigma": 0.13}


def decay(rate, zero=0.0, sigma=0.1):
    delay = TIMES[:, None] - zero
    return np.exp(-rate * delay + (rate * sigma) ** 2 / 2 + log_ndtr(delay / sigma - rate * sigma))


def signal(**pulse):
    first, second = decay(0.5, **pulse), decay(0.05, **pulse)
    return first * SPECTRA[:, 0] + 10 / 9 * (second - first) * SPECTRA[:, 1]


def fit(mean, noise, seed, *, spoil=None, rates=("k1", "k2"), starts=None, **options):
    draw, keys, usual = STUDIES[noise]
    random, terms = np.random.default_rng(seed), [{"type": "sequential", "rates": list(rates)}]
    if draw is counts:
        mean, terms = 1000 * mean.clip(0) + 2, [*terms, {"type": "offset"}]
    values = draw(mean, random)
    values = spoil(values, mean, random) if spoil else values
    data = xr.DataArray(values, {"time": TIMES, "wavelength": WAVELENGTHS})
    model = {"irf": {"type": "gaussian", "center": "t0", "sigma": "sigma"}, "terms": terms}
    datasets, parameters = {"d": vw.Dataset(data=data, **keys)}, STARTS | (starts or {})
    return vw.Analysis(datasets=datasets, model=model, parameters=parameters).fit(**usual | options)


def noisy_delay(values, mean, random):
    row = random.integers(len(TIMES))
    values[row] += 3 * (values - mean)[row]
    return values


WHITE, COUNTS = "White", "Counts, `noise: poisson`"
GAUSSIAN = [WHITE, "Uneven", "Shared", "Shared and drifting", "Shared, baseline subtracted"]
ALL = [*GAUSSIAN, COUNTS]
# Each has the mean of its data, the keys of `fit`, the words that name it, and its noises.
FAULTS = {
    "An artifact of 10 %": (
        signal() + 0.1 * BELL * np.cos(4 * ACROSS) ** 2,
        {},
        ("like a coherent artifact", "like scattered light"),
        ALL,
    ),
    "An artifact's second derivative": (
        signal() + 0.1 * BELL * (1 - (TIMES[:, None] / 0.1) ** 2) * np.sin(3 * ACROSS + 1),
        {},
        ("like a coherent artifact",),
        GAUSSIAN,
    ),
    "A chirp of 0.12 ps": (signal(zero=0.06 * ACROSS), {}, ("like a chirp",), ALL),
    "A chirp of 0.25 ps": (signal(zero=0.125 * ACROSS), {}, ("like a chirp",), ALL),
    "A chirp of 0.8 ps": (signal(zero=0.4 * ACROSS - 0.1 * ACROSS**2), {}, ("like a chirp",), ALL),
    "A fifth of the IRF in a tail": (
        0.8 * signal() + 0.2 * signal(sigma=0.3),
        {},
        ("like an IRF with a tail",),
        ALL,
    ),
    "A third decay of 15 %": (
        signal() + 0.15 * decay(2) * np.cos(4 * ACROSS),
        {},
        ("like a further decay",),
        ALL,
    ),
    "One decay for two": (signal(), {"rates": ["k2"]}, ("like a further decay",), ALL),
    "An offset of 2 %": (
        signal() + 0.02 * np.cos(5 * ACROSS),
        {},
        ("like a constant offset",),
        GAUSSIAN[:4],
    ),
    "A rate fixed 20 % off": (
        signal(),
        {"starts": {"k1": {"value": 0.6, "fixed": True}}},
        ("like a wrong value of the fixed k1",),
        ALL,
    ),
    "A state too many": (
        signal(),
        {"rates": ["k1", "k2", "k3"], "starts": {"k2": 0.15, "k3": 0.03}},
        ("do not need",),
        ALL,
    ),
    "A delay with four times the noise": (
        signal(),
        {"spoil": noisy_delay},
        ("times that beside it",),
        GAUSSIAN,
    ),
    "A gain of 25": (
        signal(),
        {"spoil": lambda values, *_: 25 * values},
        ("detector with that gain",),
        [COUNTS],
    ),
}


def named(fault, noise, draws, first=0):
    """In how many draws the first warning names the fault."""
    mean, keys, words, _ = FAULTS[fault]
    results = (fit(mean, noise, first + draw, **keys) for draw in range(draws))
    return sum(any(each in "".join(r.warnings[:1]) for each in words) for r in results)


def false_alarms(noise, draws, first=0):
    return sum(bool(fit(signal(), noise, first + draw).warnings) for draw in range(draws))


if __name__ == "__main__":
    draws, word = int((sys.argv[1:] or [20])[0]), "".join(sys.argv[2:3])
    first = int((sys.argv[3:] or [0])[0])
    print(f"| Named first, of {draws} | {' | '.join(ALL)} |")
    for fault in (name for name in FAULTS if word in name):
        cells = (str(named(fault, n, draws, first)) if n in FAULTS[fault][3] else "" for n in ALL)
        print(f"| {fault} | {' | '.join(cells)} |", flush=True)
    print(f"\n| A right model | Any warning, of {3 * draws} |")
    for noise in STUDIES if word in "A right model" else ():
        print(f"| {noise} | {false_alarms(noise, 3 * draws, first)} |", flush=True)
