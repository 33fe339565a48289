"""Oscillations that are left in a residual, with the starts of a term for each."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any, cast

import numpy as np

from varpro_workbench.analysis.analysis import Analysis
from varpro_workbench.analysis.editing.structure import with_terms
from varpro_workbench.core.problem import Array
from varpro_workbench.data.units import kind_of
from varpro_workbench.discovery.features import Features
from varpro_workbench.fitting.solution import Solution
from varpro_workbench.fitting.starts import visible_lifetimes
from varpro_workbench.fitting.weights import trace_noise
from varpro_workbench.model.model import Model
from varpro_workbench.model.terms.base import Term
from varpro_workbench.model.terms.coherent import Oscillation, cycles_of
from varpro_workbench.text import brief, unused

_MOST, _MOST_TRACES, _MOST_POINTS = 3, 100, 2000
# An oscillation is sought at so many frequencies, and must last for at least this many radians.
_FREQUENCIES, _LEAST_RADIANS = 300, 6.0
# Its gain must be this many times that of the usual frequency. Noise that all traces share gives
# each frequency one exponential deviate, whose largest among a thousand is ten times their median.
_STANDS_OUT = 15
# An oscillation with less than this share of the first one's gain may be what that leaves.
_LEAST_SHARE = 0.02


def oscillations_in(solution: Solution) -> list[tuple[float, float]]:
    """The frequency and the lifetime of each, strongest first, as the first dataset shows them."""
    binding, name = solution.binding, next(iter(solution.binding.traces))
    traces = binding.traces[name]
    lit = np.flatnonzero(traces.counts)
    columns, order = lit[:: -(-len(lit) // _MOST_TRACES)], np.argsort(traces.grid.points)
    zeros = binding.response(name, solution.x).origin.value.ravel()
    zeros = np.broadcast_to(zeros, len(traces.data))[columns]
    order = order[traces.grid.points[order] > zeros.min()][:_MOST_POINTS]
    residual = np.nan_to_num(solution.weighted_residual(name, columns)[0][:, order])
    if len(order) < 20 or not (noise := np.nan_to_num(trace_noise(residual))).any():
        return []
    residual /= noise.clip(np.median(noise[noise > 0]) / 2)[:, None]
    # Ripples within the pulse are the artifact's.
    shortest, found, first = visible_lifetimes(binding, name, solution.x)[0], [], 0.0
    times = traces.grid.points[order]
    delays = times - zeros[:, None] - 2 * shortest
    for _ in range(_MOST):
        gain, angular, lifetime = _strongest(residual, times, delays)
        if gain <= _LEAST_SHARE * (first := first or gain):
            break
        found.append((angular / (2 * np.pi), lifetime))
        waves = _envelope(delays, lifetime)[:, None] * [
            np.cos(angular * times),
            np.sin(angular * times),
        ]
        waves = np.linalg.qr(waves.mT)[0]
        residual -= (waves @ (waves.mT @ residual[..., None]))[..., 0]
    return found


def _envelope(delays: Array, lifetime: float) -> Array:
    return np.where(delays > 0, np.exp(-delays.clip(0) / lifetime), 0.0)


def _strongest(residual: Array, times: Array, delays: Array) -> tuple[float, float, float]:
    """Of all damped waves that the delays resolve: its gain, angular frequency and lifetime."""
    after, best = np.median(delays, axis=0), (0.0, 0.0, 0.0)
    after = after[after > 0]
    for count in (n for n in 10 * 2 ** np.arange(8) if n < len(after)):
        lifetime, step = after[count], np.diff(after[: 2 * count]).max()
        if not np.pi / step > 1.5 * _LEAST_RADIANS / lifetime:
            continue
        angular = np.linspace(_LEAST_RADIANS / lifetime, np.pi / step, _FREQUENCIES)
        envelope = _envelope(delays, lifetime)
        sums = (residual * envelope) @ np.exp(1j * np.outer(times, angular))
        gains = 2 * np.abs(sums.T) ** 2 @ (1 / np.square(envelope).sum(axis=1).clip(1e-9))
        # A peak, and not the slope of what is left of the decays.
        peaks = np.flatnonzero((gains[1:-1] > gains[:-2]) & (gains[1:-1] > gains[2:])) + 1
        usual = np.quantile(gains, 0.25)
        # Among many traces with noise of their own, far less stands out.
        bar = min(_STANDS_OUT, 1.5 + _STANDS_OUT * (np.quantile(gains, 0.4) / usual - 1) * 2)
        for peak in peaks[gains[peaks] > bar * usual]:
            best = max(best, (float(gains[peak] - usual), float(angular[peak]), float(lifetime)))
    return best


def with_oscillations(solution: Solution, analysis: Analysis) -> Iterator[Analysis]:
    """The analysis with one more term, for each oscillation in the residual of its solution."""
    model = Features(analysis)
    grid, declared = model.traces.grid, analysis.parameters
    name = unused("oscillation", [each.removesuffix("_cos") for each in model.model.components])
    own, damping = (unused(each, declared, numbered=True) for each in ("nu", "damping"))
    for frequency, lifetime in oscillations_in(solution):
        key, value = "frequency", frequency
        if kind_of(grid.unit) == "time" and (wavenumber := frequency / cycles_of(grid)) > 1:
            key, value = "wavenumber", wavenumber
        keys: dict[str, Any] = {"name": name, "lifetime": damping, key: own}
        added = partial(_and, Oscillation(**keys))
        yield with_terms(analysis, added, {own: value, damping: lifetime})


def _and(term: Term, model: Model) -> list[Term]:
    return [*model.terms, term]


def last_oscillation(analysis: Analysis) -> tuple[str, float]:
    """The one that was added last, in words; and its frequency or wavenumber."""
    model = Features(analysis)
    term, unit = cast(Oscillation, model.model.terms[-1]), model.traces.grid.unit
    value, lifetime = (
        abs(float(analysis.parameters[str(each)].value or 0))
        for each in (term.wavenumber or term.frequency, term.lifetime)
    )
    per = "1/cm" if term.wavenumber else f"cycles{f' per {unit}' * bool(unit)}"
    words = f"An oscillation of {brief(value)} {per}, damped in {brief(lifetime, 2)} {unit}"
    return words.rstrip(), value
