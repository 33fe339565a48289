"""Candidate models in time: decays, a chirped response, an artifact and an offset."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.polynomial import polynomial

from varpro_workbench.analysis.analysis import Analysis
from varpro_workbench.core.problem import Array
from varpro_workbench.data.onset import Onset
from varpro_workbench.data.rates import likely_lifetimes
from varpro_workbench.discovery import quick
from varpro_workbench.discovery.flaws import kinetic_flaws
from varpro_workbench.discovery.survey import Setting
from varpro_workbench.fitting.starts import dispersed_axis, measured, onset_of, visible_lifetimes
from varpro_workbench.model.shapes import FWHM_PER_SIGMA
from varpro_workbench.model.terms.decays import letter
from varpro_workbench.results.result import Result, solution_of
from varpro_workbench.spec.dual import Dual
from varpro_workbench.spec.expression import parse

_ORDERS = ("no", "linear", "quadratic", "cubic", "quartic", "quintic")


@dataclass(frozen=True)
class Pulse:
    """A Gaussian response. Time zero is a dataset's own `zero` plus a polynomial."""

    zero: tuple[float, ...]
    chirp: tuple[float, ...]
    fwhm: float
    reciprocal: bool

    def detuning(self, setting: Setting) -> str:
        traces = setting.traces(whole=True)
        axis = dispersed_axis(traces)
        assert axis is not None
        return quick.detuning_for(axis, traces.positions(axis), self.reciprocal)

    def _detunings(self, setting: Setting) -> Array:
        traces = setting.traces()
        found = parse(self.detuning(setting)).evaluate(lambda axis: Dual(traces.coordinate(axis)))
        return np.asarray(found.value[:, 0])

    def times(self, setting: Setting) -> Array:
        """Time zero of each trace of the first dataset."""
        if not self.chirp:
            return np.full(len(setting.traces().data), self.zero[0])
        return np.asarray(polynomial.polyval(self._detunings(setting), [self.zero[0], *self.chirp]))

    def through(self, times: Array, order: int, setting: Setting) -> Pulse:
        """With the polynomial of that order that comes nearest to these times."""
        found = (
            polynomial.polyfit(self._detunings(setting), times, order) if order else [times.mean()]
        )
        zero = tuple(float(own - self.zero[0] + found[0]) for own in self.zero)
        return replace(self, zero=zero, chirp=tuple(map(float, found[1:])))


