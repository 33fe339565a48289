"""Schemes with second-order steps, integrated together with their sensitivities.

The pulse is the source term. Time runs from time zero, so columns that differ only in that
share one solution.
"""

from __future__ import annotations

import math
import threading
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.integrate import ODEintWarning, odeint

from varpro_workbench.core.problem import Array, take
from varpro_workbench.errors import refuse
from varpro_workbench.model.irf import Response
from varpro_workbench.model.parts import Part, written_out
from varpro_workbench.model.pulses import GaussianPulse, MeasuredPulse
from varpro_workbench.model.scope import by_column, side_by_side
from varpro_workbench.model.terms.scheme import Reaction
from varpro_workbench.spec.dual import Dual

_SOLVER = threading.Lock()  # it keeps its state in global variables

# From each time on, the longest step (0 for any), so that the solver cannot miss the pulse.
Stages = Sequence[tuple[float, float]]


@dataclass(frozen=True)
class _Excitation:
    """The pulse at some times, with its slopes along its own inputs."""

    at: Callable[[Any], tuple[Any, Array]]
    stages: Stages
    scales: Array  # the size of a change that matters, for each input


def mass_action(
    names: Sequence[str],
    reactions: Sequence[Reaction],
    rates: list[Dual],
    initial: list[Dual],
    response: Response,
) -> list[Part]:
    grid, first, count = response.grid, response.pulses[0], len(names)
    if response.period or response.backsweep_period or first.reference_lifetime:
        raise refuse(
            "Second-order steps do not add up over pulses, so they cannot go with 'period', "
            "'backsweep_period' or 'reference_lifetime'. Remove that key from the 'irf'."
        )
    orders = np.array([[r.reactants.count(name) for name in names] for r in reactions])
    changes = np.array([reaction.changes(names) for reaction in reactions])
    times, widths = grid.points, grid.widths
    if widths is not None and first.spreads_over(widths):
        widths = None
    if widths is not None:
        # Each population feeds one more, its integral, whose change across a bin is the average.
        times = np.concatenate([times - widths / 2, times + widths / 2])
        orders = np.pad(np.vstack([orders, np.eye(count, dtype=int)]), ((0, 0), (0, count)))
        changes = np.vstack(
            [np.pad(changes, ((0, 0), (0, count))), np.eye(count, 2 * count, count)]
        )
        rates, initial = rates + [Dual(1.0)] * count, initial + [Dual(0.0)] * count

    inputs = [*rates, *initial, *_pulse_inputs(response)]
    moving = [number for number, source in enumerate(inputs) if source.slopes]
    distinct, which = np.unique(side_by_side(inputs), axis=0, return_inverse=True)
    delays = times - by_column(first.center.value)[:, None]
    columns = max(len(delays), which.size)
    delays, which = np.broadcast_to(delays, (columns, len(times))), np.resize(which, columns)
    stack = np.empty((len(initial), columns, len(moving) + 2, len(times)))
    for number, values in enumerate(distinct):
        speeds, start, shape = np.split(values, [len(rates), len(rates) + len(initial)])
        system = _System(orders, changes, speeds, start, _excitation(response, shape), moving)
        stack[:, which == number] = system.solve(delays[which == number]).transpose(3, 0, 2, 1)
    if widths is not None:
        before, after = np.split(stack[count:], 2, axis=3)
        stack = (after - before) / widths
    sources = [inputs[number] for number in moving] + [first.center]
    return [
        written_out(name, partial(take, own), columns > 1, sources)
        for name, own in zip(names, stack, strict=True)
    ]


def _pulse_inputs(response: Response) -> list[Dual]:
    """The area, the distance from time zero and the sigma of each Gaussian."""
    inputs = []
    for pulse in response.pulses:
        if pulse.sigma is not None:
            shift = Dual(0.0) if pulse is response.pulses[0] else pulse.center - response.origin
            if np.ptp(shift.value) < 1e-11 * pulse.sigma.value.min():  # rounding alone
                shift = Dual(shift.value.flat[0], shift.slopes)
            inputs += [pulse.area or Dual(1.0), shift, pulse.sigma]
    return inputs


def _excitation(response: Response, inputs: Array) -> _Excitation | None:
    pulse, none = response.pulses[0], np.empty(0)
    if isinstance(pulse, MeasuredPulse):
        knots, values = pulse.knots, pulse.values
        stages = [(knots[0], float(np.median(np.diff(knots)))), (knots[-1], 0.0)]
        return _Excitation(lambda t: (np.interp(t, knots, values), none), stages, none)
    if not isinstance(pulse, GaussianPulse):
        return None
    gaussians = inputs.reshape(-1, 3).tolist()

    def at(time: Any) -> tuple[Any, Array]:
        total, slopes = 0.0, []
        for area, center, sigma in gaussians:
            z = (time - center) / sigma
            bell = np.exp(-z * z / 2) / (sigma * math.sqrt(2 * math.pi))
            total += area * bell
            slopes += [bell, area * bell * z / sigma, area * bell * (z * z - 1) / sigma]
        return total, np.array(slopes)

    reaches = [(center - 8 * sigma, center + 8 * sigma, sigma) for _, center, sigma in gaussians]
    stages = [
        (time, min((sigma for first, last, sigma in reaches if first <= time < last), default=0.0))
        for time in sorted(end for reach in reaches for end in reach[:2])
    ]
    return _Excitation(at, stages, np.ravel([(1.0, sigma, sigma) for _, _, sigma in gaussians]))


