"""Multivariate curve resolution by alternating least squares: no model of kinetics or peaks."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypedDict, Unpack

import numpy as np
import xarray as xr
from pydantic import Field

from varpro_workbench.core.nnls import bounded
from varpro_workbench.core.problem import Array
from varpro_workbench.core.threads import single_blas_thread
from varpro_workbench.data.axes import inside
from varpro_workbench.discovery.runs import Runs, as_tables
from varpro_workbench.errors import refuse, suggest, within
from varpro_workbench.spec.base import Keys, Spec
from varpro_workbench.spec.fields import Interval, Label, Number
from varpro_workbench.spec.signatures import takes

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

# Evolving factor analysis shows so many factors more than are resolved, to show the noise's.
_SPARE_FACTORS = 3
# Spectra have both signs if the negative values hold more than this share of the data's squares.
_SIGNED = 0.01


class _Zero(Spec):
    component: int = Field(ge=1)
    sample: Label | None = None
    time: Interval | None = None
    mz: Interval | None = None
    wavelength: Interval | None = None
    wavenumber: Interval | None = None
    energy: Interval | None = None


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
    closure: Annotated[Number, Field(gt=0)] | None = None
    max_iterations: int = Field(default=100, ge=1)
    tolerance: Annotated[Number, Field(ge=0)] = 1e-6


@dataclass(frozen=True, eq=False)
class Resolution:
    """What curve resolution has found.

    Attributes
    ----------
    profiles : dict
        For each sample, an array of (time, component).
    spectra : xarray.DataArray
        Along `component` and the data's spectral axis.
    areas : xarray.DataArray
        Of each component in each sample: its profile's integral times its spectrum's sum.
    evolving : dict
        For each sample, evolving factor analysis: the singular values of the data up to each time
        (`forward`) and from each time on (`backward`).
    lack_of_fit : float
        The root of `rss` over the data's own sum of squares.
    """

    profiles: dict[str, xr.DataArray]
    spectra: xr.DataArray
    areas: xr.DataArray
    rss: float
    lack_of_fit: float
    iterations: int
    converged: bool
    _data: Mapping[str, xr.DataArray]

    @cached_property
    def evolving(self) -> dict[str, xr.Dataset]:
        """For each sample, the singular values `forward` and `backward` in time."""
        found = {}
        for name, array in self._data.items():
            count = min(len(self.spectra) + _SPARE_FACTORS, *array.shape)
            values = _evolving(np.nan_to_num(array.to_numpy()), count)
            coords = [array["time"], ("factor", np.arange(1, count + 1))]
            forward, backward = (xr.DataArray(each, coords) for each in values)
            found[name] = xr.Dataset({"forward": forward, "backward": backward})
        return found

    def plot(self, sample: str | None = None) -> Figure:
        """Draw the profiles, the spectra and the evolving factors.

        Parameters
        ----------
        sample : str
            Whose profiles and factors are drawn. If left out, the first.

        Returns
        -------
        plotly.graph_objects.Figure
            A factor that rises above the rest, forward in time, is a component that appears.

        Examples
        --------
        >>> figure = vw.mcr_als(vw.examples.transient_absorption(), 3, window=(1, None)).plot()
        """
        from varpro_workbench.discovery.figures import resolution_figure

        if (sample := next(iter(self.profiles)) if sample is None else sample) not in self.profiles:
            raise refuse(f"There is no sample '{sample}'. {suggest(sample, self.profiles)}")
        return resolution_figure(self, sample)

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

    It needs no kinetic scheme, peak shape or alignment, but gives no errors, and its answer for
    components that overlap depends on its start. A baseline needs a component. A chirp passes for
    further components, so begin the `window` after it.

    Parameters
    ----------
    data : array, str, path, Dataset, list or dict
        The runs, with the axis time and a spectral one: one, a list, or a dict by name.
    components : int
        How many there are. They are numbered from 1 as they appear.
    start : {"purest", "efa"} or dict
        The first profiles: from the purest variables, from evolving factor analysis, or for each
        sample an array of (time, component).
    window : pair of float
        The interval of time, in the unit of the first run. If left out, all.
    nonnegative : {"both", "profiles", "spectra", "neither"}
        Which are nowhere below zero. For optical data of both signs, the default is "profiles".
    unimodal : bool or list of int
        Whether each profile has a single maximum, or the components whose profiles have.
    zero : list of dict
        Where a component is absent: ``{"component": 1, "sample": "blank"}``, or with an interval
        of `time` or of the spectral axis.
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
        It has the `spectra`, the `profiles` by sample, the `areas`, `lack_of_fit`, `converged`,
        the `evolving` factors and `plot()`.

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
    spectral = (first := next(iter(arrays.values())))[first.dims[1]]
    signed = np.square(counts.clip(max=0)).sum() > _SIGNED * np.square(counts).sum()
    if signed and spectral.name != "mz" and "nonnegative" not in options:
        settings = settings.replace(nonnegative="profiles")
    if settings.components > min(len(counts), int(counts.any(axis=0).sum())):
        raise refuse("There are more components than times or positions with signal.", "components")
    with single_blas_thread():
        with within("start"):
            by_run = dict(zip(arrays, np.split(counts, borders), strict=True))
            begin = _first_profiles(start, by_run, components)
        allowed = _allowed(arrays, settings)
        profiles, spectra, history, converged = _alternate(raw, borders, begin, allowed, settings)
    numbers = ("component", np.arange(1, components + 1))
    by_sample = {
        name: xr.DataArray(own, [array["time"], numbers])
        for (name, array), own in zip(arrays.items(), np.split(profiles, borders), strict=True)
    }
    areas = [own.integrate("time").to_numpy() * spectra.sum(axis=1) for own in by_sample.values()]
    return Resolution(
        by_sample,
        xr.DataArray(spectra, [numbers, spectral]),
        xr.DataArray(np.transpose(areas), [numbers, ("sample", list(arrays))]),
        min(history),
        float(np.sqrt(min(history) / np.square(counts).sum())),
        len(history),
        converged,
        arrays,
    )


def _windows(runs: Runs, settings: _Settings) -> dict[str, xr.DataArray]:
    arrays = as_tables(runs)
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
    # Numbered as they appear, so that a constraint can name them.
    scans = np.concatenate([np.linspace(0, 1, len(table)) for table in tables.values()])
    squares = data[:, columns] ** 2
    pure = data[:, columns[np.argsort(scans @ squares / squares.sum(axis=0))]]
    return np.asarray(pure * np.where(pure.sum(axis=0) < 0, -1, 1))  # a bleach is a profile too


def _allowed(arrays: Mapping[str, xr.DataArray], settings: _Settings) -> tuple[Array, Array]:
    """Where the profiles (scans, components) and spectra (places, components) may differ from 0."""
    axis = str((first := next(iter(arrays.values()))).dims[1])
    places, count = first[axis].to_numpy(), settings.components
    times = np.concatenate([array["time"].to_numpy() for array in arrays.values()])
    samples = np.repeat(list(arrays), [len(array) for array in arrays.values()])
    profiles, spectra = np.ones((len(times), count), bool), np.ones((len(places), count), bool)
    listed = settings.unimodal if isinstance(settings.unimodal, tuple) else ()
    for number in (*listed, *(rule.component for rule in settings.zero)):
        if not 1 <= number <= count:
            raise refuse(f"There is no component {number}. They go from 1 to {count}.")
    for at, rule in enumerate(settings.zero):
        if rule.sample is not None and rule.sample not in arrays:
            hint = suggest(rule.sample, arrays)
            raise refuse(f"There is no sample '{rule.sample}'. {hint}", "zero", at)
        given = {key for key in ("mz", "wavelength", "wavenumber", "energy") if getattr(rule, key)}
        if given - {axis} or bool(given) != (rule.time is None and rule.sample is None):
            raise refuse(
                f"Give either `{axis}`, or one or both of `time` and `sample`.", "zero", at
            )
        if given:
            spectra[inside(places, getattr(rule, axis)), rule.component - 1] = False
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


def _evolving(data: Array, count: int) -> tuple[Array, Array]:
    """The first singular values of the rows up to each, and of those from each on."""

    def growing(rows: Array) -> Array:
        values, triangle = np.zeros((len(rows), count)), rows[:0]
        for end, row in enumerate(rows):
            triangle = np.asarray(np.linalg.qr(np.vstack([triangle, row]), mode="r"))
            found = np.linalg.svd(triangle, compute_uv=False)[:count]
            values[end, : len(found)] = found
        return values

    # The leading factors hold all that matters, and keep each decomposition small.
    left, sizes, _ = np.linalg.svd(data, full_matrices=False)
    scores = (left * sizes)[:, : count + 5]
    return growing(scores), growing(scores[::-1])[::-1]


def evolving_factors(data: Array, count: int) -> Array:
    """Maeder's evolving factor analysis: the first to appear is taken as the first to leave."""
    forward, backward = _evolving(data, count)
    return np.asarray(np.minimum(forward, backward[:, ::-1]))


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
