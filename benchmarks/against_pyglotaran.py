"""Times fits beside pyglotaran 0.7.5 and prints a Markdown table. README.md has the method."""

from __future__ import annotations

import argparse
import json
import os
import statistics
import sys
import tempfile
import time
import warnings
from pathlib import Path

import many_datasets
import numpy as np
from peers import peer_python, run_peer, timed
from tables import heading, machine, row

import varpro_workbench as vw

HERE = Path(__file__).resolve().parent
REFERENCE = Path(os.environ.get("VARPRO_REFERENCE", HERE.parents[1] / "shared"))
SAMPLES = REFERENCE / "data" / "pyglotaran"
PEER_EVALUATIONS = 60  # the limit under which the reference figures were taken
CUT_SHORT = {"carotene": 3}
SAME_RSS = 1 + 1e-6
STAGES = "Fit", "Errors", "Verdict"


def samples() -> dict[str, dict]:
    """The files of each of pyglotaran's example fits."""
    if not (SAMPLES / "cases.json").is_file():
        return {}
    return {
        name: {
            "model": str(SAMPLES / case["dir"] / case["model"]),
            "parameters": str(SAMPLES / case["dir"] / case["parameters"]),
            "data": {key: str(SAMPLES / case["dir"] / file) for key, file in case["data"].items()},
        }
        for name, case in json.loads((SAMPLES / "cases.json").read_text()).items()
    }


def time_ours(name: str, files: dict, repeats: int, budget: float) -> tuple[list[float], vw.Result]:
    """The seconds of the whole, and then of each of the `STAGES`."""
    stamps: list[list[float]] = []

    def fresh() -> vw.Analysis:
        if name == "perylene_target":
            return vw.Analysis.load(REFERENCE / "cases" / "perylene_target.yaml")
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            return vw.from_pyglotaran(**files)

    def fit(analysis: vw.Analysis) -> vw.Result:
        stamps.append([time.perf_counter()])
        result = analysis.fit(**({"max_iterations": CUT_SHORT[name]} if name in CUT_SHORT else {}))
        # A result builds its parts when they are first asked for.
        dict(result.datasets)
        stamps[-1].append(time.perf_counter())
        dict(result.parameters)
        stamps[-1].append(time.perf_counter())
        list(result.warnings)
        stamps[-1].append(time.perf_counter())
        return result

    fit(fresh())
    seconds, result = timed(fresh, fit, repeats, budget)
    return [seconds, *np.median(np.diff(stamps[1:]), axis=0)], result


def arguments(known: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"all, if none is named: {', '.join(known)}")
    parser.add_argument("--peer-python", help="an interpreter that has pyglotaran 0.7.5")
    parser.add_argument("--no-peer", action="store_true", help="time our side alone")
    parser.add_argument("--repeats", type=int, default=7, help="the most runs of a fit (7)")
    parser.add_argument("--budget", type=float, default=10, help="seconds of repeats a fit (10)")
    options = parser.parse_args()
    if "perylene" not in known and options.cases != ["many_datasets"]:
        parser.error(f"There are no reference data in {REFERENCE}. Set VARPRO_REFERENCE.")
    if unknown := [name for name in options.cases if name not in known]:
        parser.error(f"There is no case '{unknown[0]}'. Choose from: {', '.join(known)}.")
    return options


def main(scratch: Path) -> int:
    examples = samples()
    known = ["perylene_target", *examples, "many_datasets"]
    options = arguments(known)
    python = None if options.no_peer else peer_python("pyglotaran", "0.7.5", options.peer_python)
    print(machine())
    titles = ["Case", "Points", "Parameters", "Ours (ms)", *STAGES, "Evaluations", "Sum of squares"]
    if python:
        titles += ["pyglotaran (s)", "Its evaluations", "Our sum over its", "Times faster"]
        titles.append("The fit alone")
    heading(*titles)

    peer_runs, ratios, alone, worse = {}, {}, {}, []
    limits = {"repeats": options.repeats, "budget": options.budget}
    for name in options.cases or known:
        theirs = "perylene" if name == "perylene_target" else name
        files = many_datasets.write(scratch) if name == "many_datasets" else examples[theirs]
        (seconds, *stages), result = time_ours(name, files, **limits)
        cells = [f"`{name}`", f"{result.points:,}", len(result.covariance)]
        cells += [f"{1e3 * each:.1f}" for each in (seconds, *stages)]
        cells += [result.evaluations, f"{result.rss:.7g}"]
        if python:
            if theirs not in peer_runs:
                job = files | limits | {"evaluations": CUT_SHORT.get(name, PEER_EVALUATIONS)}
                peer_runs[theirs] = run_peer(python, HERE / "pyglotaran_side.py", job)
            peer = peer_runs[theirs]
            ratios[name], share = peer["seconds"] / seconds, result.rss / peer["rss"]
            mark = " (not compared)" if name in CUT_SHORT else ""
            if not mark and not share <= SAME_RSS:
                worse.append(name)
            cells += [f"{peer['seconds']:.3g}", peer["evaluations"], f"{share:.6f}{mark}"]
            alone[name] = peer["seconds"] / stages[0]
            cells += [f"{ratios[name]:.0f}", f"{alone[name]:.0f}"]
        row(*cells)

    for title, found in [("With errors and verdict", ratios), ("The fit alone", alone)]:
        if own := [ratio for name, ratio in found.items() if name in examples]:
            mean, least = statistics.geometric_mean(own), min(own)
            print(f"\n{title}, {len(own)} examples: geometric mean {mean:.0f}, least {least:.0f}.")
    if worse:
        print(f"\nOur sum of squares is higher in: {', '.join(worse)}.")
    return 1 if worse else 0


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        sys.exit(main(Path(folder)))
