"""Candidate models along a spectral axis: bands, their shape, their drift and a baseline."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from varpro_workbench.analysis.analysis import Analysis
from varpro_workbench.discovery.quick import detuning_for
from varpro_workbench.discovery.survey import Setting
from varpro_workbench.model.terms.decays import letter
from varpro_workbench.results.result import Result, solution_of

_SHAPES = {"gaussian": "Gaussian", "lorentzian": "Lorentzian", "skewed_gaussian": "skewed Gaussian"}


class Line(NamedTuple):
    center: float = np.nan
    width: float = np.nan
    skew: float = 0.0
    drift: float = 0.0


@dataclass(frozen=True)
class Bands:
    lines: tuple[Line, ...] = ()  # by position; NaN is yet to be found
    shape: str = "gaussian"
    drifting: bool = False  # whether the centres move along the series
    baseline: int = 0  # none, a constant, or a straight line
    choices: tuple[tuple[Line, ...], ...] = ()  # other starts

    @property
    def count(self) -> int:
        return len(self.lines)

    @property
    def key(self) -> Hashable:
        return self.count, self.shape, self.drifting, self.baseline

    def analysis(self, setting: Setting, whole: bool = False) -> Analysis:
        traces, terms = setting.traces(whole=True), list[dict[str, Any]]()
        parameters: dict[str, Any] = {}
        for number, line in enumerate(self.lines):
            name = letter(number)
            used = ["center", "width"] + ["skew"] * (self.shape == "skewed_gaussian")
            term = {key: f"{key}_{name}" for key in used}
            if self.drifting:
                term["center"] += f" + drift_{name} * progress"
            terms.append({"type": "band", "name": name, "shape": self.shape, **term})
            for key in used + ["drift"] * self.drifting:
                value = getattr(line, key)
                parameters[f"{key}_{name}"] = "auto" if np.isnan(value) else value
        if self.drifting and (axis := _series_axis(setting)):
            parameters["progress"] = {
                "expression": detuning_for(axis, traces.positions(axis), False)
            }
        terms += [{"type": "offset"}] * (self.baseline > 0 or not self.lines)
        if self.baseline > 1:
            slope = detuning_for(setting.along, traces.grid.points, False)
            terms.append({"type": "function", "name": "slope", "expression": slope})
        return setting.analysis({"terms": terms}, parameters, whole)

    def starts(self, setting: Setting) -> list[Bands]:
        return [replace(self, lines=lines) for lines in (self.lines, *self.choices)]

    def fitted(self, result: Result) -> Bands:
        def value(key: str, number: int) -> float:
            found = result.parameters.get(f"{key}_{letter(number)}")
            return 0.0 if found is None else float(found.value)

        lines = (Line(*(value(key, n) for key in Line._fields)) for n in range(self.count))
        return replace(self, lines=tuple(sorted(lines)), choices=())

    def flaws(self, result: Result) -> list[str]:
        points = np.unique(next(iter(solution_of(result).binding.traces.values())).grid.points)
        lines, found = self.fitted(result).lines, []
        if any(line.width < 1.5 * np.median(np.diff(points)) for line in lines):
            found.append("a band is narrower than the data resolve")
        if any(not points[0] - x.width < x.center < points[-1] + x.width for x in lines):
            found.append("a band lies outside the data")
        elif any(line.width > np.ptp(points) for line in lines):
            found.append("a band is wider than the data")
        if any(
            b.center - a.center < 0.1 * a.width and 0.8 < a.width / b.width < 1.25
            for a, b in pairwise(lines)
        ):
            found.append("two bands are nearly the same")
        return found

    def grown(self) -> Bands:
        """A new band where it helps most, or each band split in two."""
        split = []
        for number, line in enumerate(self.lines):
            halves = (
                Line(line.center + side * line.width / 4, 0.7 * line.width) for side in (-1, 1)
            )
            split.append((*self.lines[:number], *halves, *self.lines[number + 1 :]))
        return replace(self, lines=(*self.lines, Line()), choices=tuple(split))

    def rivals(self, setting: Setting) -> list[Bands]:
        found = [replace(self, shape=shape) for shape in _SHAPES if shape != self.shape]
        return found + [replace(self, drifting=not self.drifting)] * bool(_series_axis(setting))

    def neighbours(self, setting: Setting) -> list[Bands]:
        found = self.rivals(setting)
        found += [replace(self, baseline=other) for other in range(3) if other != self.baseline]
        if self.count > 1:
            # What a wrong shape, a drift or a baseline leaves over is taken up by further bands.
            fewer = [self.lines[:n] + self.lines[n + 1 :] for n in range(self.count)]
            found += [replace(b, lines=fewer[0], choices=tuple(fewer[1:])) for b in [self, *found]]
        return found

    def leaps(self, setting: Setting) -> list[Bands]:
        return []

    def words(self, setting: Setting) -> str:
        if not self.lines:
            return "no signal"
        centers = ", ".join(f"{line.center:.5g}" for line in self.lines)
        unit = f" {setting.traces().grid.unit}".rstrip()
        parts = [
            f"{self.count} {_SHAPES[self.shape]} band{'s' * (self.count > 1)} ({centers}{unit})"
        ]
        parts += [f"drifting with {_series_axis(setting)}"] * self.drifting
        return ", ".join(parts + [[], ["offset"], ["sloping baseline"]][self.baseline])


def _series_axis(setting: Setting) -> str | None:
    every = [setting.traces(name) for name in setting.searched]
    for axis in every[0].axes:
        if len(np.unique(every[0].positions(axis))) > 2 and all(axis in t.axes for t in every):
            return axis
    return None
