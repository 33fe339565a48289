"""A parallel and a perpendicular measurement, as one set of kinetics and its anisotropy.

Parallel plus twice perpendicular is free of rotation, so the search finds the kinetics in that.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from varpro_workbench.analysis.analysis import Analysis
from varpro_workbench.analysis.dataset import Dataset, angle_of
from varpro_workbench.analysis.editing.schemes import SchemeEditor
from varpro_workbench.data.axes import unit_of
from varpro_workbench.text import plural

_NAMES = {
    "parallel": ("parallel", "para", "par", "vv"),
    "perpendicular": ("perpendicular", "perp", "vh"),
}
# Counts of I + 2 I' times this have about as much variance as mean, so they pass for photons.
_AS_COUNTS = 0.6
# The start of an anisotropy, and the limits beyond which one of the two signals changes its sign.
_START, _LEAST, _MOST = 0.2, -0.5, 1.0


def as_pair(datasets: Mapping[str, Dataset]) -> dict[str, Dataset] | None:
    """With their `polarization`, if their own or their names make them a pair on the same axes."""
    found = dict(datasets)
    for name, dataset in datasets.items():
        for polarization, names in _NAMES.items():
            if dataset.polarization is None and name.lower() in names:
                found[name] = dataset.replace(polarization=polarization)
    if len(found) != 2 or set(map(angle_of, found.values())) != {0, 90}:
        return None
    one, other = (each.prepared() for each in found.values())
    alike = dict(one.sizes) == dict(other.sizes) and all(
        np.allclose(one[axis], other[axis], 1e-6, 0) and unit_of(one, axis) == unit_of(other, axis)
        for axis in map(str, one.dims)
    )
    return found if alike and "time" in one.dims else None


def isotropic(pair: Mapping[str, Dataset], counts: bool) -> Dataset:
    parallel, perpendicular = sorted(pair.values(), key=lambda each: angle_of(each) or 0)
    one: xr.DataArray = parallel.prepared()
    scales = [
        each.scale if isinstance(each.scale, float) else 1.0 for each in (parallel, perpendicular)
    ]
    other = perpendicular.prepared().transpose(*one.dims).to_numpy()
    total = one.to_numpy() + 2 * scales[0] / scales[1] * other
    data = one.copy(data=total * (_AS_COUNTS if counts else 1 / 3))
    return Dataset(data=data, weights=parallel.weights, sampling=parallel.sampling)


@dataclass(frozen=True)
class Rotation:
    """r(t) with so many `decays` and perhaps a `limit`, whose size may be each state's `own`."""

    decays: int = 1
    limit: bool = False
    own: bool = False
    fastest: float = 0.0  # a faster decay would only imitate the artifact

    @classmethod
    def every(cls, states: int, fastest: float) -> Iterator[Rotation]:
        for decays, limit in (1, False), (0, True), (1, True), (2, False):
            yield cls(decays, limit, False, fastest)
            if states > 1 and decays + limit == 1:
                yield cls(decays, limit, True, fastest)

    @property
    def words(self) -> str:
        parts = [plural(self.decays, "decay")] * bool(self.decays) + ["a constant"] * self.limit
        return f"anisotropy with {' and '.join(parts)}" + ", of each state's own size" * self.own

    def of(self, analysis: Analysis, like: Analysis | None = None) -> Analysis:
        """The pair's analysis with this anisotropy, whose starts are as in `like`."""
        if not (states := SchemeEditor.of(analysis).names):
            return analysis
        components, starts = {}, dict[str, Any]()
        for state in states:
            mark = f"_{state}" * self.own
            numbers = [str(n + 1) * (self.decays > 1) for n in range(self.decays)]
            sizes, times = [f"r{n or 0}{mark}" for n in numbers], [f"theta{n}" for n in numbers]
            limit = [f"r_inf{mark}"] * self.limit
            size = {"value": _START / (self.decays + self.limit), "min": _LEAST, "max": _MOST}
            starts |= dict.fromkeys(sizes + limit, size)
            starts |= {name: {"value": "auto", "min": self.fastest} for name in times}
            components[state] = {"amplitudes": sizes, "times": times, "limit": next(iter(limit), 0)}
        known = like.parameters if like else {}
        assert analysis.model is not None
        return analysis.replace(
            model=analysis.model.replace(anisotropy={"components": components}),
            parameters={**analysis.parameters, **{n: known.get(n, v) for n, v in starts.items()}},
            # An artifact and an offset have no fixed ratio between the two.
            amplitudes={"shared": list(states)},
        )
