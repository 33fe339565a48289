"""Score tests: what some more curves would take from a residual, against what noise would give.

No refit is needed. The residual and the curves are both taken off all that the fit can already
change, and the overlaps of the two are judged by their covariance under the noise.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from varpro_workbench.core.problem import Array
from varpro_workbench.fitting.errors.drift import cosines
from varpro_workbench.fitting.errors.pattern import Leftover, pattern_of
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

    own: Array  # (traces, points)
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
            return cls(np.full(expected.shape, np.sqrt(variance)), freedom)
        middle = len(leftover.taken) // 2  # whose curves stand for all, at a tenth of the cost
        pattern = pattern_of(replace(leftover, taken=leftover.taken[middle : middle + 1]))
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
        return scaled if self.own_spectrum is None else cosines(scaled) * np.sqrt(self.own_spectrum)

    def of_shared(self, curves: Array) -> Array:
        """Likewise for a factor with a loading of 1."""
        assert self.shared_spectrum is not None
        return np.asarray(cosines(curves * self.shared_envelope) * np.sqrt(self.shared_spectrum))

    def covariance(self, curves: Array) -> Array:
        """Of the overlaps with (traces, groups, k, points): for each group, of traces x k."""
        traces, _, count, points = curves.shape
        root = self.of_own(curves.reshape(traces, -1, points)).reshape(curves.shape)
        matrix = _block_diagonal(root @ root.mT)
        if self.loadings is not None:
            flat, loadings = _by_group(self.of_shared(curves)), self.loadings.repeat(count, axis=0)
            matrix += flat @ flat.mT * (loadings @ loadings.T)
        return matrix

    def applied(self, curves: Array) -> Array:
        """The covariance of all points, times each of some curves that span the traces."""
        from scipy.fft import idct  # slow to import

        def back(root: Array, spectrum: Array | None) -> Array:
            return root if spectrum is None else idct(root * np.sqrt(spectrum), norm="ortho")

        total = back(self.of_own(curves), self.own_spectrum) * self.own[:, None, :]
        if self.loadings is not None:
            factors = self.of_shared(np.tensordot(self.loadings.T, curves, 1))
            factors = back(factors, self.shared_spectrum) * self.shared_envelope
            total += np.tensordot(self.loadings, factors, 1)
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
    def __init__(self, sample: Sample, leftover: Leftover, scatter: Scatter) -> None:
        self.sample, self.taken, self.scatter = sample, leftover.taken, scatter
        slopes = sample.common[1] * sample.weights[:, None, :]
        whole = np.vecdot(slopes, slopes).sum(axis=0)
        slopes -= slopes @ self.taken.mT @ self.taken
        gram = _dots(slopes, slopes)
        unit = np.divide(1, np.sqrt(gram.diagonal()), where=gram.diagonal() > 1e-12 * whole,
                         out=np.zeros(len(gram)))  # fmt: skip
        values, vectors = np.linalg.eigh(gram * unit * unit[:, None])
        kept = values > 1e-10
        # The parameters' directions, made orthonormal, and the step in the parameters along each.
        self._steps = unit[:, None] * vectors[:, kept] / np.sqrt(values[kept])
        self._free = self._steps.T @ slopes
        self._pull = _dots(self._free, leftover.values[:, None, :])[:, 0]
        self.residual = leftover.values - self._pull @ self._free
        self._noise_of_free = scatter.applied(self._free) if kept.any() else self._free
        self._among_free = _dots(self._free, self._noise_of_free)

    def steps(self) -> tuple[Array, Array, float]:
        """How these traces alone would move the common parameters, with errors; and its gain."""
        variance = (self._steps @ self._among_free * self._steps).sum(axis=1)
        return self._steps @ self._pull, np.sqrt(variance), float(self._pull @ self._pull)

    def score(self, chi_square: float, unknowns: int, squares: float) -> Score:
        from scipy.special import fdtri  # slow to import

        chance = _CHANCE / len(self.sample.solution.binding.traces)
        bar = unknowns * fdtri(unknowns, max(self.scatter.freedom, 1), 1 - chance)
        return Score(chi_square, unknowns, _MARGIN * float(bar), squares)

    def trial(self, curves: Array, apart: bool = False) -> Trial:
        """Of (traces or 1, k, points), not yet weighted: as one group, or each curve `apart`."""
        curves = curves * self.sample.weights[:, None, :]
        whole = np.vecdot(curves, curves)
        curves -= curves @ self.taken.mT @ self.taken
        shape = len(curves), *((-1, 1) if apart else (1, -1))
        sizes = np.vecdot(curves, curves).reshape(shape)
        largest = sizes.max(axis=(0, 2), keepdims=True)
        sizes = np.sqrt(sizes) * (sizes > 1e-9 * whole.reshape(shape)) * (sizes > 1e-20 * largest)
        grouped = curves.reshape(*sizes.shape, -1)
        grouped *= np.divide(1, sizes, out=np.zeros(sizes.shape), where=sizes > 0)[..., None]
        curves = grouped.reshape(curves.shape)
        along, crossed, overlaps = (
            _by_group((curves @ each.mT).reshape(*sizes.shape, each.shape[1]))
            for each in (self._free, self._noise_of_free, self.residual[:, None, :])
        )
        covariance, places = self.scatter.covariance(grouped), np.arange(along.shape[1])
        variance = covariance[:, places, places]
        covariance[:, places, places] += _LEFT * np.where(variance > 0, variance, 1.0)
        mixed = along @ (crossed - along @ self._among_free / 2).mT
        gram = _block_diagonal(grouped @ grouped.mT) - along @ along.mT
        return Trial(self, overlaps, gram, covariance - mixed - mixed.mT, sizes.swapaxes(0, 1))

    def of_rules(self) -> Score:
        """What the model's own curves would gain, were each trace's amplitudes free."""
        count = self.sample.curves.shape[1]
        curves = np.broadcast_to(
            self.taken[:, :count], (len(self.residual), *self.sample.curves.shape[1:])
        )
        overlaps = (curves @ self.sample.residual[..., None])[..., 0]
        # A rule holds few of the amplitudes, so the traces are judged one by one.
        root = self.scatter.of_own(curves)
        variance = np.square(root).sum(axis=2)
        if self.scatter.loadings is not None:
            shared = np.square(self.scatter.of_shared(curves)).sum(axis=2)
            # In the worst case all traces stray together.
            variance += shared * np.square(self.scatter.loadings).sum(axis=1)[:, None] * 3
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


def _against(columns: Array, matrices: Array) -> Array:
    """Each column's square, measured by the inverse of its matrix."""
    return np.asarray((columns * np.linalg.solve(matrices, columns)).sum(axis=(1, 2)))


def _by_group(values: Array) -> Array:
    """From (traces, groups, k, n) to (groups, traces x k, n)."""
    traces, groups, count, size = values.shape
    return values.swapaxes(0, 1).reshape(groups, traces * count, size)


def _block_diagonal(blocks: Array) -> Array:
    """From (traces, groups, k, k) to (groups, traces x k, traces x k)."""
    traces, groups, count, _ = blocks.shape
    matrix = np.zeros((groups, traces, count, traces, count))
    matrix[:, np.arange(traces), :, np.arange(traces)] = blocks
    return matrix.reshape(groups, traces * count, -1)


def _dots(first: Array, second: Array) -> Array:
    """Over all traces and points."""
    return np.asarray((first @ second.mT).sum(axis=0))
