"""How often the intervals of lines hold the truth, and how often HSVD leads to the true minimum.

    python benchmarks/nmr_study.py [--draws 400]

Each draw has two to six lines of random positions, widths and sizes, at least 1.5 widths apart, in
512 points with a dead time. Every other draw has one phase, and the rest a phase for each line. A
start reaches the minimum if its sum of squares is within a part in a million of the fit that
starts at the true values, or lower.
"""

import argparse
from collections import defaultdict

import numpy as np
import xarray as xr

import varpro_workbench as vw

TIMES, NOISE = 3e-4 + np.arange(512) / 2000, 0.15
KEYS = ("amplitude", "frequency", "width", "phase")


def drawn(seed):
    """The data by the plain formula, the true lines from the top, and if they share a phase."""
    random = np.random.default_rng(seed)
    count, common = int(random.integers(2, 7)), bool(seed % 2)
    widths, frequencies = random.uniform(8, 30, count), np.zeros(count)
    while (-np.diff(frequencies) < 1.5 * np.maximum(widths[1:], widths[:-1])).any():
        frequencies = np.sort(random.uniform(-600, 600, count))[::-1]
    sizes = random.uniform(0.4, 2, count)
    phases = np.broadcast_to(random.uniform(-np.pi, np.pi, 1 if common else count), count)
    signal = (
        sizes * np.exp(1j * phases) @ np.exp(np.pi * np.outer(2j * frequencies - widths, TIMES))
    )
    values = signal + random.normal(0, NOISE, (len(TIMES), 2)) @ [1, 1j]
    truth = dict(zip(KEYS, (sizes, frequencies, widths, phases), strict=True))
    return xr.DataArray(values, [("time", TIMES, {"units": "s"})]), truth, common


def at_the_truth(data, truth, common):
    terms, starts = [], {"phase": truth["phase"][0]} if common else {}
    for n, (frequency, width) in enumerate(zip(truth["frequency"], truth["width"], strict=True)):
        line = {"type": "resonance", "name": f"L{n}", "frequency": f"f{n}", "linewidth": f"w{n}"}
        terms.append(line | ({"phase": "phase"} if common else {}))
        starts |= {f"f{n}": frequency, f"w{n}": width}
    return vw.Analysis(datasets={"fid": data}, model={"terms": terms}, parameters=starts)


def study(seeds):
    """By what is counted, the share of the cases in which it holds."""
    found = defaultdict(list)
    for seed in seeds:
        data, truth, common = drawn(seed)
        analysis, count = at_the_truth(data, truth, common), len(truth["width"])
        true = analysis.fit()
        lines = vw.nmr.table(true)
        for key in KEYS:
            off = lines[key] - truth[key]
            off = np.angle(np.exp(1j * off)) if key == "phase" else off
            found[f"95 % intervals hold the {key}"] += list(
                abs(off) < 1.96 * lines[f"{key}_stderr"]
            )
        found["The verdict is empty"].append(not true.warnings)
        known = {"shape": "lorentzian", "phase": "common" if common else "free"}
        auto = analysis.with_parameters(dict.fromkeys(analysis.parameters, "auto"))
        for title, result in [
            ("Starts of `auto`, by HSVD alone, reach the minimum", auto.fit()),
            ("`vw.nmr.fit` with the number of lines reaches it", vw.nmr.fit(data, count, **known)),
        ]:
            found[title].append(result.rss < true.rss * (1 + 1e-6))
        best = vw.discover(data, progress=lambda found: None)[0]
        found["`vw.discover` finds the number of lines"].append(best.components == count)
    return {title: float(np.mean(each)) for title, each in found.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--draws", type=int, default=400)
    parser.add_argument("--first", type=int, default=1000, help="the first seed")
    options = parser.parse_args()
    draws = options.draws
    print(f"| In {draws} draws | % |\n| --- | ---: |")
    for title, share in study(range(options.first, options.first + draws)).items():
        print(f"| {title} | {100 * share:.1f} |")


if __name__ == "__main__":
    main()
