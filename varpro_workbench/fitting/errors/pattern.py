"""The pattern of a dataset's noise, as its residual shows it.

The weighted noise of trace j at point t is taken for

    level[j] envelope[t] own[j, t] + sum over k of loading[j, k] shared_envelope[t] factor[k, t]

where each `own` and each `factor` is independent of the others, and may drift along t. A part of
this pattern counts only if the residual shows it beyond doubt.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from varpro_workbench.core.problem import Array, alike_rows, matmul, stacked
from varpro_workbench.fitting.errors import drift

# A test's score must pass this many standard deviations: about 1 false alarm in 2,000.
SIGNIFICANT = 3.3
# The same for the log-likelihood of the best of the candidates for a drift.
_DRIFTING = 6.5
# A drift is named if it doubles the variance of the slowest noise, with no part counted over this.
_NAMED_DRIFT, _MOST_SLOW = 2, 30
_MOST_FACTORS, _TURNS = 32, 4
# Up to this size, all singular vectors cost no more than the leading ones.
_SHORT_SIDE = 60
# The traces whose own drift is looked at. More would cost time, and tell little more.
_DRIFT_TRACES = 16
# With up to this many traces, the parameters take up a part of each that matters.
FEW_TRACES = 3
# A variance is averaged over at least this many points, which knows it to about 25 %.
_WINDOW = 31
# With fewer degrees of freedom than this, a trace tells nothing of how its noise is made.
_LEAST_FREEDOM = 12


@dataclass(frozen=True)
class Leftover:
    """Traces of a weighted residual, less all that their own curves can take up.

    So neither a rule on the amplitudes nor a subtracted baseline passes for noise.
    """

    values: Array  # (traces, points), in the order of the positions, with 0 for what is missing
    freedom: Array  # of each point: 1 less its leverage
    taken: Array  # (traces or 1, k, points): orthonormal rows, or zero ones

    @property
    def is_short(self) -> bool:
        """Whether the usual trace is too short to show a pattern."""
        return not np.median(self.freedom.sum(axis=1)) >= _LEAST_FREEDOM

    @property
    def typical(self) -> Array:
        """`taken` of the middle trace, which stands for all unless they are few."""
        middle = len(self.taken) // 2
        return self.taken if len(self.values) <= FEW_TRACES else self.taken[middle : middle + 1]

    @classmethod
    def joined(cls, parts: Sequence[Leftover]) -> Leftover:
        """It keeps only the `typical` rows of `taken`, which is large."""
        if len(parts) == 1:
            return parts[0]
        values, freedom = (
            np.vstack([getattr(p, key) for p in parts]) for key in ("values", "freedom")
        )
        if len(values) > FEW_TRACES:
            taken = parts[len(parts) // 2].taken
            return cls(values, freedom, taken[len(taken) // 2][None].copy())
        each = [p.taken[n % len(p.taken)] for p in parts for n in range(len(p.values))]
        return cls(values, freedom, np.array(each))

    @classmethod
    def of(cls, residual: Array, weights: Array, *curves: Array) -> Leftover:
        """Each of `curves` is (traces or 1, k, points). It is quickest with shared ones first."""
        shapes = shapes_of(weights)[1]
        own = [len(each) > 1 or len(shapes) > 1 for each in curves]
        first = own.index(True) if True in own else len(own)
        values, freedom, taken = residual, np.ones((1, residual.shape[1])), list[Array]()
        for stage in filter(None, (curves[:first], curves[first:])):
            rows = _orthonormal(stacked(stage) * shapes[:, None, :], taken)
            values = values - matmul(matmul(values[:, None, :], rows.mT), rows)[:, 0]
            freedom = freedom - np.einsum("jkt,jkt->jt", rows, rows)
            taken.append(rows)
        return cls(values, np.maximum(freedom, 0) * (weights > 0), stacked(taken))


def shapes_of(weights: Array) -> tuple[Array, Array]:
    """Each trace's largest weight, and its weights over that: one row, if all have the same."""
    sizes = weights.max(axis=1, keepdims=True)
    shapes = weights / np.where(sizes > 0, sizes, 1.0)
    return sizes, shapes[:1] if alike_rows(shapes) else shapes


