"""All that should make a user doubt a fit, in plain words, each with its remedy."""

from __future__ import annotations

import numpy as np

from varpro_workbench.fitting.solution import Solution
from varpro_workbench.results.verdict.finding import Finding
from varpro_workbench.results.verdict.kinetics import of_kinetics
from varpro_workbench.results.verdict.misfit import Misfit
from varpro_workbench.results.verdict.noise import of_noise
from varpro_workbench.results.verdict.parameters import of_parameters
from varpro_workbench.results.verdict.spare import spare_state


def verdict(solution: Solution) -> list[Finding]:
    """The worst first."""
    with np.errstate(all="ignore"):
        misfits = [Misfit(solution, name) for name in solution.binding.traces]
        found = [finding for each in misfits for finding in each.findings()]
        found += [*of_parameters(solution), *of_kinetics(solution), *of_noise(solution, misfits)]
        if all(each.is_judged and each.settled and not each.found for each in misfits):
            found += spare_state(solution)
    return sorted({each.text: each for each in found}.values(), key=lambda each: each.severity)
