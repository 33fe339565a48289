"""Some traces of a fitted dataset: their residual, and the curves that a model gives them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from varpro_workbench.core.problem import Array, Basis
from varpro_workbench.data.onset import Onset
from varpro_workbench.fitting.errors.pattern import Leftover
from varpro_workbench.fitting.solution import Solution
from varpro_workbench.fitting.starts import visible_lifetimes
from varpro_workbench.model.model import Model, parts_of
from varpro_workbench.model.parts import assemble
from varpro_workbench.spec.dual import Dual

# These keep the verdict quick. A misfit that so many points do not show is a slight one.
_POINTS, _FEWEST_TRACES, _MOST_TRACES, _LONGEST = 12_000, 4, 60, 16_000
_ONSET = "onset_of_each_trace"


class Sample:
    """Arrays are (traces, ..., points), with the points in the order of their positions."""

    def __init__(self, solution: Solution, name: str) -> None:
        self.solution, self.name, binding = solution, name, solution.binding
        self.traces, self.block = binding.traces[name], binding.blocks[name]
        self.model, grid = binding.analysis.model_of(name), self.traces.grid
        chosen = np.argsort(grid.points, kind="stable")[:: -(-len(grid.points) // _LONGEST)]
        widths = None if grid.widths is None else grid.widths[chosen]
        self.grid = replace(grid, points=grid.points[chosen], widths=widths)
        self.columns = self._columns()
        self._scope = binding.scope(name, solution.x, False, grid=self.grid)
        self.amplitudes = self.block.amplitudes(solution.point.amplitudes, self.columns)
        self.curves, self._slopes = self.curves_and_slopes(list(binding.moving[name]))
        self.fitted = (self.amplitudes[:, None, :] @ self.curves)[:, 0]
        data = np.asarray(self.traces.data[self.columns], float)[:, chosen]
        # Only a Dask array still has NaN for what is missing.
        self.weights = self.block.weights.dense(self.columns)[:, chosen] * np.isfinite(data)
        self.baseline = None
        if solution.noise.counts:
            # Where under one photon is expected, a stray one would outweigh all the rest.
            self.photon = max(1.0, solution.found_gain)
            self.weights = (self.weights > 0) / np.sqrt(np.maximum(self.fitted, self.photon))
        else:
            self.baseline = solution.found_noise.datasets[name].baseline
        self.residual = np.where(self.weights > 0, data - self.fitted, 0.0) * self.weights

    def _columns(self) -> Array:
        count = int(np.clip(_POINTS // len(self.grid.points), _FEWEST_TRACES, _MOST_TRACES))
        lit = np.flatnonzero(self.traces.counts)
        if self.solution.noise.counts and len(self.traces.axes) > 1:  # an image's brightest
            return np.sort(lit[np.argsort(self.traces.sums[lit])[-count:]])
        return np.take(lit, np.linspace(0, len(lit) - 1, min(count, len(lit))).round().astype(int))

    def _basis(self, model: Model, along: Sequence[str] = (), gains: bool = True) -> Basis:
        binding, name, scope = self.solution.binding, self.name, self._scope
        if along:
            scope = binding.scope(name, self.solution.x, True, along, self.grid)
        parts = parts_of(model, scope, binding.responses[name])
        places = {each: number for number, each in enumerate(along)}
        factors = binding.gains(name, scope) if gains else None
        return assemble(parts, model.components, places, factors).select(self.columns)

    def curves_and_slopes(self, along: Sequence[str]) -> tuple[Array, Array]:
        """The model's curves, and how the fit changes along some parameters."""
        basis = self._basis(self.model, along)
        if not along:
            return basis.curves(), np.zeros((len(self.columns), 0, len(self.grid.points)))
        return basis.curves(), basis.model_slopes(self.amplitudes) @ basis.atoms(slice(None))

    def curves_of(self, model: Model) -> Array:
        """Of a model with other terms."""
        return self._basis(model, gains=False).curves()

    def fitted_with(self, **response: object) -> Array:
        """The fit at the same amplitudes, with other keys in its instrument response."""
        assert self.model.irf is not None
        model = self.model.replace(irf=self.model.irf.replace(**response))
        return np.asarray(self.amplitudes[:, None, :] @ self._basis(model).curves())

    def squares_at(self, onset: Onset) -> float:
        """The sum of squares if the pulse is where each trace rises."""
        assert self.model.irf is not None
        zeros, lookup = Dual(onset.times[:, None]), self._scope.lookup
        scope = replace(self._scope, lookup=lambda n: zeros if n == _ONSET else lookup(n))
        irf = self.model.irf.replace(center=_ONSET, fwhm=onset.fwhm, sigma=None)
        parts = parts_of(self.model.replace(irf=irf), scope, None)
        curves = assemble(parts, self.model.components, {}).curves(self.columns)
        left = Leftover.of(self.residual + self.fitted * self.weights, self.weights, curves)
        return float(np.square(left.values).sum())

    @cached_property
    def window(self) -> tuple[float, float]:
        return visible_lifetimes(self.solution.binding, self.name, self.solution.x)

    @cached_property
    def _is_common(self) -> Array:
        places = self.block.parameters[self.columns]
        return np.asarray((places == places[0]).all(axis=0))

    @property
    def common(self) -> tuple[Array, Array]:
        """The places of the free parameters that all traces share, and the slopes along them."""
        places = self.block.parameters[self.columns[0]]
        return places[self._is_common], self._slopes[:, self._is_common]

    def left_over(self, *more: Array) -> Leftover:
        """Less what each trace's own unknowns take up, and then `more` curves."""
        every = [self.curves, self._slopes[:, ~self._is_common]]
        if self.baseline is not None:
            every.append(np.ones_like(self.curves[:1, :1]))
        every = [each for each in (*every, *more) if each.size]
        count = max(map(len, every))
        whole = [np.broadcast_to(each, (count, *each.shape[1:])) for each in every]
        return Leftover.of(self.residual, self.weights, np.concatenate(whole, axis=1))

    def leave_out(self, points: Array) -> None:
        self.weights[:, points] = self.residual[:, points] = 0.0
