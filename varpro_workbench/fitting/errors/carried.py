"""Errors of what a fit holds fixed, carried to first order: a measured response, or a parameter.

Each independent source of error moves the model. The parameters follow by minus the inverse
Hessian times the change of the gradient, and so do the amplitudes.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from varpro_workbench.core.covariance import Covariance
from varpro_workbench.core.influence import Influence
from varpro_workbench.core.problem import Array, Basis, is_chunked, matmul, spans
from varpro_workbench.errors import WorkbenchError
from varpro_workbench.fitting.binding import Binding

if TYPE_CHECKING:
    from varpro_workbench.fitting.solution import Solution

# The part of a standard error over which a slope is taken.
NUDGE = 1e-3
# A cause is left out unless it widens some error by this factor.
_MATTERS = 1.02
# Many sources act in a few ways only. This many are kept, as a sample of these points shows them.
_MOST_SOURCES, _SAMPLE_POINTS = 8, 32_000
# The true Hessian takes two evaluations a parameter, so it is found up to these sizes only.
_MOST_PARAMETERS, _MOST_POINTS = 12, 500_000


@dataclass(frozen=True)
class Sources:
    """What one standard error of each does. Arrays have a row for each source."""

    cause: str
    datasets: Sequence[str]  # those that they bear on
    shapes: Mapping[str, Array] = field(default_factory=dict)  # to a dataset's response
    values: Mapping[str, Array] = field(default_factory=dict)  # to a fixed parameter

    def __len__(self) -> int:
        return len(next(iter({**self.shapes, **self.values}.values())))

    def mixed(self, mix: Array) -> Sources:
        shapes, values = ({k: mix @ v for k, v in m.items()} for m in (self.shapes, self.values))
        return replace(self, shapes=shapes, values=values)

    def basis(self, binding: Binding, name: str, x: Array, source: int) -> Basis:
        """Of one dataset, nudged by one source."""
        moved = copy(binding)
        if (shape := binding.responses[name]) is not None and name in self.shapes:
            moved.responses = {name: (shape[0], shape[1] + NUDGE * self.shapes[name][source])}
        moved.vector = copy(binding.vector)
        entries = moved.vector.entries = dict(binding.vector.entries)
        for key, rows in self.values.items():
            entries[key] = replace(entries[key], values=entries[key].values + NUDGE * rows[source])
        return moved.basis(name, moved.scope(name, x, False))


def _effects(
    solution: Solution, sources: Sources, sample: bool = False, scored: bool = True
) -> tuple[Array, Array]:
    """On the parameters, and on the amplitudes at fixed parameters, with the sources last."""
    problem, point, binding = solution.problem, solution.point, solution.binding
    root, count = solution.usual_of_amplitudes.root, len(sources)
    # An index of -1 lands in a last row, which is cut off.
    scores, pulls = np.zeros((len(point.x) + 1, count)), np.zeros((len(root), root.shape[2], count))
    for name in sources.datasets:
        number, traces = list(binding.traces).index(name), binding.traces[name]
        bases = [sources.basis(binding, name, point.x, source) for source in range(count)]
        stride = _stride(solution, name) if sample else 1
        lit, change = np.flatnonzero(traces.counts)[stride // 2 :: stride], None
        for span in spans(len(lit), len(traces.grid.points)):
            columns: Any = lit[span]
            own = Influence(problem, point, solution.held, number, columns)
            if change is None or not point.bases[number].shared:
                change = np.stack([problem.noise.curves(each, columns) for each in bases], axis=2)
                change = (change - own.curves[:, :, None]) / NUDGE
            rows = own.of_curves(root)
            rows = np.concatenate([rows, stride * own.jacobian], axis=1) if scored else rows
            flat = change.reshape(len(change), -1, change.shape[3]).mT
            dots = matmul(rows * own.weights[:, None], flat).reshape(*rows.shape[:2], -1, count)
            dots = np.einsum("jkcm,jc->jkm", dots, own.amplitudes)
            np.add.at(pulls, own.group, dots[:, : root.shape[2]])
            if scored:
                np.add.at(scores, own.index, dots[:, root.shape[2] :])
    usual, steps = solution.usual, np.zeros(scores.shape)
    scores[-1] = 0.0
    steps[usual.places] = -usual.pseudo_inverse @ scores[usual.places]
    return steps[:-1], -root @ pulls


def _stride(solution: Solution, name: str) -> int:
    traces = solution.binding.traces[name]
    lit = int(np.count_nonzero(traces.counts))
    return max(1, min(lit * len(traces.grid.points) // _SAMPLE_POINTS, lit // _MOST_SOURCES))


def _leading(solution: Solution, sources: Sources) -> tuple[Sources, Array, Array]:
    """The few mixtures of the sources that do nearly all, with their effects."""
    if len(sources) <= _MOST_SOURCES:
        return sources, *_effects(solution, sources)
    steps, direct = _effects(solution, sources, sample=True)
    gram = np.zeros((len(sources), len(sources)))
    for effects, weight in ((steps, 10), (direct.reshape(-1, len(sources)), 1)):
        sizes = np.linalg.norm(effects, axis=1)
        rows = effects[sizes > 0] / sizes[sizes > 0, None]
        gram += weight * rows.T @ rows / max(len(rows), 1)
    mix = np.linalg.eigh(gram)[1][:, -_MOST_SOURCES:]
    sources = sources.mixed(mix.T)
    if all(_stride(solution, name) == 1 for name in sources.datasets):
        return sources, steps @ mix, direct @ mix
    return sources, *_effects(solution, sources)


def _to_true_curvature(solution: Solution) -> Array | None:
    """From steps by the search's Hessian to those by the true one, which a misfit changes."""
    point, vector, size = solution.point, solution.binding.vector, 0.1 * solution.usual.stderr()
    if not 0 < len(size) <= _MOST_PARAMETERS or solution.points > _MOST_POINTS:
        return None
    if not ((point.x - size > vector.lower) & (point.x + size < vector.upper) & (size > 0)).all():
        return None
    try:
        ends = [
            [solution.solver.projection.evaluate(x, "kaufman", point).gradient for x in both]
            for both in zip(point.x + np.diag(size), point.x - np.diag(size), strict=True)
        ]
    except WorkbenchError:
        return None
    true = np.array([above - below for above, below in ends]) / (2 * size[:, None])
    true = (true + true.T) / 2
    # Away from a minimum, or at a kink, it tells nothing.
    if not np.isfinite(true).all() or np.linalg.eigvalsh(true * np.outer(size, size))[0] <= 0:
        return None
    return np.linalg.solve(true, point.hessian)


