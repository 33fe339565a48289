"""The errors of `stderr: auto`: each dataset's pattern of noise, carried through the fit."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from varpro_workbench.core.covariance import AmplitudeErrors, Covariance
from varpro_workbench.core.generalised import Generalised, SharedPoint
from varpro_workbench.core.influence import Influence, influences, with_spread
from varpro_workbench.core.jacobian import gather
from varpro_workbench.core.problem import Array, alike_rows, alike_runs, is_chunked, matmul, spans
from varpro_workbench.core.threads import cached_property, run_all, single_blas_thread
from varpro_workbench.data.noise import are_counts
from varpro_workbench.fitting.errors.baseline import baseline_of
from varpro_workbench.fitting.errors.drift import coloured, cosines
from varpro_workbench.fitting.errors.pattern import (
    FEW_TRACES,
    SIGNIFICANT,
    Leftover,
    Pattern,
    pattern_of,
    unevenness,
)
from varpro_workbench.fitting.errors.subset import Subset, scaled_up

if TYPE_CHECKING:
    from varpro_workbench.fitting.solution import Solution

# The pattern is told from this many points at most, though from no fewer traces than this.
_SAMPLE_POINTS, _SAMPLE_TRACES = 150_000, 40
_SPANS_AT_ONCE = 16  # which keeps all threads busy in little memory
R = TypeVar("R")


def sample_of(solution: Solution, name: str) -> Array:
    """Evenly spread traces of a dataset, among those that have points."""
    traces = solution.binding.traces[name]
    lit, most = np.flatnonzero(traces.counts), _SAMPLE_POINTS // len(traces.grid.points)
    return lit[:: -(-len(lit) // max(most, _SAMPLE_TRACES))]


class DatasetNoise:
    """What one dataset's residual shows of its noise. Each part is found when it is asked for."""

    def __init__(self, solution: Solution, name: str) -> None:
        binding = solution.binding
        traces, self.number = binding.traces[name], list(binding.traces).index(name)
        self.columns, points = sample_of(solution, name), traces.grid.points
        self.order = traces.grid.order if (np.diff(traces.grid.samples) < 0).any() else slice(None)
        self._is_real = not traces.grid.is_complex
        self._block = block = solution.problem.blocks[self.number]
        self._point, self._variance = solution.point, solution.variance
        self._strictness = np.log(len(binding.traces)) / SIGNIFICANT
        self.is_whole = len(self.columns) == np.count_nonzero(traces.counts)
        self._chosen = slice(None) if len(self.columns) == len(block.data) else self.columns
        ordered = points[self.order], self._sampled[0][:, self.order]
        self.baseline = None
        if self._is_real:
            self.baseline = baseline_of(binding.analysis.datasets[name], traces.grid.name, *ordered)

    @cached_property
    def _sampled(self) -> tuple[Array, Array]:
        """The data and the weights."""
        block = self._block
        data = np.asarray(block.data[self._chosen], float)
        weights = block.weights.dense(self._chosen)
        if is_chunked(block.data):  # which keeps what is missing as NaN
            return np.nan_to_num(data), weights * np.isfinite(data)
        return data, weights

    @cached_property
    def leftover(self) -> Leftover:
        (data, weights), whole = self._sampled, self._point.bases[self.number]

        def left_over(span: slice) -> Leftover:
            basis = whole.select(self.columns[span])
            amplitudes = self._block.amplitudes(self._point.amplitudes, self.columns[span])
            curves = [basis.curves()]
            residual = (data[span] - matmul(amplitudes[:, None, :], curves[0])[:, 0]) * weights[
                span
            ]
            if len(data) <= FEW_TRACES:
                curves.append(basis.model_slopes(amplitudes) @ basis.atoms(slice(None)))
            return self._left_over(residual, weights[span], *curves)

        at_once = whole.shared and len(self._block.weights.patterns) == 1
        every = [slice(None)] if at_once else list(spans(*data.shape))
        with np.errstate(all="ignore"):
            return Leftover.joined(run_all(left_over, every))

    @cached_property
    def pattern(self) -> Pattern | None:
        """None if the residual is too short or too small to show one."""
        left, weighted = self.leftover, np.multiply(*self._sampled)
        shown = np.vdot(left.values, left.values) > 1e-20 * np.vdot(weighted, weighted)
        with np.errstate(all="ignore"), single_blas_thread():
            return pattern_of(left, self._strictness) if shown and not left.is_short else None

    @cached_property
    def _gain(self) -> float:
        """Of photons that are fitted by least squares, whose noise is known; or else 0."""
        data, weights = self._sampled
        if (
            self.pattern
            and self.pattern.causes
            and self._is_real
            and not (data[0] % 1).any()  # which spares most data the whole test
            and are_counts(np.where(weights, data, np.nan)[:, self.order])
        ):
            expected = (data * weights**2)[:, self.order] * self.leftover.freedom
            return float(np.square(self.leftover.values).sum() / expected.sum())
        return 0.0

    @property
    def is_of_counts(self) -> bool:
        return bool(self._gain)

    @property
    def is_shared(self) -> bool:
        return not self._gain and self.pattern is not None and len(self.pattern.factors) > 0

    @property
    def causes(self) -> list[str]:
        own = self.pattern.causes if self.pattern else []
        if self._gain and self.pattern:
            own = ["uneven", *["drifting"] * (self.pattern.spectrum is not None)]
        return own + ["baseline"] * (self.baseline is not None)

    def _left_over(self, residual: Array, weights: Array, *curves: Array) -> Leftover:
        if self.baseline is not None:
            curves = (*curves, np.ones((1, 1, residual.shape[1])))
        order = self.order
        return Leftover.of(residual[:, order], weights[:, order], *(c[..., order] for c in curves))

    @cached_property
    def _sampled_sizes(self) -> tuple[Array, Array]:
        assert self.pattern is not None
        return self.pattern.of_traces(self.leftover)

    def sizes(self, own: Influence) -> tuple[Array, Array]:
        """Some traces' own noise at each point, and their loadings on the factors."""
        if self.pattern is None:
            return np.full(own.weights.shape, self._variance**0.5), own.weights[:, :0]
        if self._gain:
            mean = own.model.clip(0)
            return (np.sqrt(self._gain * mean) * own.weights)[:, self.order], own.weights[:, :0]
        if not self.is_whole:
            return self.pattern.of_traces(self._left_over(own.residual, own.weights, own.curves))
        # A trace that is not in the sample has no points, so any values will do for it.
        at = np.searchsorted(self.columns, own.columns.start + np.arange(len(own.weights)))
        field, loadings = (each.take(at, 0, mode="clip") for each in self._sampled_sizes)
        return field, loadings


