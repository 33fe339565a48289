"""The noise under which the models of one search are fitted and compared.

It is told from what is left of the data once each trace has been given any decay, an artifact and
an offset, so that no component which a model lacks can pass for noise. What is left even then, as
ripples at time zero are, counts as noise at the delays that it touches, and at no others.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from varpro_workbench.analysis.analysis import Analysis
from varpro_workbench.core.generalised import Generalised
from varpro_workbench.core.noise import NOISES
from varpro_workbench.core.problem import Array, Problem, Weights, is_chunked, stacked
from varpro_workbench.core.projection import Projection
from varpro_workbench.data.noise import Correlation, correlation_of
from varpro_workbench.fitting.binding import Binding
from varpro_workbench.fitting.correlated import LEAST_OWN
from varpro_workbench.fitting.errors.baseline import baseline_of
from varpro_workbench.fitting.errors.pattern import Leftover, pattern_of, running_sum
from varpro_workbench.fitting.solution import Solution
from varpro_workbench.fitting.starts import visible_lifetimes
from varpro_workbench.fitting.traces import Traces
from varpro_workbench.model.irf import GaussianIRF
from varpro_workbench.model.model import parts_of
from varpro_workbench.model.parts import assemble
from varpro_workbench.model.terms.base import Term
from varpro_workbench.model.terms.coherent import Artifact
from varpro_workbench.model.terms.curves import Offset
from varpro_workbench.model.terms.decays import Parallel, as_scheme

_DECAYS_A_DECADE = 2
# A decay is made of about so many of a trace's slowest cosines, so the noise in those counts.
_SLOW = 8
# A drift is known from its few slow swings only, so it is taken for this much larger.
_DRIFT_MARGIN = 0.3
# More shared shapes would cost much time. One with less than this share of the traces' own noise
# is not worth its time either.
_MOST_SHAPES, _WEAK = 3, 0.1
# Delays with this many times the usual residual tell nothing of the noise.
_LOUD = 3
# A misfit is smooth, so it imitates a component more than as much noise would.
_MISFIT_COUNTS = 2
# No trace is taken for quieter than this part of the first quartile, or it would decide alone.
_LEAST_LEVEL = 0.5
# Beyond these, all curves of all points would take too much memory, and shared noise too much time.
_MOST_POINTS, _MOST_SHARING = 400_000, 200
# A residual with less than this share of the data's squares is of a simulation with no noise.
_EXACT = 1e-9
# Weights that differ by less than this share, in the mean, rank models alike.
_ALIKE = 0.1


@dataclass(frozen=True, eq=False)
class DatasetNoise:
    """Of weighted points: level x envelope x (own noise + loadings @ shared noise)."""

    level: Array  # (traces,)
    envelope: Array  # (points,)
    loadings: Array  # (traces, shapes), orthogonal
    correlation: Correlation  # of the own noise
    subtracted: bool  # whether a baseline was, whose error then stands in every point

    @cached_property
    def size(self) -> Array:
        return np.outer(self.level, self.envelope)

    @cached_property
    def shapes(self) -> Array:
        return np.asarray(self.loadings / np.linalg.norm(self.loadings, axis=0))

    def evened(self, values: Array) -> Array:
        """With the shared noise made as small as the own. Values are in units of `size`."""
        less = 1 - (1 + np.square(self.loadings).sum(axis=0)) ** -0.5
        return np.asarray(values - self.shapes * less @ (self.shapes.T @ values))

    def is_like(self, other: DatasetNoise) -> bool:
        """Whether it would judge much as the other does."""
        shapes = np.column_stack([self.shapes, other.shapes])
        ours, theirs = (
            np.append(np.square(each.evened(shapes)).sum(axis=0), each.correlation.along)
            for each in (self, other)
        )
        sizes = np.log(self.size / other.size)
        return bool(sizes.std() < _ALIKE and np.abs(np.log(ours / theirs)).max() < 4 * _ALIKE)


@dataclass(frozen=True, eq=False)
class Yardstick:
    """`calmed` are the data as one fit sees them, with its residual's shared noise evened out.

    A plain fit of those comes near to the generalised one, at a small part of the cost.
    """

    datasets: Mapping[str, DatasetNoise]
    calmed: Mapping[str, Array] | None = None
    cost: float = np.inf  # of that fit

    @classmethod
    def of(cls, analysis: Analysis) -> Yardstick | None:
        """Under the analysis' own response. None for all but kinetics with Gaussian noise."""
        binding = Binding(analysis, NOISES[analysis.options.noise])
        blocks, x = binding.problem.blocks, binding.vector.gather("values")
        kinetic = all(any(map(as_scheme, analysis.model_of(n).terms)) for n in binding.traces)
        large = sum(block.data.size for block in blocks) > _MOST_POINTS
        if binding.noise.counts or not kinetic or large or any(is_chunked(b.data) for b in blocks):
            return None
        together = sum if any(binding.layout.linked.values()) else max
        plain = binding.problem.penalties or together(len(b.data) for b in blocks) > _MOST_SHARING
        found = {}
        with np.errstate(all="ignore"):
            for name, basis in zip(binding.traces, binding.problem.bases(x, False), strict=True):
                if (own := _noise_of(binding, name, x, basis.curves())) is None:
                    return None
                found[name] = replace(own, loadings=own.loadings[:, :0]) if plain else own
        return cls(found)

    @property
    def shared(self) -> bool:
        return any(each.loadings.size for each in self.datasets.values())

    @property
    def subtracted(self) -> bool:
        return any(each.subtracted for each in self.datasets.values())

    @property
    def misfit(self) -> float:
        """How much is left that no decay explains: the mean logarithm of the envelopes."""
        return float(np.mean([np.log(each.envelope).mean() for each in self.datasets.values()]))

    def without_misfit(self) -> Yardstick:
        """With all delays weighted alike."""
        even = {n: replace(d, envelope=np.ones(len(d.envelope))) for n, d in self.datasets.items()}
        return replace(self, datasets=even)

    def is_like(self, other: Yardstick | None) -> bool:
        if other is None:
            return False
        return all(own.is_like(other.datasets[name]) for name, own in self.datasets.items())

    def _problem(self, binding: Binding, data: Mapping[str, Array] | None = None) -> Problem:
        blocks = []
        for name, block in binding.blocks.items():
            own, old = self.datasets[name], block.weights
            weights = Weights(old.patterns / own.envelope, old.pattern, old.scale / own.level)
            values = block.data if data is None else data[name]
            blocks.append(replace(block, data=values, weights=weights, size=None))
        return replace(binding.problem, blocks=blocks)

    def rough(self, binding: Binding) -> Projection:
        return Projection(self._problem(binding, self.calmed))

    def exact(self, binding: Binding) -> Projection:
        loadings = [self.datasets[name].loadings for name in binding.blocks]
        return Generalised(self._problem(binding), loadings)

    def residual(self, solution: Solution, name: str) -> tuple[Array, Array]:
        """Of all traces, with its noise made even and independent; and the weights."""
        residual, weights, _ = solution.weighted_residual(name, slice(None))
        own = self.datasets[name]
        return own.evened(residual / own.size) * (weights > 0), weights / own.size

    def size(self, binding: Binding) -> float:
        """The cost of no model at all."""
        blocks = zip(self.datasets.values(), self._problem(binding).blocks, strict=True)
        return float(
            sum(np.square(own.evened(b.data * b.weights.dense())).sum() for own, b in blocks)
        )

    def weighted(self, name: str, traces: Traces) -> Array:
        """A dataset's values, with as much noise in one trace as in another."""
        values = traces.counted() if self.calmed is None else self.calmed[name]
        values = np.where(np.isnan(traces.counted()), np.nan, values)
        return np.asarray(values * (traces.weights.scale / self.datasets[name].level)[:, None])

    def about(self, solution: Solution) -> Yardstick:
        """For the models that are near to this one."""
        if not self.shared:
            return self
        calmed = {}
        for name in self.datasets:
            residual, weights = self.residual(solution, name)
            np.divide(residual, weights, out=residual, where=weights > 0)
            calmed[name] = np.ascontiguousarray(solution.fitted(name) + residual)
        return replace(self, calmed=calmed, cost=solution.rss)


