"""The time and the peak memory of `vw.flim.study`, at 24 and at 240 images.

README.md has the method. It exits with 1 if a target is missed.
"""

from __future__ import annotations

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from flim_studies import image, row, table

import varpro_workbench as vw

LIFETIMES, CELLS, DISTINCT = (0.6, 2.5), (4, 5), 6
MEANS = {"control": 0.2, "low": 0.35, "high": 0.55}
MOST_SECONDS, MOST_MEMORY, MOST_TIME = 60, 1.15, 1.25  # for the fewer; the more over the fewer


def write_images(folder, side):
    """Twenty round cells in each, with 300 photons a pixel, on a background of 3."""
    random = np.random.default_rng(0)
    y, x = np.indices((side, side)) * np.reshape(CELLS, (2, 1, 1)) / side
    inside = np.hypot((y % 1 - 0.5) / CELLS[0], (x % 1 - 0.5) / CELLS[1]) < 0.07
    for number in range(DISTINCT):
        shares = list(MEANS.values())[number % 3] + random.normal(0, 0.04, CELLS)
        fraction, photons = shares[y.astype(int), x.astype(int)], np.where(inside, 300, 3)
        data = image(LIFETIMES, fraction, number, photons=photons[..., None], background=0.02)
        places = {"y": np.arange(side), "x": np.arange(side)}
        vw.write(data.assign_coords(places), folder / f"{number}.nc")


def plate_of(source, count):
    """Links to the same few files, which spares the disk. Each is read and fitted on its own."""
    (folder := source / f"plate{count}").mkdir()
    for number in range(count):
        os.link(source / f"{number % DISTINCT}.nc", folder / f"{number}.nc")
    rows = [(f"{number}.nc", list(MEANS)[number % 3]) for number in range(count)]
    pd.DataFrame(rows, columns=["file", "condition"]).to_csv(folder / "sheet.csv", index=False)
    return folder


def peak_memory():
    """In MB. On Linux, getrusage would start from the peak of the process that made the images."""
    if (status := Path("/proc/self/status")).exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def measure(folder):
    start, processor = time.perf_counter(), time.process_time()
    found = vw.flim.study(folder, "sheet.csv")
    figures = {"seconds": time.perf_counter() - start, "processor": time.process_time() - processor}
    lifetimes = found.table[["lifetime_1", "lifetime_2"]].mean().tolist()
    return figures | {"memory": peak_memory(), "cells": len(found.table), "lifetimes": lifetimes}


def in_a_new_process(folder):
    command = [sys.executable, __file__, "--measure", str(folder)]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=256, help="of an image, in pixels")
    parser.add_argument("--images", type=int, nargs=2, default=[24, 240], metavar="N")
    parser.add_argument("--measure", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.measure:
        print(json.dumps(measure(options.measure)))
        return 0
    with tempfile.TemporaryDirectory() as name:
        write_images(Path(name), options.side)
        in_a_new_process(plate_of(Path(name), 1))  # which compiles what is not compiled yet
        runs = {n: in_a_new_process(plate_of(Path(name), n)) for n in options.images}
    print(f"Images of {options.side} x {options.side} x 256")
    table("Images", "Cells", "Time (s)", "Processor time (s)", "Peak memory (MB)", "Lifetimes")
    for count, run in runs.items():
        figures = (f"{run[key]:.1f}" for key in ("seconds", "processor", "memory"))
        row(count, run["cells"], *figures, ", ".join(f"{each:.3f}" for each in run["lifetimes"]))
    (few, small), (many, large) = runs.items()
    memory = large["memory"] / small["memory"]
    slower = (large["seconds"] / many) / (small["seconds"] / few)
    print(f"\nAt {many}: {memory:.2f} times the memory, and {slower:.2f} times as long an image.")
    right = all(
        run["cells"] == count * np.prod(CELLS) and np.allclose(run["lifetimes"], LIFETIMES, 0.02)
        for count, run in runs.items()
    )
    fast = small["seconds"] < MOST_SECONDS and slower < MOST_TIME
    return int(not (right and fast and memory < MOST_MEMORY))


if __name__ == "__main__":
    sys.exit(main())