@dataclass(frozen=True)
class _Carried:
    """Influences (traces, k, points) as the noise meets them, with the baseline's lost points."""

    noise: DatasetNoise
    raw: Array
    lost: Array

    @classmethod
    def of(cls, noise: DatasetNoise, own: Influence, influence: Array) -> _Carried:
        influence = influence[..., noise.order]
        if noise.baseline is None:
            return cls(noise, influence, np.zeros(influence.shape[:2]))
        return cls(noise, *noise.baseline.of_raw(influence, own.weights[:, noise.order]))

    def own(self, field: Array, other: _Carried) -> Array:
        """The covariance with other influences that each trace's own noise gives."""
        spectrum = self.noise.pattern.spectrum if self.noise.pattern else None

        def root(raw: Array) -> Array:
            scaled = raw * field[:, None, :]
            return scaled if spectrum is None else coloured(scaled, spectrum)

        left = root(self.raw)
        lost = (self.lost * field[:, :1] ** 2)[:, :, None] * other.lost[:, None, :]
        return np.asarray(left @ (left if other is self else root(other.raw)).mT + lost)

    def shared(self) -> Array:
        """Times the root of a factor's spectrum, it is that factor's effect at a loading of 1."""
        assert self.noise.pattern is not None
        envelope, spectra = self.noise.pattern.shared_envelope, self.noise.pattern.shared_spectra
        lost = self.lost[..., None] * envelope[0]
        return np.concatenate([cosines(self.raw * envelope, spectra.shape[1]), lost], axis=2)

    def by_parameter(self, loadings: Array, index: Array, size: int) -> Array:
        """Summed over the traces with each factor's loadings; the last point is the lost ones."""
        total = np.zeros((loadings.shape[1], size + 1, self.raw.shape[2] + 1))
        for run in alike_runs(index):  # an index of -1 lands in a last row, which is cut off
            total[:, index[run][0], :-1] += np.tensordot(loadings[run].T, self.raw[run], 1)
            total[:, index[run][0], -1] += loadings[run].T @ self.lost[run]
        return total[:, :-1]


def _spectra(noise: DatasetNoise) -> Array:
    """Of the shared factors, and last their variance, for the points that a baseline has lost."""
    assert noise.pattern is not None
    spectra = noise.pattern.shared_spectra
    return np.column_stack([spectra, spectra.mean(axis=1)])


