"""What the form of a new term, step or rule is first filled with."""

from __future__ import annotations

from typing import Any

import numpy as np

from varpro_workbench.analysis.analysis import Analysis
from varpro_workbench.analysis.editing.schemes import SchemeEditor
from varpro_workbench.discovery.response import PERIODS
from varpro_workbench.model.terms.base import TERMS
from varpro_workbench.text import significant, unused

Keys = dict[str, Any]


class Starter:
    """Gives the keys of something new. The starts of the parameters in them gather in `starts`."""

    def __init__(self, analysis: Analysis, dataset: str) -> None:
        self.analysis, self.dataset, self.starts = analysis, dataset, dict[str, Any]()
        self.model, self.array = analysis.model_of(dataset), analysis.datasets[dataset].prepared()
        self.along = self.model.along
        self.across = next((str(d) for d in self.array.dims if d != self.along), self.along)

    def keys(self, family: str, kind: str) -> Keys:
        if family in ("terms", "shapes"):
            return self._term(kind) if family == "terms" else self._shape(kind)
        if family == "irf":
            return self._response(kind)
        if family == "anisotropy":
            decay = {"amplitudes": [self._new("r0", 0.4)], "times": [self._new("rotation", "auto")]}
            return {"components": {self.model.components[0]: decay}}
        return self._step(kind) if family == "prepare" else self._rule(family)

    def _new(self, stem: str, start: float | str, numbered: bool = False) -> str:
        name = unused(stem, [*self.analysis.parameters, *self.starts], numbered)
        self.starts[name] = start
        return name

    def _at(self, axis: str, *shares: float) -> list[float]:
        """Round positions, so far through an axis' points."""
        return [significant(each, 4) for each in np.quantile(self.array[axis], shares)]

    def _width(self, axis: str) -> float:
        low, high = self._at(axis, 0.4, 0.6)
        return significant(high - low, 2) or 1.0

    def _response(self, kind: str) -> Keys:
        periods = {key: getattr(self.model.irf, key, None) for key in PERIODS}
        if kind == "measured":
            return periods
        return {"center": self._new("t0", "auto"), "fwhm": self._new("fwhm", "auto")} | periods

    def _term(self, kind: str) -> Keys:
        name, width = unused(kind, self.model.components), self._width(self.along)
        letter = SchemeEditor.of(self.analysis, self.dataset).new_name()

        def new(key: str, start: float | str = "auto") -> Keys:
            return {key: self._new(f"{name}_{key}", start)}

        match kind:
            case "parallel" | "sequential":
                return {"names": [letter], "rates": [self._new("k", "auto", True)]}
            case "scheme":
                loss = {f"{letter} -> ground": self._new("k", "auto", True)}
                return {"initial": {letter: 1}, "reactions": loss}
            case "band":
                return {"name": name} | new("center") | new("width", width)
            case "peak":
                return {"name": name} | new("center") | new("fwhm", width)
            case "stretched":
                return {"name": name} | new("lifetime") | new("beta", 0.7)
            case "oscillation":
                return {"name": name} | new("lifetime") | new("frequency", 1 / width)
            case "pfid":
                probe = {"probe": self.across}
                return {"name": name} | new("lifetime") | new("wavenumber", 2000) | probe
            case "function":
                return {"name": name, "expression": self.along}
            case "spline":
                return {"name": name} | self._spline(name, self.along)
        keys = {"name": name}
        for key, field in TERMS[kind].model_fields.items():
            if key != "name" and field.is_required():
                keys |= new(key, 1.0)
        return keys

    def _spline(self, name: str, axis: str) -> Keys:
        heights = [1, *(self._new(f"{name}_height", 1.0, True) for _ in range(3))]
        return {"knots": self._at(axis, 0, 1 / 3, 2 / 3, 1), "heights": heights}

    def _shape(self, kind: str) -> Keys:
        shaped = [shape.name for shape in self.analysis.amplitudes.shapes]
        name = next((c for c in self.model.components if c not in shaped), "")
        if kind == "spline":
            return {"name": name} | self._spline("shape", self.across)
        center = self._new("center", self._at(self.across, 0.5)[0], True)
        width = self._new("width", self._width(self.across), True)
        return {"name": name, "center": center, "width": width}

    def _step(self, kind: str) -> Keys:
        settings: Keys = {
            "calibrate": {self.across: self.across},
            "convert": {self.along: ""},
            "multiply": 1000,
            "select": {self.across: self._at(self.across, 0.1, 0.9)},
            "exclude": {self.across: self._at(self.across, 0.48, 0.52)},
            "subtract_baseline": {self.along: self._at(self.along, 0, 0.05)},
            "mask_spikes": {self.along: 6},
            "join": {self.along: [{}]},
            "pixels": {"min_photons": 30},
            "pool": {"photons": 2000},
            "remove_singular": {"components": [1]},
            **{key: {self.across: 2} for key in ("every", "average", "bin")},
        }
        return {kind: settings.get(kind)}

    def _rule(self, family: str) -> Keys:
        first, last = self.model.components[0], self.model.components[-1]
        region = {"region": {self.across: self._at(self.across, 0, 0.25)}}
        rules: dict[str, Keys] = {
            "weights": {"factor": 0.1, **region},
            "zero": {"component": last, **region},
            "bounds": {"component": last, "min": 0},
        }
        return rules.get(family, {"component": last, "to": first})
