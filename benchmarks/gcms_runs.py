"""Real runs, from their files to a table: three Agilent runs together, and the alkane run.

python benchmarks/gcms_runs.py [--table]
"""

import os
import sys
import time
from pathlib import Path

import varpro_workbench as vw

REFERENCE = Path(os.environ.get("VARPRO_REFERENCE", Path(__file__).resolve().parents[2] / "shared"))
FOLDER = REFERENCE / "data" / "gcms"


def timed(title, runs):
    clock, processor = time.perf_counter(), time.process_time()
    found = vw.gcms.resolve(runs)
    clock, processor = time.perf_counter() - clock, time.process_time() - processor
    print(
        f"{title}: {len(found)} compounds, {len(found.failures)} failed windows, "
        f"{clock:.1f} s ({processor:.1f} s of processor time)"
    )
    if "--table" in sys.argv:
        print(found)


if __name__ == "__main__":
    vw.gcms.fit_window(vw.examples.gcms_runs().runs, (4.6, 4.9))  # compiles the kernels, if need be
    timed("Three Agilent runs", sorted(FOLDER.glob("*.D")))
    timed("Alkane run", FOLDER / "FKB-FA-060-RI.mzML")
