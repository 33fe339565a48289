"""What kind of measurement some data are, and so the model that every door starts from."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from varpro_workbench.analysis.analysis import Analysis, dataset_named
from varpro_workbench.analysis.dataset import Dataset, as_dataset
from varpro_workbench.analysis.editing.schemes import scheme_from
from varpro_workbench.analysis.editing.structure import edited
from varpro_workbench.analysis.names import model_place
from varpro_workbench.core.noise import NOISES
from varpro_workbench.core.problem import Array
from varpro_workbench.data import images
from varpro_workbench.data.axes import require_real, unit_of
from varpro_workbench.data.faults import dead_traces, intervals, scatter_traces
from varpro_workbench.data.histogram import Histogram
from varpro_workbench.data.noise import are_counts
from varpro_workbench.data.pixels import POOLED_PHOTONS, mostly_dim
from varpro_workbench.discovery.bands import Bands, Line
from varpro_workbench.discovery.features import Features
from varpro_workbench.discovery.polarized import as_pair, isotropic
from varpro_workbench.discovery.response import PERIODS, period_of, response_for, with_more_steps
from varpro_workbench.errors import refuse, within
from varpro_workbench.fitting.traces import Traces, arrange, traces_of
from varpro_workbench.fitting.weights import trace_noise
from varpro_workbench.model.irf import MeasuredIRF
from varpro_workbench.model.terms.curves import Offset
from varpro_workbench.results.result import Result
from varpro_workbench.spec.base import keys_of
from varpro_workbench.text import listed, plural, unused

Interval = tuple[float, float]
BAND_AXES = ("wavelength", "wavenumber", "energy")
LEAST_POINTS = 12  # along the model's axis, for anything to be told from the data alone
MOST_SAMPLED = 2000  # traces
# Both the gain from a component and its cost grow with the number of traces, so a sample of the
# traces ranks the models as all of them would.
_SEARCHED_POINTS, _LEAST_TRACES, _MOST_TRACES = 20_000, 48, 64
# Traces with fewer counts a point than this are summed into so many pools instead.
_SPARSE, _POOLS = 30, 24
# Where time zero drifts by this share of the response's width, its bends may show too.
_CHIRPED = 0.3


@dataclass(frozen=True, eq=False)
class Measurement:
    """One dataset, with the `dead` and `scatter` intervals and any dead bins left out."""

    dataset: Dataset
    along: str
    counts: bool
    dead: list[Interval]
    scatter: list[Interval]
    notes: list[str]

    @classmethod
    def of(cls, dataset: Dataset, along: str = "time", counts: bool | None = None) -> Measurement:
        """`counts` overrules what the data seem to be."""
        counts = holds_counts(dataset, along) if counts is None else counts
        found: dict[str, list[Interval]] = {"dead": [], "scatter": []}
        notes = []
        for cause, faulty in () if along in BAND_AXES else [("dead", _dead), ("scatter", _scatter)]:
            traces = arrange(dataset, along, {})
            found[cause] = _intervals(traces, faulty) if len(traces.axes) == 1 else []
            if spans := [f"{a:g}" if a == b else f"{a:g} to {b:g}" for a, b in found[cause]]:
                cuts = ({"exclude": {traces.axes[0]: ends}} for ends in found[cause])
                dataset = with_more_steps(dataset, *cuts)
                notes.append(f"Excluded as {cause}: {traces.axes[0]} {listed(spans)}.")
        if counts and (histogram := _histogram(dataset, along)):
            live = histogram.live()
            if arrange(
                dataset, along, {}
            ).onset.rises:  # with no pulse, a first bin would straddle the start
                dataset = dataset.replace(sampling=dataset.sampling or "bins")
            if dead := len(histogram.times) - (live[1] - live[0] + 1):
                dataset = with_more_steps(dataset, {"select": {along: histogram.interval(*live)}})
                notes.append(f"Excluded as empty or distorted: {plural(dead, 'bin')} at the ends.")
        if counts and _has_dim_pixels(arrange(dataset, along, {})):
            steps = {"pixels": {"min_photons": 1}}, {"pool": {"photons": POOLED_PHOTONS}}
            dataset = with_more_steps(dataset, *steps)
            notes.append("Dim pixels are pooled, since their own amplitudes would bias the rates.")
        return cls(dataset, along, counts, found["dead"], found["scatter"], notes)


def sample_of(dataset: Dataset, along: str, counts: bool) -> Dataset:
    """Every nth trace, to rank models on. Sparse photons are pooled instead."""
    traces = arrange(dataset, along, {})
    pool = counts and np.nanmean(sampled(traces)) < _SPARSE
    least = _LEAST_TRACES / (4 if counts else 1)  # counts take that much longer to fit
    wanted = np.clip(_SEARCHED_POINTS / traces.data.shape[1], least, _MOST_TRACES)
    long = [axis for axis, size in zip(traces.axes, traces.shape, strict=True) if size > 8]
    excess = np.count_nonzero(traces.counts) / (_POOLS if pool else wanted)
    if not long or (stride := round(excess ** (1 / len(long)))) <= 1:
        return dataset
    strides = {axis: min(stride, traces.array.sizes[axis]) for axis in long}
    step = "bin" if pool and dataset.errors is None else "every"
    return with_more_steps(dataset, {step: strides})


def _clearness(dataset: Dataset, along: str) -> tuple[bool, float]:
    """Whether it shows a pulse, and the signal over the noise in its better traces."""
    traces = arrange(dataset, along, {})
    values = sampled(traces)
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        ratios = np.nanstd(values, axis=1) / trace_noise(values)
    return traces.onset.rises, float(np.quantile(np.nan_to_num(ratios), 0.75))


def sampled(traces: Traces) -> Array:
    """Evenly spaced traces, with their points in order."""
    values = traces.counted(slice(None, None, -(-len(traces.data) // MOST_SAMPLED)))
    return np.asarray(values[:, np.argsort(traces.grid.points)], float)


def holds_counts(dataset: Dataset, along: str = "time") -> bool:
    """Whole numbers with no `errors` of their own, which scatter as photons do."""
    traces = arrange(dataset, along, {})
    values = sampled(traces)
    if dataset.errors is not None or traces.grid.is_complex or not np.nan_to_num(values).any():
        return False
    image = set(images.SIDES) <= traces.array.coords.keys()
    return are_counts(values, likely=image or traces.grid.widths is not None)


def _has_dim_pixels(traces: Traces) -> bool:
    image = set(traces.axes) in ({"pixel"}, set(images.SIDES))
    return image and mostly_dim(traces.sums) and traces.sums.sum() > 2 * POOLED_PHOTONS


def _histogram(dataset: Dataset, along: str) -> Histogram | None:
    """Of counts in even bins of time."""
    steps = np.diff(np.sort(arrange(dataset, along, {}).grid.points))
    even = len(steps) >= LEAST_POINTS and np.ptp(steps) < np.median(steps) / 2
    return Histogram.of(dataset.prepared()) if even and along == "time" else None


def pulsed_histogram(dataset: Dataset, along: str = "time") -> Histogram | None:
    """Of counts that rise with a pulse, and that have no spectrum."""
    traces = arrange(dataset, along, {})
    return _histogram(dataset, along) if not traces.colour_axis and traces.onset.rises else None


def _intervals(traces: Traces, faulty: Callable[[Traces, Array], Array]) -> list[Interval]:
    """Of the traces that `faulty` marks, given their order of position, unless most are so."""
    positions = traces.positions(traces.axes[0])
    marked = faulty(traces, order := np.argsort(positions, kind="stable"))
    return intervals(positions[order], marked) if 0 < marked.mean() < 0.5 else []


def _uncopied(order: Array) -> Array | slice:
    """An axis that is in order needs no copy of the data."""
    return slice(None) if (np.diff(order) == 1).all() else order


def _dead(traces: Traces, order: Array) -> Array:
    times = _uncopied(np.argsort(traces.grid.points))
    return dead_traces(traces.counted(_uncopied(order))[:, times])


def _scatter(traces: Traces, order: Array) -> Array:
    if traces.colour_axis is None or not (onset := traces.onset).rises:
        return np.zeros(len(order), bool)
    before = traces.grid.points < onset.times[order, None] - 3 * onset.fwhm
    return scatter_traces(traces.counted(_uncopied(order)), before)


@dataclass(frozen=True, eq=False)
class FirstModel:
    """`analysis` has one decay or band, on a sample of the traces."""

    analysis: Analysis
    measurements: Mapping[str, Measurement]
    histogram: Histogram | None
    polarized: bool = False  # then `analysis` is of the two measurements' isotropic sum

    @classmethod
    def of(
        cls, data: Any, irf: Any = None, along: str | None = None, noise: str | None = None
    ) -> FirstModel:
        """The arguments are those of `discover`."""
        if noise not in (None, *NOISES):
            raise refuse(f"Give {' or '.join(map(repr, NOISES))}, not {noise!r}.", "noise")
        units: Mapping[str, str] = {}
        if isinstance(data := data.analysis if isinstance(data, Result) else data, Analysis):
            model = data.model_of(dataset_named(data))
            irf, along, units = model.irf if irf is None else irf, along or model.along, model.units
            noise = noise or keys_of(data.options).get("noise")
            data = {n: d.replace(model=None, use={}, scale=1) for n, d in data.datasets.items()}
        elif isinstance(data, xr.Dataset) or not isinstance(data, Mapping):
            data = {"data": data}  # the variables of xarray's Dataset may be weights or residuals
        if not data:
            raise refuse("There are no data. Give an array, a file, or several by name.")
        found, given, first = {}, {}, dict[str, str]()
        for name, each in data.items():
            with within(*(("datasets", name) if len(data) > 1 else ())):
                array = require_real((dataset := as_dataset(each)).prepared(), "A kinetic model")
                given[name] = dataset
                along = along or _model_axis(array)
                for axis in map(str, array.dims):  # the first dataset's units hold for all
                    if (own := unit_of(array, axis)) and first.setdefault(axis, own) != own:
                        units = {axis: first[axis], **units}
                found[name] = Measurement.of(
                    dataset, along, NOISES[noise].counts if noise else None
                )
        assert along is not None
        counts = all(each.counts for each in found.values())
        pair, searched = as_pair(given) if along == "time" else None, found
        if pair:
            for name, each in found.items():
                dataset = each.dataset.replace(polarization=pair[name].polarization)
                found[name] = replace(each, dataset=dataset)
            searched = {"isotropic": Measurement.of(isotropic(pair, counts), along, counts)}
        datasets = {n: sample_of(each.dataset, along, each.counts) for n, each in searched.items()}
        if len(datasets) > 1:  # the clearest leads the search, in whatever order they were given
            order = sorted(datasets, key=lambda n: _clearness(datasets[n], along), reverse=True)
            datasets = {name: datasets[name] for name in order}
        base = Analysis(
            datasets=datasets,
            model={"along": along, "units": units, "terms": [{"type": "offset"}]},
            # Nothing is known of the datasets' relative sizes, so each has amplitudes of its own.
            amplitudes={"shared": False} if len(datasets) > 1 else {},
            fit={"noise": "poisson" if counts else "gaussian"},
        )
        if along in BAND_AXES:
            return cls(Bands((Line(),), baseline=1).analysis(base), found, None)
        whole = searched[next(iter(datasets))].dataset
        histogram = pulsed_histogram(whole, along) if counts else None
        with within("irf"):
            return cls(_with_one_decay(base, irf, histogram), found, histogram, bool(pair))

    @property
    def notes(self) -> list[str]:
        return list(dict.fromkeys(n for each in self.measurements.values() for n in each.notes))

    def for_all_data(self, analysis: Analysis) -> Analysis:
        return analysis.replace(datasets={n: each.dataset for n, each in self.measurements.items()})


def _model_axis(array: xr.DataArray) -> str:
    for axis in ("time", *BAND_AXES):
        if axis in array.dims:
            return axis
    raise refuse(
        f"None of the axes ({', '.join(map(str, array.dims))}) is time or a spectral one. Name "
        "them with `axes`, or say with `along` which one the decays run along."
    )


def _with_one_decay(base: Analysis, given: Any, histogram: Histogram | None) -> Analysis:
    """With as much chirp as the data may have, and an offset if they seem to have one."""
    every = [traces_of(base, name) for name in base.datasets]
    traces, onset = every[0], every[0].onset
    irf, starts = response_for(base.datasets, every, histogram, given)
    if irf and starts and histogram and not irf.keys() & set(PERIODS):
        irf["period"] = period_of(base.datasets)
    offset = NOISES[base.options.noise].counts
    if onset.rises:  # does a level explain most of what comes before the pulse?
        before = traces.grid.points < onset.times[:, None] - 2 * onset.fwhm
        early = np.where(before, np.nan_to_num(traces.counted()), 0.0)
        levels = early.sum(axis=1) ** 2 / np.maximum(before.sum(axis=1), 1)
        offset |= bool(levels.sum() > 0.5 * (early**2).sum() > 0)
    terms = (scheme_from("A -> ground"), *[Offset()] * offset)
    analysis = edited(
        base, {("model", "irf"): irf, ("model", "terms"): terms}, {"k1": "auto"} | starts
    )
    if "t0" not in starts or not (most := Features(analysis).most_chirp):
        return analysis
    order = min(3 if np.ptp(onset.times) > _CHIRPED * onset.fwhm else 1, most)
    return Features(analysis).with_chirp(order, onset.reciprocal, onset.times)


def with_response(analysis: Analysis, name: str, irf: Any) -> Analysis:
    """A measured response in place of a dataset's own, prepared as a first model's is.

    It keeps the period of the old one, unless it has its own.
    """
    dataset, old = analysis.datasets[name], analysis.model_of(name).irf
    along, place = analysis.model_of(name).along, (*model_place(analysis, name), "irf")
    histogram = _histogram(dataset, along) if NOISES[analysis.options.noise].counts else None
    with within(*place):
        keys, starts = response_for({name: dataset}, [], histogram, irf)
    assert keys is not None
    if old is not None and not keys.keys() & set(PERIODS):
        keys |= {key: getattr(old, key) for key in PERIODS}
    if isinstance(typed := getattr(irf, "shift", 0), float) and typed:
        return edited(analysis, {place: MeasuredIRF(**keys).replace(shift=typed)})
    keys["shift"] = unused("shift", analysis.parameters.keys() - {getattr(old, "shift", "")})
    return edited(analysis, {place: MeasuredIRF(**keys)}, {keys["shift"]: starts["shift"]})


def assumption(analysis: Analysis) -> str:
    """What kind of measurement an analysis takes its first dataset for."""
    found = Features(analysis)
    kind = "Gaussian" if found.gaussian else "measured"
    parts = [f"a {kind} response" if found.pulsed else "no pulse"] * (found.model.along == "time")
    parts += [f"a period of {n}" for key in PERIODS if (n := getattr(found.model.irf, key, None))]
    parts += [f"{'an' if each[0] in 'ao' else 'a'} {each}" for each in found.extras]
    return f"The model has {listed([NOISES[analysis.options.noise].words, *parts])}."


def with_assumptions(result: Result, notes: Sequence[str] = ()) -> Result:
    result.assumed = [assumption(result.analysis), *notes]
    return result
