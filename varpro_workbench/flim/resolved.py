"""A fit's lifetimes applied to other sums of the same photons: single pixels, or whole regions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import xarray as xr

from varpro_workbench.analysis.analysis import dataset_named
from varpro_workbench.analysis.dataset import Dataset, unpooled
from varpro_workbench.core.covariance import AmplitudeErrors, Covariance
from varpro_workbench.core.problem import Array
from varpro_workbench.core.threads import single_blas_thread
from varpro_workbench.data import images
from varpro_workbench.data.pixels import summed
from varpro_workbench.errors import refuse
from varpro_workbench.fitting.errors.carried import Carried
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
    def gain(self) -> float:
        """The fit's. But a misfit passes for gain in pools more than in their pixels."""
        gain, traces = self._fit.gain, self.binding.traces[self._name]
        if gain > 1 and "region" not in traces.axes:
            return float(np.clip(self.found_gain, 1, gain))
        return gain

    @cached_property
    def carried(self) -> Carried:
        with np.errstate(all="ignore"), single_blas_thread():
            return self._fit.carried.applied_to(self)

    @cached_property
    def amplitude_errors(self) -> AmplitudeErrors:
        errors = self.usual_of_amplitudes
        if not (_finds_noise(self._fit) and self.found_noise.applies):
            return errors
        with np.errstate(all="ignore"):  # its `cross` would be with parameters fitted to these
            return replace(self.found_noise.amplitude_errors(self.usual, errors), cross=None)

    @cached_property
    def variance(self) -> float:
        """Sums are noisier than single pixels, so other datasets cannot speak for this one."""
        binding = self.binding
        left = binding.traces[self._name].counts.sum() - binding.blocks[self._name].target.size
        cost = self.point.block_costs[list(binding.traces).index(self._name)]
        return self.noise.variance(float(cost), int(left))


class _Summed(_Borrowed):
    """Regions under Gaussian noise, which differs between them: each has that of its pixels."""

    def __init__(
        self, own: Solution, fit: Solution, name: str, pixels: Solution, traces: Sequence[Array]
    ) -> None:
        super().__init__(own, fit, name)
        self._pixels, self._traces = pixels, traces

    @cached_property
    def variance(self) -> float:
        return self._pixels.variance

    @cached_property
    def amplitude_errors(self) -> AmplitudeErrors:
        errors, parts = self.usual_of_amplitudes, self._pixels.amplitude_errors
        pixels, regions = (each.binding.blocks[self._name].group for each in (self._pixels, self))
        root, cross = np.zeros(errors.root.shape), np.zeros(errors.slopes.shape)
        for region, traces in zip(regions, self._traces, strict=True):
            own = np.nan_to_num(parts.root[pixels[traces]])
            values, vectors = np.linalg.eigh((own @ own.mT).sum(axis=0))
            root[region] = vectors * np.sqrt(values.clip(0))
            if parts.cross is not None:
                cross[region] = np.nansum(parts.cross[pixels[traces]], axis=0)
        return replace(errors, root=root, cross=cross)


def _finds_noise(fit: Solution) -> bool:
    """Whether its errors follow the pattern of Gaussian noise that the residual shows."""
    options = fit.solver.options
    return options.stderr == "auto" and options.errors_are == "relative" and not fit.noise.counts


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
        return self.applied_to(self._unpooled) if pooled else solution_of(self.result)

    def applied_to(self, dataset: Dataset) -> Solution:
        """The fit's lifetimes and their errors, with amplitudes for other sums of its photons."""
        return _Borrowed(self._solved(dataset), solution_of(self.result), self.name)

    @property
    def traces(self) -> Traces:
        return self.by_pixel.binding.traces[self.name]

    def by_region(self, groups: Sequence[np.ndarray] | None = None) -> Solution:
        """`groups` hold places in the list of pixels. Without them, all pixels are one group."""
        if "pixel" not in self.pixels.dims:
            return solution_of(self.result)
        groups, fit = groups or [np.arange(self.pixels.sizes["pixel"])], solution_of(self.result)
        own = self._solved(holding(self.dataset, summed(self.pixels, groups, "region")))
        if not _finds_noise(fit):
            return _Borrowed(own, fit, self.name)
        places = xr.Variable("trace", np.arange(len(self.traces.data)))
        traces = self.row_by_row({"": places})[""].values
        return _Summed(own, fit, self.name, self.by_pixel, [traces[group] for group in groups])

    def _solved(self, dataset: Dataset) -> Solution:
        analysis = self.result.analysis
        changed = analysis.replace(datasets={**analysis.datasets, self.name: dataset})
        return solve(changed, max_iterations=0, stderr="standard")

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
