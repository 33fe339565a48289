"""Times one fit inside pyglotaran's environment. `against_pyglotaran.py` starts it."""

import json
import sys
from functools import partial

from glotaran.io import load_dataset, load_model, load_parameters
from glotaran.optimization.optimize import optimize
from glotaran.optimization.optimizer import Optimizer
from glotaran.project import Scheme
from peers import timed


def main():
    job = json.load(sys.stdin)
    data = {name: load_dataset(path) for name, path in job["data"].items()}

    def fresh():
        return Scheme(
            load_model(job["model"]),
            load_parameters(job["parameters"]),
            {name: dataset.copy(deep=True) for name, dataset in data.items()},
            maximum_number_function_evaluations=job["evaluations"],
            add_svd=False,
        )

    Optimizer(fresh()).calculate_penalty()  # compiles its kernels
    fit = partial(optimize, verbose=False, raise_exception=True)
    seconds, result = timed(fresh, fit, job["repeats"], job["budget"])
    answer = {"rss": float(result.chi_square), "evaluations": result.number_of_function_evaluations}
    print(json.dumps({"seconds": seconds, **answer}))


if __name__ == "__main__":
    main()
