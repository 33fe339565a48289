"""The model of one window, written as an ordinary analysis."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr

from varpro_workbench.analysis.analysis import Analysis
from varpro_workbench.core.problem import Array
from varpro_workbench.gcms.batch import Section
from varpro_workbench.model.shapes import tailed_gaussian
from varpro_workbench.spec.dual import Dual

BASELINE = ("baseline_early", "baseline_late")


@dataclass(frozen=True)
class Peak:
    """Each array has a value for each run, and `center` is on the first run's time.

    The shape is the same in all runs unless it has `own_shapes`. A fraction `slow_area` goes into a
    second, `slow` tail. `located` marks the runs that show enough of it to tell its place.
    """

    center: Array
    fwhm: Array
    tail: Array
    areas: Array
    located: Array
    slow: float = 0.0
    slow_area: float = 0.0
    own_shapes: bool = False

    @classmethod
    def near(cls, time: float, before: float, after: float, amounts: Array) -> Self:
        """From an apex and the distances to half height."""
        # A tail widens both sides, so the Gaussian is narrower than twice the steeper one.
        fwhm = 1.7 * min(before, after)
        # A tail of 0 acts like a change of center, so a search could not leave it.
        tail = 1.5 * (after - before) if before > 1.5 * after else max(after - before, fwhm / 5)
        center = time - np.sign(tail) * min(abs(tail), fwhm / 2) * 0.7
        ones = np.ones(len(amounts))
        areas = np.maximum(amounts / amounts.max(), 1e-3)
        return cls(center * ones, fwhm * ones, tail * ones, areas, amounts > 0)

    @property
    def best_run(self) -> int:
        """The run that has most of it."""
        return int(self.areas.argmax())

    def shape(self, time: Array, run: int) -> Array:
        """Of unit area."""
        place = Dual(self.center[run]), Dual(self.fwhm[run])
        with np.errstate(all="ignore"):
            curve = tailed_gaussian(time, *place, Dual(self.tail[run])).value
            if self.slow_area:
                slow = tailed_gaussian(time, *place, Dual(self.slow)).value
                curve = curve + self.slow_area * (slow - curve)
        return np.asarray(curve)

    def outline(self, run: int | None = None) -> tuple[float, float]:
        """The time of the apex, and the width at half height."""
        run = self.best_run if run is None else run
        reach = 2 * (self.fwhm[run] + abs(self.tail[run]))
        time = self.center[run] + reach * np.linspace(-1, 1, 401)
        curve = self.shape(time, run)
        at, step = int(curve[1:-1].argmax()) + 1, time[1] - time[0]
        left, top, right = curve[at - 1 : at + 2]
        apex = time[at] + step * (right - left) / (2 * (2 * top - left - right))
        return float(apex), float((curve > top / 2).sum() * step)


def ramps(section: Section, run: int) -> Array:
    """The baseline's two curves. Together they make any line that stays above zero."""
    time = section.runs[run].time - section.shifts[run]
    late = (time - section.start) / (section.end - section.start)
    return np.array([1 - late, late])[: 2 * section.options.baseline]


def labelled(section: Section, run: int, values: Array) -> xr.DataArray:
    time = ("time", section.runs[run].time, {"units": section.unit} if section.unit else {})
    return xr.DataArray(values, [time, ("mz", section.mz)])


def _free_shifts(peaks: Sequence[Peak], count: int) -> Array:
    """Runs that share compounds can be set against the first among them."""
    group = np.arange(count)
    for peak in peaks:
        if peak.located.any() and not peak.own_shapes:
            group[np.isin(group, group[peak.located])] = group[peak.located].min()
    return np.asarray(group != np.arange(count))


def _within(value: float, low: float, high: float) -> dict[str, Any]:
    return {"value": float(np.clip(value, low, high)), "min": float(low), "max": float(high)}


def _parameters(section: Section, peak: Peak) -> dict[str, Any]:
    span, step = section.end - section.start, min(run.step for run in section.runs)
    limits = {
        "center": (section.start - section.width, section.end + section.width),
        "fwhm": (step, span / 2),
        "tail": (-span / 4, span / 2),
    }
    found: dict[str, Any] = {}
    for key, ends in limits.items():
        values = getattr(peak, key)
        found[key] = _within(values[peak.best_run], *ends)
        if peak.own_shapes:
            copies = {
                name: {"value": float(np.clip(value, *ends)), "fixed": not located}
                for name, value, located in zip(section.names, values, peak.located, strict=True)
            }
            found[key] |= {"per": "dataset", "copies": copies}
    # The spectrum carries the size, so one area is the unit of the others.
    areas: dict[str, Any] = dict(zip(section.names, peak.areas / peak.areas.max(), strict=True))
    areas[section.names[peak.best_run]] = {"value": 1, "fixed": True}
    found["area"] = {"value": 1, "min": 0, "per": "dataset", "copies": areas}
    if peak.slow_area:
        found["slow"] = _within(peak.slow, min(section.width / 2, span / 4), span / 2)
        found["share"] = _within(peak.slow_area, 0, 0.8)
    return found


def _terms(number: int, peak: Peak) -> list[dict[str, Any]]:
    name, area, share = f"peak{number}", f"area{number}", f"share{number}"
    term = {"type": "peak", "center": f"center{number} + shift", "fwhm": f"fwhm{number}"}
    first = term | {"name": name, "tail": f"tail{number}", "area": area}
    if not peak.slow_area:
        return [first]
    second = term | {"name": f"{name}_slow", "tail": f"slow{number}", "area": f"{area} * {share}"}
    return [first | {"area": f"{area} * (1 - {share})"}, second]


def analysis_of(
    section: Section, peaks: Sequence[Peak], shifts: Array, errors: Sequence[Array]
) -> Analysis:
    terms, equal, parameters = [], [], dict[str, Any]()
    for number, peak in enumerate(peaks, 1):
        terms += _terms(number, peak)
        parameters |= {f"{key}{number}": own for key, own in _parameters(section, peak).items()}
        if peak.slow_area:
            equal.append({"component": f"peak{number}_slow", "to": f"peak{number}"})
    shared, reach = [term["name"] for term in terms], 2 * section.width
    free = _free_shifts(peaks, len(shifts)) & (section.options.max_shift != 0)
    if peaks:
        copies = {
            name: _within(shifts[r], section.shifts[r] - reach, section.shifts[r] + reach)
            if free[r]
            else {"value": section.shifts[r], "fixed": True}
            for r, name in enumerate(section.names)
        }
        parameters["shift"] = {"value": 0, "per": "dataset", "copies": copies}
    if section.options.baseline or not peaks:
        starts = dict(zip(section.names, section.start + section.shifts, strict=True))
        parameters["start"] = {"fixed": True, "per": "dataset", "copies": starts}
        late = f"(time - start) / {section.end - section.start!r}"
        for name, expression in zip(BASELINE, (f"1 - {late}", late), strict=True):
            terms.append({"type": "function", "name": name, "expression": expression})
    datasets, model = {}, {"terms": terms}
    for r, (name, run) in enumerate(zip(section.names, section.runs, strict=True)):
        data = labelled(section, r, np.where(run.missing, np.nan, run.counts))
        datasets[name] = {"data": data, "errors": labelled(section, r, errors[r])}
    rules = {"nonnegative": True, "shared": shared, "equal": equal}
    return Analysis(datasets=datasets, model=model, parameters=parameters, amplitudes=rules)
