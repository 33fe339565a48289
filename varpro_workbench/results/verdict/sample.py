"""Some traces of a fitted dataset: their residual, and the curves that a model gives them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from varpro_workbench.core.problem import Array, Basis, Columns, matmul
from varpro_workbench.data.onset import Onset
from varpro_workbench.fitting.errors.pattern import Leftover
from varpro_workbench.fitting.solution import Solution
from varpro_workbench.model.irf import GaussianIRF, Response
from varpro_workbench.model.model import parts_of, response_of
from varpro_workbench.model.parts import assemble
from varpro_workbench.model.scope import Scope, by_column, of_columns
from varpro_workbench.model.shapes import FWHM_PER_SIGMA
from varpro_workbench.spec.dual import Dual

# These keep the verdict quick. A misfit that so many points do not show is a slight one.
_POINTS, _FEWEST_TRACES, _MOST_TRACES, _LONGEST = 12_000, 4, 60, 16_000
_OF_EACH = "each_traces_own_"


class Sample:
    """Arrays are (traces, ..., points), with the points in the order of their positions."""

    def __init__(self, solution: Solution, name: str) -> None:
        self.solution, self.name, binding = solution, name, solution.binding
        self.traces, self.block = binding.traces[name], binding.blocks[name]
        self.model, grid = binding.analysis.model_of(name), self.traces.grid
        order = np.argsort(grid.points, kind="stable")[:: -(-len(grid.points) // _LONGEST)]
        chosen: Columns = (
            slice(None) if np.array_equal(order, np.arange(len(grid.points))) else order
        )
        widths = None if grid.widths is None else grid.widths[chosen]
        self.grid = replace(grid, points=grid.points[chosen], widths=widths)
        self.columns = self._columns()
        self._scope = binding.scope(name, solution.x, False, grid=self.grid)
        self.amplitudes = self.block.amplitudes(solution.point.amplitudes, self.columns)
        declared = binding.analysis.parameters
        self.fixed = [each for each in binding.copies[name] if declared[each].fixed]
        basis = solution.point.bases[list(binding.traces).index(name)].select(self.columns)
        self._basis, self._atoms = basis, basis.atoms(slice(None))[..., chosen]
        self.curves = basis.mixed(self._atoms)
        self.fitted = matmul(self.amplitudes[:, None, :], self.curves)[:, 0]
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

    @property
    def is_white(self) -> bool:
        if self.solution.noise.counts:
            return False
        pattern = self.solution.found_noise.datasets[self.name].pattern
        return pattern is not None and not pattern.causes

    @cached_property
    def _slopes(self) -> Array:
        """How the fit changes along the free parameters."""
        return matmul(self._basis.model_slopes(self.amplitudes), self._atoms)

    def along_fixed(self) -> Array:
        """Likewise along the fixed ones."""
        binding, name = self.solution.binding, self.name
        scope = binding.scope(name, self.solution.x, True, self.fixed, self.grid)
        parts = parts_of(self.model, scope, binding.responses[name])
        places = {each: number for number, each in enumerate(self.fixed)}
        basis = assemble(parts, self.model.components, places, binding.gains(name, scope))
        basis = basis.select(self.columns)
        return matmul(basis.model_slopes(self.amplitudes), basis.atoms(slice(None)))

    def curves_of(self, **changes: Any) -> Array:
        """Of the model with other keys, which are not checked."""
        model = self.model.model_copy(update=changes)
        parts = parts_of(model, self._scope, self.solution.binding.responses[self.name])
        return assemble(parts, model.components, {}).curves(self.columns)

    def _basis_with(self, columns: Array, **response: Array) -> Basis:
        """For some columns, with a value for each in these keys of the instrument response."""
        assert self.model.irf is not None
        own = {f"{_OF_EACH}{key}": Dual(values[:, None]) for key, values in response.items()}

        def lookup(name: str) -> Dual:
            return (
                own[name]
                if name in own
                else Dual(of_columns(self._scope.lookup(name).value, columns))
            )

        keys = dict(zip(response, own, strict=True)) | (
            {"fwhm": None} if "sigma" in response else {}
        )
        model = self.model.model_copy(update={"irf": self.model.irf.model_copy(update=keys)})
        scope = Scope(
            self.grid, lookup, self._scope.units, self._scope.polarization, self._scope.tape
        )
        parts = parts_of(model, scope, self.solution.binding.responses[self.name])
        return assemble(parts, model.components, {})

    def fitted_with(self, others: Sequence[tuple[float, float | None]]) -> Array:
        """The fit at the same amplitudes under responses with a delay, and perhaps another sigma.

        They pass for further columns, so that the model is built once.
        """
        alike = not self._basis.varies and len(self._basis.mixing) == 1
        columns = self.columns[:1] if alike else self.columns

        def each(number: Dual) -> Array:
            return np.broadcast_to(by_column(of_columns(number.value, columns)), len(columns))

        irf, sigma = self.model.irf, self.response.pulses[0].sigma
        key = "center" if isinstance(irf, GaussianIRF) else "shift"
        zero = each(self._scope.value(getattr(irf, key)))
        keys = {key: np.concatenate([zero + delay for delay, _ in others])}
        if sigma is not None:
            keys["sigma"] = np.concatenate([each(Dual(w) if w else sigma) for _, w in others])
        basis = self._basis_with(np.tile(columns, len(others)), **keys)
        sums = self.amplitudes if self._basis.gain is None else self.amplitudes * self._basis.gain
        if alike:
            fits = sums @ basis.curves()
        else:
            sums = basis.in_atoms(np.tile(sums, (len(others), 1))[:, None, :])
            fits = (sums @ basis.atoms(slice(None))).reshape(len(others), len(columns), -1)
        # If no term follows the response, there is one fit for all.
        return np.broadcast_to(fits, (len(others), *fits.shape[1:])).swapaxes(0, 1)

    def squares_at(self, onset: Onset) -> float:
        """The sum of squares if the pulse is where each trace rises."""
        zeros, sigma = onset.times[self.columns], np.array([onset.fwhm / FWHM_PER_SIGMA])
        curves = self._basis_with(self.columns, center=zeros, sigma=sigma).curves()
        left = Leftover.of(self.residual + self.fitted * self.weights, self.weights, curves)
        return float(np.square(left.values).sum())

    @cached_property
    def response(self) -> Response:
        return response_of(self.model, self._scope, self.solution.binding.responses[self.name])

    @cached_property
    def window(self) -> tuple[float, float]:
        return self.solution.window(self.name)

    @cached_property
    def _is_common(self) -> Array:
        places = self.block.parameters[self.columns]
        return np.asarray((places == places[0]).all(axis=0))

    @property
    def common(self) -> tuple[Array, Array]:
        """The places of the free parameters that all traces share, and the slopes along them."""
        places = self.block.parameters[self.columns[0]]
        chosen = slice(None) if self._is_common.all() else self._is_common
        return places[chosen], self._slopes[:, chosen]

    def left_over(self, *more: Array) -> Leftover:
        """Less what each trace's own unknowns take up, and then `more` curves."""
        every = [self.curves]
        if not self._is_common.all():
            every.append(self._slopes[:, ~self._is_common])
        if self.baseline is not None:
            every.append(np.ones_like(self.curves[:1, :1]))
        return Leftover.of(self.residual, self.weights, *(c for c in (*every, *more) if c.size))

    @cached_property
    def leftover(self) -> Leftover:
        return self.left_over()

    def leave_out(self, points: Array) -> None:
        if len(points):
            self.weights[:, points] = self.residual[:, points] = 0.0
            self.leftover = self.left_over()