@dataclass(frozen=True)
class Carried:
    """The last axis of each array runs over all sources."""

    sources: Sequence[Sources] = ()
    steps: Array = field(default_factory=lambda: np.zeros((0, 0)))  # (parameters, sources)
    direct: Array = field(default_factory=lambda: np.zeros((0, 0, 0)))  # at fixed parameters

    @classmethod
    def of(
        cls, solution: Solution, every: Sequence[Sources], own: Callable[[], Covariance]
    ) -> Carried:
        """`own` gives the covariance that the noise of the data alone causes."""
        # A Dask array would have to be read again, and a generalised fit has other weights.
        if solution.noise.shared or any(is_chunked(b.data) for b in solution.problem.blocks):
            return cls()
        kept: list[tuple[Sources, Array, Array]] = []
        mend = _to_true_curvature(solution) if every else None
        for cause in dict.fromkeys(each.cause for each in every):
            found = [_leading(solution, each) for each in every if each.cause == cause]
            if mend is not None:
                found = [(sources, mend @ steps, direct) for sources, steps, direct in found]
            # A fixed parameter's error is also in whatever is derived from it.
            if found[0][0].values or cls._joined(found)._matters(solution, own()):
                kept += found
        return cls._joined(kept) if kept else cls()

    @classmethod
    def _joined(cls, found: Sequence[tuple[Sources, Array, Array]]) -> Carried:
        sources, steps, direct = zip(*found, strict=True)
        return cls(sources, np.concatenate(steps, axis=-1), np.concatenate(direct, axis=-1))

    def _matters(self, solution: Solution, own: Covariance) -> bool:
        errors, least = solution.usual_of_amplitudes, _MATTERS**2 - 1
        if (np.square(self.steps).sum(axis=1) > least * own.stderr() ** 2).any():
            return True
        more = np.square(self.direct + self._followed(errors.slopes, errors.index)).sum(axis=2)
        usual = np.square(errors.root).sum(axis=2) * own.noise
        usual += own.variance(errors.slopes, errors.index)
        return bool((more > least * usual)[~errors.ambiguous].any())

    def _followed(self, slopes: Array, index: Array) -> Array:
        return matmul(slopes, np.pad(self.steps, ((0, 1), (0, 0)))[index])

    @property
    def causes(self) -> list[str]:
        return list(dict.fromkeys(each.cause for each in self.sources))

    def applied_to(self, other: Solution) -> Carried:
        """For the amplitudes of other data, which were solved with this fit's parameters."""
        direct = [_effects(other, each, scored=False)[1] for each in self.sources]
        return replace(self, direct=np.concatenate(direct, axis=-1)) if direct else self

    def added_to(self, covariance: Covariance) -> Covariance:
        if not self.sources:
            return covariance
        steps = np.pad(self.steps, ((0, 1), (0, 0)))[covariance.places]
        more = steps @ steps.mT / covariance.noise
        return replace(covariance, pseudo_inverse=covariance.pseudo_inverse + more)

    def of_fixed(self, name: str) -> Array:
        """How each source moves a parameter that is fixed."""
        return np.concatenate([each.values.get(name, np.zeros(len(each))) for each in self.sources])

    def variance(
        self, slopes: Array, index: Array, by_name: Mapping[str, Any], direct: Array | float = 0.0
    ) -> Array | float:
        """What quantities have beyond `Covariance.variance(slopes, index)`.

        `by_name` holds their slopes along parameters, of which the fixed ones count here.
        `direct` is what the sources do to them through the amplitudes.
        """
        for name in {name for each in self.sources for name in each.values} & by_name.keys():
            direct = direct + np.asarray(by_name[name])[..., None] * self.of_fixed(name)
        if isinstance(direct, float):
            return 0.0
        return np.asarray((direct * (direct + 2 * self._followed(slopes, index))).sum(axis=2))


def of_fixed_parameters(binding: Binding) -> list[Sources]:
    """From the `stderr` and `correlation` of fixed parameters."""
    if not (names := binding.vector.uncertain):
        return []
    stderr = np.array([binding.analysis.parameters[name].stderr for name in names])
    values, vectors = np.linalg.eigh(binding.vector.correlation)
    root = stderr[:, None] * vectors * np.sqrt(values.clip(0))
    return [Sources("fixed", list(binding.traces), values=dict(zip(names, root, strict=True)))]
