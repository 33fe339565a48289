"""Times pyAMARES' fit in its own environment, for `nmr_speed.py`."""

import json
import sys
from functools import partial

import numpy as np
import pyAMARES
from peers import timed


def main():
    job, answers = json.load(sys.stdin), {}

    def fresh():
        return pyAMARES.initialize_FID(
            fid=np.load(job["fid"]),
            priorknowledgefile=job["prior"],
            MHz=job["mhz"],
            sw=job["width"],
            deadtime=job["dead_time"],
            preview=False,
            normalize_fid=False,
        )

    def fit(method, subject):
        return pyAMARES.fitAMARES(subject, subject.initialParams, method=method, ifplot=False)

    for method in ("leastsq", "least_squares"):
        fit(method, fresh())
        seconds, out = timed(fresh, partial(fit, method), job["repeats"], job["budget"])
        line = out.result_multiplets.loc["PCr"]
        answers[method] = {
            "seconds": seconds,
            "rss": float(np.sum(np.abs(out.fid - out.fitted_fid) ** 2)),
            "PCr": float(line["amplitude"]),
            "crlb": float(line["CRLB(%)"]),
        }
    print(json.dumps(answers))


if __name__ == "__main__":
    main()
