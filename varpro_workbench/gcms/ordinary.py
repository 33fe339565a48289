"""A window's fit, written as an ordinary analysis."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from varpro_workbench.analysis.analysis import Analysis
from varpro_workbench.core.problem import Array
from varpro_workbench.gcms.batch import Section
from varpro_workbench.gcms.peaks import SHARE, SLOW, center_fwhm_tail, moments
from varpro_workbench.gcms.trial import AS_GIVEN, Trial
from varpro_workbench.results.result import Result, solution_of

_BASELINE = ("baseline_early", "baseline_late")


def labelled(section: Section, run: int, values: Array) -> xr.DataArray:
    """One run's part of an array of all."""
    time = section.runs[run].time
    axis = ("time", time, {"units": section.unit} if section.unit else {})
    return xr.DataArray(values[run, : len(time)], [axis, ("mz", section.mz)])


def _free_shifts(trial: Trial) -> Array:
    """Runs that share compounds can be set against the first among them."""
    group = np.arange(len(trial.shifts))
    for peak, located in zip(trial.peaks, trial.located, strict=True):
        if not peak.changes.any():
            group[np.isin(group, group[located])] = group[located].min()
    return np.asarray((group != np.arange(len(group))) & (trial.section.options.max_shift != 0))


def _within(value: float, low: float, high: float) -> dict[str, Any]:
    return {"value": float(value), "min": float(min(low, value)), "max": float(max(high, value))}


def _parameters(trial: Trial, number: int) -> dict[str, Any]:
    section, peak = trial.section, trial.peaks[number]
    span = section.end - section.start
    limits = {
        "center": (section.start - section.width, section.end + section.width),
        "fwhm": (section.step, span / 2),
        "tail": (-span / 4, span / 2),
    }
    found: dict[str, Any] = {}
    for (key, (low, high)), own in zip(limits.items(), center_fwhm_tail(peak.forms), strict=True):
        values = own.value + (key == "center") * trial.lag
        found[key] = _within(values[peak.best_run], min(low, *values), max(high, *values))
        if np.ptp(values):
            freed = peak.own | (trial.located[number] & (key == "center"))
            copies = {
                name: {"value": float(value), "fixed": not free}
                for name, value, free in zip(section.names, values, freed, strict=True)
            }
            found[key] |= {"per": "dataset", "copies": copies}
    # The spectrum carries the size, so one area is the unit of the others.
    areas: dict[str, Any] = dict(zip(section.names, peak.areas / peak.areas.max(), strict=True))
    areas[section.names[peak.best_run]] = {"value": 1, "fixed": True}
    found["area"] = {"value": 1, "min": 0, "per": "dataset", "copies": areas}
    if peak.slow:
        found["slow"] = _within(np.exp(peak.form[SLOW]), min(section.width / 2, span / 4), span / 2)
        found["share"] = _within(peak.form[SHARE], 0, 0.8)
    return found


def _terms(number: int, slow: bool) -> list[dict[str, Any]]:
    name, area, share = f"peak{number}", f"area{number}", f"share{number}"
    term = {"type": "peak", "center": f"center{number} + shift", "fwhm": f"fwhm{number}"}
    first = term | {"name": name, "tail": f"tail{number}", "area": area}
    if not slow:
        return [first]
    second = term | {"name": f"{name}_slow", "tail": f"slow{number}", "area": f"{area} * {share}"}
    return [first | {"area": f"{area} * (1 - {share})"}, second]


def analysis_of(trial: Trial) -> Analysis:
    section, terms, equal, parameters = trial.section, [], [], dict[str, Any]()
    for number, peak in enumerate(trial.peaks, 1):
        terms += _terms(number, peak.slow)
        parameters |= {f"{key}{number}": own for key, own in _parameters(trial, number - 1).items()}
        if peak.slow:
            equal.append({"component": f"peak{number}_slow", "to": f"peak{number}"})
    shared, reach = [term["name"] for term in terms], 2 * section.width
    if trial.peaks:
        rows = section.names, trial.shifts - trial.lag, section.shifts, _free_shifts(trial)
        copies = {
            name: _within(shift, aligned - reach, aligned + reach)
            if free
            else {"value": shift, "fixed": True}
            for name, shift, aligned, free in zip(*rows, strict=True)
        }
        parameters["shift"] = {"value": 0, "per": "dataset", "copies": copies}
    if section.options.baseline or not trial.peaks:
        starts = dict(zip(section.names, section.start + section.shifts, strict=True))
        parameters["start"] = {"fixed": True, "per": "dataset", "copies": starts}
        late = f"(time - start) / {section.end - section.start!r}"
        for name, expression in zip(_BASELINE, (f"1 - {late}", late), strict=True):
            terms.append({"type": "function", "name": name, "expression": expression})
    counts = np.where(section.stack.missing, np.nan, section.stack.counts)
    datasets = {
        name: {"data": labelled(section, r, counts), "errors": labelled(section, r, trial.errors)}
        for r, name in enumerate(section.names)
    }
    model, rules = {"terms": terms}, {"nonnegative": True, "shared": shared, "equal": equal}
    return Analysis(datasets=datasets, model=model, parameters=parameters, amplitudes=rules)


def trial_of(result: Result, trial: Trial) -> Trial:
    """A trial with the values that a fit of its own analysis has found."""
    solution, peaks = solution_of(result), []

    def values(name: str) -> Array:
        found = solution.binding.vector.entries[name].at(solution.x)
        return np.asarray(found * np.ones(len(trial.shifts)))

    for number, peak in enumerate(trial.peaks, 1):
        shapes = moments(*(values(f"{key}{number}") for key in ("center", "fwhm", "tail")))
        form = np.r_[shapes[peak.own.argmin()], peak.form[SLOW:]]
        if peak.slow:
            form[SLOW], form[SHARE] = (
                np.log(values(f"slow{number}")[0]),
                values(f"share{number}")[0],
            )
        changes, areas = shapes - form[:SLOW], values(f"area{number}")
        peaks.append(replace(peak, form=form, changes=changes, areas=areas))
    shifts = values("shift") if peaks else trial.shifts
    return Trial(trial.section, peaks, shifts, trial.errors, AS_GIVEN)