@dataclass(frozen=True)
class Kinetics:
    lifetimes: tuple[float, ...] = ()  # shortest first; NaN is yet to be found
    lasting: bool = False  # a last component that does not decay
    pulse: Pulse | None = None
    shift: float = 0.0  # of a measured response
    artifact: int = 0  # its curves: the pulse's shape and its derivatives
    offset: bool = False
    afresh: bool = False  # whether to try lifetimes from the data alone as well
    window: tuple[float, float] = (0.0, np.inf)  # the time resolution, and the length of the data

    @property
    def count(self) -> int:
        return len(self.lifetimes) + self.lasting

    @property
    def key(self) -> Hashable:
        order = len(self.pulse.chirp) if self.pulse else None
        form = bool(order and self.pulse and self.pulse.reciprocal)
        return len(self.lifetimes), self.lasting, order, form, self.artifact, self.offset

    def analysis(self, setting: Setting, whole: bool = False) -> Analysis:
        if not self.count:
            return setting.analysis({"terms": [{"type": "offset"}]}, {}, whole)
        names = [letter(number) for number in range(self.count)]
        rates = {
            f"k{n + 1}": "auto" if np.isnan(t) else 1 / t for n, t in enumerate(self.lifetimes)
        }
        # Lifetimes from one histogram are quoted with their amplitudes, side by side.
        apart = dispersed_axis(setting.traces()) is None
        products = ["ground"] * self.count if apart else [*names[1:], "ground"]
        scheme = {
            "type": "scheme",
            "initial": dict.fromkeys(names if apart else names[:1], 1),
            "reactions": {
                f"{a} -> {b}": k for a, b, k in zip(names, products, rates, strict=False)
            },
        }
        terms: list[dict[str, Any]] = [scheme]
        terms += [{"type": "artifact", "derivatives": self.artifact - 1}] * bool(self.artifact)
        terms += [{"type": "offset"}] * self.offset
        parameters: dict[str, Any] = dict(rates)
        if not whole:  # a rate on its way out of the data's reach need not go all the way
            low, high = 1 / (300 * self.window[1]), 20 / self.window[0]
            for name, rate in rates.items():
                value = rate if isinstance(rate, str) else float(np.clip(rate, low, high))
                parameters[name] = {"value": value, "min": low, "max": high}
        irf, more = self._response(setting)
        return setting.analysis({"irf": irf, "terms": terms}, parameters | more, whole)

    def _response(self, setting: Setting) -> tuple[Any, dict[str, Any]]:
        if setting.measured_irf is not None:
            irf = setting.measured_irf.replace(shift="shift", **setting.periods)
            return irf, {"shift": self.shift}
        if (pulse := self.pulse) is None:
            times = [setting.traces(name).grid.points for name in setting.searched]
            return quick.sudden_start(np.concatenate(times)), {}
        copies = dict(zip(setting.datasets, pulse.zero, strict=True))
        zero = {"per": "dataset", "copies": copies} if len(copies) > 1 else {}
        parameters: dict[str, Any] = {"t0": {"value": pulse.zero[0], **zero}, "fwhm": pulse.fwhm}
        parameters |= {f"chirp{n + 1}": value for n, value in enumerate(pulse.chirp)}
        if pulse.chirp:
            parameters["detuning"] = {"expression": pulse.detuning(setting)}
        center = quick.chirped_center(len(pulse.chirp))
        return {"type": "gaussian", "center": center, "fwhm": "fwhm", **setting.periods}, parameters

    def starts(self, setting: Setting) -> list[Kinetics]:
        if not (self.afresh and self.lifetimes):
            return [self]
        pulse = self.pulse
        if pulse and (first := first_model(setting).pulse) and pulse.fwhm > 1.5 * first.fwhm:
            # A model that is short of a component widens its response to make up for it.
            times, order = first.times(setting), len(pulse.chirp)
            pulse = replace(first, reciprocal=pulse.reciprocal).through(times, order, setting)
        fresh = self._from_the_data(setting, pulse)
        return [fresh] if np.isnan(self.lifetimes).all() else [self, fresh]

    def _from_the_data(self, setting: Setting, pulse: Pulse | None) -> Kinetics:
        traces = setting.traces()
        onset = onset_of(traces) if pulse is None else Onset(pulse.times(setting), pulse.fwhm, True)
        window = self.window[0] / 2, 3 * self.window[1]
        beside = self.lasting, self.offset, self.artifact
        times = likely_lifetimes(
            traces.grid.points, measured(traces), onset, window, len(self.lifetimes), *beside
        )
        return replace(self, lifetimes=tuple(times.tolist()), pulse=pulse)

    def fitted(self, result: Result) -> Kinetics:
        if not self.count:
            return self
        solution = solution_of(result)
        values = {n: e.at(solution.x).tolist() for n, e in solution.binding.vector.entries.items()}
        lifetimes = sorted(1 / values[f"k{n + 1}"][0] for n in range(len(self.lifetimes)))
        if pulse := self.pulse:
            chirp = tuple(values[f"chirp{n + 1}"][0] for n in range(len(pulse.chirp)))
            pulse = replace(pulse, zero=tuple(values["t0"]), chirp=chirp, fwhm=values["fwhm"][0])
        windows = [
            visible_lifetimes(solution.binding, name, solution.x) for name in result.datasets
        ]
        return replace(
            self,
            lifetimes=tuple(lifetimes),
            pulse=pulse,
            shift=values.get("shift", [0.0])[0],
            afresh=False,
            window=(min(w[0] for w in windows), max(w[1] for w in windows)),
        )

    def flaws(self, result: Result) -> list[str]:
        return kinetic_flaws(result)

    def grown(self) -> Kinetics:
        return replace(self, lifetimes=(*self.lifetimes, np.nan), afresh=True)

    def _most_artifact(self, setting: Setting) -> int:
        """Photons scatter in the pulse's shape; only a probe's artifact has its derivatives."""
        if setting.measured_irf is not None:
            return 1
        return 0 if self.pulse is None else 1 if setting.poisson else 3

    def _fastest_as_artifact(self, setting: Setting) -> Kinetics | None:
        if self.count < 2 or not self.lifetimes or self.artifact >= self._most_artifact(setting):
            return None
        return replace(self, lifetimes=self.lifetimes[1:], artifact=self.artifact + 1, afresh=True)

    def _fastest_as_pulse(self, setting: Setting) -> Kinetics | None:
        """Data that begin within the pulse show no wait before it, only a very fast rise."""
        if self.pulse or setting.measured_irf or self.count < 2 or not self.lifetimes:
            return None
        if (rise := self.lifetimes[0]) > 10 * self.window[0]:
            return None
        starts = [setting.traces(name).grid.points.min() for name in setting.searched]
        pulse = Pulse(tuple(float(start + rise) for start in starts), (), 2 * rise, False)
        return replace(self, lifetimes=self.lifetimes[1:], pulse=pulse, afresh=True)

    def _slowest_lasting(self, setting: Setting) -> Kinetics | None:
        if self.lasting or not self.lifetimes:
            return None
        if self.pulse or setting.measured_irf:
            if setting.periods:  # under a train of pulses it would grow without end
                return None
        elif self.offset or self.count == 1:  # with no pulse, it is an offset itself
            return None
        return replace(self, lifetimes=self.lifetimes[:-1], lasting=True)

    def rivals(self, setting: Setting) -> list[Kinetics]:
        found = [self._fastest_as_pulse(setting)]
        sigma = self.pulse.fwhm / FWHM_PER_SIGMA if self.pulse else 0.0
        if self.lifetimes and self.lifetimes[0] < max(self.window[0] / 3, sigma):
            found.append(self._fastest_as_artifact(setting))
        if self.lifetimes and self.lifetimes[-1] > 30 * self.window[1]:
            found.append(self._slowest_lasting(setting))
        return [each for each in found if each]

    def neighbours(self, setting: Setting) -> list[Kinetics]:
        found = [*self._fewer(), *self._chirps(setting)]
        times, (shortest, longest) = self.lifetimes, self.window
        found += filter(None, [self._fastest_as_pulse(setting)])
        if times and times[0] < 4 * shortest:
            found += filter(None, [self._fastest_as_artifact(setting)])
        if times and times[-1] > longest:
            found += filter(None, [self._slowest_lasting(setting)])
        if self.lasting:
            slow = max([3 * longest, *(3 * time for time in times)])
            found.append(replace(self, lifetimes=(*times, slow), lasting=False))
        for curves in range(self._most_artifact(setting) + 1):
            if curves != self.artifact:
                found.append(replace(self, artifact=curves))
        if self.artifact:
            found.append(replace(self.grown(), artifact=self.artifact - 1))
        if self.pulse or setting.measured_irf or setting.poisson:  # or else it is a lasting one
            found.append(replace(self, offset=not self.offset))
        pulsed = self.pulse or setting.measured_irf  # with no pulse, a level alone is no signal
        return [m for m in found if m.count <= setting.most and (m.lifetimes or pulsed)]

    def leaps(self, setting: Setting) -> list[Kinetics]:
        """A large artifact can hold a chirp on the wrong lobe. Glass has a simpler curve."""
        if not (self.pulse and self.artifact and (first := first_model(setting).pulse)):
            return []
        times, traces = first.times(setting), setting.traces()
        if np.ptp(times) < 3 * first.fwhm:
            return []
        positions = traces.positions(dispersed_axis(traces) or "")
        pulse = replace(first, reciprocal=bool(positions.min() > 0.1 * positions.max()))
        slow = tuple(time for time in self.lifetimes if time > 3 * first.fwhm)
        wide = replace(
            self, lifetimes=slow or self.lifetimes, artifact=self._most_artifact(setting)
        )
        orders = range(2, min(3, _most_chirp(setting)) + 1)
        return [replace(wide, pulse=pulse.through(times, order, setting)) for order in orders]

    def _fewer(self) -> Iterator[Kinetics]:
        if self.count > 1 and self.lifetimes:
            # The closest two merge. Lifetimes from the data alone are tried as well.
            logs = list(np.log(self.lifetimes))
            at = int(np.argmin(np.diff(logs))) if len(logs) > 1 else 0
            logs[at : at + 2] = [(a + b) / 2 for a, b in pairwise(logs[at : at + 2])]
            yield replace(self, lifetimes=tuple(np.exp(logs).tolist()), afresh=True)
        if self.lasting and self.lifetimes:
            yield replace(self, lasting=False, afresh=True)

    def _chirps(self, setting: Setting) -> Iterator[Kinetics]:
        if (pulse := self.pulse) is None or not (most := _most_chirp(setting)):
            return
        order, times = len(pulse.chirp), pulse.times(setting)
        # An odd chirp gains nothing from the next even power, so two steps are tried too.
        for other in range(max(order - 2, 0), min(max(order + 1, 3), most) + 1):
            if other != order:
                yield replace(self, pulse=pulse.through(times, other, setting))
        positions = setting.traces().positions(dispersed_axis(setting.traces()) or "")
        if order and positions.min() > 0.1 * positions.max():
            turned = replace(pulse, reciprocal=not pulse.reciprocal)
            yield replace(self, pulse=turned.through(times, order, setting))

    def words(self, setting: Setting) -> str:
        if not self.count:
            return "no signal"
        traces, decays = setting.traces(), len(self.lifetimes)
        values = ", ".join(f"{float(f'{time:.3g}'):g}" for time in self.lifetimes)
        unit = f" {traces.grid.unit}".rstrip()
        parts = [f"{decays} decay{'s' * (decays > 1)} ({values}{unit})"] * bool(decays)
        parts += ["a lasting component"] * self.lasting
        if self.pulse and self.pulse.chirp:
            form = f" in 1/{dispersed_axis(traces)}" * self.pulse.reciprocal
            parts.append(f"{_ORDERS[len(self.pulse.chirp)]} chirp{form}")
        more = ("", "", " with 1 derivative", " with 2 derivatives")[self.artifact]
        parts += [f"artifact{more}"] * bool(self.artifact) + ["offset"] * self.offset
        return ", ".join(parts)