@dataclass(frozen=True)
class _System:
    """The state has the populations in its first row, then their slopes along moving inputs."""

    orders: Array  # (reactions, compartments)
    changes: Array
    rates: Array
    initial: Array
    source: _Excitation | None  # None for an instant pulse
    moving: list[int]  # places among the rates, the initial populations and the source's inputs

    def solve(self, delays: Array) -> Array:
        """The state at each delay, with the slope along time zero as one more row."""
        count, reactions = len(self.initial), len(self.rates)
        stages = [(0.0, 0.0)] if self.source is None else self.source.stages
        lowered = np.maximum(self.orders[:, None, :] - np.eye(count, dtype=int), 0)
        factors, unit = self.rates[:, None] * self.orders, np.eye(count)
        direct = np.zeros((len(self._scales(1.0, 1.0)), count))

        def jacobian(populations: Array) -> Array:
            result: Array = (factors * (populations**lowered).prod(axis=2)).T @ self.changes
            return result

        def derivative(time: float, flat: Array) -> Array:
            state = flat.reshape(-1, count)
            result = state @ jacobian(state[0])
            direct[:reactions] = (state[0] ** self.orders).prod(axis=1)[:, None] * self.changes
            result[0] = self.rates @ direct[:reactions]
            if self.source is not None:
                light, slopes = self.source.at(time)
                result[0] += light * self.initial
                direct[reactions : reactions + count] = light * unit
                direct[reactions + count :] = slopes[:, None] * self.initial
            result[1:] += direct[self.moving]
            return result.ravel()

        start = np.zeros((1 + len(self.moving), count))
        if self.source is None:
            start = np.vstack([self.initial, np.eye(len(direct), count, -reactions)[self.moving]])
        times, places = np.unique(np.maximum(delays, stages[0][0]), return_inverse=True)
        size = np.abs(self.initial).min(where=self.initial != 0, initial=np.inf)
        size = size if np.isfinite(size) else 1.0
        scales = np.append(1.0, self._scales(size, times[-1] - stages[0][0] or 1.0)[self.moving])
        solver = partial(
            odeint,
            derivative,
            Dfun=lambda _, flat: np.kron(np.eye(len(start)), jacobian(flat[:count]).T),
            atol=np.repeat(1e-13 * size / scales, count),
        )
        states = _integrate(solver, start.ravel(), times, stages)
        states = states.reshape(len(times), -1, count)
        speeds = (self.rates * (states[:, :1] ** self.orders).prod(axis=2)) @ self.changes
        if self.source is not None:
            speeds += np.outer(self.source.at(times)[0], self.initial)
        states = np.concatenate([states, -speeds[:, None]], axis=1)
        result: Array = states[places.reshape(delays.shape)]
        return np.where((delays >= stages[0][0])[..., None, None], result, 0.0)

    def _scales(self, size: float, span: float) -> Array:
        """A typical size of each input, so that the tolerances do not depend on units."""
        slowest = size ** (1.0 - self.orders.sum(axis=1)) / span
        own = () if self.source is None else self.source.scales
        amounts = np.maximum(np.abs(self.initial), size)
        return np.concatenate([np.maximum(np.abs(self.rates), slowest), amounts, own])


def _integrate(solver: Callable[..., Any], state: Array, times: Array, stages: Stages) -> Array:
    """The state at sorted times. Each stage is a call, since odeint's `tcrit` can misplace one."""
    states = np.empty((len(times), len(state)))
    ends = [*(min(time, times[-1]) for time, _ in stages[1:]), times[-1]]
    for (begin, step), end in zip(stages, ends, strict=True):
        states[times >= begin] = state
        # The solver cannot take a first step as small as a rounding error.
        after = begin + 1e-13 * abs(begin)
        if end <= after:
            continue
        inside = (times > after) & (times <= end)
        stops = np.concatenate([[begin], times[inside], [end]])
        with _SOLVER, warnings.catch_warnings(action="ignore", category=ODEintWarning):
            path, report = solver(
                state, stops, tfirst=True, full_output=True, rtol=1e-10, hmax=step, mxstep=100_000
            )
        if "success" not in report["message"] or not np.isfinite(path).all():
            raise refuse("The populations cannot be followed. Check the rates' signs and sizes.")
        states[inside], state = path[1:-1], path[-1]
    return states
