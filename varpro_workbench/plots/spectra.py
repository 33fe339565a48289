"""Free induction decays as the plots show them: the real part of their phased spectra."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import xarray as xr

from varpro_workbench.core.problem import Array
from varpro_workbench.data.axes import unit_of
from varpro_workbench.data.fid import Ppm, common_phase, frequency_unit, on_even_times
from varpro_workbench.data.source import LARGE

_SIGNALS = ("data", "fitted", "residual")
# Decays whose phases agree this well, but for a sign, keep that sign, as in an inversion recovery.
_ALIKE = 0.9


class Spectra:
    """`arrays` are a result's, or have the `data` alone. A point with no weight counts as 0."""

    def __init__(self, arrays: xr.Dataset, ppm: Ppm | None) -> None:
        self.arrays, self.ppm = arrays, ppm
        self.along = str(arrays.attrs.get("along", "time"))
        self.others = [str(dim) for dim in arrays["data"].dims if dim != self.along]
        self._samples = np.asarray(arrays[self.along], float)
        self.times = on_even_times(self._samples, self._samples)[0]
        # Filling with zeros draws a line smoothly, but doubles the memory.
        count = len(self.times) * (1 + (arrays["data"].size < LARGE))
        self.frequencies = np.fft.fftshift(np.fft.fftfreq(count, self.times[1] - self.times[0]))
        self.axis, self.positions = "frequency", self.frequencies
        self.unit = frequency_unit(unit_of(arrays, self.along))
        if ppm is not None:
            self.axis, self.unit, self.positions = "shift", "ppm", ppm.shift(self.frequencies)
        self.phase, self.delay = self._phasing()

    def _by_decay(self, key: str, inner: str) -> Array:
        sizes = {dim: self.arrays.sizes[dim] for dim in (*self.others, inner)}
        values: Array = np.nan_to_num(self.arrays.variables[key].set_dims(sizes).values)
        return values

    def _phasing(self) -> tuple[xr.Variable, float]:
        """The phase of each decay, and the delay that gives the phase of first order."""
        if "line" not in self.arrays.dims:
            first = self._by_decay("data", self.along)[..., self._samples.argmin()]
            return xr.Variable(self.others, _signed_alike(first)), 0.0
        size, phase, frequency, width = (
            self._by_decay(f"line_{key}", "line")
            for key in ("amplitude", "phase", "frequency", "width")
        )
        # Each counts by what it has in the data, so that no broad line's extrapolation decides.
        rate, step = np.pi * np.abs(width), self.times[1] - self.times[0]
        seen = np.exp(-rate * max(self.times[0], 0)) / (rate + 1 / np.ptp(self.times))
        weights = np.abs(size) * seen
        best = np.unravel_index(weights.sum(axis=-1).argmax(), weights.shape[:-1])
        delay = common_phase(frequency[best], phase[best], weights[best], step)[1]
        sums = (weights * np.exp(1j * (phase - 2 * np.pi * frequency * delay))).sum(axis=-1)
        return xr.Variable(self.others, _signed_alike(sums)), delay

    def even(self, decays: xr.Variable, place: Mapping[str, int] | None = None) -> xr.Variable:
        """Decays at the even `times`: all of them, or the one at a `place`."""
        decays = decays.isel(place, missing_dims="ignore")
        known = self.arrays["data"].variable.isel(place).notnull()
        if "weight" in self.arrays:
            known &= self.arrays["weight"].variable.isel(place) > 0
        decays = decays.where(known, 0).transpose(..., self.along)
        return xr.Variable(
            decays.dims, np.nan_to_num(on_even_times(self._samples, decays.values)[1])
        )

    def of(self, decays: xr.Variable, place: Mapping[str, int] | None = None) -> xr.Variable:
        """Their complex spectra."""
        values = (decays := self.even(decays, place)).values
        if self.times[0] == 0:  # or the baseline would be lifted by half of that point
            values[..., 0] /= 2
        spectra = np.fft.fftshift(np.fft.fft(values, len(self.frequencies)), axes=-1)
        spectra *= np.exp(-2j * np.pi * self.frequencies * (self.times[0] + self.delay))
        turn = self.phase.isel(place)
        found = xr.Variable((*decays.dims[:-1], self.axis), spectra)
        return found * turn.copy(data=np.exp(-1j * turn.values))

    def dataset(self, whole: bool = False) -> xr.Dataset:
        """With lines in place of components. Unless it is to be `whole`, only the real parts."""
        arrays = self.arrays
        found = {key: self.of(arrays.variables[key]) for key in _SIGNALS if key in arrays}
        found = found if whole else {key: own.real for key, own in found.items()}
        if "line" in arrays.dims:
            for key in ("amplitude", "amplitude_stderr"):
                own = arrays.variables[f"line_{key}"]
                found[key] = xr.Variable((*own.dims[:-1], "component"), own.values)
            found["component"] = xr.Variable("component", arrays["line"].values)
        coords = {
            k: v for k, v in arrays["data"].coords.variables.items() if self.along not in v.dims
        }
        coords[self.axis] = xr.Variable(self.axis, self.positions, {"units": self.unit})
        return xr.Dataset(found, coords, {**arrays.attrs, "along": self.axis})


def _signed_alike(values: Array) -> Array:
    """The angles of complex numbers, turned by half a turn where that makes them all agree."""
    sizes, angles = np.abs(values), np.angle(values)
    if np.abs((sizes * np.exp(2j * angles)).sum()) < _ALIKE * sizes.sum():
        return np.asarray(angles)
    return np.asarray(angles + np.pi * (np.cos(angles - np.ravel(angles)[sizes.argmax()]) < 0))
