"""Decays that each have lines of their own, since the field and the phase differ between them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from varpro_workbench.analysis.analysis import Analysis, dataset_named
from varpro_workbench.analysis.dataset import Dataset
from varpro_workbench.analysis.editing.lines import position_of
from varpro_workbench.core.problem import Array
from varpro_workbench.data.axes import coordinate_of
from varpro_workbench.data.fid import on_even_times
from varpro_workbench.discovery.lines import recorded
from varpro_workbench.errors import refuse, within
from varpro_workbench.fitting.traces import Traces, arrange
from varpro_workbench.model.model import resonances
from varpro_workbench.model.parameter import Parameter

_REACH = 0.04  # of the spectrum's width: how far the field may move a decay's lines
_SURE = 5.0  # times the median of a cross-correlation, which one of noise does not reach
_AVERAGED = 4  # of the strongest decays. More would show lines that no single decay determines
# A weak line would wander off to fit noise. So it stays within this many widths of where the
# others put it, and its width within this factor.
_WANDERING, _BROADENING = 1.5, 4.0


@dataclass(frozen=True)
class Voxels:
    """Each has the `typical` decay's lines, moved by its offset and turned by its phase."""

    dataset: Dataset
    traces: Traces
    offsets: Array
    phases: Array
    typical: Dataset

    @classmethod
    def of(cls, dataset: Dataset, axes: Sequence[str]) -> Voxels:
        array = (dataset := recorded(dataset)).prepared()
        with within("per"):
            for axis in axes:
                coordinate_of(array, axis)
            if set(axes) != set(map(str, array.dims)) - {"time"} or len(set(axes)) < len(axes):
                others = ", ".join(str(dim) for dim in array.dims if dim != "time") or "none"
                raise refuse(f"Name each axis beside time once ({others}), or average the rest.")
            if len(axes) > 1:
                dataset = _as_one_axis(dataset, array, axes)
        traces = arrange(dataset, "time", {})
        times = traces.grid.samples
        decays = traces.joined(traces.counted())
        known = np.nan_to_num(decays)
        strongest = np.argsort(-np.linalg.norm(known, axis=1))[:_AVERAGED]
        typical = known[strongest[0]]
        for _ in range(2):  # the second time against their mean, which has less noise
            offsets, phases, sure = _aligned(times, known, typical)
            offsets = np.where(sure, offsets - np.median(offsets[sure]) if sure.any() else 0.0, 0.0)
            back = np.exp(-1j * (phases[:, None] + 2 * np.pi * np.outer(offsets, times)))
            typical = (known * back)[strongest].mean(axis=0)
        typical[np.isnan(decays[strongest]).any(axis=0)] = np.nan
        own = xr.DataArray(
            typical, {"time": traces.array["time"].variable}, "time", attrs=array.attrs
        )
        return cls(dataset, traces, offsets, phases, Dataset(data=own))

    def each_with(self, typical: Analysis) -> Analysis:
        """The model of the typical decay for them all, with a copy of its parameters for each."""
        name, (axis,) = dataset_named(typical), self.traces.axes
        ppm, terms = self.traces.grid.ppm, resonances(typical.model_of(name))
        starts: dict[str, Any] = {key: own.value for key, own in typical.parameters.items()}
        labels = [repr(each).removesuffix(".0") for each in self.traces.positions(axis).tolist()]
        if len(set(labels)) < len(labels):
            raise refuse(
                f"Two decays have the same {axis}. Give each a position of its own.", "per"
            )
        unit, parameters = ppm.size if ppm else 1.0, dict[str, Any](typical.parameters)

        def copied(values: Array, *ends: Array) -> Parameter:
            keys = dict(zip(("value", "min", "max"), (values, *ends), strict=False))
            rows = zip(*(np.ravel(own).tolist() for own in keys.values()), strict=True)
            copies = {
                at: dict(zip(keys, row, strict=True)) for at, row in zip(labels, rows, strict=True)
            }
            return Parameter(value=float(np.median(values)), per=axis, copies=copies)

        for term in terms:
            widths = [
                each for each in (term.linewidth, term.gaussian_width) if isinstance(each, str)
            ]
            whole = sum(starts[each] for each in widths)
            for each in widths:
                ends = {"min": starts[each] / _BROADENING, "max": whole * _BROADENING}
                parameters[each] = Parameter(value=starts[each], per=axis, **ends)
            old, reach = typical.parameters[key := position_of(term)], _WANDERING * whole / unit
            low = max(starts[key] - reach, -np.inf if old.min is None else old.min)
            high = min(starts[key] + reach, np.inf if old.max is None else old.max)
            parameters[key] = copied(
                *(each + self.offsets / unit for each in (starts[key], low, high))
            )
        if slope := starts.get("phase_slope", 0.0):
            parameters["phase_slope"] = Parameter(
                value=slope, fixed=True
            )  # a delay, which they share
        if "phase" in starts:
            parameters["phase"] = copied(
                starts["phase"] + self.phases - slope * self.offsets / unit
            )
        return typical.replace(datasets={name: self.dataset}, parameters=parameters)


def _as_one_axis(dataset: Dataset, array: xr.DataArray, axes: Sequence[str]) -> Dataset:
    """A parameter has copies along one axis, so an image becomes a list that knows its places."""
    if dataset.weights or not isinstance(dataset.errors, str | None) or "voxel" in array.coords:
        raise refuse("Give these data one axis 'voxel' yourself, as xarray's `stack` does.")
    listed = array.stack(voxel=list(axes), create_index=False)
    listed = listed.assign_coords(voxel=np.arange(listed.sizes["voxel"]))
    return Dataset(data=listed, errors="traces" if dataset.errors == "traces" else None)


def _aligned(times: Array, decays: Array, typical: Array) -> tuple[Array, Array, Array]:
    """The offset and the phase that make each decay most like the typical, and if that is sure."""
    even, products = on_even_times(times, decays * typical.conj())
    frequencies = np.fft.fftfreq(4 * len(even), even[1] - even[0])
    near = np.abs(frequencies) <= _REACH / (even[1] - even[0])
    spectra = np.fft.fft(np.nan_to_num(products), len(frequencies))
    best = np.abs(spectra[:, near]).argmax(axis=1)
    offsets, peaks = frequencies[near][best], spectra[:, near][np.arange(len(best)), best]
    sure = np.abs(peaks) > _SURE * np.median(np.abs(spectra[:, ::8]), axis=1)
    return offsets, np.angle(peaks * np.exp(-2j * np.pi * offsets * even[0])), sure