def _most_chirp(setting: Setting) -> int:
    every = [setting.traces(name) for name in setting.searched]
    if (axis := dispersed_axis(every[0])) is None or any(axis not in t.axes for t in every):
        return 0
    return min(len(_ORDERS), len(np.unique(every[0].positions(axis)))) - 1


def first_model(setting: Setting) -> Kinetics:
    """One decay, with as much chirp as the data may have, and an offset if they seem to."""
    traces = setting.traces()
    onsets = [onset_of(setting.traces(name)) for name in setting.searched]
    onset, times = onsets[0], np.unique(traces.grid.points)
    zero = float(np.median(onset.times))
    shortest = max(float(np.interp(zero, times[1:], np.diff(times))), times[0] - zero)
    pulse, offset = None, setting.poisson
    if onset.rises:
        shortest = max(shortest, onset.fwhm / FWHM_PER_SIGMA)
        before = traces.grid.points < onset.times[:, None] - 2 * onset.fwhm
        early = np.where(before, np.nan_to_num(measured(traces)), 0.0)
        count = np.maximum(before.sum(axis=1), 1)
        offset |= bool((early.sum(axis=1) ** 2 / count).sum() > 0.5 * (early**2).sum() > 0)
    if onset.rises and setting.measured_irf is None:
        zeros = tuple(float(np.median(each.times)) for each in onsets)
        order = min(3 if quick.chirp_order(onset) else 1, _most_chirp(setting))
        pulse = Pulse(zeros, (), onset.fwhm, onset.reciprocal).through(onset.times, order, setting)
    window = shortest, max(times[-1] - zero, 3 * shortest)
    return Kinetics((np.nan,), pulse=pulse, offset=offset, afresh=True, window=window)
