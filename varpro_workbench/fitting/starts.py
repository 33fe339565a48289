"""Start values for the parameters that are `auto`."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np

from varpro_workbench.analysis.names import Resolver
from varpro_workbench.core.problem import Array, is_chunked
from varpro_workbench.data.onset import Onset
from varpro_workbench.data.rates import likely_lifetimes
from varpro_workbench.errors import refuse
from varpro_workbench.fitting.binding import Binding
from varpro_workbench.fitting.line_starts import from_the_lines
from varpro_workbench.fitting.traces import Traces
from varpro_workbench.fitting.vector import Entry
from varpro_workbench.model.irf import GaussianIRF, MeasuredIRF
from varpro_workbench.model.model import Model
from varpro_workbench.model.shapes import FWHM_PER_SIGMA
from varpro_workbench.model.terms.coherent import Artifact
from varpro_workbench.model.terms.curves import Offset
from varpro_workbench.spec.dual import Dual
from varpro_workbench.spec.fields import Role

Cost = Callable[[Array], float]
KINETIC = (Role.RATE, Role.LIFETIME)
_MOST_TOGETHER = 8  # lifetimes, beyond which the sets of them are too many to follow


def visible_lifetimes(binding: Binding, dataset: str, x: Array) -> tuple[float, float]:
    """The time resolution at time zero, and the time that the data run on after it."""
    points = np.unique(binding.traces[dataset].grid.points)
    response, shape = binding.response(dataset, x), binding.responses[dataset]
    zero, sigma = float(np.median(response.origin.value)), response.pulses[0].sigma
    if len(points) < 2:
        return 0.1, 10.0
    shortest = max(float(np.interp(zero, points[1:], np.diff(points))), points[0] - zero)
    if sigma is not None:
        shortest = max(shortest, float(np.median(sigma.value)))
    elif shape is not None:
        shortest = max(shortest, 0.4 / shape[1].max())  # the sigma of a Gaussian of that height
    repeat = response.period or response.backsweep_period
    longest = points[-1] - zero if repeat is None else float(repeat.value.max())
    return shortest, max(longest, 3 * shortest)


def first_vector(binding: Binding, cost: Cost) -> Array:
    """The start values, with each `auto` replaced by an estimate."""
    vector = binding.vector
    unknown = {name: np.isnan(e.values) for name, e in vector.entries.items()}
    unknown = {name: copies for name, copies in unknown.items() if copies.any()}
    if not unknown:
        return vector.gather("values")

    def put(entry: Entry, values: Array | float) -> None:
        clipped = np.clip(values, entry.lower, entry.upper)
        np.copyto(entry.values, clipped, where=unknown[entry.name])

    left = {name: vector.entries[name] for name in unknown}
    for entry in left.values():
        put(entry, 1.0 if entry.role.positive else 0.0)
    for dataset in binding.traces:
        for name in _from_the_rise(binding, dataset, left, put):
            del left[name]
        for name in from_the_lines(binding, dataset, left, put):
            del left[name]
    kinetic = [entry for entry in left.values() if entry.role in KINETIC]
    scans = {e.name: _candidates(binding, e) for e in left.values() if e.role not in KINETIC}
    for name, values in scans.items():
        put(left[name], values[len(values) // 2])
    others = list(scans)
    for number, entry in enumerate(kinetic):
        shortest, longest = lifetime_window(binding, entry)
        count = int(np.clip(2.5 * np.log10(longest / shortest) + 1, len(kinetic) + 3, 30))
        # Each has a grid of its own, so that no two start out equal.
        shares = (np.arange(count) + (number + 1) / (len(kinetic) + 1)) / count
        times = shortest * (longest / shortest) ** shares
        scans[entry.name] = 1 / times if entry.role is Role.RATE else times
        put(entry, scans[entry.name][int((number + 0.5) / len(kinetic) * count)])

    def scan(names: list[str]) -> float:
        for name in names:
            costs = []
            for value in scans[name]:
                put(left[name], value)
                costs.append(cost(vector.gather("values")))
            put(left[name], scans[name][np.argmin(costs)])
        return cost(vector.gather("values"))

    def put_lifetimes(times: Iterable[float]) -> float:
        for entry, time in zip(kinetic, times, strict=True):
            put(entry, 1 / time if entry.role is Role.RATE else time)
        return scan([])

    singly = scan([*others, *(entry.name for entry in kinetic)])
    if len(kinetic) > 1:
        found = [
            e.values[unknown[e.name]][0] ** (-1 if e.role is Role.RATE else 1) for e in kinetic
        ]
        # Fastest first, as declared, unless the data prefer the order found.
        choices = [sorted(found), found]
        costs = [put_lifetimes(choices[0]) / 1.02, singly]
        if (together := _lifetimes_together(binding, kinetic)) is not None:
            choices.append(together.tolist())
            costs.append(put_lifetimes(together) / 1.05)
        put_lifetimes(choices[int(np.argmin(costs))])
    if others:
        scan(others)
    return vector.gather("values")


def with_own_onsets(binding: Binding, x: Array, cost: Cost) -> Array:
    """Time zeros that are one a wavelength, yet all start alike, go to their traces' own rise.

    From further off than the response's width, a copy sticks at a false minimum.
    """
    moved, vector = x.copy(), binding.vector

    def put(entry: Entry, values: Array | float) -> None:
        np.copyto(entry.values, np.clip(values, entry.lower, entry.upper), where=entry.index >= 0)

    for dataset, traces in binding.traces.items():
        center = getattr(binding.analysis.model_of(dataset).irf, "center", None)
        if not isinstance(center, str) or is_chunked(traces.data):
            continue
        resolver = Resolver(binding.analysis.parameters, binding.analysis.datasets[dataset].use)
        for entry in filter(None, map(vector.entries.get, resolver.reached(center)[0])):
            free, old = entry.index[entry.index >= 0], entry.values.copy()
            alike = len(free) > 1 and not np.ptp(moved[free])
            if alike and entry.per == traces.colour_axis and traces.onset.rises:
                _from_the_rise(binding, dataset, {entry.name: entry}, put)
                moved[free], entry.values[:] = entry.values[entry.index >= 0], old
    return moved if (moved != x).any() and cost(moved) < cost(x) else x


def _lifetimes_together(binding: Binding, kinetic: list[Entry]) -> Array | None:
    """From the data alone, if all the rates of the model are unknown."""
    count = sum(entry.role in KINETIC for entry in binding.vector.entries.values())
    if count > len(kinetic):
        return None
    dataset, x = binding.usage.alone[kinetic[0].name][1], binding.vector.gather("values")
    traces, model = binding.traces[dataset], binding.analysis.model_of(dataset)
    if count > _MOST_TOGETHER or traces.data.shape[1] < 4 * count:
        return None
    window = visible_lifetimes(binding, dataset, x)
    zeros = np.broadcast_to(binding.response(dataset, x).origin.value.ravel(), len(traces.data))
    plain = Onset(zeros, FWHM_PER_SIGMA * window[0], model.irf is not None)
    return lifetimes_in(traces, model, fitted_onset(binding, dataset, x) or plain, window, count)


def lifetimes_in(
    traces: Traces,
    model: Model,
    onset: Onset,
    window: tuple[float, float],
    count: int,
    values: Array | None = None,
) -> Array:
    """So many lifetimes that suit the data, or other `values`, beside the other components."""
    offset, curves = has_offset(model), artifact_of(model)
    beside = len(model.components) > count + offset + curves, offset, curves
    reach = window[0] / 2, 3 * window[1]
    values = traces.counted() if values is None else values
    return likely_lifetimes(traces.grid.points, values, onset, reach, count, *beside)


def fitted_onset(binding: Binding, dataset: str, x: Array) -> Onset | None:
    """The time zeros and the width of a Gaussian response."""
    response = binding.response(dataset, x)
    if (sigma := response.pulses[0].sigma) is None:
        return None
    zeros = np.broadcast_to(response.origin.value.ravel(), len(binding.traces[dataset].data))
    return Onset(zeros, FWHM_PER_SIGMA * float(np.median(sigma.value)), True)


def lifetime_window(binding: Binding, entry: Entry, x: Array | None = None) -> tuple[float, float]:
    x = binding.vector.gather("values") if x is None else x
    return visible_lifetimes(binding, binding.usage.alone[entry.name][1], x)


def _candidates(binding: Binding, entry: Entry) -> Array:
    if np.isfinite([entry.lower[0], entry.upper[0]]).all():
        return np.linspace(entry.lower[0], entry.upper[0], 11)[1:-1]
    if any(dataset.scale == entry.name for dataset in binding.analysis.datasets.values()):
        return np.geomspace(1e-3, 1e3, 19)
    if entry.role in (Role.WIDTH, Role.POSITION):
        formula, dataset = binding.usage.alone[entry.name]
        points = binding.traces[dataset].grid.points
        if formula.unit is None and np.ptp(points) and not binding.analysis.amplitudes.shapes:
            if entry.role is Role.WIDTH:
                return np.geomspace(np.ptp(points) / 100, np.ptp(points), 9)
            return np.linspace(points.min(), points.max(), 43)[1:-1]
    raise refuse(
        "Its start cannot be estimated from the data. Give it a value, or a 'min' and a 'max' "
        "to search between.",
        "parameters",
        entry.name,
    )


def _from_the_rise(
    binding: Binding,
    dataset: str,
    left: dict[str, Entry],
    put: Callable[[Entry, Array | float], None],
) -> list[str]:
    """Set the unknowns in the response's centre and width to follow the data's onset."""
    irf = binding.analysis.model_of(dataset).irf
    resolver = Resolver(binding.analysis.parameters, binding.analysis.datasets[dataset].use)

    def unknowns(quantity: float | str | None) -> list[str]:
        reached = resolver.reached(quantity)[0] if isinstance(quantity, str) else []
        return [name for name in reached if name in left]

    if isinstance(irf, MeasuredIRF):
        return unknowns(irf.shift)  # no shift is the best guess
    if not isinstance(irf, GaussianIRF):
        return []
    width = irf.fwhm or irf.sigma or 1.0
    if not (names := list(dict.fromkeys(unknowns(irf.center) + unknowns(width)))):
        return []
    onset = binding.traces[dataset].onset
    wanted = onset.fwhm / (1.0 if irf.fwhm else FWHM_PER_SIGMA)
    for quantity, target in [(irf.center, onset.times), (width, np.full_like(onset.times, wanted))]:
        entries = [left[name] for name in unknowns(quantity)]
        for _ in range(4 if entries else 0):  # Gauss-Newton; one step does it for a polynomial
            scope = binding.scope(dataset, binding.vector.gather("values"), True, names)
            found = scope.value(quantity)
            slopes = [_by_copy(binding, dataset, entry, found) for entry in entries]
            matrix = np.hstack(slopes)
            size = np.linalg.norm(matrix, axis=0) + 1e-300
            step = np.linalg.lstsq(matrix / size, target - found.value.ravel(), rcond=1e-10)[0]
            ends = np.cumsum([len(entry.values) for entry in entries])[:-1]
            for entry, own in zip(entries, np.split(step / size, ends), strict=True):
                put(entry, entry.values + own)
    for name in names:  # copies that other datasets have are still to be found
        if left[name].per == "dataset" and left[name].labels[-1] != dataset:
            names = [other for other in names if other != name]
    return names


def _by_copy(binding: Binding, dataset: str, entry: Entry, value: Dual) -> Array:
    """The slope of a value in each column along each copy of a parameter."""
    columns = len(binding.traces[dataset].data)
    taken = binding.copies[dataset][entry.name] == np.arange(len(entry.values))
    return np.broadcast_to(value.slopes.get(entry.name, 0.0) * taken, (columns, len(entry.values)))


def artifact_of(model: Model) -> int:
    """The number of its curves: the pulse's shape and its derivatives."""
    return sum(len(term.components) for term in model.terms if isinstance(term, Artifact))


def has_offset(model: Model) -> bool:
    return any(isinstance(term, Offset) for term in model.terms)
