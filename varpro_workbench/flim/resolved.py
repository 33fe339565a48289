"""A fit's lifetimes applied to other sums of the same photons: single pixels, or whole regions."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from varpro_workbench.analysis.analysis import dataset_named
from varpro_workbench.analysis.dataset import Dataset, unpooled
from varpro_workbench.core.covariance import Covariance
from varpro_workbench.data import images
from varpro_workbench.data.pooling import summed
from varpro_workbench.errors import refuse
from varpro_workbench.fitting.solution import Solution
from varpro_workbench.fitting.solve import solve
from varpro_workbench.flim.inputs import holding
from varpro_workbench.results.result import Result, solution_of
from varpro_workbench.spec.fields import describe


class _Borrowed(Solution):
    """New amplitudes, with the errors of the parameters from the fit that found those."""

    def __init__(self, own: Solution, fit: Solution, name: str) -> None:
        super().__init__(own.solver, own.outcome)
        self._fit, self._name = fit, name

    @property
    def covariance(self) -> Covariance:
        return self._fit.covariance

    @cached_property
    def variance(self) -> float:
        """Sums are noisier than single pixels, so other datasets cannot speak for this one."""
        binding = self.binding
        left = binding.traces[self._name].counts.sum() - binding.blocks[self._name].target.size
        cost = self.point.block_costs[list(binding.traces).index(self._name)]
        return self.noise.variance(float(cost), int(left))


def dataset_of(result: Any, name: str | None) -> str:
    if not isinstance(result, Result):
        raise refuse(f"Expected the result of vw.flim.fit but found {describe(result)}.")
    name = dataset_named(result.analysis, name)
    if result.analysis.model_of(name).along != "time":
        raise refuse("The model does not run along time. Fit the data with vw.flim.fit.")
    return name


def pixels_of(result: Result, name: str) -> xr.DataArray:
    """The pixels that were fitted, as a list. A single decay has no axis `pixel`."""
    array = images.as_list(unpooled(result.analysis.datasets[name]).prepared())
    if set(array.dims) - {"pixel", "time"}:
        raise refuse(
            f"The axes of '{name}' are {', '.join(map(str, array.dims))}, but an image has time "
            "with y and x, or with pixel. Fit it with vw.flim.fit."
        )
    return array


def has_own_parameters(result: Result) -> bool:
    """Whether some parameter differs from pixel to pixel, so that pixels cannot be summed."""
    return any(each.per not in (None, "dataset") for each in result.analysis.parameters.values())


def _solved(result: Result, name: str, dataset: Dataset) -> Solution:
    analysis = result.analysis
    changed = analysis.replace(datasets={**analysis.datasets, name: dataset})
    own = solve(changed, max_iterations=0, stderr="standard")
    return _Borrowed(own, solution_of(result), name)


def by_pixel(result: Result, name: str) -> Solution:
    dataset = result.analysis.datasets[name]
    single = unpooled(dataset)
    return solution_of(result) if single is dataset else _solved(result, name, single)


def by_region(result: Result, name: str, groups: Sequence[np.ndarray] | None = None) -> Solution:
    """`groups` hold places in the list of pixels. Without them, all pixels are one group."""
    pixels = pixels_of(result, name)
    if "pixel" not in pixels.dims:
        return solution_of(result)
    sums = summed(pixels, groups or [np.arange(pixels.sizes["pixel"])], "region")
    return _solved(result, name, holding(result.analysis.datasets[name], sums))
