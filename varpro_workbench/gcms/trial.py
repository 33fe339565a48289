"""One fit of a window with a given set of peaks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from varpro_workbench.core.nnls import bounded
from varpro_workbench.core.problem import Array
from varpro_workbench.core.threads import cached_property
from varpro_workbench.gcms.batch import Section
from varpro_workbench.gcms.peaks import MEAN, OWN, SIZE, SKEWS, Peak, curves, forms_of, outlines
from varpro_workbench.gcms.projection import Projection

# The most steps, and the gain in chi-square that may be left, as such and as a share of a run's.
# Choosing between sets of peaks needs only a rough fit of each.
ROUGH, FINAL, AS_GIVEN = (20, 1.0, 1e-3), (50, 0.1, 1e-4), (0, 0.0, 0.0)
# How far each entry of a form is likely to lie from its expected value. The mean's is in widths.
# These only matter where the data say little, as for a compound in a run that lacks it.
_FORM, _KNOWN_FORM = np.array([1, 0.7, 0.5, 1, 0.5]), np.array([0.3, 0.2, 0.3, 1, 0.5])
_CHANGE, _SHIFT = np.array([0.3, 0.25, 0.3]), 0.5
# In widths. Where some peak strays from its run's shift, the others do too, if less plainly.
_JITTER = 0.03
_LONGEST_STEP = np.array([0.7, 0.5, 0.5, 1, 0.3])  # beyond which a peak is no longer linear in it


class _Parameters:
    """One vector of the peaks' forms, the runs' shifts, the areas, and the runs' own changes."""

    def __init__(self, section: Section, peaks: Sequence[Peak], shifts: Array) -> None:
        self.runs, self.count = runs, count = len(shifts), len(peaks)
        span, width = section.end - section.start, section.width

        def each(key: str, *shape: int) -> Array:
            return np.reshape([getattr(peak, key) for peak in peaks], (count, *shape))

        known, own = each("row") >= 0, each("own", runs).astype(bool)
        units = np.ones((count, 5))
        units[:, 0] = np.maximum(width, 2 * np.exp(each("expected", 5)[:, SIZE]))
        # The spectrum carries the size, so one area is the unit of the others.
        areas = each("areas", runs)
        best = (np.arange(runs) == areas.argmax(axis=1)[:, None]) & ~known[:, None]
        areas = np.where(best, 1, areas / np.where(known, 1, areas.max(axis=1) + 1e-300)[:, None])
        free_forms = (np.arange(5) < OWN) | each("slow").astype(bool)[:, None]
        free_shifts = section.options.max_shift != 0 and bool(runs > 1 or known.any())
        free_changes = own[..., None] | (own.any() & (np.arange(OWN) == MEAN))
        self.free = self._joined(free_forms, free_shifts, ~best, free_changes).astype(bool)
        slow = np.log([min(width / 2, span / 4), span / 2])
        low = [section.start - width, np.log(0.38 * section.step), SKEWS[0], slow[0], 0]
        high = [section.end + width, np.log(span / 4), SKEWS[1], slow[1], 0.8]
        reach = units[:, None, :OWN] * [4, 1, 1]
        reach[:, 0, MEAN] = np.minimum(reach[:, 0, MEAN], each("leeway"))
        play = np.clip(each("leeway").min(initial=np.inf), width / 4, 2 * width)
        self.low = self._joined(low, section.shifts - play, 0, -reach)
        self.high = self._joined(high, section.shifts + play, np.inf, reach)
        start = self._joined(each("form", 5), shifts, areas, each("changes", runs, OWN))
        self.start = np.clip(start, self.low, self.high)
        self.expected = self._joined(each("expected", 5), section.shifts, 0, 0)
        spreads = units * np.where(known[:, None], _KNOWN_FORM, _FORM)
        changes = units[:, None, :OWN] * np.where(own[..., None], _CHANGE, _JITTER)
        spreads = self._joined(spreads, _SHIFT * width, np.inf, changes)
        self.stiffness = self.free / spreads**2
        longest = units * _LONGEST_STEP
        self.longest = self._joined(longest, width / 2, np.inf, longest[:, None, :OWN])
        self.kinds = 6 if each("slow").any() else 4

    def _joined(self, *parts: Array | Sequence[float] | float) -> Array:
        pairs = zip(parts, self._shapes, strict=True)
        return np.concatenate([np.broadcast_to(part, shape).ravel() for part, shape in pairs])

    @property
    def _shapes(self) -> list[tuple[int, ...]]:
        return [
            (self.count, 5),
            (self.runs,),
            (self.count, self.runs),
            (self.count, self.runs, OWN),
        ]

    def parts(self, x: Array) -> list[Array]:
        """Views of the forms, the shifts, the areas and the changes."""
        cuts = np.cumsum([np.prod(shape) for shape in self._shapes])[:-1]
        return [own.reshape(to) for own, to in zip(np.split(x, cuts), self._shapes, strict=True)]

    @cached_property
    def links(self) -> Array:
        """Which free parameters move a profile by its area, and by each entry of its form."""
        count = int(self.free.sum())
        # What is not free goes to one more column, which is dropped.
        forms, shifts, areas, changes = self.parts(
            np.where(self.free, self.free.cumsum() - 1, count)
        )
        links = np.zeros((self.runs, self.count, self.kinds, count + 1))
        r, k = np.ix_(range(self.runs), range(self.count))
        links[r, k, 0, areas.T] = links[r, k, 1, shifts[r]] = 1
        for entry in range(self.kinds - 1):
            links[r, k, 1 + entry, forms[k, entry]] = 1
            if entry < OWN:
                links[r, k, 1 + entry, changes[k, r, entry]] = 1
        return np.ascontiguousarray(links[..., :-1])


