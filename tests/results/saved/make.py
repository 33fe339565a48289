"""Writes the kept files of a new format: python -m tests.results.saved.make"""

import json
import os

import varpro_workbench as vw
from tests import scenario as s
from varpro_workbench.results.storage import RESULT_FORMAT, save_history

os.chdir(os.path.dirname(__file__))
stem = f"format{RESULT_FORMAT}"
with open(f"{stem}.json", "x") as summary:  # the files of a released format stay as they are
    water, heavy = (s.measurement(n, k2=k)[::10, 15:35:4] for n, k in enumerate([0.05, 0.03]))
    vw.write(water, f"{stem}.csv")
    analysis = s.analysis(
        title="Two solvents",
        datasets={
            "water": {"file": f"{stem}.csv", "prepare": [{"select": {"time": [-1.5, 100]}}]},
            "D₂O": {"data": heavy, "weights": [{"time": [-1, 0.2], "factor": 0.5}]},
        },
        parameters={
            "k2": {"value": 0.04, "per": "dataset"},
            "sigma": {"value": 0.1, "fixed": True},
            "tau": {"expression": "1 / k1"},
        },
    )
    result = analysis.fit()
    save_history(f"{stem}.nc", result, [analysis.fit(max_iterations=1), result])
    result.analysis.save(f"{stem}.yaml")
    json.dump(result.to_dict(), summary, indent=1)
