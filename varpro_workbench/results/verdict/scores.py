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
        short = leftover.is_short
        if short or expected[sample.weights > 0].mean() < 0.9:  # sparse counts show no pattern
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
        leak = 1 + len(pattern.factors) * (2 + spectrum.max()) * len(own) / leftover.freedom.sum()
        envelope = pattern.shared_envelope
        return cls(own * np.sqrt(leak), freedom, pattern.spectrum, loadings, envelope, 2 * spectrum)

    def of_own(self, curves: Array) -> Array:
        """Times its transpose, the covariance that own noise gives a trace's overlaps."""
        scaled = curves * self.own[:, None, :]
        return scaled if self.own_spectrum is None else cosines(scaled) * np.sqrt(self.own_spectrum)

    def of_shared(self, curves: Array) -> Array:
        """Likewise for a factor with a loading of 1."""
        assert self.shared_spectrum is not None
        return np.asarray(cosines(curves * self.shared_envelope) * np.sqrt(self.shared_spectrum))

    def covariance(self, curves: Array) -> Array:
        """Of the overlaps with (traces, k, points), as a matrix of traces x k."""
        (traces, count, points), root = curves.shape, self.of_own(curves)
        matrix = np.zeros((traces, count, traces, count))
        if self.loadings is not None:
            flat = self.of_shared(curves).reshape(-1, points)
            alike = self.loadings @ self.loadings.T
            matrix = (flat @ flat.T).reshape(matrix.shape) * alike[:, None, :, None]
        matrix[np.arange(traces), :, np.arange(traces)] += root @ root.mT
        return matrix.reshape(traces * count, -1)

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
        slopes = self._off_curves(sample.common[1])
        gram = _dots(slopes, slopes)
        whole = np.square(sample.common[1] * sample.weights[:, None, :]).sum(axis=(0, 2))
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

    def _off_curves(self, curves: Array) -> Array:
        weighted = curves * self.sample.weights[:, None, :]
        return np.asarray(weighted - weighted @ self.taken.mT @ self.taken)

    def steps(self) -> tuple[Array, Array, float]:
        """How these traces alone would move the common parameters, with errors; and its gain."""
        variance = (self._steps @ self._among_free * self._steps).sum(axis=1)
        return self._steps @ self._pull, np.sqrt(variance), float(self._pull @ self._pull)

    def score(self, chi_square: float, unknowns: int, squares: float) -> Score:
        from scipy.special import fdtri  # slow to import

        chance = _CHANCE / len(self.sample.solution.binding.traces)
        bar = unknowns * fdtri(unknowns, max(self.scatter.freedom, 1), 1 - chance)
        return Score(chi_square, unknowns, _MARGIN * float(bar), squares)

    def trial(self, curves: Array) -> Trial:
        """Of (traces or 1, k, points), not yet weighted."""
        whole = np.square(curves * self.sample.weights[:, None, :]).sum(axis=2)
        curves = self._off_curves(curves)
        sizes = np.square(curves).sum(axis=2)
        sizes = np.sqrt(sizes) * (sizes > 1e-9 * whole) * (sizes > 1e-20 * sizes.max())
        curves *= np.divide(1, sizes, out=np.zeros(sizes.shape), where=sizes > 0)[..., None]
        traces, count = sizes.shape
        along, crossed = (
            (curves @ each.mT).reshape(traces * count, -1)
            for each in (self._free, self._noise_of_free)
        )
        gram = np.zeros((traces, count, traces, count))
        gram[np.arange(traces), :, np.arange(traces)] = curves @ curves.mT
        covariance = self.scatter.covariance(curves)
        ridge = _LEFT * np.where(covariance.diagonal() > 0, covariance.diagonal(), 1.0)
        mixed = along @ (crossed - along @ self._among_free / 2).T
        return Trial(
            self,
            (curves @ self.residual[..., None]).ravel(),
            gram.reshape(covariance.shape) - along @ along.T,
            covariance - mixed - mixed.T + np.diag(ridge),
            sizes,
        )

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
    """The overlaps of a residual with some curves in each trace."""

    def __init__(
        self, scorer: Scorer, overlaps: Array, gram: Array, covariance: Array, sizes: Array
    ) -> None:
        self._scorer, self._overlaps, self._gram, self._sizes = scorer, overlaps, gram, sizes
        self._covariance = covariance

    def of(self, curves: Sequence[int]) -> Trial:
        """With only some of the curves."""
        kept = np.arange(self._sizes.size).reshape(self._sizes.shape)[:, curves].ravel()
        gram, covariance = (each[np.ix_(kept, kept)] for each in (self._gram, self._covariance))
        return Trial(self._scorer, self._overlaps[kept], gram, covariance, self._sizes[:, curves])

    def free(self) -> Score:
        """With an amplitude in each trace for each curve."""
        overlaps, gram, covariance, sizes = (
            self._overlaps,
            self._gram,
            self._covariance,
            self._sizes,
        )
        chi_square = overlaps @ np.linalg.solve(covariance, overlaps)
        squares = overlaps @ np.linalg.solve(gram + _LEFT * np.eye(len(gram)), overlaps)
        return self._scorer.score(
            float(chi_square), max(int(np.count_nonzero(sizes)), 1), float(squares)
        )

    def tied(self, shapes: Array) -> Score:
        """With each curve's amplitudes a sum of a few `shapes`: (traces, shapes)."""
        count = self._sizes.shape[1]
        ties = np.einsum("jk,js,kl->jkls", self._sizes, shapes, np.eye(count))
        ties, strengths, _ = np.linalg.svd(_unit(ties.reshape(self._sizes.size, -1)), False)
        ties = ties[:, strengths > 1e-6]
        left, mixes = np.linalg.eigh(ties.T @ self._gram @ ties)
        if not (kept := left > 10 * _LEFT).any():
            return self._scorer.score(0.0, 1, 0.0)
        ties = ties @ mixes[:, kept] / np.sqrt(left[kept])
        means = self._gram @ ties
        weighted = np.linalg.solve(self._covariance, means)
        pull = self._overlaps @ weighted
        chi_square = pull @ np.linalg.pinv(means.T @ weighted, hermitian=True) @ pull
        squares = np.square(self._overlaps @ ties).sum()
        return self._scorer.score(float(chi_square), int(kept.sum()), float(squares))


def _unit(columns: Array) -> Array:
    lengths = np.linalg.norm(columns, axis=0)
    return np.asarray(columns / np.where(lengths > 0, lengths, 1.0))


def _dots(first: Array, second: Array) -> Array:
    """Over all traces and points."""
    return np.asarray((first @ second.mT).sum(axis=0))
