"""What the data tell before any fit, and the setting that all candidate models share."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr

from varpro_workbench.analysis.analysis import Analysis, dataset_named
from varpro_workbench.analysis.dataset import Dataset, as_dataset_keys
from varpro_workbench.analysis.sources import opened
from varpro_workbench.core.problem import Array
from varpro_workbench.data.axes import SPECTRAL_AXES, unit_of
from varpro_workbench.data.faults import scatter_traces
from varpro_workbench.data.noise import are_counts, components_above_noise
from varpro_workbench.data.source import Source
from varpro_workbench.discovery.quick import as_dataset, dead, without
from varpro_workbench.errors import refuse, within
from varpro_workbench.fitting.starts import dispersed_axis, measured, onset_of
from varpro_workbench.fitting.traces import Traces, arrange
from varpro_workbench.fitting.weights import trace_noise
from varpro_workbench.model.irf import MeasuredIRF, Repeating
from varpro_workbench.results.result import Result
from varpro_workbench.spec.base import keys_of

BAND_AXES = (*SPECTRAL_AXES[:2], "energy")
_LEAST_POINTS = 12
# Both the gain from a component and its cost grow with the number of traces, so a sample of the
# traces ranks the models as all of them would.
_SEARCHED_POINTS = 32_000
_SEARCHED_TRACES = (48, 128)
_POOLS = 24
Interval = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Survey:
    """Estimates from one dataset alone. `dead` and `scatter` are the intervals left out."""

    noise: xr.DataArray
    components: int
    counts: bool
    dead: list[Interval]
    scatter: list[Interval]
    time_zero: xr.DataArray | None
    fwhm: float | None


@dataclass(frozen=True, eq=False)
class Setting:
    datasets: Mapping[str, Dataset]  # without their faulty traces
    searched: Mapping[str, Dataset]  # a sample of their traces
    along: str
    units: Mapping[str, str]
    poisson: bool
    measured_irf: MeasuredIRF | None
    periods: Mapping[str, Any]
    most: int  # components

    def traces(self, name: str | None = None, whole: bool = False) -> Traces:
        datasets = self.datasets if whole else self.searched
        return arrange(datasets[name or next(iter(datasets))], self.along, self.units)

    def analysis(self, model: dict[str, Any], parameters: dict[str, Any], whole: bool) -> Analysis:
        return Analysis(
            datasets=self.datasets if whole else self.searched,
            model={"along": self.along, "units": self.units, **model},
            # Nothing is known of the datasets' relative sizes, so each has amplitudes of its own.
            amplitudes={"shared": False} if len(self.datasets) > 1 else None,
            parameters=parameters,
            fit={"noise": "poisson" if self.poisson else "gaussian"},
        )


def survey(
    data: Any, irf: Any, along: str | None, noise: str | None, most: int
) -> tuple[Setting, dict[str, Survey]]:
    if isinstance(most, bool) or not isinstance(most, Integral) or not 1 <= most <= 8:
        raise refuse(f"Give a whole number from 1 to 8, not {most!r}.", "max_components")
    if noise not in (None, "gaussian", "poisson"):
        raise refuse(f"Give 'gaussian' or 'poisson', not {noise!r}.", "noise")
    units: Mapping[str, str] = {}
    data = data.analysis if isinstance(data, Result) else data
    if isinstance(data, Analysis):
        model = data.model_of(dataset_named(data))
        irf, along, units = model.irf if irf is None else irf, along or model.along, model.units
        noise = noise or ("poisson" if data.options.noise == "poisson" else None)
        data = {n: d.replace(model=None, use={}, scale=1) for n, d in data.datasets.items()}
    elif isinstance(data, xr.Dataset) or not isinstance(data, Mapping):
        data = {"data": data}  # the variables of xarray's Dataset may be weights or residuals
    if not data:
        raise refuse("There are no data. Give an array, a file, or several by name.")

    datasets, searched, surveys, first = {}, {}, {}, dict[str, str]()
    for name, each in data.items():
        with within(*(("datasets", name) if len(data) > 1 else ())):
            array = (dataset := as_dataset(each)).prepared()
            along = along or _model_axis(array)
            for axis in map(str, array.dims):  # the first dataset's units hold for all
                if (own := unit_of(array, axis)) and first.setdefault(axis, own) != own:
                    units = {axis: first[axis], **units}
            datasets[name], searched[name], surveys[name] = _survey(dataset, along, units)
    assert along is not None
    weighted = any(dataset.errors is not None for dataset in datasets.values())
    counts = all(each.counts for each in surveys.values()) and not weighted
    with within("irf"):
        response, periods = _response(irf)
    poisson = counts if noise is None else noise == "poisson"
    return Setting(datasets, searched, along, units, poisson, response, periods, most), surveys


def _model_axis(array: xr.DataArray) -> str:
    for axis in ("time", *BAND_AXES):
        if axis in array.dims:
            return axis
    raise refuse(
        f"None of the axes ({', '.join(map(str, array.dims))}) is time or a spectral one. Name "
        "them with `axes`, or say with `along` which one the decays run along."
    )


def _response(irf: Any) -> tuple[MeasuredIRF | None, dict[str, Any]]:
    """Of a Gaussian response, only a period that is a plain number is taken over."""
    keys = keys_of(irf) if isinstance(irf, Repeating | Source) else as_dataset_keys(irf)
    if not isinstance(keys, Mapping):
        raise refuse("Give a measured response as an array or a file, or keys such as 'period'.")
    repeats = ("period", "backsweep_period")
    periods = {k: keys[k] for k in repeats if k in keys and not isinstance(keys[k], str)}
    Repeating(**periods)
    if "file" not in keys and "data" not in keys:
        if not isinstance(irf, Repeating):
            Repeating(**{key: value for key, value in keys.items() if key != "type"})
        return None, periods
    own = {key: value for key, value in keys.items() if key not in ("shift", *repeats)}
    if isinstance(own.get("reference_lifetime"), str):
        raise refuse("For a search, give it as a number.", "reference_lifetime")
    response = opened(MeasuredIRF(**own))
    assert isinstance(response, MeasuredIRF)
    return response, periods


def _survey(
    dataset: Dataset, along: str, units: Mapping[str, str]
) -> tuple[Dataset, Dataset, Survey]:
    traces = arrange(dataset, along, {})
    if (points := len(np.unique(traces.grid.points))) < _LEAST_POINTS:
        raise refuse(
            f"A search needs {_LEAST_POINTS} or more points along '{along}', but there are "
            f"{points}. Write the model by hand."
        )
    kinetic = along not in BAND_AXES
    lost: list[Interval] = []
    lit: list[Interval] = []
    if kinetic:
        dataset, lost = without(dataset, along, dead)
        dataset, lit = without(dataset, along, _scatter)
    traces = arrange(dataset, along, units)
    order, stride = np.argsort(traces.grid.points), -(-len(traces.data) // 2000)
    sample = measured(traces, slice(None, None, stride))[:, order].astype(float)
    counts = are_counts(sample) or (traces.grid.widths is not None and _whole(sample))
    searched = _thinned(dataset, traces, counts and np.nanmean(sample) < 30)

    def labelled(values: Array, of: Traces) -> xr.DataArray:
        return xr.DataArray(of.by_column(values), {axis: of.array[axis] for axis in of.axes})

    shown = traces if stride == 1 else arrange(searched, along, units)
    values = measured(shown)[:, order].astype(float)
    noise, onset = np.nan_to_num(trace_noise(values)), onset_of(shown) if kinetic else None
    if counts and len(values) > 1:  # their noise grows with the signal, and would pass for it
        values = values / np.sqrt(np.maximum(np.nan_to_num(values).mean(axis=0), 1e-3))
    if onset is not None and onset.rises:  # and so would a chirp, around time zero
        after = traces.grid.points[order] > onset.times.max() + onset.fwhm
        values = values[:, after] if after.sum() >= _LEAST_POINTS else values
    rank = components_above_noise(values, np.nan_to_num(trace_noise(values)))
    rises = onset is not None and onset.rises
    zero, fwhm = (labelled(onset.times, shown), onset.fwhm) if onset and rises else (None, None)
    return dataset, searched, Survey(labelled(noise, shown), rank, counts, lost, lit, zero, fwhm)


def _whole(values: Array) -> bool:
    known = values[~np.isnan(values)]
    return bool(known.min() >= 0 and (known == np.round(known)).all())


def _scatter(traces: Traces, order: Array) -> Array:
    if dispersed_axis(traces) is None or not (onset := onset_of(traces)).rises:
        return np.zeros(len(order), bool)
    before = traces.grid.points < onset.times[order, None] - 3 * onset.fwhm
    return scatter_traces(measured(traces, order).astype(float), before)


def _thinned(dataset: Dataset, traces: Traces, pool: bool) -> Dataset:
    """Every nth trace. Sparse photons are pooled instead."""
    wanted = np.clip(_SEARCHED_POINTS / traces.data.shape[1], *_SEARCHED_TRACES)
    wanted = _POOLS if pool else wanted
    long = [axis for axis, size in zip(traces.axes, traces.shape, strict=True) if size > 8]
    if not long or (lit := np.count_nonzero(traces.counts)) <= wanted:
        return dataset
    stride = round((lit / wanted) ** (1 / len(long)))
    if stride == 1:
        return dataset
    strides = {axis: min(stride, traces.array.sizes[axis]) for axis in long}
    step = "bin" if pool and dataset.errors is None else "every"
    return dataset.replace(prepare=[*dataset.prepare, {step: strides}])