class Auto:
    """It gives the usual errors unless there are `causes` for others."""

    def __init__(self, solution: Solution) -> None:
        self.solution = solution
        self.datasets = {name: DatasetNoise(solution, name) for name in solution.binding.traces}

    @cached_property
    def causes(self) -> list[str]:
        with np.errstate(all="ignore"), single_blas_thread():
            causes = [cause for each in self.datasets.values() for cause in each.causes]
            found = [(p.variance, p.freedom) for d in self.datasets.values() if (p := d.pattern)]
            variance, freedom = np.array(found).reshape(-1, 2).T
            if unevenness(variance * freedom, freedom) > SIGNIFICANT:
                causes.append("uneven")
        return [c for c in ("uneven", "shared", "drifting", "baseline") if c in causes]

    @property
    def applies(self) -> bool:
        # A Dask array would have to be read again and again.
        blocks = self.solution.problem.blocks
        return bool(self.causes) and not any(is_chunked(block.data) for block in blocks)

    @cached_property
    def _generalised(self) -> tuple[list[Array], Array] | None:
        """In a generalised fit, each point bears on every parameter, through the shared noise."""
        projection, point = self.solution.solver.projection, self.solution.point
        if isinstance(projection, Generalised) and isinstance(point, SharedPoint) and len(point.x):
            return projection.scores(point, self.solution.held)
        return None

    @cached_property
    def _index(self) -> Array:
        """The parameters on which each group's points bear."""
        index, size = self.solution.held.index, len(self.solution.x)
        return np.broadcast_to(np.arange(size), (len(index), size)) if self._generalised else index

    def _each_span(
        self, noise: DatasetNoise, task: Callable[[Influence, Array, Array], R]
    ) -> Iterator[R]:
        """`task` of some traces' influence, own noise and loadings, in units of the usual noise."""
        solution, generalised, index = self.solution, self._generalised, self._index
        shared, unit = (solution.problem, solution.point, solution.held), np.sqrt(solution.variance)
        spare = 1.0
        if generalised:
            # Weights that are estimated are less good than true ones, and by as much again they
            # flatter the data that they come from (Kackar and Harville). Each trace has its
            # loadings and level, from steps that have 2/3 of its degrees of freedom.
            estimated = solution.solver.noise_unknowns + len(index)
            spare = np.sqrt(1 + 3 * estimated / solution.degrees_of_freedom)

        def of_span(columns: slice) -> R:
            own = Influence(*shared, noise.number, columns)
            field, loadings = noise.sizes(own)
            if generalised:
                own.jacobian, own.index = generalised[0][noise.number][columns], index[own.group]
            return task(own, field * (spare / unit), loadings / unit)

        every = list(spans(*solution.problem.blocks[noise.number].data.shape))
        for start in range(0, len(every), _SPANS_AT_ONCE):
            yield from run_all(of_span, every[start : start + _SPANS_AT_ONCE])

    @cached_property
    def _scores(self) -> tuple[Array, dict[str, Array]]:
        """By how much the covariance of the parameters' scores exceeds that of white noise.

        With it, for each dataset, how its factors move the scores: (factors, parameters, points).
        """
        point = self.solution.point
        separate, size = point.group_costs is not None, len(point.x)
        excess, effects = np.zeros(point.hessians.shape), {}

        def scores(own: Influence, field: Array, loadings: Array) -> tuple[Array, Array, Any]:
            mix, rows = (None, own.jacobian) if loadings.size or separate else own.factored()
            carried, summed = _Carried.of(noise, own, rows), None
            more = carried.own(field, carried) - rows @ rows.mT
            if loadings.size and separate:
                root = carried.shared()
                more += root * (loadings**2 @ _spectra(noise))[:, None, :] @ root.mT
            elif loadings.size:
                summed = carried.by_parameter(loadings, own.index, size)
            if separate:
                return own.group, more, summed
            if mix is None:
                return own.group, gather(more, own.index, size), summed
            runs = alike_runs(own.index)
            more = np.array(
                [np.tensordot(mix[r] @ more[r], mix[r], ((0, 2), (0, 2))) for r in runs]
            )
            return own.group, gather(more, own.index[[run.start for run in runs]], size), summed

        for name, noise in self.datasets.items():
            total = None
            for group, more, summed in self._each_span(noise, scores):
                if separate:
                    np.add.at(excess, group, more)
                else:
                    excess += more
                total = summed if total is None else total + summed
            if total is not None:
                effects[name] = _Carried(noise, total[..., :-1], total[..., -1]).shared()
        for name, effect in effects.items():
            excess += np.tensordot(
                effect * _spectra(self.datasets[name])[:, None], effect, ((0, 2), (0, 2))
            )
        return excess - (self._generalised[1] if self._generalised else 0), effects

    def covariance(self, usual: Covariance) -> Covariance:
        """A penalty or a ridge keeps the part that it has in the usual covariance."""
        if not len(self.solution.x):
            return usual
        bread = usual.pseudo_inverse
        more = self._of_subset(bread)
        more = bread @ self._scores[0] @ bread if more is None else more
        return replace(usual, pseudo_inverse=bread + more)

    def _of_subset(self, bread: Array) -> Array | None:
        """What the traces' own noise adds, where a sample of them can tell."""
        noise = next(iter(self.datasets.values()))
        if noise.is_shared or noise.is_whole:
            return None
        if (subset := Subset.of(self.solution, noise.is_of_counts)) is None:
            return None
        size = len(self.solution.x)
        white, whole, unit = *np.zeros((2, size, size)), np.sqrt(self.solution.variance)
        for own in influences(subset.problem, subset.point, subset.held, 0):
            carried, counts = _Carried.of(noise, own, own.jacobian), subset.counts[own.group]
            meat = carried.own(noise.sizes(own)[0] / unit, carried)
            whole += gather(meat * counts[:, None, None], own.index, size)
            white += gather(own.jacobian @ own.jacobian.mT * counts[:, None, None], own.index, size)
        return scaled_up(bread[0], white, whole - white)[None]

    def amplitude_errors(self, usual: Covariance, errors: AmplitudeErrors) -> AmplitudeErrors:
        (groups, size), count = self._index.shape, errors.root.shape[2]
        spread, cross = np.tile(np.eye(count), (groups, 1, 1)), np.zeros((groups, count, size))
        with_scores = np.zeros(cross.shape)

        def scores(
            own: Influence, field: Array, loadings: Array
        ) -> tuple[Array, Array, Array, Any, Any]:
            influence, parts = own.of_curves(errors.root), {}
            mix, rows = own.factored()
            direct, moved = (_Carried.of(noise, own, each) for each in (influence, rows))
            meat = direct.own(field, direct) - influence @ influence.mT
            scored, through = direct.own(field, moved), None
            if loadings.size:
                root = direct.shared()
                sized = root * (loadings**2 @ _spectra(noise))[:, None, :]
                if effect is None:
                    scored += sized @ moved.shared().mT
                else:
                    through = _through_factors(root, effect, loadings, own.index)
                if not together:
                    meat += sized @ root.mT
                for group in np.unique(own.group) if together else ():
                    mine = own.group == group
                    parts[group] = np.tensordot(loadings[mine].T, root[mine], 1)
            return own.group, meat, scored if mix is None else scored @ mix.mT, through, parts

        for name, noise in self.datasets.items():
            effect = self._scores[1].get(name) if size and noise.is_shared else None
            if effect is not None:  # on the parameters themselves, and ready to meet another
                effect = usual.pseudo_inverse[0] @ effect * _spectra(noise)[:, None]
            # Traces of one dataset that share amplitudes add their shared noise up in them.
            members = self.solution.problem.blocks[noise.number].group
            together, sums = len(np.unique(members)) < len(members), dict[int, Array]()
            for own, meat, scored, through, parts in self._each_span(noise, scores):
                np.add.at(spread, own, meat)
                np.add.at(with_scores, own, scored)
                if through is not None:
                    np.add.at(cross, own, through)
                sums |= {group: sums.get(group, 0) + part for group, part in parts.items()}
            for group, part in sums.items():
                spread[group] += np.tensordot(
                    part * _spectra(noise)[:, None], part, ((0, 2), (0, 2))
                )
        if size:
            cross += matmul(
                with_scores,
                usual.among(self._index[:1] if alike_rows(self._index) else self._index),
            )
        if self._generalised:
            cross = np.take_along_axis(cross, errors.index[:, None], 2)
        return with_spread(errors, spread, cross)


def _through_factors(root: Array, effect: Array, loadings: Array, index: Array) -> Array:
    """The covariance of each trace's `root` with its parameters, which the factors move too."""
    rows = [np.tensordot(root[run], effect[:, index[run][0]], (2, 2)) for run in alike_runs(index)]
    summed = np.einsum("jrkp,jk->jrp", np.concatenate(rows), loadings)
    return np.asarray(summed * (index >= 0)[:, None, :])