class Trial:
    """Arrays are by run first. `profiles` are (runs, time, peaks), and `spectra` (peaks, mz).

    `errors` weigh the points, and are NaN where there is none. Only the `ions` that are marked may
    be in a spectrum.
    """

    def __init__(
        self,
        section: Section,
        peaks: Sequence[Peak],
        shifts: Array,
        errors: Array,
        effort: tuple[int, float, float] = ROUGH,
        ions: Array | None = None,
    ) -> None:
        self.section, self.errors, self._weights = section, errors, np.nan_to_num(errors**-2.0)
        self._parameters, masses = _Parameters(section, peaks, shifts), len(section.mz)
        self._held = np.zeros((len(peaks), masses))
        ions = np.ones(self._held.shape, bool) if ions is None else ions.copy()
        for number, peak in enumerate(peaks):
            if peak.spectrum is not None:
                self._held[number], ions[number] = peak.spectrum, False
        self._allowed = ions, np.full((len(shifts), 2, masses), section.options.baseline)
        self._x, self.converged = self._parameters.start, True
        self.projection, self._slopes, self.cost = self._at(self._x, self._allowed)
        self.effort = effort
        if peaks and effort != AS_GIVEN:
            self._search(*effort)
        forms, self.shifts, self.areas, changes = self._parameters.parts(self._x)
        self.peaks = [
            replace(peak, form=forms[at], areas=self.areas[at], changes=changes[at])
            for at, peak in enumerate(peaks)
        ]
        self.profiles = self.projection.curves[:, : len(peaks)].swapaxes(1, 2)
        self.spectra = self.projection.spectra
        self.baselines = section.ramps.swapaxes(1, 2) @ self.projection.baselines
        self.fitted = self.profiles @ self.spectra + self.baselines

    def again(self, peaks: Sequence[Peak]) -> Trial:
        return Trial(self.section, peaks, self.shifts, self.errors)

    def _at(self, x: Array, free: tuple[Array, Array]) -> tuple[Projection, Array, float]:
        """The linear part of the fit, the profiles' slopes, and the cost."""
        parameters, stack = self._parameters, self.section.stack
        shared, shifts, areas, changes = parameters.parts(x)
        forms = np.repeat(shared[None], len(shifts), axis=0)
        forms[..., :OWN] += changes.swapaxes(0, 1)
        slopes = curves((stack.time - shifts[:, None])[:, None], forms, parameters.kinds > 4)
        slopes[:, :, 1:] *= areas.T[..., None, None]
        basis = np.concatenate([slopes[:, :, 0] * areas.T[..., None], self.section.ramps], axis=1)
        found = Projection(basis, stack.counts, self._weights, self._held, self._allowed, free)
        return found, slopes, found.cost + parameters.stiffness @ (x - parameters.expected) ** 2

    def _equations(self) -> tuple[Array, Array, Array]:
        """In the free parameters."""
        own = self._parameters
        hessian, pull, follows = self.projection.equations(self._slopes, own.links)
        pull = pull - (own.stiffness * (self._x - own.expected))[own.free]
        return hessian + np.diag(own.stiffness[own.free]), pull, follows

    def _search(self, steps: int, least: float, share: float) -> None:
        """Levenberg-Marquardt, within the bounds."""
        own, damping = self._parameters, 1e-4
        low, high, longest = own.low[own.free], own.high[own.free], own.longest[own.free]
        enough = max(least, share * self.cost / own.runs)
        for _ in range(steps):
            (hessian, pull, _), here = self._equations(), self._x[own.free]
            for tried in range(8):
                step = _step(
                    hessian,
                    pull,
                    damping,
                    np.maximum(low - here, -longest),
                    np.minimum(high - here, longest),
                )
                promised = step @ (2 * pull - hessian @ step)
                if 0 <= promised < enough and (damping < 1e-3 or tried):
                    return
                x = self._x.copy()
                x[own.free] = np.clip(here + step, low, high)
                found = self._at(x, self.projection.free)
                if (gained := self.cost - found[2]) > 0:
                    break
                damping = max(10 * damping, 1e-4)
            else:
                return
            self._x, (self.projection, self._slopes, self.cost) = x, found
            if gained < enough and promised < 3 * enough:
                return
            damping *= 0.1 if gained > 0.6 * promised else 1 if gained > 0.2 * promised else 4
        self.converged = False

    def spread(self) -> tuple[Array, Array]:
        """A root of the covariance: each area (peaks, runs) and each ion (peaks, mz) as a sum of
        independent unit deviates, along a last axis. An ion has its own noise besides."""
        own, (hessian, _, follows) = self._parameters, self._equations()
        scale = np.sqrt(np.maximum(hessian.diagonal(), 1e-300))
        values, vectors = np.linalg.eigh(hessian / scale / scale[:, None])
        root = vectors / np.sqrt(np.maximum(values, 1e-12)) / scale[:, None]
        return own.links[:, :, 0].swapaxes(0, 1) @ root, follows.swapaxes(0, 1) @ root

    @cached_property
    def costs(self) -> Array:
        """Of each scan of each run."""
        return np.asarray((self.projection.weighted * self.projection.residual).sum(axis=2))

    @property
    def variance(self) -> float:
        """The reduced chi-square, but no less than 1: masses that are always zero lower it."""
        return max(self.projection.cost / int((~self.section.stack.missing).sum()), 1.0)

    @cached_property
    def strengths(self) -> Array:
        """The ratio of signal to noise of each peak in each run, as (peaks, runs)."""
        stack = self.section.stack
        weights = ~stack.missing / stack.noise.of(self.fitted, 0) ** 2
        return np.asarray(np.sqrt((self.profiles**2 * (weights @ self.spectra.T**2)).sum(axis=1)).T)

    @cached_property
    def located(self) -> Array:
        """The runs that show enough of each peak to tell its place."""
        most = self.strengths.max(axis=1, keepdims=True)
        return np.asarray(self.strengths >= np.minimum(2 * self.section.options.threshold, most))

    @cached_property
    def lag(self) -> float:
        """The fit favours no run, so its times are this much earlier than the first run's."""
        lags, shown = self.shifts - self.section.shifts, self.located.sum(axis=0) > 0
        if not shown.any():
            return 0.0
        is_first = shown[0] and all(peak.row < 0 for peak in self.peaks)
        return float(lags[0] if is_first else np.median(lags[shown]))

    @cached_property
    def time(self) -> Array:
        """Of each scan of each run, as the first run's."""
        return np.asarray(self.section.stack.time - self.shifts[:, None])

    @cached_property
    def forms(self) -> Array:
        return forms_of(self.peaks, len(self.shifts))

    @cached_property
    def outlines(self) -> tuple[Array, Array]:
        """The time of each peak's apex and its width, as (peaks, runs)."""
        distinct, at = np.unique(self.forms.reshape(-1, 5), axis=0, return_inverse=True)
        apexes, widths = (own[at].reshape(self.forms.shape[:2]).T for own in outlines(distinct))
        return apexes, widths

    @cached_property
    def typical(self) -> tuple[Array, Array]:
        """For each peak, the median of its outlines in the runs that show it."""
        apexes, widths = (
            np.array([np.median(row[clear]) for row, clear in zip(own, self.located, strict=True)])
            for own in self.outlines
        )
        return apexes, widths

    def refined(self, errors: Array, peaks: Sequence[int] | slice = slice(None)) -> Array:
        """Profiles of free shape: each scan as a non-negative sum of the spectra."""
        signal, spectra = self.section.stack.counts - self.baselines, self.spectra[peaks]
        rows, weights = (
            a.reshape(-1, signal.shape[2]) for a in (signal, np.nan_to_num(1 / errors))
        )
        return bounded(spectra, rows, weights).reshape(*signal.shape[:2], len(spectra))


def _step(hessian: Array, pull: Array, damping: float, low: Array, high: Array) -> Array:
    """Parameters that would pass a limit stop there, and the others are solved for again."""
    scale = np.sqrt(np.maximum(hessian.diagonal(), 0))
    moving = (scale > 1e-100) & np.where(pull > 0, high > 0, low < 0)
    scale, step = np.where(moving, scale, 1), np.zeros(len(pull))
    scaled = hessian / scale / scale[:, None] + (damping + 1e-12) * np.eye(len(pull))
    for _ in range(3):
        left = (pull - hessian @ (step * ~moving)) / scale
        step[moving] = np.linalg.solve(scaled[moving][:, moving], left[moving]) / scale[moving]
        beyond = (step < low) | (step > high)
        step, moving = np.clip(step, low, high), moving & ~beyond
        if not beyond.any():
            break
    return step
