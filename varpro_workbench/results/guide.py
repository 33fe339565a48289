"""A known spectrum as one more dataset, which pulls on the amplitudes of one component."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from varpro_workbench.analysis.analysis import Analysis, dataset_named
from varpro_workbench.analysis.dataset import Data, Dataset, as_dataset
from varpro_workbench.analysis.editing.structure import END, edited, guides_of
from varpro_workbench.core.problem import Array
from varpro_workbench.data.axes import extent, gaps, require_real, unit_of
from varpro_workbench.data.units import same_unit
from varpro_workbench.errors import refuse, suggest
from varpro_workbench.fitting.chunked import require_in_memory
from varpro_workbench.model.amplitudes import Equal
from varpro_workbench.results.result import solution_of
from varpro_workbench.spec.fields import describe
from varpro_workbench.text import significant, unused

if TYPE_CHECKING:
    from varpro_workbench.results.result import Result


def with_guide(
    result: Result, component: str, spectrum: Data, weight: float, scaled: bool, dataset: str | None
) -> Analysis:
    """What `Result.with_guide` calls."""
    if isinstance(weight, bool) or not isinstance(weight, int | float) or not 0 < weight < math.inf:
        raise refuse(f"Expected a number above 0 but found {describe(weight)}.", "weight")
    analysis, solution = result.analysis, solution_of(result)
    if solution.noise.counts:
        raise refuse("A guide is no count of photons, so it needs 'noise: gaussian'.")
    require_in_memory(solution.binding, "A guide")
    name = _owner(analysis, component, dataset)
    traces, arrays = solution.binding.traces[name], result.datasets[name]
    if len(traces.axes) != 1:
        raise refuse(f"A guide needs data with one axis beside the model's, unlike '{name}'.")
    (axis,), along = traces.axes, traces.grid.name
    known = _on_axis(require_real(as_dataset(spectrum).prepared(), "A guide"), arrays["data"], axis)
    own, covered = arrays.sel(component=component), np.isfinite(known)

    # At a weight of 1 it holds each amplitude as firmly as the data would, all else being known.
    counted = own["basis"] * own.get("weight", 1.0) * own["data"].notnull()
    firmness = np.sqrt((counted**2).sum(along).to_numpy()[covered])
    if not (firmness > 0).any():
        raise refuse(f"'{component}' is never filled, so it has no spectrum to guide.")
    scale = _size_ratio(known, own["amplitude"].to_numpy()) if scaled else 1.0
    factor = significant(weight * float(np.median(firmness[firmness > 0])) / abs(scale), 2)

    unit = {key: {"units": unit} if (unit := unit_of(arrays, key)) else {} for key in (along, axis)}
    positions = arrays[axis].to_numpy()[covered]
    coords = {along: (along, [0.0], unit[along]), axis: (axis, positions, unit[axis])}
    label = unused(f"{component} guide", analysis.datasets, joint=" ")
    size = unused("guide_scale", analysis.parameters)
    guide = Dataset(
        data=xr.DataArray(known[None, covered], coords, [along, axis]),
        model={"along": along, "terms": [{"type": "guide", "name": component}]},
        weights=[{"factor": factor}],
        scale=size if scaled else 1.0,
    )
    parts: dict[tuple[str, ...], object] = {("datasets", label): guide}
    if solution.binding.layout.key(name, component)[1] == name:  # its amplitudes are not shared
        tie = Equal(component=component, dataset=label, to=component, to_dataset=name)
        parts["amplitudes", "equal", END] = tie
    return edited(analysis, parts, {size: scale})  # type: ignore[arg-type]


def _owner(analysis: Analysis, component: str, dataset: str | None) -> str:
    """The dataset that is named, or else the first measured one that has the component."""
    measured = [name for name in analysis.datasets if name not in guides_of(analysis)]
    names = measured if dataset is None else [dataset_named(analysis, dataset)]
    for name in names:
        if component in analysis.model_of(name).components:
            return name
    known = [each for name in names for each in analysis.model_of(name).components]
    raise refuse(f"There is no component '{component}'. {suggest(str(component), known)}")


def _on_axis(spectrum: xr.DataArray, data: xr.DataArray, axis: str) -> Array:
    """Interpolated to the data's positions. It is NaN beyond its own ends, and in its gaps."""
    if (spectrum := spectrum.squeeze()).dims != (axis,):
        found = ", ".join(map(str, spectrum.dims)) or "no axis"
        raise refuse(f"Give one spectrum along '{axis}'. This runs along {found}.", "spectrum")
    ours, theirs = unit_of(data, axis), unit_of(spectrum, axis)
    if ours and theirs and not same_unit(ours, theirs):
        raise refuse(
            f"Its {axis} is in {theirs}, and the data's in {ours}. Convert it.", "spectrum"
        )
    spectrum = spectrum.sortby(axis)
    stated, values = spectrum[axis].to_numpy().astype(float), spectrum.to_numpy().astype(float)
    breaks = np.flatnonzero(gaps(stated)) + 1
    values = np.insert(values, breaks, np.nan)
    stated = np.insert(stated, breaks, (stated[breaks - 1] + stated[breaks]) / 2)
    known = np.interp(data[axis].to_numpy(), stated, values, left=np.nan, right=np.nan)
    if np.isfinite(known).sum() < 2:
        raise refuse(
            f"It covers too little of the data: its {extent(spectrum, axis)}, and the data's "
            f"{extent(data, axis)}. Check its unit.",
            "spectrum",
        )
    if not np.nan_to_num(known).any():
        raise refuse("It is zero wherever there are data. Use a `zero` rule.", "spectrum")
    return np.asarray(known)


def _size_ratio(known: Array, fitted: Array) -> float:
    """A start for the scale. Their lengths give it, which stays sound if their shapes differ."""
    both = np.isfinite(known) & np.isfinite(fitted)
    if not (size := np.linalg.norm(fitted[both])):
        return 1.0
    return significant(float(np.linalg.norm(known[both]) / size), 3) or 1.0
