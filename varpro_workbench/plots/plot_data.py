"""Any dataset as one matrix with ascending axes, which is what the plots draw from."""

from __future__ import annotations

from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from functools import cached_property
from itertools import product

import numpy as np
import xarray as xr

from varpro_workbench.analysis.analysis import dataset_named
from varpro_workbench.core.noise import NOISES, Noise
from varpro_workbench.core.problem import Array, spans
from varpro_workbench.data.axes import SPECTRAL_AXES, inside, unit_of
from varpro_workbench.data.fid import Ppm
from varpro_workbench.data.source import LARGE, Source
from varpro_workbench.data.svd import SingularVectors, singular_vectors
from varpro_workbench.data.units import convert, kind_of
from varpro_workbench.errors import refuse, within
from varpro_workbench.model.model import Model
from varpro_workbench.model.scope import Scope
from varpro_workbench.model.terms.decays import Decays, Stretched
from varpro_workbench.model.terms.resonance import Resonance
from varpro_workbench.model.terms.scheme import Scheme
from varpro_workbench.plots.scale import Scale
from varpro_workbench.plots.spectra import Spectra
from varpro_workbench.plots.style import colours_for
from varpro_workbench.results.lines import ppm_of
from varpro_workbench.results.result import Result, solution_of
from varpro_workbench.text import with_unit

Plottable = Result | xr.DataArray
_NOISE_BELOW_ZERO = 0.05  # of the peak: a signal that dips further has a negative part
Ends = tuple[float, float]
_ALL = (-np.inf, np.inf)
# The variables of a result that are in the unit of the signal, and in that of time.
_SIGNALS = (
    *("data", "fitted", "residual"),
    *("amplitude", "decay_spectrum", "evolution_spectrum", "oscillation_amplitude"),
)
_TIMES = ("lifetime", "time_zero")
_PREFIXES = {
    "": 0,
    "M": 6,
    "k": 3,
    "m": -3,
    "u": -6,
    "\N{MICRO SIGN}": -6,
    "\N{GREEK SMALL LETTER MU}": -6,
    "n": -9,
}
_STATE_IT = "State it in the dataset's `units`, or give the axis a title with `names`."


