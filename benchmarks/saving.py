"""Saving and loading a fit of 100 datasets beside plain xarray, and writing xlsx beside openpyxl.

A save is timed from a fresh result, so it includes building the datasets, their errors and the
verdict. xarray is given the datasets ready built, and writes them in one call: once with a group
for each, as a saved result has them, and once with all their variables side by side in one group.
Stacked along a further axis, which needs datasets of one shape, they cost little but their bytes.

    python -m benchmarks.saving [DATASETS]
"""

import io
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import openpyxl
import xarray as xr

import varpro_workbench as vw
from varpro_workbench.exchange.spreadsheets import Table, as_xlsx

REPEATS = 3


def study(count):
    """One scheme for all, and a time zero for each."""
    rates = {"A -> B": "k1", "B -> C": "k2", "C -> ground": "k3"}
    irf = {"type": "gaussian", "center": "t0", "fwhm": "fwhm"}
    model = vw.Model(irf=irf, terms=[{"type": "scheme", "initial": {"A": 1}, "reactions": rates}])
    true = {"k1": 1.0, "k2": 0.2, "k3": 0.02, "t0": 0.1, "fwhm": 0.3}
    axes = {"time": np.linspace(-1, 60, 200), "wavelength": (nm := np.linspace(400, 700, 50))}
    spectra = {name: np.exp(-(((nm - 470 - 80 * n) / 50) ** 2)) for n, name in enumerate("ABC")}
    datasets = {
        f"run{seed}": vw.simulate(model, true, axes, spectra, noise=0.01, seed=seed)
        for seed in range(count)
    }
    parameters = true | {"t0": {"value": 0.1, "per": "dataset"}}
    return vw.Analysis(datasets=datasets, model=model, parameters=parameters)


def timed(work, given=lambda: None):
    """The best of some runs: seconds, and seconds of processor time."""
    found = []
    for _ in range(REPEATS):
        argument = given()
        began = time.perf_counter(), time.process_time()
        work(argument)
        found.append((time.perf_counter() - began[0], time.process_time() - began[1]))
    return np.min(found, axis=0)


def report(ours, peers):
    print(f"{ours[0]:44}{ours[1][0]:6.2f} s ({ours[1][1]:.2f} s of processor time)")
    for name, own in peers.items():
        print(f"  {name:42}{own[0]:6.2f} s ({own[1]:.2f}); we take {ours[1][0] / own[0]:.2f} times")


def with_openpyxl(table):
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("data")
    for row in (table.head, *table.rows):
        sheet.append(row)
    book.save(io.BytesIO())


def main(count=100):
    analysis = study(count)
    datasets = {name: each.compute() for name, each in analysis.fit().datasets.items()}
    tree = xr.DataTree.from_dict(datasets)
    flat = xr.Dataset({f"{n}_{k}": v for n, each in datasets.items() for k, v in each.items()})
    stack = xr.concat(list(datasets.values()), "dataset")
    with tempfile.TemporaryDirectory() as folder:
        ours, groups, one = (Path(folder, f"{name}.nc") for name in ("ours", "groups", "one"))
        report(
            (f"Saving {count} datasets", timed(lambda result: result.save(ours), analysis.fit)),
            {
                "xarray, in groups": timed(lambda _: tree.to_netcdf(groups, engine="h5netcdf")),
                "xarray, stacked": timed(lambda _: stack.to_netcdf(groups, engine="h5netcdf")),
                "xarray, in one group": timed(lambda _: flat.to_netcdf(one, engine="h5netcdf")),
            },
        )
        report(
            ("Loading them", timed(lambda _: vw.Result.load(ours))),
            {"xarray, from one group": timed(lambda _: xr.load_dataset(one, engine="h5netcdf"))},
        )
        for name, each in vw.Result.load(ours).datasets.items():
            xr.testing.assert_identical(each, datasets[name])
    rows = np.random.default_rng(0).normal(size=(10 * count, 100)).tolist()
    table = Table([f"column {number}" for number in range(100)], rows)
    report(
        (f"Writing {1000 * count:,} cells as xlsx", timed(lambda _: as_xlsx({"data": table}))),
        {"openpyxl, which keeps 16 digits": timed(lambda _: with_openpyxl(table))},
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
