"""Multivariate curve resolution by alternating least squares: no model of the peak shape."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal, TypedDict, Unpack

import numpy as np
import xarray as xr
from pydantic import Field

from varpro_workbench.core.problem import Array
from varpro_workbench.core.threads import single_blas_thread
from varpro_workbench.data.axes import inside
from varpro_workbench.errors import refuse, suggest, within
from varpro_workbench.gcms.nnls import bounded
from varpro_workbench.gcms.options import Positive
from varpro_workbench.gcms.runs import Runs, on_one_axis
from varpro_workbench.spec.base import Keys, Spec
from varpro_workbench.spec.fields import Interval, Label, Number
from varpro_workbench.spec.signatures import takes


class _Zero(Spec):
    component: int = Field(ge=1)
    sample: Label | None = None
    time: Interval | None = None
    mz: Interval | None = None


class _Keys(TypedDict, total=False):
    window: Sequence[float | None] | None
    nonnegative: Literal["both", "profiles", "spectra", "neither"]
    unimodal: bool | Sequence[int]
    zero: Sequence[Keys]
    normalise: Literal["max", "length", "sum"] | None
    closure: float | None
    max_iterations: int
    tolerance: float


class _Settings(Spec):
    components: int = Field(ge=1)
    window: Interval | None = None
    nonnegative: Literal["both", "profiles", "spectra", "neither"] = "both"
    unimodal: bool | tuple[int, ...] = True
    zero: tuple[_Zero, ...] = ()
    normalise: Literal["max", "length", "sum"] | None = "max"
    closure: Positive | None = None
    max_iterations: int = Field(default=100, ge=1)
    tolerance: Annotated[Number, Field(ge=0)] = 1e-6


@dataclass(frozen=True, eq=False)
class Resolution:
    """`profiles` has (time, component) for each sample, and `spectra` is (component, mz).

    `lack_of_fit` is the root of `rss` over the data's own sum of squares.
    """

    profiles: dict[str, xr.DataArray]
    spectra: xr.DataArray
    areas: xr.DataArray
    rss: float
    lack_of_fit: float
    iterations: int
    converged: bool

    def __repr__(self) -> str:
        state = "converged" if self.converged else "not converged"
        return (
            f"MCR-ALS of {len(self.spectra)} components: {state} after {self.iterations} "
            f"iterations, lack of fit {100 * self.lack_of_fit:.3g} %"
        )


@takes(_Keys, _Settings)
def mcr_als(
    data: Runs,
    components: int,
    *,
    start: Literal["purest", "efa"] | Mapping[str, Any] = "purest",
    **options: Unpack[_Keys],
) -> Resolution:
    """Solve in turn for spectra that all runs share and for profiles of free shape (MCR-ALS).

    It needs no peak shape and no alignment, but gives no errors, and its answer for close peaks
    depends on its start. A baseline needs a component.

    Parameters
    ----------
    data : array, str, path, Dataset, list or dict
        The runs, with the axes time and mz: one, a list, or a dict by name.
    components : int
        How many there are. They are numbered from 1 as they elute.
    start : {"purest", "efa"} or dict
        The first profiles: from the purest variables, from evolving factor analysis, or for each
        sample an array of (time, component).
    window : pair of float
        The interval of time, in the unit of the first run. If left out, all.
    nonnegative : {"both", "profiles", "spectra", "neither"}
        Which are nowhere below zero.
    unimodal : bool or list of int
        Whether each profile has a single maximum, or the components whose profiles have.
    zero : list of dict
        Where a component is absent: ``{"component": 1, "sample": "blank"}``, or with an interval
        of `time` or of `mz`.
    normalise : {"max", "length", "sum"} or None
        What is 1 in each spectrum.
    closure : float
        The sum of the profiles in each scan, in place of `normalise`.
    max_iterations : int
        The limit of the search.
    tolerance : float
        It stops when the sum of squares changes by less than this share.

    Returns
    -------
    Resolution
        It has the `spectra`, the `profiles` by sample, the `areas`, `lack_of_fit` and `converged`.

    Examples
    --------
    >>> found = vw.gcms.mcr_als(vw.examples.gcms_runs().runs, 2, window=(5.1, 5.35))
    >>> dict(found.areas.sizes)
    {'component': 2, 'sample': 4}
    """
    if options.get("closure") is not None and options.setdefault("normalise", None):
        raise refuse("`closure` and `normalise` both fix the scale. Leave one out.")
    settings = _Settings(components=components).replace(**options)
    arrays = _windows(data, settings)
    raw = np.vstack([array.to_numpy() for array in arrays.values()])
    counts, borders = np.nan_to_num(raw), np.cumsum(list(map(len, arrays.values())))[:-1]
    if settings.components > min(len(counts), int(counts.any(axis=0).sum())):
        raise refuse("There are more components than scans or masses with signal.", "components")
    with single_blas_thread():
        with within("start"):
            by_run = dict(zip(arrays, np.split(counts, borders), strict=True))
            first = _first_profiles(start, by_run, components)
        allowed = _allowed(arrays, settings)
        profiles, spectra, history, converged = _alternate(raw, borders, first, allowed, settings)
    numbers = ("component", np.arange(1, components + 1))
    by_sample = {
        name: xr.DataArray(own, [array["time"], numbers])
        for (name, array), own in zip(arrays.items(), np.split(profiles, borders), strict=True)
    }
    areas = [own.integrate("time").to_numpy() * spectra.sum(axis=1) for own in by_sample.values()]
    return Resolution(
        by_sample,
        xr.DataArray(spectra, [numbers, next(iter(arrays.values()))["mz"]]),
        xr.DataArray(np.transpose(areas), [numbers, ("sample", list(arrays))]),
        min(history),
        float(np.sqrt(min(history) / np.square(counts).sum())),
        len(history),
        converged,
    )


def _windows(runs: Runs, settings: _Settings) -> dict[str, xr.DataArray]:
    arrays = on_one_axis(runs)
    for name, array in arrays.items():
        arrays[name] = array[inside(array["time"].to_numpy(), settings.window or (-np.inf, np.inf))]
        if len(arrays[name]) < 3:
            raise refuse(f"It holds under three scans of '{name}'. Widen it.", "window")
    return arrays


def _first_profiles(start: Any, tables: Mapping[str, Array], count: int) -> Array:
    if isinstance(start, Mapping):
        for name, table in tables.items():
            own, shape = np.asarray(start.get(name, ())), (len(table), count)
            if own.shape != shape or own.dtype.kind not in "fiu" or not np.isfinite(own).all():
                raise refuse(f"Give '{name}' finite profiles of the shape {shape}.")
        return np.vstack([np.asarray(start[name], float) for name in tables])
    if not (isinstance(start, str) and start in ("purest", "efa")):
        raise refuse("Give 'purest', 'efa', or a dict with the profiles of each sample.")
    if start == "efa":
        return np.vstack([evolving_factors(table, count) for table in tables.values()])
    data = np.vstack(list(tables.values()))
    columns = purest_variables(data, count)
    # Numbered as they elute, so that a constraint can name them.
    scans = np.concatenate([np.linspace(0, 1, len(table)) for table in tables.values()])
    squares = data[:, columns] ** 2
    return data[:, columns[np.argsort(scans @ squares / squares.sum(axis=0))]]


def _allowed(arrays: Mapping[str, xr.DataArray], settings: _Settings) -> tuple[Array, Array]:
    """Where the profiles (scans, components) and the spectra (mz, components) may differ from 0."""
    mz, count = next(iter(arrays.values()))["mz"].to_numpy(), settings.components
    times = np.concatenate([array["time"].to_numpy() for array in arrays.values()])
    samples = np.repeat(list(arrays), [len(array) for array in arrays.values()])
    profiles, spectra = np.ones((len(times), count), bool), np.ones((len(mz), count), bool)
    listed = settings.unimodal if isinstance(settings.unimodal, tuple) else ()
    for number in (*listed, *(rule.component for rule in settings.zero)):
        if not 1 <= number <= count:
            raise refuse(f"There is no component {number}. They go from 1 to {count}.")
    for at, rule in enumerate(settings.zero):
        if rule.sample is not None and rule.sample not in arrays:
            hint = suggest(rule.sample, arrays)
            raise refuse(f"There is no sample '{rule.sample}'. {hint}", "zero", at)
        if (rule.mz is None) == (rule.time is None and rule.sample is None):
            raise refuse("Give either `mz`, or one or both of `time` and `sample`.", "zero", at)
        if rule.mz is not None:
            spectra[inside(mz, rule.mz), rule.component - 1] = False
        else:
            own = (samples == rule.sample) | (rule.sample is None)
            own &= inside(times, rule.time or (-np.inf, np.inf))
            profiles[own, rule.component - 1] = False
    return profiles, spectra


def _alternate(
    raw: Array, borders: Array, profiles: Array, allowed: Sequence[Array], settings: _Settings
) -> tuple[Array, Array, list[float], bool]:
    """Constraints that are imposed after a solve can raise the cost, so the best point is kept."""
    data, weights, limits = np.nan_to_num(raw), 1.0 - np.isnan(raw), []
    for side, free in zip(("profiles", "spectra"), allowed, strict=True):
        lowest = 0.0 if settings.nonnegative in (side, "both") else -np.inf
        limits.append((np.where(free, lowest, 0.0), np.where(free, np.inf, 0.0)))
    every = range(1, settings.components + 1) if settings.unimodal else ()
    single = settings.unimodal if isinstance(settings.unimodal, tuple) else every
    history: list[float] = []
    profiles = profiles * allowed[0]
    for _ in range(settings.max_iterations):
        spectra = bounded(profiles.T, data.T, weights.T, *limits[1]).T
        if settings.normalise:
            order = {"max": np.inf, "length": 2, "sum": 1}[settings.normalise]
            sizes = np.linalg.norm(spectra, order, axis=1, keepdims=True)
            spectra /= np.where(sizes > 0, sizes, 1)
        profiles = bounded(spectra, data, weights, *limits[0])
        for own in np.split(profiles, borders):
            for number in single:
                own[:, number - 1] = unimodal(own[:, number - 1])
        profiles *= allowed[0]
        if settings.closure:
            totals = profiles.sum(axis=1, keepdims=True)
            profiles *= settings.closure / np.where(totals != 0, totals, np.inf)
        history.append(float(np.square((data - profiles @ spectra) * weights).sum()))
        if history[-1] <= min(history):
            best = profiles, spectra
        change = abs(history[-2] - history[-1]) if len(history) > 1 else np.inf
        if change <= settings.tolerance * history[-1] + 1e-24 * np.square(data).sum():
            return *best, history, True
    return *best, history, False


def evolving_factors(data: Array, count: int) -> Array:
    """Maeder's evolving factor analysis: the first to appear is taken as the first to leave."""

    def growing(rows: Array) -> Array:
        values = np.zeros((len(rows), count))
        for end in range(len(rows)):
            found = np.linalg.svd(rows[: end + 1], compute_uv=False)[:count]
            values[end, : len(found)] = found
        return values

    # The leading factors hold all that matters, and keep each decomposition small.
    left, sizes, _ = np.linalg.svd(data, full_matrices=False)
    scores = (left * sizes)[:, : count + 5]
    return np.asarray(np.minimum(growing(scores), growing(scores[::-1])[::-1, ::-1]))


