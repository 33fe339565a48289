"""A fit's lifetimes applied to other sums of the same photons: single pixels, or whole regions."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import xarray as xr

from varpro_workbench.analysis.analysis import dataset_named
from varpro_workbench.analysis.dataset import Dataset, unpooled
from varpro_workbench.core.covariance import Covariance
from varpro_workbench.data import images
from varpro_workbench.data.pixels import summed
from varpro_workbench.errors import refuse
from varpro_workbench.fitting.solution import Solution
from varpro_workbench.fitting.solve import solve
from varpro_workbench.fitting.traces import Traces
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


class FittedImage:
    """One dataset of a fit, or its first. It may also be a single decay."""

    def __init__(self, result: Result, name: str | None) -> None:
        if not isinstance(result, Result):
            raise refuse(f"Expected the result of vw.flim.fit but found {describe(result)}.")
        self.result, self.name = result, dataset_named(result.analysis, name)
        if result.analysis.model_of(self.name).along != "time":
            raise refuse("The model does not run along time. Fit the data with vw.flim.fit.")
        self.dataset = result.analysis.datasets[self.name]
        self._unpooled = unpooled(self.dataset)
        # Those that were fitted, as a list. A single decay has no axis `pixel`.
        self.pixels = images.as_list(self._unpooled.prepared())
        if set(self.pixels.dims) - {"pixel", "time"}:
            raise refuse(
                f"The axes of '{self.name}' are {', '.join(map(str, self.pixels.dims))}, but an "
                "image has time with y and x, or with pixel. Fit it with vw.flim.fit."
            )

    @cached_property
    def by_pixel(self) -> Solution:
        pooled = self._unpooled is not self.dataset
        return self._solved(self._unpooled) if pooled else solution_of(self.result)

    @property
    def traces(self) -> Traces:
        return self.by_pixel.binding.traces[self.name]

    def by_region(self, groups: Sequence[np.ndarray] | None = None) -> Solution:
        """`groups` hold places in the list of pixels. Without them, all pixels are one group."""
        if "pixel" not in self.pixels.dims:
            return solution_of(self.result)
        sums = summed(self.pixels, groups or [np.arange(self.pixels.sizes["pixel"])], "region")
        return self._solved(holding(self.dataset, sums))

    def _solved(self, dataset: Dataset) -> Solution:
        analysis = self.result.analysis
        changed = analysis.replace(datasets={**analysis.datasets, self.name: dataset})
        own = solve(changed, max_iterations=0, stderr="standard")
        return _Borrowed(own, solution_of(self.result), self.name)

    def row_by_row(self, found: dict[str, xr.Variable]) -> dict[str, xr.Variable]:
        """In the order of the list of pixels, if the fit ran over a grid with x before y."""
        if self.traces.axes != images.SIDES[::-1]:
            return found
        order = np.arange(len(self.traces.data)).reshape(self.traces.shape).T.ravel()
        return {key: each.isel(trace=order, missing_dims="ignore") for key, each in found.items()}


def has_own_parameters(result: Result) -> bool:
    """Whether some parameter differs from pixel to pixel, so that pixels cannot be summed."""
    return any(each.per not in (None, "dataset") for each in result.analysis.parameters.values())


def holding(dataset: Dataset, array: xr.DataArray) -> Dataset:
    """The dataset with data that are already prepared."""
    return dataset.replace(file=None, read={}, axes=None, units={}, prepare=(), data=array)
