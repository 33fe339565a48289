"""Noise that is not what the errors take it for."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from varpro_workbench.analysis.editing.remedies import Remedy
from varpro_workbench.fitting.solution import Solution
from varpro_workbench.results.verdict.finding import Finding, Severity
from varpro_workbench.results.verdict.misfit import Misfit
from varpro_workbench.results.verdict.parameters import is_weighted
from varpro_workbench.text import brief, listed

# How often a right model with true errors may fail the chi-square test, on each side.
_CHANCE = 1e-3
# In fewer bins than this, a misfit is hardly smoother than noise.
_FEW_BINS = 20
# A gain nearer to 1 than this factor changes the errors by under 5 %.
_SLIGHT = 1.1
_MEDIAN_SQUARE = 0.455  # of a standard normal number
# With fewer steps between bins, their median is unsure by a factor of two.
_FEWEST_STEPS = 100
_AUTO = Remedy("Use `stderr: auto`", "options", ({"stderr": "auto", "errors_are": "relative"},))
_RELATIVE = Remedy("Scale the errors by the residual", "options", ({"errors_are": "relative"},))
_WORDS = {
    "uneven": "is uneven",
    "shared": "is shared between traces (as from a flickering source)",
    "drifting": "drifts",
    "baseline": "holds that of a subtracted baseline",
}


def of_noise(solution: Solution, misfits: Sequence[Misfit]) -> Iterator[Finding]:
    if solution.degrees_of_freedom <= 0 or not np.isfinite(solution.rss):
        return
    wrong = any(each.found for each in misfits)
    if solution.noise.counts:
        if not any(map(is_weighted, solution.binding.analysis.datasets.values())):
            yield from _gain(solution, misfits, wrong)
        yield from _of_counts(misfits)
        return
    if solution.solver.options.errors_are == "absolute":
        yield from _chi_square(solution, wrong)
    if not wrong:  # or else the misfit passes for noise of every kind
        yield from _not_allowed_for(solution)


def _tails(solution: Solution) -> tuple[float, float]:
    """The reduced chi-square, and the chance of a larger one."""
    from scipy.special import chdtrc  # slow to import

    freedom = solution.degrees_of_freedom
    reduced = solution.noise.chi_square(solution.point, solution.points, freedom)
    return reduced, float(chdtrc(freedom, reduced * freedom))


def _chi_square(solution: Solution, wrong: bool) -> Iterator[Finding]:
    (reduced, chance), freedom = _tails(solution), solution.degrees_of_freedom
    if _CHANCE < chance < 1 - _CHANCE:
        return
    text = (
        f"Chi-square is too {'high' if reduced > 1 else 'low'} for the given errors: the reduced "
        f"one is {brief(reduced)}, where chance allows 1 ± {brief(np.sqrt(2 / freedom), 2)}. "
    )
    if wrong and reduced > 1:
        yield Finding(Severity.WRONG_ERRORS, f"{text}Mend the model before you judge the errors.")
        return
    factor = f"the noise is {brief(np.sqrt(reduced))} times the given errors"
    text += f"Either the model is wrong, or {factor}" if reduced > 1 else factor.capitalize()
    yield Finding(
        Severity.WRONG_ERRORS, f"{text}. Check them, or set `errors_are` to relative.", _RELATIVE
    )


def _not_allowed_for(solution: Solution) -> Iterator[Finding]:
    options = solution.solver.options
    if options.stderr == "fixed_amplitudes" or not solution.variance > 0:
        return
    allowed = {*solution.allows_for}
    if options.stderr == "sandwich":
        allowed.add("uneven")
    if solution.noise.shared:
        allowed |= {"uneven", "shared"}
    if not (causes := [each for each in solution.found_noise.causes if each not in allowed]):
        return
    text = f"The noise {listed(_WORDS[each] for each in causes)}. These errors "
    if "scans" in allowed:
        text += "allow for that only through the scatter of the scans, which few scans show roughly"
    else:
        text += "do not allow for that, and may be far too small"
    more = " with `errors_are: relative`" * (options.errors_are == "absolute")
    yield Finding(
        Severity.WRONG_ERRORS,
        f"{text}. `stderr: auto`{more} allows for it, unless the data are a large Dask array.",
        _AUTO if solution.found_noise.applies else None,
    )


def _gain(solution: Solution, misfits: Sequence[Misfit], wrong: bool) -> Iterator[Finding]:
    gain = solution.found_gain
    if gain == 1 and not wrong and solution.degrees_of_freedom < 100:  # too few to tell a gain
        reduced, chance = _tails(solution)
        if chance < _CHANCE / 10 and reduced > 3:
            yield Finding(
                Severity.WRONG_MODEL,
                f"The reduced chi-square is {brief(reduced)}, far above the 1 of Poisson noise, so "
                "the errors are too small. Either the model is wrong, or these are not raw counts.",
            )
    if 1 / _SLIGHT < gain < _SLIGHT:
        return
    if wrong:  # a misfit raises chi-square too, but not the steps between neighbouring bins
        own = float(np.median([_roughness(each) for each in misfits]))
        if own < 2:
            return
        gain = own
    other = ", or from a misfit too slight to name" * (1 < gain < 2)
    if gain > 1 and all(each.counts.max() < _FEW_BINS for each in solution.binding.traces.values()):
        other = ", or from a wrong model, which so few bins cannot tell from noise"
    text = (
        f"The noise is not Poisson's: its variance is {brief(gain)} times the counts, as from a "
        f"detector with that gain{other}. "
    )
    factor = brief(np.sqrt(solution.found_gain))
    if "gain" in solution.allows_for or solution.solver.options.stderr == "sandwich":
        text += f"The errors allow for it, and are {factor} times Poisson's. "
        yield Finding(Severity.WRONG_ERRORS, f"{text}Divide by a known gain to count photons.")
    else:
        text += f"The errors should be {factor} times these. Use `stderr: auto`, which scales them."
        yield Finding(Severity.WRONG_ERRORS, text, _AUTO)


def _roughness(misfit: Misfit) -> float:
    """The variance of the counts over their mean, from the steps between neighbours."""
    if not misfit.is_judged:
        return 1.0
    sample = misfit.sample
    filled = (sample.fitted > sample.photon) & (sample.weights > 0)
    steps = np.diff(misfit.causes.rest.values)[filled[:, 1:] & filled[:, :-1]]
    misfit.let_go()
    return float(np.median(steps**2) / 2 / _MEDIAN_SQUARE) if len(steps) >= _FEWEST_STEPS else 1.0


def _of_counts(misfits: Sequence[Misfit]) -> Iterator[Finding]:
    for each in misfits:
        if (structure := each.structure) is None:
            continue
        if 1.2 < structure.excess < np.inf and not each.found:
            yield Finding(
                Severity.WRONG_ERRORS,
                f"The counts{each.of} vary together from bin to bin, as with a flickering source "
                "or uneven bins. The errors do not allow for that; compare repeats.",
            )
        if structure.sparse > 0.1:
            yield Finding(
                Severity.REMARK,
                f"Many bins{each.of} expect under one count, so the deviance is not a calibrated "
                "goodness of fit. Use reduced_chi_square, which is Pearson's.",
            )
