"""Any dataset as one matrix with ascending axes, which is what the plots draw from."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import xarray as xr

from varpro_workbench.analysis.analysis import dataset_named
from varpro_workbench.core.noise import NOISES, Noise
from varpro_workbench.core.problem import Array
from varpro_workbench.data.axes import SPECTRAL_AXES, unit_of
from varpro_workbench.data.source import Source
from varpro_workbench.data.svd import SingularVectors, singular_vectors
from varpro_workbench.model.terms.decays import Decays, Stretched
from varpro_workbench.model.terms.scheme import Scheme
from varpro_workbench.plots.scale import Scale
from varpro_workbench.plots.style import colours_for
from varpro_workbench.results.result import Result
from varpro_workbench.text import with_unit

Plottable = Result | xr.DataArray
_NOISE_BELOW_ZERO = 0.05  # of the peak: a signal that dips further has a negative part


class PlotData:
    """A row for each position `across`, and a column for each point `along` the model's axis.

    One trace is a single row, and an image has a row for each pixel. Any further axis is cut at
    the position that `at` gives, or else at its first. Without `errors`, those of a fit are NaN.
    """

    def __init__(
        self,
        source: Plottable,
        dataset: str | None = None,
        at: Mapping[str, float] | None = None,
        colours: dict[str, str] | None = None,
        errors: bool = True,
    ) -> None:
        self.name, components = dataset or "", list[str]()
        self.states: list[str] = []  # the components that are populations, as an artifact is not
        if isinstance(source, Result):
            self.name = dataset_named(source.analysis, dataset)
            components = components_of(source)
            arrays = source.datasets[self.name]
            if not errors:
                unknown = (key for key in map(str, arrays) if key.endswith("_stderr"))
                arrays = arrays.assign({key: arrays.variables[key] * np.nan for key in unknown})
            for term in source.analysis.model_of(self.name).terms:
                if isinstance(term, Scheme | Decays | Stretched):
                    self.states += term.components
        else:
            arrays = Source(data=source).prepared().to_dataset(name="data")
        dims = [str(dim) for dim in arrays.variables["data"].dims]
        along = str(arrays.attrs.get("along", "time" if "time" in dims else dims[0]))
        others = [dim for dim in dims if dim != along]
        self.image = {"y", "x"} <= set(others)
        others.sort(key=lambda dim: dim not in SPECTRAL_AXES)
        self._rows = ["y", "x"] if self.image else others[:1]

        self.arrays, self.fitted = arrays, "fitted" in arrays
        self._order = {dim: np.argsort(arrays[dim].values, kind="stable") for dim in dims}
        self.scales = {
            dim: Scale.of(dim, unit_of(arrays, dim), arrays[dim].values[order].astype(float))
            for dim, order in self._order.items()
        }
        self.cuts = {
            dim: self.scales[dim].nearest((at or {}).get(dim, self.scales[dim].points[0]))
            for dim in others
            if dim not in self._rows
        }
        self.along = self.scales[along]
        count = int(np.prod([arrays.sizes[dim] for dim in self._rows]))
        numbered = Scale("pixel", "", np.arange(count, dtype=float))
        self.across = self.scales[others[0]] if len(self._rows) == 1 else numbered
        self.single = count == 1
        self.components = [str(c) for c in arrays["component"].values] if self.fitted else []
        self.colours = colours_for([*components, *self.components], colours)
        self.signal = with_unit("signal", arrays.variables["data"].attrs.get("units"))
        self.amplitudes_title = "Spectra" if self.across.name in SPECTRAL_AXES else "Amplitudes"
        self.components_title = "Populations" if along == "time" else "Components"
        self.noise = NOISES[arrays.attrs.get("noise", Noise.name)]
        self._weighted = "weight" in arrays or self.noise.counts
        self.misfit_title = "weighted residual" if self._weighted else "residual"
        self._tables: dict[tuple[str, ...], Array] = {}
        self._singular: dict[tuple[str, int], SingularVectors] = {}

    @cached_property
    def one_signed(self) -> bool:
        """Whether the data go below zero by no more than noise might."""
        data = self.matrix("data")
        return bool(np.nanmin(data) > -_NOISE_BELOW_ZERO * np.nanmax(data))

    def table(self, key: str, *inner: str) -> Array:
        """A variable with the matrix's rows first, then the dimensions `inner`."""
        if (key, *inner) not in self._tables:
            variable = self.arrays.variables[key]
            cuts = {dim: self._order[dim][index] for dim, index in self.cuts.items()}
            sizes = {dim: self.arrays.sizes[dim] for dim in (*self._rows, *inner)}
            values = variable.isel(cuts, missing_dims="ignore").set_dims(sizes).values
            for number, dim in enumerate(sizes):
                if dim in self._order and (np.diff(self._order[dim]) < 0).any():
                    values = values.take(self._order[dim], number)
            self._tables[key, *inner] = values.reshape(-1, *(sizes[dim] for dim in inner))
        return self._tables[key, *inner]

    def matrix(self, key: str) -> Array:
        """The "data", "fitted", "residual", or "misfit": the residual as the fit weighs it."""
        return self._misfit if key == "misfit" else self.table(key, self.along.name)

    @cached_property
    def _misfit(self) -> Array:
        if not self._weighted:
            return self.matrix("residual")
        given = self.matrix("weight") if "weight" in self.arrays else np.ones(1)
        weights = self.noise.weights(given, self.matrix("fitted"))
        return np.where(weights > 0, self.matrix("residual") * weights, np.nan)

    def picture(self, values: Array) -> Array:
        """One value a pixel, as an image."""
        return values.reshape([self.arrays.sizes[dim] for dim in self._rows])

    def singular(self, key: str, count: int) -> SingularVectors:
        """The left vectors run along the model's axis."""
        if (key, count) not in self._singular:
            self._singular[key, count] = singular_vectors(self.matrix(key).T, count)
        return self._singular[key, count]

    def strong_positions(self, count: int = 3) -> list[float]:
        """In each of `count` stretches across the data, where the signal is greatest."""
        size = np.abs(np.nan_to_num(self.matrix("data"))).sum(axis=1)
        stretches = [part for part in np.array_split(np.arange(len(size)), count) if len(part)]
        # The middles only, or a band on a border would be chosen twice.
        middles = [part[len(part) // 6 : len(part) - len(part) // 6] for part in stretches]
        return [float(self.across.points[part[size[part].argmax()]]) for part in middles]

    def spread_points(self, count: int = 4) -> list[float]:
        """Points along the model's axis, from where the signal has risen to near the end."""
        size = np.abs(np.nan_to_num(self.matrix("data"))).sum(axis=0)
        risen = (size >= 0.9 * size.max()).argmax()  # the very peak of a plateau may lie anywhere
        first, last = self.along.drawn(self.along.points[[risen, -1]])
        wanted = self.along.position(np.linspace(first, last, count, endpoint=False))
        return self.along.snapped(wanted)


def components_of(result: Result) -> list[str]:
    analysis = result.analysis
    return [c for name in analysis.datasets for c in analysis.model_of(name).components]
