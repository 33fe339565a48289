"""The Poisson noise of a measured response's own counts, as sources of error.

A count acts on a fit much as its neighbours do. So each run of neighbouring bins is one source,
with the variance of its sum. The response's steps, such as its baseline, are applied to each.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import xarray as xr

from varpro_workbench.core.problem import Array
from varpro_workbench.data.averaging import Average
from varpro_workbench.data.axes import in_units, inside
from varpro_workbench.data.calibration import Calibrate, apply_steps
from varpro_workbench.data.histogram import Histogram
from varpro_workbench.data.noise import are_counts
from varpro_workbench.data.selection import SubtractBaseline
from varpro_workbench.data.step import Step
from varpro_workbench.errors import WorkbenchError
from varpro_workbench.fitting.binding import Binding
from varpro_workbench.fitting.errors.carried import NUDGE, Sources
from varpro_workbench.fitting.traces import units_of
from varpro_workbench.model.irf import MeasuredIRF

# Whole numbers with a smaller sum are a shape that was typed in, and no measurement.
_LEAST_PHOTONS = 200
# The runs end at this many shares of the photons, and at as many distances from the rise.
_CUTS = 16
_MEDIAN_SQUARE = 0.455  # of a normal deviate


@dataclass(frozen=True)
class _Counts:
    """A response when it first is a single trace, and what is still to be done to it."""

    trace: xr.DataArray
    steps: Sequence[Step]
    units: dict[str, str]

    @classmethod
    def of(cls, irf: MeasuredIRF) -> _Counts:
        assert irf.data is not None
        size = irf.data.size
        for done in range(len(irf.prepare) + 1):
            head, steps = irf.prepare[:done], irf.prepare[done:]
            late = any(isinstance(step, Calibrate) for step in steps)
            early = irf.replace(prepare=head, units={} if late else irf.units)
            if (trace := early.prepared()).squeeze().ndim == 1:
                break
            size = trace.size
        if head and isinstance(head[-1], Average):
            trace = (trace * (size / trace.size)).round(6)
        return cls(trace, steps, dict(irf.units) if late else {})

    def prepared(self, rows: Array, steps: int | None = None) -> xr.DataArray:
        """Other values in place of the trace's, along the axis `source`."""
        trace = self.trace
        stack = xr.DataArray(
            rows.reshape(len(rows), *trace.shape), trace.coords, ["source", *trace.dims]
        )
        return apply_steps(stack, tuple(self.steps[:steps]), self.units if steps is None else {})

    def cuts(self, counts: Array) -> Array:
        places = np.arange(len(counts))
        rise = Histogram(places, counts).rise()
        near = 1 / (np.abs(places - rise) + max(counts.argmax() - rise, 1))
        found = [0, len(counts)]
        for density in (counts, near / near.sum() + 0.3 / len(counts)):
            found += list(
                np.searchsorted(np.cumsum(density), np.arange(_CUTS) * density.sum() / _CUTS)
            )
        for number, step in enumerate(self.steps):
            if isinstance(step, SubtractBaseline):  # whose bins act on all the others
                ((axis, interval),) = step.subtract_baseline.items()
                marks = self.prepared(np.array([places, np.ones(len(places))]), number)
                at, ones = marks.to_numpy().reshape(2, -1)[:, inside(marks[axis].values, interval)]
                if len(own := (own := at / ones)[np.isfinite(own)]):
                    found += [int(own.min()), int(own.max()) + 1]
        return np.unique(np.clip(found, 0, len(counts)))


def _gain(counts: Array, of_data: float) -> float:
    """That of the data, which may be mere misfit, as far as the response's counts bear it out."""
    expected = counts[:-2] + 4 * counts[1:-1] + counts[2:]
    if of_data <= 1 or not (lit := expected > 0).any():
        return 1.0
    scatter = np.median(np.diff(counts, 2)[lit] ** 2 / expected[lit]) / _MEDIAN_SQUARE
    return float(np.clip(min(scatter, counts[counts > 0].min()), 1, of_data))


def of_responses(binding: Binding, gain: float) -> list[Sources]:
    """One for each measurement, however many datasets use it. `gain` is that of their counts."""
    found: dict[bytes, dict[str, Array]] = {}
    known: dict[int, tuple[bytes, xr.DataArray] | None] = {}
    for name, traces in binding.traces.items():
        if not isinstance(irf := binding.analysis.model_of(name).irf, MeasuredIRF):
            continue
        if id(irf) not in known:
            known[id(irf)] = _nudged(irf, binding.noise.counts, gain)
        if (nudged := known[id(irf)]) is not None:
            stack = in_units(nudged[1], units_of(binding.analysis, name))
            times = np.asarray(stack[traces.grid.name], float)
            rows = stack.to_numpy().reshape(len(stack), -1)
            rows = np.where(np.isfinite(rows).all(axis=0), rows, np.nan)
            knots, own = irf.shape(times, rows[0])
            moves = [(irf.shape(times, row)[1] - own) / NUDGE for row in rows[1:]]
            if (used := binding.responses[name]) is not None and len(used[0]) != len(knots):
                moves = [np.interp(used[0], knots, move) for move in moves]  # a mask has flipped
            found.setdefault(nudged[0], {})[name] = np.array(moves)
    # Two preparations of one measurement may cut it into other runs, and then count as two.
    return [Sources("response", list(shapes), shapes) for shapes in found.values()]


def _nudged(irf: MeasuredIRF, photons: bool, gain: float) -> tuple[bytes, xr.DataArray] | None:
    """A key for the sources; and the prepared response as it is, and nudged by each."""
    try:
        own = _Counts.of(irf)
        values = np.asarray(own.trace, float).ravel()
        counts = np.where(np.isfinite(values), values, 0.0)
        whole = counts.min() >= 0 and (counts == counts.round()).all()
        if counts.sum() < _LEAST_PHOTONS or not (
            whole if photons else are_counts(counts[None], True)
        ):
            return None
        cuts, size = own.cuts(counts), NUDGE * np.sqrt(_gain(counts, gain))
        runs = [slice(*ends) for ends in pairwise(cuts) if counts[slice(*ends)].any()]
        rows = np.tile(values, (len(runs) + 1, 1))
        for row, run in zip(rows[1:], runs, strict=True):
            row[run] += size * counts[run] / np.sqrt(counts[run].sum())
        return counts.tobytes() + cuts.tobytes(), own.prepared(rows)
    except WorkbenchError:  # a step that needs the response as it is, such as a join
        return None
