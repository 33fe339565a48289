"""Times the fit of a measured phosphorus spectrum here and in pyAMARES, and a map of voxels.

    python benchmarks/nmr_speed.py [--voxels 1000] [--no-peer] [--peer-python PATH]

Both sides fit the same twelve resonances from the same starts and within the same bounds, and give
the amplitudes with their Cramér-Rao bounds. pyAMARES is timed with each of its two methods, and
the ratio is to the faster of those that reach our sum of squares to a part in a thousand. Our
checks are the default errors, which allow for other noise than white, and the verdict.
"""

import argparse
import csv
import os
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr
from peers import peer_python, run_peer, timed
from tables import heading, machine, row

import varpro_workbench as vw

REFERENCE = Path(os.environ.get("VARPRO_REFERENCE", Path(__file__).resolve().parents[2] / "shared"))
VERSION, MHZ, BUDGET = "0.3.28", 120.0, 20.0


def finished(analysis):
    result = analysis.fit()
    return result, vw.nmr.table(result), result.warnings


def with_bounds(analysis):
    """What pyAMARES computes: no errors for other noise than white, and no verdict."""
    return vw.nmr.table(analysis.fit(stderr="standard"))


def write_prior(analysis, path):
    """Our model as pyAMARES' table, which has a column for each line of a multiplet."""
    start, columns = analysis.fit(max_iterations=0).datasets["brain"].amplitude, []
    for term in analysis.model.terms:
        name, first = term.name, analysis.model.terms[0].name
        shift, width = (analysis.parameters[f"{key}_{name}"] for key in ("shift", "width"))
        lines = sorted(term.lines or [(0, 1)], key=lambda line: abs(line[0]))
        size = float(start.sel(component=name)) * lines[0][1] / sum(h for _, h in lines)
        ends = ["(0, ", f"({shift.min},{shift.max})", f"({width.min},{width.max})"]
        for number, (offset, height) in enumerate(lines):
            own = [name, size, shift.value, width.value, 0 if name == first else first]
            if number:
                tied = [f"{name}/{lines[0][1] / height:g}", f"{name}{offset:+g}Hz", name, first]
                own = [f"{name}{number + 1}", *tied]
            columns.append([own[0], "", *own[1:], 0, "", *ends, "(-180, 180)", "(0,1)"])
    keys = ["amplitude", "chemicalshift", "linewidth", "phase", "g"]
    with open(path, "w", newline="") as stream:
        labels = ["Index", "Initial Values", *keys, "Bounds", *keys]
        csv.writer(stream).writerows(zip(labels, *columns, strict=True))


def one_spectrum(load, options):
    finished(load())
    whole, (result, _, _) = timed(load, finished, options.repeats, BUDGET)
    seconds, lines = timed(load, with_bounds, options.repeats, BUDGET)
    heading("Program", "Time (s)", "Sum of squares", "PCr", "Its CRLB (%)", "Times ours")
    pcr = lines.loc["PCr"]
    row("Ours", f"{seconds:.4f}", f"{result.rss:.4f}", f"{pcr.amplitude:.4f}", f"{pcr.crlb:.2f}", 1)
    row(
        "Ours, with its checks",
        f"{whole:.4f}",
        "",
        "",
        "",
        f"{whole / seconds:.1f}",
    )
    if options.no_peer:
        return
    python = peer_python("pyAMARES", VERSION, options.peer_python, "pandas<3")
    with tempfile.TemporaryDirectory() as folder:
        data = load().datasets["brain"].data
        np.save(fid := str(Path(folder, "fid.npy")), data.values)
        write_prior(load(), prior := str(Path(folder, "prior.csv")))
        times = data["time"].values
        job = {"fid": fid, "prior": prior, "mhz": MHZ, "repeats": options.repeats, "budget": BUDGET}
        job |= {"width": round(1 / (times[1] - times[0]), 6), "dead_time": times[0]}
        answers = run_peer(python, Path(__file__).with_name("nmr_pyamares_side.py"), job)
    for method, own in answers.items():
        figures = (
            f"{own[key]:.{digits}f}" for key, digits in [("rss", 4), ("PCr", 4), ("crlb", 2)]
        )
        row(
            f"pyAMARES, {method}",
            f"{own['seconds']:.3f}",
            *figures,
            f"{own['seconds'] / seconds:.0f}",
        )
    reached = [own["seconds"] for own in answers.values() if own["rss"] < 1.001 * result.rss]
    if not reached:
        raise SystemExit("No method reached our fit.")
    print(f"\nRatio: {min(reached) / seconds:.0f}, or {min(reached) / whole:.0f} with our checks.")


def many_voxels(analysis, count):
    """The measured spectrum's fit with new noise, and a field and a phase for each voxel."""
    measured, random = analysis.fit(), np.random.default_rng(0)
    fitted, noise = measured.datasets["brain"].fitted, measured.reduced_chi_square**0.5
    angles = (
        random.normal(0, 0.1, (count, 1)) + random.normal(0, 4, (count, 1)) * fitted.time.values
    )
    values = fitted.values * np.exp(1j * angles) + random.normal(0, noise, (*angles.shape, 2)) @ [
        1,
        1j,
    ]
    data = xr.DataArray(values, {"voxel": np.arange(count), "time": fitted.time})
    own = {name: {"per": "voxel"} for name in analysis.parameters}

    def with_prior(data):
        return finished(analysis.replace(datasets={"brain": data}).with_parameters(own))[0]

    def by_hsvd(data):
        result = vw.nmr.fit(data, 7, per="voxel")
        vw.nmr.table(result), result.warnings
        return result

    heading(f"{count:,} voxels", "Parameters", "Time (s)", "Converged", "Noise found / true")
    drifting = vw.examples.phosphorus_fid(voxels=count, noise=noise)
    for title, work, given in [
        ("Twelve resonances, from the case's starts", with_prior, data),
        ("Seven lines, with no starts", by_hsvd, drifting),
    ]:
        seconds, result = timed(lambda given=given: given, work, 1, 0)
        found, free = result.reduced_chi_square**0.5 / noise, result.history.sizes["parameter"]
        row(title, f"{free:,}", f"{seconds:.1f}", result.converged, f"{found:.3f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--voxels", type=int, default=1000)
    parser.add_argument("--repeats", type=int, default=7)
    parser.add_argument("--no-peer", action="store_true")
    parser.add_argument("--peer-python")
    options = parser.parse_args()

    def load():
        return vw.Analysis.load(REFERENCE / "cases/phosphorus.yaml")

    print(machine())
    one_spectrum(load, options)
    many_voxels(load(), options.voxels)


if __name__ == "__main__":
    main()