def _orthonormal(rows: Array, earlier: Sequence[Array]) -> Array:
    """What `rows` add to the span of the `earlier` ones. It overwrites them."""
    # Products of a decay's far tail underflow, which slows the processor many times.
    # Rounding against a tiny number makes that tail zero.
    rows += 1e-100
    rows -= 1e-100
    lengths = np.sqrt(np.vecdot(rows, rows))
    for each in earlier:
        rows -= matmul(matmul(rows, each.mT), each)
    unit = np.divide(1.0, lengths, out=np.zeros(lengths.shape), where=lengths > 1e-140)
    # The ridge turns a curve that depends on the others into a row of zeros.
    gram = rows @ rows.mT * unit[:, :, None] * unit[:, None, :] + 1e-11 * np.eye(rows.shape[1])
    return np.asarray(np.linalg.inv(np.linalg.cholesky(gram)) * unit[:, None, :] @ rows)


@dataclass(frozen=True)
class Pattern:
    variance: float  # the mean of a weighted point, which the traces have if they are not `uneven`
    freedom: float  # of that variance
    uneven: bool
    envelope: Array | None  # (points,)
    patchy: bool  # whether each trace has an envelope of its own, as when noise follows the signal
    spectrum: Array | None  # of the drift of each trace's own noise
    factors: Array  # (factors, points): orthonormal, once they are divided by the envelope
    shared_envelope: Array
    shared_spectra: Array  # one a factor
    drifts: bool
    kept: float  # the part of the traces' own variance that the factors do not take up by chance

    @property
    def causes(self) -> list[str]:
        """What sets it apart from even and independent noise."""
        uneven = self.uneven or self.patchy or self.envelope is not None
        found = {"uneven": uneven, "shared": len(self.factors), "drifting": self.drifts}
        return [word for word, holds in found.items() if holds]

    def of_traces(self, leftover: Leftover) -> tuple[Array, Array]:
        """The own noise of any traces at each point, and their loadings: (traces, factors)."""
        envelope = np.ones(leftover.values.shape[1]) if self.envelope is None else self.envelope
        values, freedom = leftover.values * (1 / envelope), leftover.freedom
        loadings, counts = values @ self.factors.T, freedom.sum(axis=1)
        if len(self.factors):
            values -= loadings @ self.factors
        squares = np.multiply(np.square(values, out=values), freedom > 0, out=values)
        variance = np.full(len(values), self.variance * self.kept)
        if self.uneven or len(self.factors):
            variance = _ratio(squares.sum(axis=1), counts, variance)
        field = variance[:, None]
        if self.patchy:
            within = running_sum(freedom[:1] if alike_rows(freedom) else freedom, _WINDOW)
            field = _ratio(running_sum(squares, _WINDOW), within, field)
        loadings /= np.sqrt(np.maximum(counts, 1))[:, None]
        return np.sqrt(field) * (envelope / np.sqrt(self.kept)), loadings


def unevenness(squares: Array, freedom: Array) -> float:
    """Bartlett's test that sums of squares share one variance, in standard deviations."""
    used = (freedom >= 2) & (squares > 0)
    squares, freedom, count = squares[used], freedom[used], used.sum() - 1
    if count < 1:
        return 0.0
    statistic = freedom @ np.log(squares.sum() / freedom.sum() * freedom / squares)
    statistic /= 1 + ((1 / freedom).sum() - 1 / freedom.sum()) / (3 * count)
    spread = 2 / (9 * count)  # by Wilson and Hilferty, the cube root of a chi-square is normal
    return float((np.cbrt(statistic / count) - 1 + spread) / np.sqrt(spread))


def noise_edge(traces: float, points: float) -> float:
    """The singular value that a matrix of unit noise hardly ever passes (Marchenko and Pastur)."""
    return float(1.03 * (np.sqrt(traces) + np.sqrt(points)) + 1)


def _ratio(squares: Array, freedom: Array, otherwise: Array | float) -> Array:
    known = (freedom > 1) & (squares > 0)
    if known.all():
        return np.asarray(squares / freedom)
    return np.where(known, squares / np.where(known, freedom, 1.0), otherwise)


