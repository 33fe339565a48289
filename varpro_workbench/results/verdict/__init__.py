"""All that should make a user doubt a fit, in plain words, each with its remedy."""

from __future__ import annotations

import numpy as np

from varpro_workbench.fitting.solution import Solution
from varpro_workbench.results.verdict.finding import Finding, Severity
from varpro_workbench.results.verdict.kinetics import of_kinetics
from varpro_workbench.results.verdict.lines import of_lines
from varpro_workbench.results.verdict.misfit import Misfit
from varpro_workbench.results.verdict.noise import of_noise
from varpro_workbench.results.verdict.parameters import of_parameters
from varpro_workbench.results.verdict.spare import spare_state


def verdict(solution: Solution) -> list[Finding]:
    """The worst first."""
    with np.errstate(all="ignore"):
        every = solution.binding.traces.items()
        misfits, found = list[Misfit](), list[Finding]()
        for name in (name for name, own in every if not own.grid.is_complex):
            misfits.append(misfit := Misfit(solution, name))
            found += misfit.findings()
            misfit.let_go()
        lines = [f for name, own in every if own.grid.is_complex for f in of_lines(solution, name)]
        found += [*lines, *of_parameters(solution), *of_kinetics(solution)]
        if not any(each.severity is Severity.WRONG_MODEL for each in lines):
            found += of_noise(solution, misfits)
        if misfits and all(each.is_judged and each.settled and not each.found for each in misfits):
            found += spare_state(solution)
    return sorted({each.text: each for each in found}.values(), key=lambda each: each.severity)
