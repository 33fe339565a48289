"""Times one fit inside TAPAS's environment. `against_tapas.py` starts it.

It makes the two calls that lie behind the button for a global fit. They need no screen.
"""

import json
import sys

import lmfit
import numpy as np
from peers import timed
from tapas.configurations.exceptions import FittingError
from tapas.controllers.global_fit_controller import GlobalFitController
from tapas.models.model import AbsModel, TAModel, TAModel_ds

PS, NM, MOD = 1e-12, 1e-9, 1e3  # TAPAS holds seconds, metres and mOD, in float32
THEIR_NAMES = {"t0": "t0", "fwhm": "IRF"} | {f"tau{n}": f"τ{n}" for n in range(1, 5)}


def main():
    job = json.load(sys.stdin)
    with np.load(job["data"]) as arrays:
        held = {"delay": arrays["time"] * PS, "wavelength": arrays["wavelength"] * NM}
        held["delA"] = arrays["values"] * MOD
    raw = TAModel()
    raw.rawdata = {key: array.astype(np.float32) for key, array in held.items()}
    controller = GlobalFitController(AbsModel(), raw, TAModel_ds(), TAModel_ds(), TAModel_ds())
    controller.create_ds("1")
    settings = {"ds": "1", "model": "parallel", "Ainf": False, "use_threshold_t0": False}
    settings |= {"method": "leastsq", "weights": np.ones(len(held["wavelength"]))}

    def fresh():
        parameters = lmfit.Parameters()
        for name, theirs in THEIR_NAMES.items():
            parameters.add(theirs, job["starts"][name] * PS)
        parameters["IRF"].min = 1e-15  # as its table of parameters does
        return parameters

    def fit(parameters):
        found = controller.optimize_params(parameters, **settings)
        return controller.calculate_fitting_output(found)

    try:
        fit(fresh())  # JAX compiles
    except FittingError as error:
        if "NaN" not in str(error.__context__):
            raise
        print("{}")
        return
    seconds, result = timed(fresh, fit, job["repeats"], job["budget"])
    found = result["opt_params"]
    answer = {
        "seconds": seconds,
        "evaluations": result["meta"]["#eval"],
        "values": {name: float(found[key].value) / PS for name, key in THEIR_NAMES.items()},
    }
    print(json.dumps(answer))


if __name__ == "__main__":
    main()
