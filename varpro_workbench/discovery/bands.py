"""Candidate models along a spectral axis: bands, their shape, their drift and a baseline."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from varpro_workbench.analysis.analysis import Analysis
from varpro_workbench.analysis.editing.dispersion import detuning_for
from varpro_workbench.analysis.editing.parameters import is_held
from varpro_workbench.analysis.editing.structure import edited
from varpro_workbench.fitting.traces import traces_of
from varpro_workbench.model.amplitudes import components_named
from varpro_workbench.model.terms.base import TERMS
from varpro_workbench.model.terms.curves import Band
from varpro_workbench.model.terms.decays import letter
from varpro_workbench.spec.base import by_type
from varpro_workbench.text import plural

_SHAPES = {"gaussian": "Gaussian", "lorentzian": "Lorentzian", "skewed_gaussian": "skewed Gaussian"}
_BASELINES = ("no baseline", "offset", "sloping baseline")


class Line(NamedTuple):
    center: float = np.nan
    width: float = np.nan
    skew: float = 0.0
    drift: float = 0.0


Lines = tuple[Line, ...]


@dataclass(frozen=True)
class Bands:
    """A model that is no more than a list of free bands, so that they can be dealt out anew."""

    lines: Lines = ()  # by position; NaN is yet to be found
    shape: str = "gaussian"
    drifting: bool = False  # whether the centres move along the series
    baseline: int = 0  # none, a constant, or a straight line

    @classmethod
    def of(cls, analysis: Analysis) -> Bands | None:
        """None unless the analysis is just what this class would write."""
        declared, terms = analysis.parameters, analysis.model.terms if analysis.model else ()
        bands = [term for term in terms if isinstance(term, Band)]
        if not bands or any(components_named(analysis.amplitudes)):
            return None
        values: dict[str, Any] = {
            name: each.value for name, each in declared.items() if not is_held(each)
        }
        lines = [
            Line(
                *(
                    values.get(f"{key}_{b.name}", 0.0)
                    for key in ("center", "width", "skew", "drift")
                )
            )
            for b in bands
        ]
        found = cls(tuple(lines), bands[0].shape, "progress" in declared, len(terms) - len(bands))
        same, starts = found._terms(analysis)
        plain = [term.to_dict() for term in terms] == [
            by_type(each, TERMS).to_dict() for each in same
        ]
        free = plain and starts.keys() - {"progress"} <= values.keys()
        return replace(found, lines=tuple(sorted(lines))) if free else None

    def _terms(self, analysis: Analysis) -> tuple[list[Any], dict[str, Any]]:
        traces, terms, starts = traces_of(analysis), list[Any](), dict[str, Any]()
        used = ["center", "width"] + ["skew"] * (self.shape == "skewed_gaussian")
        for name, line in zip(map(letter, count()), self.lines, strict=False):
            term = {key: f"{key}_{name}" for key in used}
            term["center"] += f" + drift_{name} * progress" * self.drifting
            terms.append({"type": "band", "name": name, "shape": self.shape, **term})
            for key in used + ["drift"] * self.drifting:
                starts[f"{key}_{name}"] = "auto" if np.isnan(value := getattr(line, key)) else value
        if self.drifting and (axis := _series_axis(analysis)):
            starts["progress"] = {"expression": detuning_for(axis, traces.positions(axis))}
        slope = {
            "type": "function",
            "name": "slope",
            "expression": detuning_for(traces.grid.name, traces.grid.points),
        }
        return [*terms, *[{"type": "offset"}, slope][: self.baseline]], starts

    def analysis(self, base: Analysis) -> Analysis:
        terms, starts = self._terms(base)
        return edited(base, {("model", "terms"): tuple(terms)}, starts)

    def starts(self, base: Analysis, *choices: Lines) -> list[Analysis]:
        return [replace(self, lines=lines).analysis(base) for lines in choices or [self.lines]]

    def grown(self, base: Analysis) -> list[Analysis]:
        """A new band where it helps most, or each band split in two."""
        split = []
        for number, line in enumerate(self.lines):
            halves = (
                Line(line.center + side * line.width / 4, 0.7 * line.width) for side in (-1, 1)
            )
            split.append((*self.lines[:number], *halves, *self.lines[number + 1 :]))
        return self.starts(base, (*self.lines, Line()), *split)

    def rivals(self, base: Analysis) -> dict[str, Bands]:
        found = {f"{_SHAPES[s]} bands": replace(self, shape=s) for s in _SHAPES if s != self.shape}
        if _series_axis(base):
            found["no drift" if self.drifting else "a drift"] = replace(
                self, drifting=not self.drifting
            )
        return found

    def neighbours(self, base: Analysis) -> Iterator[tuple[str, list[Analysis]]]:
        others = {
            words: replace(self, baseline=n)
            for n, words in enumerate(_BASELINES)
            if n != self.baseline
        }
        found = self.rivals(base) | others
        yield from ((words, each.starts(base)) for words, each in found.items())
        # What a wrong shape, a drift or a baseline leaves over is taken up by further bands.
        fewer = [self.lines[:n] + self.lines[n + 1 :] for n in range(len(self.lines))]
        for words, each in ({"": self} | found).items() if len(fewer) > 1 else ():
            yield f"one component fewer{', and ' * bool(words)}{words}", each.starts(base, *fewer)

    def words(self, base: Analysis) -> str:
        centers = ", ".join(f"{line.center:.5g}" for line in self.lines)
        values = f"{centers} {traces_of(base).grid.unit}".rstrip()
        parts = [f"{plural(len(self.lines), f'{_SHAPES[self.shape]} band')} ({values})"]
        parts += [f"drifting with {_series_axis(base)}"] * self.drifting
        return ", ".join(parts + [_BASELINES[self.baseline]] * bool(self.baseline))


def _series_axis(analysis: Analysis) -> str | None:
    every = [traces_of(analysis, name) for name in analysis.datasets]
    for axis in every[0].axes:
        if len(np.unique(every[0].positions(axis))) > 2 and all(axis in t.axes for t in every):
            return axis
    return None
