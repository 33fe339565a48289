"""Other places to search from: after a search has gone astray, and for a multi-start."""

from __future__ import annotations

import numpy as np

from varpro_workbench.core.covariance import covariance
from varpro_workbench.core.problem import Array
from varpro_workbench.core.projection import Point
from varpro_workbench.fitting.binding import Binding
from varpro_workbench.fitting.line_starts import held_closely
from varpro_workbench.fitting.starts import KINETIC, Cost, lifetime_window
from varpro_workbench.fitting.vector import Entry
from varpro_workbench.spec.fields import Role


def _places(binding: Binding, roles: tuple[Role, ...]) -> dict[int, Entry]:
    return {
        int(place): entry
        for entry in binding.vector.entries.values()
        if entry.role in roles and entry.per in (None, "dataset")
        for place in entry.index[(entry.index >= 0) & entry.positive]
    }


def rescued(binding: Binding, start: Array, point: Point, points: int, cost: Cost) -> Array | None:
    """A better place for a parameter that the data have lost hold of, if there is one.

    From a start far off, a rate can run out of the data's range or merge with another, a width can
    shrink to between two points, and any parameter can run into a bound or toward infinity.
    """
    vector, x = binding.vector, point.x
    if len(x) > 200:
        return None
    noise = binding.noise.variance(point.cost, points)
    spread = covariance(point, point.curvature > point.rounding, noise)
    errors = spread.stderr()
    kinetic, box = _places(binding, (*KINETIC, Role.WIDTH)), vector.upper - vector.lower
    trials = []  # a place, values for it, and the gain that is worth another search
    for place in sorted({*range(len(x))} - held_closely(binding, x)):
        if place in kinetic and not errors[place] < 0.5 * x[place]:
            shortest, longest = lifetime_window(binding, kinetic[place], x)
            times = np.geomspace(shortest, longest, int(1.3 * np.log10(longest / shortest)) + 2)
            trials.append((place, 1 / times if kinetic[place].role is Role.RATE else times, 10.0))
        elif spread.no_effect[place] and x[place] == 0 < start[place]:  # as in its square
            trials.append((place, start[place] * np.geomspace(1e-3, 0.3, 6), 1e-3))
        elif errors[place] > 0.5 * box[place]:
            trials.append((place, np.linspace(vector.lower[place], vector.upper[place], 7), 10.0))
        elif errors[place] > abs(x[place]) > 1e3 * abs(start[place]) > 0:
            trials.append((place, start[place] * np.array([100, 10, 1, -1, -10, -100]), 1e-3))
    moves = [
        (np.where(np.arange(len(x)) == place, value, x), gain)
        for place, values, gain in trials[:4]
        for value in values
    ]
    # Two rates that are equal by symmetry feel no pull apart, though they are on a saddle.
    for direction in spread.null_components(np.arange(len(x))).T[:2]:
        if reach := np.abs(direction[vector.positive] / x[vector.positive]).max(initial=0):
            moves += [(x + share * direction / reach, 10.0) for share in (-0.2, 0.2)]
    best, lowest = None, point.cost
    for moved, gain in moves:
        moved = np.clip(moved, vector.lower, vector.upper)
        if (found := cost(moved)) < min(lowest, point.cost - gain * noise):
            best, lowest = moved, found
    return best


def in_first_order(binding: Binding, start: Array, x: Array) -> Array | None:
    """`x` with its rates ranked as their starts were, if they have changed places."""
    ordered, places = x.copy(), _places(binding, KINETIC)
    for role in KINETIC:
        own = np.array([p for p, e in places.items() if e.role is role and not e.per], int)
        if len(np.unique(start[own])) == len(own):
            ordered[own[np.argsort(start[own])]] = np.sort(x[own])
    within_bounds = ((binding.vector.lower <= ordered) & (ordered <= binding.vector.upper)).all()
    return ordered if within_bounds and (ordered != x).any() else None


def scattered(binding: Binding, start: Array, count: int, seed: int) -> list[Array]:
    """Rates anywhere that the data can see, bounded values anywhere, and others near the start."""
    vector, random = binding.vector, np.random.default_rng(seed)
    # Each parameter's range is cut into `count` slices, and each slice is used once.
    shares = (random.random((len(start), count)).argsort() + random.random((len(start), count))).T
    shares /= count
    found = start * np.where(vector.positive, 3 ** (2 * shares - 1), 0.75 + shares / 2)
    for entry in vector.entries.values():
        own = entry.index[entry.index >= 0]
        if entry.role in KINETIC and len(own):
            shortest, longest = lifetime_window(binding, entry, start)
            times = shortest * (longest / shortest) ** shares[:, own]
            found[:, own] = 1 / times if entry.role is Role.RATE else times
    boxed = np.isfinite(vector.lower) & np.isfinite(vector.upper) & ~vector.positive
    found[:, boxed] = vector.lower[boxed] + shares[:, boxed] * (vector.upper - vector.lower)[boxed]
    found = np.clip(found, vector.lower, vector.upper)
    return [x if (ranked := in_first_order(binding, start, x)) is None else ranked for x in found]
