"""What makes a fitted model unacceptable, however well it fits."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from varpro_workbench.fitting.result import Result
from varpro_workbench.fitting.starts import visible_lifetimes

# Two lifetimes nearer than this stand for one decay and its derivative.
_APART = 1.4


def kinetic_flaws(result: Result) -> list[str]:
    solution, found = result._solution, []
    windows = [visible_lifetimes(solution.binding, name, solution.x) for name in result.lifetimes]
    for lifetimes in result.lifetimes.values():
        count = lifetimes.value.sizes["decay"]
        values, errors = (
            np.median(each.to_numpy().reshape(-1, count), axis=0)
            for each in (lifetimes.value, lifetimes.stderr)
        )
        fitted = np.isfinite(values) & (errors > 0)
        values, errors = values[fitted], errors[fitted]
        if (values < min(shortest for shortest, _ in windows) / 3).any():
            found.append("a lifetime is shorter than the data resolve")
        if any(0 < slow < _APART * fast for fast, slow in pairwise(values)):
            found.append("two lifetimes are nearly equal")
        # One that outlasts the data is known only as a lower limit, which is no fault.
        elif ((errors > 0.5 * values) & (values < max(longest for _, longest in windows))).any():
            found.append("a lifetime is undetermined")
    return list(dict.fromkeys(found))