def running_sum(values: Array, width: int) -> Array:
    """The sum over a window about each point, which keeps its width at the ends."""
    points = values.shape[-1]
    if (width := min(width, points)) == 1:
        return values
    sums, half = np.cumsum(values, axis=-1), width // 2
    windows, end = np.empty(sums.shape), points - width + half + 1
    windows[..., : half + 1] = sums[..., width - 1 : width]
    np.subtract(sums[..., width:], sums[..., :-width], out=windows[..., half + 1 : end])
    windows[..., end:] = windows[..., end - 1 : end]
    return np.asarray(np.maximum(windows, 0, out=windows))


def _width(traces: int) -> int:
    """Of the window along so many traces that holds enough points for a variance."""
    return -(-_WINDOW // traces) | 1


def _runs(values: Array, width: int) -> Array:
    """The sums of runs that do not overlap."""
    return np.add.reduceat(values, np.arange(0, values.shape[-1], width), axis=-1)


def _envelope(squares: Array, freedom: Array, width: int) -> Array:
    """The standard deviation along the points, with a mean square of 1."""
    mean = squares.sum() / freedom.sum()
    return np.asarray(
        np.sqrt(_ratio(running_sum(squares, width), running_sum(freedom, width), mean) / mean)
    )


def shared_factors(
    values: Array, freedom: Array, most: int, margin: float = 1.0, least_width: int = 1
) -> tuple[Array, Array, Array]:
    """The factors that stand out of the noise by a `margin`, each trace's level, and the envelope.

    Those are of the noise that the factors leave, so all three are refined in turn.
    """
    traces, points = values.shape
    most = min(most, traces // 2, int(freedom.sum() / traces // 4))
    width = max(_width(traces), least_width)
    edge = margin * noise_edge(traces, np.count_nonzero(freedom) / traces)
    squares, factors, known = np.square(values), np.zeros((0, points)), freedom > 0
    level, envelope, by_trace, by_point = (np.ones(size) for size in (traces, points) * 2)
    block, scaled, complete = None, np.empty(values.shape), known.all()
    for _ in range(_TURNS):
        # `squares` are of what the factors leave, in units of the last level and envelope.
        more = _ratio(squares.sum(axis=1), by_trace * (freedom @ by_point), 1.0)
        along = (1 / more) @ squares * envelope**2, by_point * (by_trace @ freedom)
        level, envelope = level * np.sqrt(more), _envelope(*along, width)
        if not most:
            break
        np.multiply(values, 1 / envelope, out=scaled)
        scaled *= (1 / level)[:, None]
        strengths, block = _leading(scaled, most + 4 if block is None else block)
        if not (count := min(int((strengths > edge**2).sum()), most)):
            return factors[:0], level, envelope
        factors, block = block[:, :count].T, block[:, : 2 * count + 4]
        if traces < points:
            factors = factors / np.sqrt(strengths[:count, None]) @ scaled
        shapes = scaled @ factors.T
        np.subtract(scaled, np.matmul(shapes, factors, out=squares), out=squares)
        np.square(squares, out=squares)
        if not complete:
            squares *= known
        by_trace = np.maximum(1 - shapes**2 @ (1 / strengths[:count]), 0.05)
        by_point = np.maximum(1 - (factors**2).sum(axis=0), 0.05)
    return factors, level, envelope


def _leading(matrix: Array, start: Array | int) -> tuple[Array, Array]:
    """The largest squared singular values, and their vectors along the shorter side, as columns.

    `start` is their number, or the vectors of a like matrix. A step of subspace iteration from
    those is far cheaper than a whole SVD.
    """
    wide = matrix if matrix.shape[0] < matrix.shape[1] else matrix.T
    if len(wide) <= _SHORT_SIDE:
        strengths, vectors = np.linalg.eigh(wide @ wide.T)
        return strengths[::-1], vectors[:, ::-1]
    if isinstance(start, int):
        start = np.linalg.qr(wide @ (_mixes(start, len(wide)) @ wide).T)[0]
        start = np.linalg.qr(wide @ (start.T @ wide).T)[0]
    block = np.linalg.qr(wide @ (start.T @ wide).T)[0]
    images = block.T @ wide
    strengths, mixes = np.linalg.eigh(images @ images.T)
    return strengths[::-1], block @ mixes[:, ::-1]


@lru_cache(8)
def _mixes(count: int, size: int) -> Array:
    """Rows that are as good as random, but always the same."""
    return np.asarray(np.cos(np.outer(np.arange(1, count + 1), np.arange(size)) ** 1.5))


def pattern_of(leftover: Leftover, strictness: float = 0.0) -> Pattern:
    """`strictness` raises every test's bar, in standard deviations, for one dataset of many."""
    values, freedom, taken = leftover.values, leftover.freedom, leftover.typical
    (traces, points), bar = values.shape, SIGNIFICANT + strictness
    width, by_point = _width(traces), freedom.sum(axis=0)
    factors, level, envelope = shared_factors(values, freedom, _MOST_FACTORS)
    rest = values * (1 / envelope)
    rest *= (1 / level)[:, None]
    shapes = rest @ factors.T
    if len(factors):
        rest -= shapes @ factors
    rest *= freedom > 0
    squares = np.square(rest)
    along = _runs(squares.sum(axis=0) * envelope**2, width), _runs(by_point, width)
    varies = len(factors) or unevenness(*along) > bar
    patchy = traces > 1 and unevenness(_runs(squares, _WINDOW), _runs(freedom, _WINDOW)) > bar
    totals = np.vecdot(values, values), freedom.sum(axis=1)

    some = np.linspace(0, traces - 1, min(traces, _DRIFT_TRACES)).astype(int)
    likelihood, variance = drift.evidence(rest[some], taken / envelope)
    likelihood, spectrum = likelihood.sum(axis=0), None
    if likelihood.max() > _DRIFTING + SIGNIFICANT * strictness:
        spectrum = drift.spectrum(likelihood, variance.mean(axis=0), points)

    shared_envelope, shared_spectra = envelope, np.zeros((0, drift.spectrum_length(points)))
    drifts = spectrum is not None
    if len(factors):
        series, middle = factors * envelope, taken[len(taken) // 2][None]
        shared_envelope = _shared_envelope(
            series, by_point / traces, np.square(shapes).sum(axis=0), bar
        )
        likelihood, variance = drift.evidence(series / shared_envelope, middle / shared_envelope)
        size = np.square(series / shared_envelope).sum(axis=1, keepdims=True)
        # Each factor holds some of the traces' own noise, which is theirs again by `kept`.
        size *= (1 - (traces + points) / np.square(shapes).sum(axis=0)[:, None]).clip(0)
        shared_spectra = drift.spectrum(likelihood, variance, points) * size
        drifts |= likelihood.max() > _DRIFTING
        # Under a chirp the fit takes another part of the flicker from each trace, which leaves a
        # faint smooth rest. So a drift is named only if it adds much to the slowest noise.
        parts = np.append(np.square(shapes).sum(axis=0) / points, traces)
        slow = np.append(shared_spectra[:, 0] / np.median(shared_spectra, axis=1), 1.0)
        slow[-1] = 1.0 if spectrum is None else spectrum[0]
        drifts &= parts @ slow.clip(max=_MOST_SLOW) > _NAMED_DRIFT * parts.sum()
    return Pattern(
        float(totals[0].sum() / totals[1].sum()),
        float(totals[1].sum()),
        unevenness(*totals) > bar,
        envelope if varies else None,
        patchy,
        spectrum,
        factors,
        shared_envelope,
        shared_spectra,
        bool(drifts),
        (1 - len(factors) / traces) * (1 - len(factors) / totals[1].max()),
    )


def _shared_envelope(series: Array, freedom: Array, strengths: Array, bar: float) -> Array:
    """From the steps between neighbours, in which a drift cancels. Strong factors count most."""
    steps = np.square(np.diff(series, prepend=series[:, 1:2]))
    steps /= steps.mean(axis=1, keepdims=True)
    weights = strengths / strengths.sum()
    # Neighbouring steps share a point, which leaves each two thirds of a degree of freedom.
    count = 2 / 3 / (weights @ weights)
    squares, freedom = count * weights @ steps, count * freedom
    width = int(_WINDOW / count) | 1
    if unevenness(_runs(squares, width), _runs(freedom, width)) > bar:
        return _envelope(squares, freedom, width)
    return np.ones(len(squares))
