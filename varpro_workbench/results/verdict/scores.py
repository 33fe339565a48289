"""Score tests: what some more curves would take from a residual, against what noise would give.

No refit is needed. The residual and the curves are both taken off all that the fit can already
change, and the overlaps of the two are judged by their covariance under the noise.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from varpro_workbench.core.problem import Array, matmul
from varpro_workbench.fitting.errors.drift import coloured, from_cosines
from varpro_workbench.fitting.errors.pattern import Leftover, pattern_of, shapes_of
from varpro_workbench.results.verdict.sample import Sample

# How often noise may pass one test. A verdict makes about thirty, of which many are alike.
_CHANCE = 1e-4
# The noise is only estimated, so its variance is taken to be this much larger.
_MARGIN = 1.2
# A direction of which the fit leaves less than this share is one that the fit has already.
_LEFT = 1e-6


@dataclass(frozen=True)
class Scatter:
    """The noise of a sample, in the terms of `fitting.errors.pattern`."""

    own: Array  # (traces, points), or (1, 1) if it is even
    freedom: float  # of its size
    own_spectrum: Array | None = None
    loadings: Array | None = None  # (traces, factors)
    shared_envelope: Array | None = None
    shared_spectrum: Array | None = None

    @classmethod
    def of(cls, sample: Sample, leftover: Leftover) -> Scatter:
        """`leftover` lacks the curves under test, lest a misfit pass for flicker that drifts."""
        freedom, expected = float(leftover.freedom.sum()), np.ones(leftover.values.shape)
        if sample.solution.noise.counts:
            expected = sample.fitted.clip(0) * sample.weights**2
        sparse = expected[sample.weights > 0].mean() < 0.9  # such counts show no pattern
        if sample.is_white or sparse or leftover.is_short:
            variance = np.square(leftover.values).sum() / (leftover.freedom * expected).sum()
            return cls(np.full((1, 1), np.sqrt(variance)), freedom)
        pattern = pattern_of(leftover)
        own, loadings = pattern.of_traces(leftover)
        if pattern.spectrum is not None:  # a drift is known from its few slow swings only
            own, freedom = own * _MARGIN, freedom / (4 * pattern.spectrum.max())
        if not len(pattern.factors):
            return cls(own, freedom, pattern.spectrum)
        # The factors are mixtures of the true ones, so each may drift as much as any.
        spectrum = pattern.shared_spectra.max(axis=0)
        # What the loadings are wrong by leaks into every trace.
        share = len(pattern.factors) * len(own) / leftover.freedom.sum()
        leak = share * spectrum.max()
        if leak > _MARGIN - 1:  # of a drift, which would then drown the quick curves too
            levels = np.sqrt(np.square(own).mean(axis=1) * share / 2)
            loadings, leak = np.hstack([loadings, np.diag(levels)]), 0.0
        own = own * np.sqrt(1 + 2 * share + leak)
        return cls(own, freedom, pattern.spectrum, loadings, pattern.shared_envelope, 2 * spectrum)

    def of_own(self, curves: Array) -> Array:
        """Times its transpose, the covariance that own noise gives a trace's overlaps."""
        scaled = curves * self.own[:, None, :]
        return scaled if self.own_spectrum is None else coloured(scaled, self.own_spectrum)

    def of_shared(self, curves: Array) -> Array:
        """Likewise for a factor with a loading of 1."""
        assert self.shared_spectrum is not None
        return coloured(curves * self.shared_envelope, self.shared_spectrum)

    def covariance(self, curves: Array, traces: int) -> Array:
        """Of the overlaps with (traces or 1, groups, k, points): for each group, of traces x k."""
        root = self.of_own(curves.reshape(len(curves), -1, curves.shape[3]))
        matrix = _block_diagonal(_grams(root.reshape(len(root), *curves.shape[1:3], -1)), traces)
        if self.loadings is not None:
            flat, count = _by_group(self.of_shared(curves)), curves.shape[2]
            shared = (flat @ flat.mT).reshape(len(flat), len(curves), count, len(curves), count)
            between = (self.loadings @ self.loadings.T)[:, None, :, None]
            matrix += (shared * between).reshape(matrix.shape)
        return matrix

    def applied(self, curves: Array) -> Array:
        """The covariance of all points, times each of some curves that span the traces."""

        def back(root: Array, spectrum: Array | None) -> Array:
            if spectrum is None:
                return root
            return from_cosines(root * np.sqrt(spectrum), curves.shape[2])

        total = back(self.of_own(curves), self.own_spectrum) * self.own[:, None, :]
        if self.loadings is not None:
            factors = self.loadings.T @ curves.reshape(len(curves), -1)
            factors = self.of_shared(factors.reshape(-1, *curves.shape[1:]))
            factors = back(factors, self.shared_spectrum) * self.shared_envelope
            total += (self.loadings @ factors.reshape(len(factors), -1)).reshape(total.shape)
        return np.asarray(total)


