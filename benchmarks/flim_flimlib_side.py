"""Times FLIMLib's likelihood fit of each pixel in its own environment, for `flim_speed.py`."""

import json
import sys

import flimlib
import numpy as np
from peers import timed


def main():
    job = json.load(sys.stdin)
    counts, response = np.load(job["counts"]).astype(np.float32), np.array(job["response"])
    first, second = job["starts"]

    def fresh():
        # The background, then the amplitude and the lifetime of each decay.
        height, one = counts.sum(axis=1) * job["step"] / (first + second), np.ones(len(counts))
        return np.column_stack(
            [0.1 * counts.mean(axis=1), height, first * one, height, second * one]
        )

    def fit(starts):
        unwanted = ("fitted", "residuals", "alpha", "erraxes")
        return flimlib.GCI_marquardt_fitting_engine(
            job["step"],
            counts,
            starts.astype(np.float32),
            fit_start=job["fit_start"],
            instr=response.astype(np.float32),
            noise_type="NOISE_MLE",
            **{f"compute_{name}": False for name in unwanted},
        )

    seconds, result = timed(fresh, fit, job["repeats"], job["budget"])
    lifetimes = np.nanmedian(np.sort(result.param[:, [2, 4]], axis=1), axis=0)
    failed = float(np.isnan(result.param).any(axis=1).mean())
    print(json.dumps({"seconds": seconds, "lifetimes": lifetimes.tolist(), "failed": failed}))


if __name__ == "__main__":
    main()