class PlotData:
    """A row for each position `across`, and a column for each point `along` the model's axis.

    One trace is a single row, and an image has a row for each pixel. Any further axis is cut at
    the position that `at` gives, or else at its first. Without `errors`, those of a fit are NaN.
    `units` converts axes and the "signal".
    """

    def __init__(
        self,
        source: Plottable,
        dataset: str | None = None,
        at: Mapping[str, float] | None = None,
        colours: dict[str, str] | None = None,
        errors: bool = True,
        units: Mapping[str, str] | None = None,
    ) -> None:
        self._source, units = source, units or {}
        self.name, components = dataset or "", list[str]()
        self.states: list[str] = []  # the components that are populations, as an artifact is not
        if isinstance(source, Result):
            self.name = dataset_named(source.analysis, dataset)
            components = components_of(source)
            arrays = source.datasets[self.name]
            if not errors:
                arrays = arrays.copy()
                for key, variable in arrays.variables.items():
                    if str(key).endswith("_stderr"):
                        variable.data = np.broadcast_to(np.nan, variable.shape)
            for term in source.analysis.model_of(self.name).terms:
                if isinstance(term, Scheme | Decays | Stretched):
                    self.states += term.components
        else:
            arrays = Source(data=source).prepared().to_dataset(name="data")
        self.spectra = None  # of complex data, which then stand in their place
        if arrays["data"].dtype.kind == "c":
            ppm = Ppm.of(arrays["data"], str(arrays.attrs.get("along", "time")))
            self.spectra = Spectra(arrays, ppm_of(self.model, ppm) if components else ppm)
            arrays = self.spectra.dataset()
        dims = [str(dim) for dim in arrays.variables["data"].dims]
        along = str(arrays.attrs.get("along", "time" if "time" in dims else dims[0]))
        others = [dim for dim in dims if dim != along]
        self.image = {"y", "x"} <= set(others)
        others.sort(key=lambda dim: dim not in SPECTRAL_AXES)
        self._rows = ["y", "x"] if self.image else others[:1]

        self.arrays, self.fitted = arrays, "fitted" in arrays
        self._order, self.scales = dict[str, Array](), dict[str, Scale]()
        for dim in dims:
            with within(dim):
                self._order[dim], self.scales[dim] = _axis(arrays, dim, units.get(dim))
        if self.spectra:
            self.scales[along] = replace(self.scales[along], falling=True)
        own = str(arrays.variables["data"].attrs.get("units") or "")
        self.unit = units.get("signal", own)
        with within("signal"):
            self._gain = _gain(own, self.unit)
        # What a span of the model's axis, such as a lifetime, is multiplied by.
        self.stretch, own = 1.0, unit_of(arrays, along)
        if along in units and kind_of(own) == "time":
            self.stretch = float(convert(np.ones(1), own, units[along])[0])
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
        self.signal = with_unit("phased spectrum" if self.spectra else "signal", self.unit)
        self.amplitudes_title = "Spectra" if self.across.name in SPECTRAL_AXES else "Amplitudes"
        self.components_title = "Populations" if along == "time" else "Components"
        self.noise = NOISES[arrays.attrs.get("noise", Noise.name)]
        self._weighted = "weight" in arrays or self.noise.counts
        # Errors and counts make a residual a pure number. Mere factors leave it its unit.
        self._pure = self.noise.counts or (
            self._weighted and self.result.analysis.datasets[self.name].errors is not None
        )
        self.misfit_unit = "" if self._pure else self.unit
        self.misfit_title = "weighted residual" if self._weighted else "residual"
        self._tables: dict[tuple[str, ...], Array] = {}
        self._singular: dict[tuple[str, int], SingularVectors] = {}

    @property
    def result(self) -> Result:
        assert isinstance(self._source, Result)
        return self._source

    @property
    def model(self) -> Model:
        return self.result.analysis.model_of(self.name)

    @property
    def scope(self) -> Scope:
        """Where the model's expressions have their fitted values."""
        return solution_of(self.result).scope(self.name)

    @property
    def heading(self) -> str:
        """The dataset, and where its further axes are cut."""
        scales = ((self.scales[dim], index) for dim, index in self.cuts.items())
        cuts = [f"{each.name} {each.label(each.points[index])}" for each, index in scales]
        return ", ".join(filter(None, [self.name, *cuts]))

    def rescale(self, scales: Mapping[str, Scale]) -> None:
        """Draw the same points of some axes in another way."""
        self.scales |= scales
        self.along, self.across = (scales.get(s.name, s) for s in (self.along, self.across))

    def resampled(self, along: Scale, matrices: Mapping[str, Array]) -> PlotData:
        """A copy whose `matrices` lie on other points of the model's axis."""
        other = copy(self)
        other.along, other._singular = along, {}
        other._tables = {(key, along.name): values for key, values in matrices.items()}
        return other

    @cached_property
    def one_signed(self) -> bool:
        """Whether the data go below zero by no more than noise might."""
        data = self.matrix("data")
        return bool(np.nanmin(data) > -_NOISE_BELOW_ZERO * np.nanmax(data))

    def table(self, key: str, *inner: str) -> Array:
        """A variable with the matrix's rows first, then the dimensions `inner`."""
        if (key, *inner) not in self._tables:
            values, name = (
                self._arranged(self.arrays.variables[key], inner),
                key.removesuffix("_stderr"),
            )
            factor = self._gain if name in _SIGNALS else self.stretch if name in _TIMES else 1
            self._tables[key, *inner] = values if factor == 1 else values * factor
        return self._tables[key, *inner]

    def row(self, key: str, row: int, *inner: str) -> Array:
        """One row of a variable along the model's axis. Of large data, no other is computed."""
        along = self.along.name
        if (key, along, *inner) in self._tables or self.arrays.variables["data"].size <= LARGE:
            return np.asarray(self.table(key, along, *inner)[row])
        own = self.arrays.variables[key].isel(self.place(row), missing_dims="ignore")
        values = own.transpose(along, *inner).values[self._order[along]]
        return values * self._gain if key in _SIGNALS else values

    def by_row(self, values: Array) -> Array:
        """A value of the `scope`, which is one number or one for each of the fit's traces."""
        traces = solution_of(self.result).binding.traces[self.name]
        return self._arranged(traces.by_column(np.ravel(values)), ())

    def place(self, row: int) -> dict[str, int]:
        """Where a row of the matrix lies on each other axis of the arrays."""
        at = (
            np.unravel_index(row, [self.arrays.sizes[dim] for dim in self._rows])
            if self._rows
            else ()
        )
        ranks = dict(zip(self._rows, map(int, at), strict=True)) | self.cuts
        return {dim: int(self._order[dim][rank]) for dim, rank in ranks.items()}

    def _arranged(self, variable: xr.Variable, inner: tuple[str, ...]) -> Array:
        cuts = {dim: self._order[dim][index] for dim, index in self.cuts.items()}
        sizes = {dim: self.arrays.sizes[dim] for dim in (*self._rows, *inner)}
        values = variable.isel(cuts, missing_dims="ignore").set_dims(sizes).values
        for number, dim in enumerate(sizes):
            if dim in self._order and (np.diff(self._order[dim]) < 0).any():
                values = values.take(self._order[dim], number)
        return np.asarray(values.reshape(-1, *(sizes[dim] for dim in inner)))

    def matrix(self, key: str) -> Array:
        """The "data", "fitted", "residual", or "misfit": the residual as the fit weighs it."""
        return self._misfit if key == "misfit" else self.table(key, self.along.name)

    @cached_property
    def _misfit(self) -> Array:
        if not self._weighted:
            return self.matrix("residual")
        given = self.matrix("weight") if "weight" in self.arrays else np.ones(1)
        weights = self.noise.weights(given, self.matrix("fitted") / self._gain)
        weights = weights / self._gain if self._pure else weights
        return np.where(weights > 0, self.matrix("residual") * weights, np.nan)

    def picture(self, values: Array) -> Array:
        """One value a pixel, as an image."""
        return values.reshape([self.arrays.sizes[dim] for dim in self._rows])

    def singular(self, key: str, count: int) -> SingularVectors:
        """The left vectors run along the model's axis."""
        if (key, count) not in self._singular:
            self._singular[key, count] = singular_vectors(self.matrix(key).T, count)
        return self._singular[key, count]

    @cached_property
    def _sizes(self) -> tuple[Array, Array]:
        """The data's absolute sum over each row and each column, with no copy of the whole."""
        data = self.matrix("data")
        rows, columns = np.zeros(data.shape[0]), np.zeros(data.shape[1])
        for span in spans(*data.shape):
            part = np.abs(np.nan_to_num(data[span]))
            rows[span] = part.sum(axis=1)
            columns += part.sum(axis=0)
        return rows, columns

    def strong_positions(self, count: int = 3, ends: Ends = _ALL) -> list[float]:
        """In each of `count` stretches across the data, where the signal is greatest."""
        size = self._sizes[0]
        rows = np.flatnonzero(inside(self.across.points, ends))
        stretches = [part for part in np.array_split(rows, count) if len(part)]
        # The middles only, or a band on a border would be chosen twice.
        middles = [part[len(part) // 6 : len(part) - len(part) // 6] for part in stretches]
        return [float(self.across.points[part[size[part].argmax()]]) for part in middles]

    def spread_points(self, count: int = 4, ends: Ends = _ALL) -> list[float]:
        """Points along the model's axis, from where the signal has risen to near the end."""
        size = self._sizes[1]
        points, size = (each[inside(self.along.points, ends)] for each in (self.along.points, size))
        risen = (size >= 0.9 * size.max()).argmax()  # the very peak of a plateau may lie anywhere
        first, last = self.along.drawn(points[[risen, -1]])
        wanted = self.along.position(np.linspace(first, last, count, endpoint=False))
        return self.along.snapped(wanted)


def _axis(arrays: xr.Dataset, dim: str, unit: str | None) -> tuple[Array, Scale]:
    """The order in which an axis' points ascend in that unit, and their scale."""
    own, points, called = unit_of(arrays, dim), arrays[dim].values.astype(float), ""
    if unit is not None and unit != own:
        if not own:
            raise refuse(f"The data have no unit to convert from. {_STATE_IT}")
        points = convert(points, own, unit)
        if kind_of(unit) != kind_of(own):
            called = kind_of(unit).replace("length", "wavelength")
    order = np.argsort(points, kind="stable")
    return order, replace(Scale.of(dim, unit or own, points[order]), called=called)


def _gain(unit: str, to: str) -> float:
    """A signal's unit may be anything, so only its prefix can change, as from OD to mOD."""
    if unit == to:
        return 1.0
    if not unit:
        raise refuse(
            "The data have no unit to convert from. State it before the fit, as in "
            "data.assign_attrs(units='OD'), or give the axis a title with `names`."
        )
    for (old, down), (new, up) in product(_PREFIXES.items(), repeat=2):
        if unit.startswith(old) and to == new + unit.removeprefix(old) and unit != old:
            return 10.0 ** (down - up)
    raise refuse(f"Cannot convert {unit} to {to}. Only a prefix can change, as from OD to mOD.")


def components_of(result: Result) -> list[str]:
    analysis = result.analysis
    terms = [term for name in analysis.datasets for term in analysis.model_of(name).terms]
    # The two parts of a line's amplitude are drawn as one.
    return [c for t in terms for c in ([t.name] if isinstance(t, Resonance) else t.components)]