def _any_curves(binding: Binding, name: str, x: Array, own: Array) -> Array:
    """Decays of all lifetimes that the data show, an offset, an artifact, and the model's `own`."""
    model, (shortest, longest) = (
        binding.analysis.model_of(name),
        visible_lifetimes(binding, name, x),
    )
    wanted = _DECAYS_A_DECADE * np.log10(longest / shortest) + 2
    count = max(min(int(wanted), len(binding.traces[name].grid.points) // 5 - 4), 2)
    times = np.geomspace(3 * shortest, 3 * longest, count)
    terms: list[Term] = [Parallel(lifetimes=tuple(times.tolist())), Offset()]
    if model.irf is not None:
        terms.append(Artifact(derivatives=2 * isinstance(model.irf, GaussianIRF)))
    model = model.replace(terms=terms, anisotropy=None)
    parts = parts_of(model, binding.scope(name, x, False), binding.responses[name])
    return stacked([assemble(parts, model.components, {}).curves(), own])


def _power(left: Leftover, values: Array, least: int) -> tuple[Array, int]:
    """The mean square over the traces and a few points about each; and how many that is."""
    width = max(least, 61 // len(values)) | 1
    squares, freedom = (running_sum(each.sum(axis=0), width) for each in (values**2, left.freedom))
    return squares / freedom.clip(1e-9), width * len(values)


def _noise_of(binding: Binding, name: str, x: Array, own: Array) -> DatasetNoise | None:
    block, grid = binding.blocks[name], binding.traces[name].grid
    order = np.argsort(grid.points, kind="stable")
    weights, curves = (
        block.weights.dense()[:, order],
        _any_curves(binding, name, x, own)[..., order],
    )
    data = block.data[:, order] * weights
    left = Leftover.of(data, weights, curves)
    if left.is_short or not np.square(left.values).sum() > _EXACT * np.square(data).sum():
        return None
    usual = np.median(running_sum(left.values**2, 15), axis=1, keepdims=True)
    power = _power(left, left.values / np.sqrt(np.where(usual > 0, usual, np.inf)), 9)[0]
    quiet, calm = power <= _LOUD * np.median(power), left
    if not quiet.all():
        calm = Leftover.of(data[:, quiet], weights[:, quiet], curves[..., quiet])
    if calm.is_short:
        return None
    level, loadings, memory = _of_quiet(calm)
    dataset = binding.analysis.datasets[name]
    baseline = baseline_of(dataset, grid.name, grid.points[order], block.data[:, order])
    noise = DatasetNoise(level, np.ones(len(order)), loadings, Correlation(), baseline is not None)
    power, count = _power(left, noise.evened(left.values / level[:, None]), 5)
    excess = power / np.median(power[quiet]) - 1 - 3 * np.sqrt(2 * memory / count)
    envelope = np.sqrt(1 + _MISFIT_COUNTS * np.nan_to_num(excess).clip(0))
    rest = noise.evened(calm.values / level[:, None]) / envelope[quiet]
    found = correlation_of(rest, curves.shape[1])
    correlation = Correlation(min(memory, len(order) / 4), found.across)
    return replace(noise, envelope=envelope[np.argsort(order)], correlation=correlation)


def _of_quiet(calm: Leftover) -> tuple[Array, Array, float]:
    """Each trace's own noise, the loadings, and how many points are worth one.

    Shared noise that drifts is taken for as large as it is in the slowest cosines.
    """
    pattern = pattern_of(calm)
    field, loadings = pattern.of_traces(calm)
    level = np.sqrt(np.square(field).mean(axis=1))
    level = level.clip(_LEAST_LEVEL * np.quantile(level, 0.25))
    memory = 1.0 if pattern.spectrum is None else max(float(pattern.spectrum[:_SLOW].mean()), 1.0)
    memory += _DRIFT_MARGIN * (memory - 1)
    slow, mean = (
        each.mean(axis=1) for each in (pattern.shared_spectra[:, :_SLOW], pattern.shared_spectra)
    )
    power = np.maximum((slow + _DRIFT_MARGIN * (slow - mean)) / memory, mean)
    loadings = loadings * np.sqrt(power)
    level = np.maximum(level, LEAST_OWN * np.linalg.norm(loadings, axis=1))
    shapes, sizes, _ = np.linalg.svd(loadings / level[:, None], False)
    return level, (shapes * sizes)[:, sizes**2 > _WEAK * len(level)][:, :_MOST_SHAPES], memory
