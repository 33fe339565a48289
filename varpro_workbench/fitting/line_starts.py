"""The lines that HSVD finds in a dataset, and the starts that they give to resonances."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np

from varpro_workbench.analysis.names import Resolver
from varpro_workbench.core.problem import Array
from varpro_workbench.data.fid import Hankel, Lines
from varpro_workbench.errors import refuse
from varpro_workbench.fitting.binding import Binding
from varpro_workbench.fitting.traces import Traces
from varpro_workbench.fitting.vector import Entry
from varpro_workbench.model.model import resonances
from varpro_workbench.model.terms.resonance import Resonance
from varpro_workbench.spec.dual import Dual

# A series is summed up by at most so many mixtures of so many of its decays.
_MIXTURES, _SAMPLED = 4, 200
_SHARES = (1, 1 / 3, 1 / 9)  # of a record
_STANDS_OUT = 1.5  # times the median singular value, which is that of noise


def hankel_of(traces: Traces, most: int, share: float = 1.0) -> Hankel:
    """Every mixture of a series' decays has the same lines, and the strongest have least noise."""
    lit = np.flatnonzero(traces.counts)
    decays = traces.joined(traces.counted(lit[:: -(-len(lit) // _SAMPLED)]))
    if len(decays) > _MIXTURES:
        lost = np.isnan(decays).all(axis=0)
        _, strengths, mixtures = np.linalg.svd(np.nan_to_num(decays), full_matrices=False)
        count = np.clip((strengths > _STANDS_OUT * np.median(strengths)).sum(), 1, _MIXTURES)
        decays = np.where(lost, np.nan, strengths[:count, None] * mixtures[:count])
    return Hankel(traces.grid.samples, decays, most, share)


def strongest_lines(traces: Traces, count: int) -> Lines:
    """So many, if the points allow it.

    A weak, broad line drowns in the noise of a long record, and a narrow pair needs all of it. So
    several lengths are tried, each also with lines to spare, which take up the noise.
    """
    tried = []
    for share in _SHARES:
        hankel = hankel_of(traces, 2 * count, share)
        for found in (hankel.lines(count), hankel.lines(2 * count)):
            found = hankel.sized(found.only(np.arange(len(found.widths))[:count]))
            tried.append((hankel.misfit(found), found))
    return min(tried, key=lambda pair: pair[0])[1]


def least_width(traces: Traces) -> float:
    """For a start. A width is positive, and one far under the resolution has no slope."""
    return 0.2 / float(np.ptp(traces.grid.samples))


def held_closely(binding: Binding, x: Array) -> set[int]:
    """The parameters whose bounds let no line change by more than its width.

    No other minimum lies within such bounds, however weak the line is.
    """
    vector, shares = binding.vector, dict[str, float]()
    for dataset in (name for name, each in binding.traces.items() if each.grid.is_complex):
        scope = binding.scope(dataset, x, True)
        for term in resonances(binding.analysis.model_of(dataset)):
            width = scope.value(term.linewidth)
            for each in (term.center(scope), width) if width.value.min() > 0 else ():
                for name, slope in each.slopes.items():
                    shares[name] = max(shares.get(name, 0), np.max(np.abs(slope) / width.value))
    places = ((n, int(at)) for n in shares for at in vector.entries[n].index if at >= 0)
    return {
        at for n, at in places if vector.upper[at] - vector.lower[at] < 1 / (shares[n] or 1e-300)
    }


def from_the_lines(
    binding: Binding,
    dataset: str,
    left: Mapping[str, Entry],
    put: Callable[[Entry, Array | float], None],
) -> list[str]:
    """Set the unknowns in resonances to follow the lines of HSVD, and give their names.

    A resonance whose position is known takes the nearest line, and one whose position is bounded
    the strongest within reach. The rest take the strongest that are left, from high to low.
    """
    terms, traces = resonances(binding.analysis.model_of(dataset)), binding.traces[dataset]
    resolver = Resolver(binding.analysis.parameters, binding.analysis.datasets[dataset].use)
    done: list[str] = []

    def unknowns(quantity: float | str | None) -> list[str]:
        reached = resolver.reached(quantity)[0] if isinstance(quantity, str) else []
        return [name for name in reached if name in left]

    def now(term: Resonance, key: str) -> Dual:
        scope = binding.scope(dataset, binding.vector.gather("values"), True, list(left))
        return term.center(scope) if key == "position" else scope.value(getattr(term, key))

    def follow(term: Resonance, key: str, quantity: float | str | None, wanted: float) -> None:
        for name in [name for name in unknowns(quantity) if name not in done][:1]:
            for _ in range(3):  # Newton; one step does it for a sum or a multiple
                found = now(term, key)
                if slope := float(np.median(found.slopes.get(name, 0.0))):
                    put(left[name], left[name].values + (wanted - np.median(found.value)) / slope)
            done.append(name)

    def position(term: Resonance) -> float | str | None:
        return term.frequency if term.shift is None else term.shift

    def reach(term: Resonance) -> tuple[float, float]:
        found = now(term, "position")
        ends = np.full(2, float(np.median(found.value)))
        for name in (name for name in unknowns(position(term)) if name not in done):
            entry, slope = left[name], float(np.median(found.slopes.get(name, 0.0))) or 1.0
            ends += np.sort(slope * (np.array([entry.lower[0], entry.upper[0]]) - entry.values[0]))
        return ends[0], ends[1]

    keys = ("frequency", "shift", "linewidth", "gaussian_width", "phase")
    if not any(unknowns(getattr(term, key)) for term in terms for key in keys):
        return []
    count = sum(len(term.lines) or 1 for term in terms)
    lines = strongest_lines(traces, count)
    free = list(range(len(lines.widths)))
    ordered = sorted(terms, key=lambda term: reach(term)[1] - reach(term)[0])
    for number, term in enumerate(ordered):
        low, high = reach(term)
        if not free:
            raise refuse("There are too few points for so many lines. Give their starts.")
        if np.isinf([low, high]).all():
            chosen = max(free[: len(ordered) - number], key=lambda at: lines.frequencies[at])
        else:
            beyond = np.maximum(low - lines.frequencies, lines.frequencies - high).clip(0)
            chosen = min(free, key=lambda at: beyond[at])
        follow(term, "position", position(term), lines.frequencies[chosen])
        width = max(lines.widths[chosen], least_width(traces)) / (1 + bool(term.gaussian_width))
        for key in ("linewidth", "gaussian_width"):
            follow(term, key, getattr(term, key), width)
        follow(term, "phase", term.phase, _phase(lines, chosen))
        free.remove(chosen)
    return done


def _phase(lines: Lines, chosen: int) -> float:
    """At the pulse."""
    turned = 2 * np.pi * lines.frequencies[chosen] * lines.start
    return float(np.angle(lines.amplitudes[0, chosen] * np.exp(-1j * turned)))
