"""The end of a search, and the errors of whatever is computed from it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from varpro_workbench.analysis.analysis import Analysis
from varpro_workbench.core import kernels, pointwise
from varpro_workbench.core.covariance import (
    AmplitudeErrors,
    Covariance,
    amplitude_errors,
    covariance,
)
from varpro_workbench.core.generalised import Generalised, SharedPoint
from varpro_workbench.core.influence import sandwich
from varpro_workbench.core.noise import LEAST_MEAN
from varpro_workbench.core.optimise import Outcome, QuadraticModel, Stop
from varpro_workbench.core.problem import Array, alike_rows, matmul
from varpro_workbench.core.projection import Point
from varpro_workbench.core.threads import cached_property, single_blas_thread
from varpro_workbench.fitting.binding import fitted_parameters
from varpro_workbench.fitting.errors.auto import Auto
from varpro_workbench.fitting.errors.carried import Carried, of_fixed_parameters
from varpro_workbench.fitting.errors.gain import gain_of
from varpro_workbench.fitting.errors.repeats import Moves, covering, moves_of
from varpro_workbench.fitting.errors.response import of_responses
from varpro_workbench.fitting.starts import visible_lifetimes
from varpro_workbench.model.decay_spectra import DecayModes, decay_modes
from varpro_workbench.model.scope import Scope
from varpro_workbench.spec.dual import Dual, stack

if TYPE_CHECKING:
    from varpro_workbench.fitting.solve import Solver

_FAR_OFF = 25  # in chi-square: five standard errors


class Solution:
    def __init__(
        self, solver: Solver, outcome: Outcome, seconds: float = 0.0, minima: Sequence[float] = ()
    ) -> None:
        self.seconds, self.minima = seconds, minima
        self.rss, self.converged = outcome.point.cost, outcome.stop is Stop.CONVERGED
        self.solver, self.outcome, self.binding = solver, outcome, solver.binding
        self.problem, self.x = solver.projection.problem, outcome.point.x
        self.noise, layout = self.problem.noise, self.binding.layout
        self._scopes: dict[str, Scope] = {}
        self._decays: dict[str, DecayModes | None] = {}
        self._windows: dict[str, tuple[float, float]] = {}
        self.points = solver.projection.points
        self.unknowns = int((layout.has_points & (layout.lower < layout.upper)).sum()) + len(self.x)
        self.degrees_of_freedom = self.points - self.unknowns
        self.unknowns += solver.noise_unknowns

    @cached_property
    def analysis(self) -> Analysis:
        """With the fitted values as its starts, ready to go on from."""
        analysis, used = self.binding.analysis, self.solver.options
        kept = {key: getattr(used, key) for key in ("noise", "method", "stderr", "errors_are")}
        fitted, options = fitted_parameters(self.binding, self.x), analysis.options.replace(**kept)
        if fitted == analysis.parameters and options == analysis.options:
            return analysis
        return analysis.replace(parameters=fitted, fit=options)

    @cached_property
    def point(self) -> Point:
        """With Kaufman's Jacobian, whose covariance is that of the full problem."""
        if self.solver.options.method == "kaufman":
            return self.outcome.point
        return self.solver.projection.evaluate(self.x, "kaufman", self.outcome.point)

    @cached_property
    def variance(self) -> float:
        """Of a weighted point."""
        return self.noise.variance(float(self.point.block_costs.sum()), self.degrees_of_freedom)

    @cached_property
    def usual(self) -> Covariance:
        """For noise that is even and independent once it is weighted."""
        point = self.point
        if self.solver.options.stderr == "fixed_amplitudes":
            point = self.solver.projection.evaluate(self.x, "fixed", point)
        with np.errstate(all="ignore"):
            return covariance(point, self.solver.search.has_effect(point), self.variance)

    @cached_property
    def usual_of_amplitudes(self) -> AmplitudeErrors:
        return amplitude_errors(self.point)

    @cached_property
    def held(self) -> AmplitudeErrors:
        """With the amplitudes that rest on a bound held there, as the fit holds them."""
        if np.isin(self.point.state, (kernels.FREE, kernels.ZERO_CURVE)).all():
            return self.usual_of_amplitudes
        return amplitude_errors(self.point, hold_bounds=True)

    @cached_property
    def found_noise(self) -> Auto:
        """What the residual shows of Gaussian noise, whichever errors were asked for."""
        with np.errstate(all="ignore"):
            return Auto(self)

    @cached_property
    def found_gain(self) -> float:
        """Likewise of counts: their variance over their mean."""
        return gain_of(self)

    @cached_property
    def allows_for(self) -> list[str]:
        """What `stderr: auto` allows for. If nothing, its errors are the standard ones."""
        return self._in_residual + ["scans"] * (self._moves is not None) + self.carried.causes

    @cached_property
    def _moves(self) -> Moves | None:
        """No default error is less than what repeat scans show, if there are any."""
        repeated = any(traces.repeats for traces in self.binding.traces.values())
        if not repeated or self.solver.options.stderr != "auto" or self.variance == np.inf:
            return None
        with np.errstate(all="ignore"), single_blas_thread():
            return moves_of(self)

    @cached_property
    def carried(self) -> Carried:
        """The errors of a measured response and of fixed parameters."""
        if not self._adapts:
            return Carried()
        with np.errstate(all="ignore"), single_blas_thread():
            every = of_responses(self.binding, self.gain) + of_fixed_parameters(self.binding)
            return Carried.of(self, every, lambda: self._of_data)

    @property
    def _adapts(self) -> bool:
        """Whether `auto` is asked for, and the fit is one whose noise can be told."""
        asked = self.solver.options.stderr == "auto"
        return asked and 0 < self.variance < np.inf and not self._is_far_off

    @cached_property
    def _is_far_off(self) -> bool:
        """Far from the minimum, as after an edit, the residual is misfit and shows no noise."""
        if self.converged or self.point.group_costs is not None:
            return False
        with np.errstate(all="ignore"):
            left = QuadraticModel(self.solver.search, self.point).left_to_gain()
        return left > _FAR_OFF * self.variance

    @cached_property
    def _in_residual(self) -> list[str]:
        if not self._adapts or self.solver.options.errors_are == "absolute":
            return []
        if self.noise.counts:
            return ["gain"] * (self.found_gain != 1)
        return self.found_noise.causes if self.found_noise.applies else []

    @property
    def gain(self) -> float:
        """The one that the errors allow for."""
        return self.found_gain if "gain" in self._in_residual else 1.0

    @cached_property
    def _sandwich(self) -> tuple[Covariance, AmplitudeErrors]:
        return sandwich(self.problem, self.point, self.usual, self.usual_of_amplitudes, self.held)

    @cached_property
    def covariance(self) -> Covariance:
        own, moves = self.carried.added_to(self._of_data), self._moves
        return own if moves is None else replace(own, repeats=(moves.parameters, self._of_data))

    @cached_property
    def _of_data(self) -> Covariance:
        if self.solver.options.stderr == "sandwich":
            return self._sandwich[0]
        if self.noise.counts or not self._in_residual:
            return replace(self.usual, noise=self.variance * self.gain)
        with np.errstate(all="ignore"), single_blas_thread():
            return self.found_noise.covariance(self.usual)

    @cached_property
    def amplitude_errors(self) -> AmplitudeErrors:
        if self.solver.options.stderr == "sandwich":
            return self._sandwich[1]
        errors, projection = self.usual_of_amplitudes, self.solver.projection
        plain = self.noise.counts or not self._in_residual
        if isinstance(projection, Generalised) and isinstance(self.point, SharedPoint):
            errors = projection.amplitude_errors(self.point, errors, spread=plain)
        with np.errstate(all="ignore"):
            return errors if plain else self.found_noise.amplitude_errors(self.usual, errors)

    def widening(self, places: Array) -> Array:
        """The matrix that takes the usual covariance of some parameters to that of `auto`."""
        if not (self.allows_for and np.isfinite(self.stderr[places]).all()):
            return np.eye(len(places)) * self.gain
        own, usual = (each.among(places[None])[0] for each in (self.covariance, self.usual))
        if self._moves is not None and self.variance > 0:
            part, unit = self._of_data.among(places[None])[0], np.sqrt(self.covariance.noise)
            own = own - part + covering(part, self._moves.parameters[places] / unit)
        return np.asarray(self.gain * np.linalg.solve(usual, own))

    @cached_property
    def _index(self) -> Array:
        """The parameters of each group; a single row if all have the same."""
        index = self.amplitude_errors.index
        return index[:1] if alike_rows(index) else index

    @cached_property
    def stderr(self) -> Array:
        return self.covariance.stderr()

    def varied(self, dataset: str) -> list[str]:
        """The parameters that have an error, along which a quantity needs its slopes."""
        return [*self.binding.moving[dataset], *self.binding.vector.uncertain]

    def scope(self, dataset: str) -> Scope:
        if dataset not in self._scopes:
            self._scopes[dataset] = self.binding.scope(dataset, self.x, True, self.varied(dataset))
        return self._scopes[dataset]

    def decays(self, dataset: str) -> DecayModes | None:
        if dataset not in self._decays:
            with np.errstate(all="ignore"):
                model = self.binding.analysis.model_of(dataset)
                self._decays[dataset] = decay_modes(model, self.scope(dataset))
        return self._decays[dataset]

    def window(self, dataset: str) -> tuple[float, float]:
        """The shortest and the longest lifetime that its data show."""
        if dataset not in self._windows:
            self._windows[dataset] = visible_lifetimes(self.binding, dataset, self.x)
        return self._windows[dataset]

    def fitted(self, dataset: str, columns: Array | slice = slice(None)) -> Array:
        number = list(self.binding.blocks).index(dataset)
        return pointwise.fitted(self.problem, self.point, number, columns)

    def weighted_residual(
        self, dataset: str, columns: Array | slice, floor: float = LEAST_MEAN
    ) -> tuple[Array, Array, Array]:
        """The residual with its noise made even, the weights that do so, and the model."""
        block, model = self.binding.blocks[dataset], self.fitted(dataset, columns)
        weights = self.noise.weights(block.weights.dense(columns), model, floor)
        residual = np.subtract(np.asarray(block.data[columns]), model, order="C")
        residual *= weights
        return residual, weights, model

    def errors_of(self, dataset: str, values: Dual) -> Array:
        """The standard errors of values of shape (columns or 1, quantities)."""
        moving, index = self.binding.moving[dataset], self.binding.blocks[dataset].parameters
        index = index if len(values.value) > 1 else index[:1]
        slopes = np.zeros((*values.value.shape, len(moving)))
        for name in values.slopes.keys() & moving.keys():
            slopes[:, :, moving[name]] = values.slopes[name]
        with np.errstate(all="ignore"):
            carried = self.carried.variance(slopes, index, values.slopes)
            errors = np.sqrt(np.maximum(self.covariance.variance(slopes, index) + carried, 0))
        return np.where(np.isnan(errors), np.inf, errors)

    def _summing(self, dataset: str, matrix: Dual | None, tied: bool) -> tuple[Dual, Array]:
        """The matrix with the dataset's factors, and its values where a component is present."""
        present = self.binding.blocks[dataset].target >= 0
        matrix = matrix or Dual(np.eye(present.shape[1])[None])
        if tied and (factors := self.binding.factors(dataset, self.scope(dataset))):
            matrix = matrix * stack(factors).indexed((slice(None), None))
        return matrix, matrix.value * present[:, None, :]

    def _unseen(self, dataset: str, weights: Array) -> Array | bool:
        """The sums that take in an amplitude which no point informs."""
        block = self.binding.blocks[dataset]
        seen = self.binding.layout.has_points[block.group[:, None], block.target]
        return False if seen.all() else ((weights != 0) & ~seen[:, None, :]).any(axis=2)

    def sums(self, dataset: str, matrix: Dual | None = None, tied: bool = True) -> Array:
        """The values that `combine` gives, without the work for their errors."""
        solved = self.binding.blocks[dataset].amplitudes(self.point.amplitudes)
        with np.errstate(all="ignore"):
            weights = self._summing(dataset, matrix, tied)[1]
            values = (weights @ solved[:, :, None])[:, :, 0]
        return np.where(self._unseen(dataset, weights), np.nan, values)

    def combine(
        self, dataset: str, matrix: Dual | None = None, tied: bool = True
    ) -> tuple[Array, Array]:
        """Sums of a dataset's amplitudes and their standard errors, as (columns, sums).

        `matrix` is (columns or 1, sums, components). Without it, the amplitudes themselves.
        """
        block, moving = self.binding.blocks[dataset], self.binding.moving[dataset]
        errors, values = self.amplitude_errors, self.sums(dataset, matrix, tied)
        place, index = (block.group[:, None], block.target), self._index
        index = index if len(index) == 1 else index[block.group]
        solved = block.amplitudes(self.point.amplitudes)
        with np.errstate(all="ignore"):
            matrix, weights = self._summing(dataset, matrix, tied)
            slopes = weights @ errors.slopes[place]
            if free := [name for name in matrix.slopes if name in moving]:
                direct = np.zeros((len(matrix.value), len(free), *matrix.value.shape[1:]))
                for number, name in enumerate(free):
                    direct[:, number] = matrix.slopes[name]
                places = block.parameters[:, [moving[name] for name in free], None]
                if len(index) == 1 and alike_rows(places):
                    places = places[:1]
                own = (index[:, None, :] == places) & (places >= 0)
                flat = direct.reshape(len(direct), -1, solved.shape[1]).swapaxes(1, 2)
                through = matmul(solved[:, None], flat).reshape(len(solved), direct.shape[1], -1)
                slopes += matmul(through.swapaxes(1, 2), own.astype(float))
            variance = np.square(weights @ errors.root[place]).sum(axis=2)
            if errors.cross is not None:
                variance += 2 * (weights @ errors.cross[place] * slopes).sum(axis=2)
            variance = np.where(variance == 0, 0.0, variance * self.variance * self.gain)
            whole = self.covariance
            if (moves := self._moves) is not None:
                whole, moved = replace(whole, repeats=None), weights @ moves.amplitudes[place]
                moved += slopes @ np.pad(moves.parameters, ((0, 1), (0, 0)))[index]
                shown = np.square(moved).sum(axis=2)
                variance = np.maximum(variance, shown - self._of_data.variance(slopes, index))
            if self.carried.sources:
                fixed = matrix.slopes.keys() - moving.keys()
                by_name = {n: (matrix.slopes[n] * solved[:, None]).sum(axis=2) for n in fixed}
                moved = weights @ self.carried.direct[place]
                variance = variance + self.carried.variance(slopes, index, by_name, moved)
            stderr = np.sqrt(np.maximum(variance + whole.variance(slopes, index), 0))
        if (ambiguous := errors.ambiguous[place]).any():
            stderr[((weights != 0) & ambiguous[:, None, :]).any(axis=2)] = np.inf
        stderr = np.where(self._unseen(dataset, weights), np.nan, stderr)
        return values, stderr