def purest_variables(data: Array, count: int) -> Array:
    """Windig's SIMPLISMA: columns that vary most for their mean, each unlike those before."""
    mean, spread = np.abs(data.mean(axis=0)), data.std(axis=0)
    offset = 0.03 * np.maximum(mean, spread / 10).max()  # so that noise does not pass for purity
    purity = spread / (mean + offset)
    rest, chosen = data / np.hypot(mean, spread + offset), list[int]()
    for _ in range(count):
        # The determinant of the method is what is left of a column beside the chosen ones.
        merit = purity * np.square(rest).sum(axis=0)
        merit[[*chosen, *np.flatnonzero(~data.any(axis=0))]] = -1
        chosen.append(int(merit.argmax()))
        unit = rest[:, chosen[-1]] / (np.linalg.norm(rest[:, chosen[-1]]) or 1)
        rest = rest - np.outer(unit, unit @ rest)
    return np.array(chosen)


def _rising_costs(values: Array) -> Array:
    """The sum of squares of the best rising fit to each beginning of the values, from none."""
    pools: list[tuple[float, int]] = []  # a mean and its number of points
    costs = [0.0]
    for mean in values.tolist():
        size, cost = 1, costs[-1]
        while pools and pools[-1][0] >= mean:
            other, points = pools.pop()
            cost += (other - mean) ** 2 * size * points / (size + points)
            mean, size = (mean * size + other * points) / (size + points), size + points
        pools.append((mean, size))
        costs.append(cost)
    return np.array(costs)


def unimodal(values: Array) -> Array:
    """The least-squares fit that rises and then falls, wherever its maximum is best put."""
    from scipy.optimize import isotonic_regression

    at = int((_rising_costs(values) + _rising_costs(values[::-1])[::-1]).argmin())
    sides = (values[:at], True), (values[at:], False)
    return np.concatenate(
        [isotonic_regression(side, increasing=up).x for side, up in sides if len(side)]
    )
