"""Times fits of one lifetime image beside pyglotaran and FLIMLib. README.md has the method."""

from __future__ import annotations

import argparse
import json
import sys
import tempfile
import tracemalloc
from pathlib import Path

import numpy as np
from flim_studies import RESPONSES, SPAN, both, image, lifetimes_of, ramp, row, table
from peers import peer_python, run_peer, timed
from scipy.stats import norm

import varpro_workbench as vw

HERE = Path(__file__).resolve().parent
CHANNELS, TRUE, STARTS = 256, (0.6, 2.5), (0.4, 3.0)
STEP = SPAN / CHANNELS
CENTER, SIGMA = (STEP * each for each in RESPONSES[CHANNELS])
SAME_RSS = 1 + 1e-6


def plain(data, noise):
    """The peers' problem: the response is known, and every pixel has its own amplitudes."""
    poisson = noise == "poisson"
    terms = [{"type": "parallel", "lifetimes": ["tau1", "tau2"]}, *[{"type": "offset"}] * poisson]
    return vw.Analysis(
        datasets={"image": {"data": data, "sampling": "bins" if poisson else "points"}},
        model={"irf": {"type": "gaussian", "center": CENTER, "sigma": SIGMA}, "terms": terms},
        amplitudes={"nonnegative": poisson},
        parameters=dict(zip(("tau1", "tau2"), STARTS, strict=True)),
        fit={"noise": noise},
    )


def fit_plain(analysis):
    result = analysis.fit()
    lifetimes_of(result, "stderr")
    result.datasets["image"]["amplitude"].to_numpy()
    return result


def fit_workflow(data):
    result = vw.flim.fit(data, list(STARTS))
    vw.flim.maps(result, singular=0)
    return result


def added_memory(fresh, work):
    """The peak of what NumPy and Python allocate, in bytes."""
    subject = fresh()
    tracemalloc.start()
    work(subject)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def pyglotaran(python, data, folder, timing):
    decay = {"megacomplex": ["decay"], "irf": "pulse"}
    model = {
        "megacomplex": {
            "decay": {"type": "decay-parallel", "compartments": ["A", "B"], "rates": ["k1", "k2"]}
        },
        "irf": {"pulse": {"type": "gaussian", "center": "center", "width": "width"}},
        "dataset": {"image": decay},
    }
    parameters = [[f"k{number}", 1 / start] for number, start in enumerate(STARTS, 1)]
    parameters += [["center", CENTER, {"vary": False}], ["width", SIGMA, {"vary": False}]]
    job = {key: str(folder / f"{key}.yml") for key in ("model", "parameters")}
    for key, content in [("model", model), ("parameters", parameters)]:
        Path(job[key]).write_text(json.dumps(content))
    matrix = data.stack(spectral=["y", "x"], create_index=False).astype(float)
    matrix = matrix.assign_coords(spectral=np.arange(matrix.sizes["spectral"], dtype=float))
    matrix.to_dataset(name="data").to_netcdf(folder / "image.nc", engine="h5netcdf")
    job |= {"data": {"image": str(folder / "image.nc")}, "evaluations": 60}
    return run_peer(python, HERE / "pyglotaran_side.py", job | timing)


def flimlib(python, data, folder, timing, most):
    """Its pixels are independent, so the time of an even sample is scaled up."""
    counts = data.to_numpy().reshape(-1, CHANNELS)
    sample = counts[np.random.default_rng(0).permutation(len(counts))[:most]]
    # It takes the response from the first bin on, so both start just before the pulse.
    # It fits from the peak, since with the rise its lifetimes are further off.
    first = RESPONSES[CHANNELS][0] - 5
    np.save(folder / "counts.npy", sample[:, first:])
    response = np.diff(norm.cdf(STEP * np.arange(first, first + 11), CENTER, SIGMA))
    job = {"counts": str(folder / "counts.npy"), "response": response.tolist(), "fit_start": 6}
    job |= {"step": STEP, "starts": STARTS}
    answer = run_peer(python, HERE / "flim_flimlib_side.py", job | timing)
    return answer | {"seconds": answer["seconds"] * len(counts) / len(sample)}


def arguments():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=256, help="pixels along each side")
    parser.add_argument("--photons", type=float, default=1000, help="in each pixel")
    parser.add_argument("--flimlib-pixels", type=int, default=4096, help="how many it is timed on")
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--budget", type=float, default=10, help="seconds after which repeats end")
    parser.add_argument("--peer-python", help="an interpreter that has both peers")
    parser.add_argument("--no-peer", action="store_true", help="time our side alone")
    return parser.parse_args()


def main():
    options = arguments()
    timing = {"repeats": options.repeats, "budget": options.budget}
    clean = image(TRUE, ramp(options.side), 0, photons=options.photons)
    # With less background, FLIMLib's search stays at its start in many pixels.
    data = image(TRUE, ramp(options.side), 0, photons=options.photons, background=0.1)
    peers = {}
    if not options.no_peer:
        with tempfile.TemporaryDirectory() as folder:
            python = peer_python("pyglotaran", "0.7.5", options.peer_python)
            peers["pyglotaran"] = pyglotaran(python, clean, Path(folder), timing)
            python = peer_python("flimlib", "2.2.5", options.peer_python)
            peers["FLIMLib"] = flimlib(python, data, Path(folder), timing, options.flimlib_pixels)
    cases = [
        ("Least squares", lambda: plain(clean, "gaussian"), fit_plain, "pyglotaran", 100),
        ("Poisson, each pixel", lambda: plain(data, "poisson"), fit_plain, "FLIMLib", 40),
        ("`vw.flim.fit` and `maps`", lambda: data, fit_workflow, "FLIMLib", 20),
    ]
    print(f"{options.side} x {options.side} x {CHANNELS}, {options.photons:g} photons a pixel")
    titles = "Ours (s)", "Lifetimes (ns)", "Memory / float64 data", "Peer (s)", "Times faster"
    table("Fit", *titles, "Targets")
    missed = False
    for title, fresh, work, name, wanted in cases:
        work(fresh())  # compiles the kernels
        seconds, result = timed(fresh, work, **timing)
        memory = added_memory(fresh, work) / (8 * data.size)
        met, beside = result.converged and memory <= 2, ["", ""]
        if peer := peers.get(name):
            beside = [f"{name} {peer['seconds']:.3g}", f"{peer['seconds'] / seconds:.0f}"]
            met &= peer["seconds"] >= wanted * seconds
            met &= result.rss <= SAME_RSS * peer.get("rss", np.inf)
        missed |= not met
        ours = f"{seconds:.3g}", both(lifetimes_of(result)), f"{memory:.2f}"
        row(title, *ours, *beside, "met" if met else "missed")
    if peers:
        lifetimes, failed = both(peers["FLIMLib"]["lifetimes"]), peers["FLIMLib"]["failed"]
        print(
            f"\nFLIMLib's median lifetimes are {lifetimes} ns. It fails in {failed:.0%} of pixels."
        )
    sys.exit(missed)


if __name__ == "__main__":
    main()
