"""What a model may lack, each scored against the residual; and the likeliest of them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from varpro_workbench.analysis.editing.dispersion import MOST_ORDER, dispersion_of
from varpro_workbench.analysis.editing.remedies import Remedy
from varpro_workbench.core.problem import Array
from varpro_workbench.errors import WorkbenchError
from varpro_workbench.fitting.starts import artifact_of, has_offset
from varpro_workbench.model.amplitudes import components_named
from varpro_workbench.model.irf import GaussianIRF, MeasuredIRF
from varpro_workbench.model.shapes import FWHM_PER_SIGMA
from varpro_workbench.model.terms.base import Term
from varpro_workbench.model.terms.coherent import Artifact
from varpro_workbench.model.terms.curves import Band, Peak
from varpro_workbench.model.terms.decays import Parallel, as_scheme
from varpro_workbench.results.verdict.sample import Sample
from varpro_workbench.results.verdict.scores import Scatter, Score, Scorer, Trial
from varpro_workbench.text import plural, significant

# A cause with fewer unknowns is preferred if it gains this share of what the best one does.
_NEARLY = 0.75
# So many unknowns are few, beside one for each trace.
_FEW = 8
# A large chirp has at least this share of the sum of squares.
_GROSS = 0.2
# A misfit with this share of it spoils the estimate of the noise, so its cause must remove much.
_MOSTLY = 0.5
# One more derivative or power is advised only if the rest gain less than this share.
_ENOUGH = 0.9
_DECAYS_A_DECADE, _MOST_DECAYS = 2.5, 12
# A response's tail is tried as a Gaussian this many times as wide.
_TAIL = 2.5
# A decay has not ended if this share of its peak would be left at the next pulse.
_UNENDED = 1e-3
# Noise gives a tail this share of its bar in under one fit of 20, and then it gets a closer look.
_SUSPECT = 1 / 3


class Cause(NamedTuple):
    kind: str
    score: Score
    looks: str  # follows "It looks like"
    advice: str
    remedy: Remedy | None = None
    at_zero: bool = False
    refuted: bool = False  # it explains a part, but not in the way that it would if it were true


class Causes:
    """Of one dataset's misfit."""

    def __init__(self, sample: Sample) -> None:
        self.sample, self.model, self.solution = sample, sample.model, sample.solution
        irf, self.analysis = self.model.irf, sample.solution.binding.analysis
        self.response = sample.response
        # A Gaussian that stands before the data only starts the clock.
        begun = np.max(self.response.origin.value) + 2 * sample.window[0] < sample.grid.ends[0]
        self.gaussian = isinstance(irf, GaussianIRF) and not begun
        self.pulsed = self.gaussian or isinstance(irf, MeasuredIRF)
        self.lifetimes, self._decays, self._pulses = self._curves()
        self._shifted, self._tails = self._with_other_responses()
        self._level = np.ones((1, 1 - has_offset(self.model), len(sample.grid.points)))
        # The noise is told from what is left without the gist of every cause.
        room = int(np.median(np.count_nonzero(sample.weights, axis=1))) // 4
        stride = max(2, -(-len(self.lifetimes) // max(room - self._pulses.shape[1] - 4, 1)))
        every = self._pulses, self._level, self._decays[:, ::stride], self._tails
        self.rest, self.leftover = sample.left_over(*every), sample.leftover
        self.scorer = Scorer(sample, Scatter.of(sample, self.rest))

    def _curves(self) -> tuple[Array, Array, Array]:
        """Lifetimes over all that the data show, their decays, and an artifact's next curves."""
        sample, own = self.sample, artifact_of(self.model)
        terms: list[Term] = []
        times = np.zeros(0)
        peaks = any(isinstance(term, Band | Peak) for term in self.model.terms)
        kinetic = self.pulsed or any(map(as_scheme, self.model.terms))
        if kinetic or (self.model.along == "time" and not peaks):
            shortest, longest = 2 * sample.window[0], 3 * sample.window[1]
            count = min(int(_DECAYS_A_DECADE * np.log10(longest / shortest)) + 2, _MOST_DECAYS)
            times = np.geomspace(shortest, longest, count)
            terms.append(Parallel(lifetimes=tuple(times.tolist())))
        # Photons scatter in the pulse's shape; only a probe's artifact has its derivatives.
        most = max(3, min(own + 2, 5)) if self.gaussian and not self.solution.noise.counts else 1
        if self.pulsed and most > own:
            old = (term for term in self.model.terms if isinstance(term, Artifact))
            terms.append(
                next(old, Artifact(derivatives=0)).replace(name="artifact", derivatives=most - 1)
            )
        curves = np.zeros((1, 0, len(sample.grid.points)))
        if terms:
            curves = sample.curves_of(terms=tuple(terms), anisotropy=None)
        return times, curves[:, : len(times)], curves[:, len(times) + own :]

    @cached_property
    def _sigma(self) -> float:
        sigma = self.response.pulses[0].sigma
        return float(self.sample.window[0] if sigma is None else np.median(sigma.value))

    def _with_other_responses(self) -> tuple[Array, Array]:
        """How the fit changes under a response that is a little earlier or later; and under tails.

        Those are a wide response, one that is later too, and one half way.
        """
        sample, step, wide = self.sample, self._sigma / 4, _TAIL * self._sigma
        others: list[tuple[float, float | None]] = [(-step, None), (step, None)]
        if self.gaussian:
            others += [(0.0, wide), (wide, wide), (0.0, float(np.sqrt(wide * self._sigma)))]
        changes = np.zeros((1, 0, len(sample.grid.points)))
        if self.pulsed:
            changes = sample.fitted_with(others) - sample.fitted[:, None, :]
        return changes[:, :2], changes[:, 2:]

    def likeliest(self, smooth: bool) -> list[Cause]:
        """Of those that noise does not explain: the best, then any that are nearly as good.

        In a few traces, the rest of a large misfit passes for a drift that would explain any cause.
        So if the residual is too `smooth` for noise, it is enough to remove most of it, or to come
        near to significance.
        """
        kinds = (self._artifact, self._decay, self._offset, self._timing, self._held, self._ties)
        every = [cause for kind in (*kinds, self._period) for cause in kind()]
        total = np.square(self.sample.residual).sum()
        causes = [cause for cause in every if cause.score.significant]
        if smooth and not causes:
            causes = [
                c
                for c in every
                if c.score.squares > _MOSTLY * total or c.score.gain > c.score.bar / 2
            ]
        if not causes:
            return []
        # Light ahead of the pulse can come from nothing else, though a decay may take up as much.
        period = next((cause for cause in causes if cause.kind == "period"), None)
        if period and period.score.gain > max(cause.score.gain for cause in causes) / 4:
            return [period]
        chirp = next((cause for cause in causes if cause.kind == "chirp"), None)
        most = max(cause.score.squares for cause in causes)
        share = most / total
        if share > _MOSTLY:
            causes = [cause for cause in causes if cause.score.squares > most / 2]
        best = max(causes, key=lambda cause: cause.score.gain)
        good = [c for c in causes if _nearly(c.score, best.score, _NEARLY) or _is_simpler(c, best)]
        good = [cause for cause in good if cause is best or not cause.refuted]
        good.sort(key=lambda c: (c.score.unknowns > _FEW, c.score.unknowns > 1, -c.score.gain))
        # Under uneven or shared noise, the gains of different curves compare only roughly.
        good.insert(
            0,
            good.pop(next((n for n, c in enumerate(good) if _is_simpler(c, good[0], _ENOUGH)), 0)),
        )
        if chirp and chirp is not good[0] and share > _GROSS and self._gain_at_rise() > most / 2:
            return [chirp]
        return good

    def _gain_at_rise(self) -> float:
        """A chirp longer than the pulse is beyond a linear score, but the data's rise shows it."""
        if not (self.gaussian and (onset := self.sample.traces.onset).rises):
            return 0.0
        return float(np.square(self.leftover.values).sum() - self.sample.squares_at(onset))

    @cached_property
    def _like_signal(self) -> Array:
        """Amplitudes that follow the signal's, in which a weak misfit shows best."""
        sample = self.sample
        strengths, shapes = np.linalg.eigh(sample.fitted @ sample.fitted.T)
        # A shape that is mostly fitted noise would find that noise again.
        noise = np.square(sample.residual / np.where(sample.weights > 0, sample.weights, 1)).sum()
        return np.column_stack([np.ones(len(shapes)), shapes[:, strengths > noise / 10][:, -3:]])

    def _added(self, curves: Array) -> list[Score]:
        """Of each curve alone. Neighbours are so alike that every second one is tried tied."""
        trial = self.scorer.trial(curves, apart=True)
        scores = trial.free()
        if len(self.sample.columns) > _FEW and not all(each.significant for each in scores[::2]):
            tied = trial.of(groups=slice(None, None, 2)).tied(self._like_signal)
            scores[::2] = [
                a if a.significant else b for a, b in zip(scores[::2], tied, strict=True)
            ]
        return scores

    def _artifact(self) -> Iterator[Cause]:
        if not (count := self._pulses.shape[1]):
            return
        if count == 1:
            scores = self._added(self._pulses)
        else:
            trial = self.scorer.trial(self._pulses)
            scores = [trial.of(slice(number + 1)).free()[0] for number in range(count)]
        own, more = artifact_of(self.model), _enough(scores)
        what = "an artifact" + f" with {plural(own + more, 'derivative')}" * (own + more > 0)
        looks = "scattered light" if self.solution.noise.counts else "a coherent artifact"
        advice = f"Add {what}"
        if own:
            looks = "an artifact of a richer shape"
            advice = f"Give the artifact {plural(own + more, 'derivative')}"
        remedy = Remedy(advice, "artifact", (own + more + 1,))
        yield Cause("artifact", scores[more], looks, advice, remedy, at_zero=True)

    def _decay(self) -> Iterator[Cause]:
        if len(self.lifetimes):
            scores = self._added(self._decays)
            best = max(range(len(scores)), key=lambda n: (scores[n].significant, scores[n].gain))
            time = float(self.lifetimes[best])
            advice = "Add a component"
            remedy = Remedy(advice, "decay", (self.sample.name, time))
            yield Cause("decay", scores[best], "a further decay", advice, remedy)

    def _offset(self) -> Iterator[Cause]:
        if self._level.size and self.sample.baseline is None:
            remedy = Remedy("Add an offset", "offset")
            yield Cause(
                "offset", self._added(self._level)[0], "a constant offset", remedy.label, remedy
            )

    def _period(self) -> Iterator[Cause]:
        """Of photons that decay on into the next period. Only bins ahead of the pulse tell."""
        sample, irf = self.sample, self.model.irf
        if (
            not (self.pulsed and self.solution.noise.counts and irf)
            or irf.period
            or irf.backsweep_period
        ):
            return
        times = sample.grid.points
        span = float(np.ptp(times) + np.median(np.diff(times)))
        ahead = times < np.min(self.response.origin.value) - 4 * self._sigma
        try:
            train = sample.curves_of(irf=irf.replace(period=span))
        except WorkbenchError:  # a state that never decays
            return
        earlier = (sample.amplitudes[:, None, :] @ (train - sample.curves)) * ahead
        if not ahead.any() or not earlier.max() > _UNENDED * sample.fitted.max():
            return
        trial = self.scorer.trial(earlier)
        if np.sum(earlier[:, 0] * sample.weights * self.leftover.values) > 0:
            remedy = Remedy("Fit the laser's period", "period", (sample.name, significant(span, 4)))
            looks = "a decay that has not ended when the next pulse comes"
            score = trial.tied(np.ones((len(sample.columns), 1)))[0]
            yield Cause("period", score, looks, "Give the laser's `period`", remedy)

    def _timing(self) -> Iterator[Cause]:
        if not self.pulsed:
            return
        sample, irf, name = self.sample, self.model.irf, self.sample.name
        key = "center" if self.gaussian else "shift"
        early, late = self._shifted[:, :1], self._shifted[:, 1:]
        trial = self.scorer.trial(np.concatenate([late - early, late + early], axis=1))
        shift, widening = trial.of(slice(1)), trial.of(slice(1, 2))
        same = np.ones((len(sample.columns), 1))
        if not isinstance(getattr(irf, key), str):
            remedy = Remedy("Fit the IRF's position", "response", (name, key))
            looks = "a shift of the IRF"
            yield Cause("shift", shift.tied(same)[0], looks, remedy.label, remedy, at_zero=True)
        if axis := sample.traces.colour_axis:
            positions = sample.traces.coordinate(axis)[sample.columns, 0]
            scaled = (positions - positions.mean()) / (np.ptp(positions) or 1)
            powers = np.vander(scaled, min(MOST_ORDER + 1, len(set(positions))), True)
            yield from self._chirp(axis, powers, shift, trial)
            if self.gaussian and powers.shape[1] > 2:
                looks = f"an IRF whose width changes with the {axis}"
                advice = f"Write its width as an expression in the {axis}"
                yield Cause("widths", widening.tied(powers[:, :3])[0], looks, advice, at_zero=True)
        if not (self.gaussian and isinstance(irf, GaussianIRF)):
            return
        width = getattr(irf, key := "sigma" if irf.fwhm is None else "fwhm")
        if not isinstance(width, str):
            remedy = Remedy("Fit the IRF's width", "response", (name, key))
            [score] = widening.tied(same)
            yield Cause("width", score, "an IRF of another width", remedy.label, remedy, True)
        [score] = self.scorer.trial(self._tails).tied(same)
        if _SUSPECT * score.bar < score.chi_square < score.bar:
            # Without the decays, `rest` hides how slow a drift is, so the worst was assumed.
            scatter = Scatter.of(sample, sample.left_over(self._pulses, self._tails))
            [score] = Scorer(sample, scatter).trial(self._tails).tied(same)
        remedy = Remedy(
            "Add a tail to the IRF", "tail", (name, self._sigma * _TAIL * FWHM_PER_SIGMA)
        )
        advice = "Add a wider Gaussian to the IRF's `extra`, or use a measured response"
        yield Cause("tail", score, "an IRF with a tail", advice, remedy, at_zero=True)

    def _chirp(self, axis: str, powers: Array, shift: Trial, trial: Trial) -> Iterator[Cause]:
        """`shift` has the fit's derivative in time, and `trial` the second one too."""
        sample = self.sample
        form = dispersion_of(self.analysis, sample.name) if self.gaussian else None
        has = len(form.coefficients) if form else 0
        most = min(max(has + 2, 3) if form else MOST_ORDER, powers.shape[1] - 1)
        if most <= has:
            return
        scores = shift.tied(powers[:, : most + 1], range(has + 2, most + 2))
        order = has + 1 + _enough(scores)
        advice, remedy = f"Let the IRF's position follow the {axis} more freely", None
        if form:
            advice = f"{'Raise the dispersion to' if has else 'Add dispersion of'} order {order}"
            remedy = Remedy(advice, "dispersion", (sample.name, order))
        looks = f"a chirp, in which time zero moves with the {axis}"
        score = max(scores, key=lambda s: (s.significant, s.gain))
        [both] = trial.tied(powers[:, : most + 1])
        # A small chirp is like an artifact whose spectrum is the signal's times a smooth curve.
        refuted = not _nearly(score, shift.free()[0], _ENOUGH)
        # A shift as large as the pulse is wide has a square too, though a smaller one.
        if both.gain > score.gain / _ENOUGH and score.squares > both.squares / 2:
            score = both._replace(unknowns=min(both.unknowns, _FEW))
        yield Cause("chirp", score, looks, advice, remedy, at_zero=True, refuted=refuted)

    def _held(self) -> Iterator[Cause]:
        if not (names := self.sample.fixed):
            return
        trial = self.scorer.trial(self.sample.along_fixed(), apart=True)
        for name, score in zip(
            names, trial.tied(np.ones((len(self.sample.columns), 1))), strict=True
        ):
            remedy = Remedy(f"Free {name}", "fixed", ((name,), False))
            looks = f"a wrong value of the fixed {name}"
            yield Cause(f"fixed {name}", score, looks, "Check that value, or free it", remedy)

    def _ties(self) -> Iterator[Cause]:
        """Of amplitudes by rules, and of datasets by what they share."""
        solution, binding, rules = self.solution, self.solution.binding, self.analysis.amplitudes
        linked = binding.layout.linked.get(self.sample.name)
        if linked or rules.shared_over or any(components_named(rules)) or rules.nonnegative:
            score, slack = self.scorer.of_rules(), 1.0
            if (baseline := self.sample.baseline) is not None:  # its error is in every point
                slack += len(baseline.shares) * (baseline.shares @ baseline.shares + baseline.rest)
            if linked and not solution.noise.counts:  # a noisier dataset drags the amplitudes
                found = solution.found_noise.datasets
                sizes = {n: each.pattern.variance for n, each in found.items() if each.pattern}
                slack *= max(sizes.values(), default=1) / sizes.get(self.sample.name, np.inf) or 1
            looks = "amplitudes that are tied or bounded against the data"
            advice = "Check the rules on the amplitudes" + ", and each dataset's `scale`" * bool(
                linked
            )
            yield Cause("rules", score._replace(bar=slack * score.bar), looks, advice)
        places = self.sample.common[0]
        names = [binding.vector.names[place] for place in places]
        others = [own for name, own in binding.moving.items() if name != self.sample.name]
        if any(shared := [any(name in own for own in others) for name in names]):
            steps, errors, squares = self.scorer.steps()
            apart = np.nan_to_num(steps**2 / (errors**2 + solution.stderr[places] ** 2))
            name = names[best := int(np.argmax(apart * shared))]
            remedy = Remedy(f"Give each dataset its own {name}", "copies", (name, "dataset"))
            score = self.scorer.score(float(apart[best]), 1, squares)
            yield Cause(
                "copies", score, f"a {name} that differs between datasets", remedy.label, remedy
            )


def _nearly(score: Score, other: Score, share: float) -> bool:
    """Whether it gains that share of what another does, less what chance may have added to that."""
    return bool(score.gain >= share * other.gain - 3 * np.sqrt(2 * other.unknowns))


def _is_simpler(cause: Cause, other: Cause, share: float = 1.0) -> bool:
    """Whether it has fewer unknowns, and yet lowers the sum of squares as far, or by that share."""
    ours, theirs = (each.score.unknowns + (each.kind == "decay") for each in (cause, other))
    return ours < theirs and cause.score.squares >= share * other.score.squares


def _enough(scores: Sequence[Score]) -> int:
    """The first of some ever richer forms of one cause that does nearly all that any does."""
    best = max(scores, key=lambda each: (each.significant, each.gain))
    return next(
        number
        for number, each in enumerate(scores)
        if each is best or (each.significant and each.gain >= _ENOUGH * best.gain)
    )