class Score(NamedTuple):
    chi_square: float  # against the noise
    unknowns: int
    bar: float  # what noise hardly ever passes
    squares: float  # by which the sum of squares would fall

    @property
    def significant(self) -> bool:
        return self.chi_square > self.bar

    @property
    def gain(self) -> float:
        """Beyond what as many unknowns gain from noise."""
        return self.chi_square - self.unknowns


class Scorer:
    def __init__(self, sample: Sample, scatter: Scatter) -> None:
        self.sample, self.scatter, leftover = sample, scatter, sample.leftover
        self.taken, (self._scale, self._shapes) = leftover.taken, shapes_of(sample.weights)
        slopes = sample.common[1] * sample.weights[:, None, :]
        whole = np.vecdot(slopes, slopes).sum(axis=0)
        slopes -= matmul(matmul(slopes, self.taken.mT), self.taken)
        gram = _dots(slopes, slopes)
        unit = np.divide(1, np.sqrt(gram.diagonal()), where=gram.diagonal() > 1e-12 * whole,
                         out=np.zeros(len(gram)))  # fmt: skip
        values, vectors = np.linalg.eigh(gram * unit * unit[:, None])
        kept = values > 1e-10
        # The parameters' directions, made orthonormal, and the step in the parameters along each.
        self._steps = unit[:, None] * vectors[:, kept] / np.sqrt(values[kept])
        free = self._steps.T @ slopes
        self._pull = _dots(free, leftover.values[:, None, :])[:, 0]
        residual = leftover.values - self._pull @ free
        noise_of_free = scatter.applied(free) if kept.any() else free
        self._among_free = _dots(free, noise_of_free)
        # All that a trial's curves are set against.
        self._probes = np.concatenate([free, noise_of_free, residual[:, None, :]], axis=1)

    def steps(self) -> tuple[Array, Array, float]:
        """How these traces alone would move the common parameters, with errors; and its gain."""
        variance = (self._steps @ self._among_free * self._steps).sum(axis=1)
        return self._steps @ self._pull, np.sqrt(variance), float(self._pull @ self._pull)

    def score(self, chi_square: float, unknowns: int, squares: float) -> Score:
        chance = _CHANCE / len(self.sample.solution.binding.traces)
        return Score(chi_square, unknowns, _bar(unknowns, self.scatter.freedom, chance), squares)

    def trial(self, curves: Array, apart: bool = False) -> Trial:
        """Of (traces or 1, k, points), not yet weighted: as one group, or each curve `apart`."""
        curves, traces = curves * self._shapes[:, None, :], len(self._probes)
        whole = np.vecdot(curves, curves)
        curves = curves - matmul(matmul(curves, self.taken.mT), self.taken)
        shape = (-1, 1) if apart else (1, -1)
        left = np.vecdot(curves, curves)
        # Curves that are the same in all traces stay one row, since their weights' scale cancels.
        unit = np.divide(1, np.sqrt(left), out=np.zeros(left.shape), where=left > 1e-9 * whole)
        sizes = (left * self._scale**2 * (unit > 0)).reshape(traces, *shape)
        counted = sizes > 1e-20 * sizes.max(axis=(0, 2), keepdims=True)
        if (counted.reshape(traces, -1) != (unit > 0)).any():
            unit = unit * counted.reshape(traces, -1)
        sizes, curves = np.sqrt(sizes) * counted, curves * unit[..., None]
        grouped = curves.reshape(len(curves), *sizes.shape[1:], -1)
        dots = _by_group(matmul(self._probes, curves.mT).mT.reshape(*sizes.shape, -1))
        count = len(self._pull)
        along, crossed, overlaps = dots[..., :count], dots[..., count:-1], dots[..., -1:]
        covariance = self.scatter.covariance(grouped, traces)
        variance = np.einsum("gii->gi", covariance)  # a view
        variance += _LEFT * np.where(variance > 0, variance, 1.0)
        mixed = along @ (crossed - along @ self._among_free / 2).mT
        gram = _block_diagonal(_grams(grouped), traces) - along @ along.mT
        return Trial(self, overlaps, gram, covariance - mixed - mixed.mT, sizes.swapaxes(0, 1))

    def of_rules(self) -> Score:
        """What the model's own curves would gain, were each trace's amplitudes free."""
        curves = self.taken[:, : self.sample.curves.shape[1]]
        overlaps = matmul(self.sample.residual[:, None, :], curves.mT)[:, 0]
        # A rule holds few of the amplitudes, so the traces are judged one by one.
        root = self.scatter.of_own(curves)
        variance = np.zeros(overlaps.shape) + np.vecdot(root, root)
        if self.scatter.loadings is not None:
            root = self.scatter.of_shared(curves)
            # In the worst case all traces stray together.
            strays = 3 * np.square(self.scatter.loadings).sum(axis=1, keepdims=True)
            variance += np.vecdot(root, root) * strays
        used = variance > 1e-6 * variance.max(axis=1, keepdims=True)
        chi_square = float((overlaps[used] ** 2 / variance[used]).sum())
        return self.score(chi_square, max(int(used.sum()), 1), float(np.square(overlaps).sum()))


class Trial:
    """The overlaps of a residual with groups of curves in each trace. Each group gets a score.

    All arrays have the groups along their first axis, since one call for all is far quicker.
    """

    def __init__(
        self, scorer: Scorer, overlaps: Array, gram: Array, covariance: Array, sizes: Array
    ) -> None:
        self._scorer, self._overlaps, self._gram, self._sizes = scorer, overlaps, gram, sizes
        self._covariance = covariance

    def of(self, curves: slice = slice(None), groups: slice = slice(None)) -> Trial:
        """With only some of the curves, or of the groups."""
        kept = np.arange(self._sizes[0].size).reshape(self._sizes[0].shape)[:, curves].ravel()
        gram, covariance = (
            m[groups].take(kept, 1).take(kept, 2) for m in (self._gram, self._covariance)
        )
        overlaps, sizes = self._overlaps[groups, kept], self._sizes[groups, :, curves]
        return Trial(self._scorer, overlaps, gram, covariance, sizes)

    def free(self) -> list[Score]:
        """With an amplitude in each trace for each curve."""
        overlaps, gram = self._overlaps, self._gram + _LEFT * np.eye(self._gram.shape[1])
        chi_square, squares = (_against(overlaps, each) for each in (self._covariance, gram))
        return self._scores(chi_square, (self._sizes > 0).sum(axis=(1, 2)), squares)

    def tied(self, shapes: Array, counts: Sequence[int] = ()) -> list[Score]:
        """With each curve's amplitudes a sum of a few `shapes`: (traces, shapes).

        With `counts`, a single group is scored with the first so many shapes, for each in turn.
        """
        if counts:
            shapes = shapes * (np.arange(shapes.shape[1]) < np.reshape(counts, (-1, 1, 1)))
        ties = self._sizes[..., None] * np.eye(self._sizes.shape[2])
        ties = ties[..., None] * shapes[..., None, None, :]
        ties = ties.reshape(len(ties), self._gram.shape[1], -1)
        lengths = np.sqrt(np.square(ties).sum(axis=1, keepdims=True))
        ties, strengths, _ = np.linalg.svd(ties / np.where(lengths > 0, lengths, 1.0), False)
        ties *= strengths[:, None, :] > 1e-6
        left, mixes = np.linalg.eigh(ties.mT @ self._gram @ ties)
        kept = left > 10 * _LEFT
        ties = ties @ mixes / np.sqrt(np.where(kept, left, np.inf))[:, None, :]
        means = self._gram @ ties
        weighted = np.linalg.solve(self._covariance, means)
        known = means.mT @ weighted + np.eye(kept.shape[1]) * ~kept[:, None, :]
        chi_square = _against(weighted.mT @ self._overlaps, known)
        squares = np.square(ties.mT @ self._overlaps).sum(axis=(1, 2))
        return self._scores(chi_square, kept.sum(axis=1), squares)

    def _scores(self, chi_square: Array, unknowns: Array, squares: Array) -> list[Score]:
        every = chi_square.tolist(), np.maximum(unknowns, 1).tolist(), squares.tolist()
        return list(map(self._scorer.score, *every))


@lru_cache(32)
def _bar(unknowns: int, freedom: float, chance: float) -> float:
    from scipy.special import fdtri  # slow to import

    return _MARGIN * float(unknowns * fdtri(unknowns, max(freedom, 1), 1 - chance))


def _against(columns: Array, matrices: Array) -> Array:
    """Each column's square, measured by the inverse of its matrix."""
    return np.asarray((columns * np.linalg.solve(matrices, columns)).sum(axis=(1, 2)))


def _by_group(values: Array) -> Array:
    """From (traces, groups, k, n) to (groups, traces x k, n)."""
    traces, groups, count, size = values.shape
    return values.swapaxes(0, 1).reshape(groups, traces * count, size)


def _grams(rows: Array) -> Array:
    if rows.shape[-2] > 3:
        return np.asarray(rows @ rows.mT)
    return np.asarray(np.vecdot(rows[..., None, :], rows[..., None, :, :]))  # quicker for so few


def _block_diagonal(blocks: Array, traces: int) -> Array:
    """From (traces or 1, groups, k, k) to (groups, traces x k, traces x k)."""
    _, groups, count, _ = blocks.shape
    matrix = np.zeros((groups, traces, count, traces, count))
    np.einsum("gjajb->jgab", matrix)[:] = blocks
    return matrix.reshape(groups, traces * count, -1)


def _dots(first: Array, second: Array) -> Array:
    """Over all traces and points."""
    return np.asarray((first @ second.mT).sum(axis=0))
