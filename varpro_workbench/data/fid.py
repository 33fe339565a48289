"""Free induction decays: their scale in ppm, their lines by HSVD, and the steps made for them.

A line at the frequency f is exp(2 pi i f t), and a higher frequency is a higher shift.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Annotated, Self

import numpy as np
import xarray as xr
from pydantic import Field, model_validator

from varpro_workbench.core.problem import Array
from varpro_workbench.data.axes import check_finite, coordinate_of, unit_of
from varpro_workbench.data.step import Count, Step
from varpro_workbench.data.units import convert, kind_of, same_unit
from varpro_workbench.errors import refuse
from varpro_workbench.spec.base import Spec
from varpro_workbench.spec.fields import Interval, Number

MHZ, CARRIER = "spectrometer_mhz", "carrier_ppm"  # among an array's attrs
FEWEST_POINTS = 16
_HERTZ = {"s": "Hz", "ms": "kHz", "us": "MHz", "ns": "GHz", "ps": "THz"}
# Times that a file has rounded are even to this part of their step.
_ROUNDED = 0.05
# Further vectors, and passes, that make the leading singular vectors those of a whole SVD.
_SPARE, _PASSES = 12, 3
# The largest singular value of a Hankel matrix of n points of unit noise is under this times the
# root of n ln n, in all but about one case in a thousand.
_NOISE_EDGE = 1.0
# A delay is sought this many steps either way, and must explain this share of the phases' scatter.
_MOST_DELAY, _EXPLAINED = 4, 0.5


def frequency_unit(time_unit: str) -> str:
    named = (name for unit, name in _HERTZ.items() if same_unit(unit, time_unit))
    return next(named, f"1/{time_unit}") if time_unit else ""


@dataclass(frozen=True)
class Ppm:
    size: float  # of 1 ppm, in cycles a unit of time
    carrier: float = 0.0  # the shift at the frequency 0

    @classmethod
    def of(cls, array: xr.DataArray, along: str = "time") -> Ppm | None:
        """None unless the data state the spectrometer's frequency, and their unit of time."""
        if MHZ not in array.attrs or kind_of(unit := unit_of(array, along)) != "time":
            return None
        stated = {"mhz": array.attrs[MHZ], "carrier": array.attrs.get(CARRIER, 0.0)}
        own = SpectrometerKeys(**stated)
        assert own.mhz is not None
        return cls(own.mhz * float(convert(np.ones(1), unit, "s")[0]), own.carrier or 0.0)

    def shift(self, frequency: Array | float) -> Array:
        return np.asarray(self.carrier + frequency / self.size)

    def frequency(self, shift: Array | float) -> Array:
        return np.asarray((shift - self.carrier) * self.size)


def on_even_times(times: Array, values: Array) -> tuple[Array, Array]:
    """Decays (..., points) at evenly rising times, with NaN where points are left out."""
    steps = np.diff(ordered := np.sort(times))
    if len(times) >= FEWEST_POINTS and (usual := float(np.median(steps))) > 0:
        places = np.append(0, np.cumsum(np.round(steps / usual))).astype(int)
        even = np.linspace(ordered[0], ordered[-1], min(places[-1] + 1, 100 * len(times)))
        fits = (np.diff(places) > 0).all() and places[-1] < len(even)
        if fits and np.abs(even[places] - ordered).max() < _ROUNDED * usual:
            whole = np.full((*values.shape[:-1], len(even)), np.nan, complex)
            whole[..., places] = values[..., np.argsort(times)]
            return even, whole
    raise refuse(
        f"A spectrum needs {FEWEST_POINTS} or more points at even steps of time. If the file has "
        "rounded its times, write them with more digits."
    )


@dataclass(frozen=True)
class Lines:
    """Lorentzian lines, the strongest first, with their amplitudes (decays, lines) at `start`."""

    frequencies: Array
    widths: Array
    amplitudes: Array
    start: float

    def curves(self, times: Array) -> Array:
        rates = math.pi * (2j * self.frequencies - self.widths)
        return np.asarray(np.exp(np.outer(rates, times - self.start)))

    def only(self, chosen: Array) -> Lines:
        own = self.frequencies[chosen], self.widths[chosen], self.amplitudes[:, chosen]
        return Lines(*own, self.start)


class Hankel:
    """The leading singular vectors of the Hankel matrices of some decays, side by side.

    A product with such a matrix is a convolution, so the matrix itself is never made.
    """

    def __init__(self, times: Array, values: Array, most: int, share: float = 1.0) -> None:
        """The matrices hold the first `share` of the points."""
        self.times, self.values = on_even_times(times, np.atleast_2d(values))
        self.known = np.isfinite(self.values).all(axis=0)
        # A gap would pass for a signal, so the longest unbroken stretch is taken.
        edges = np.flatnonzero(np.diff(np.r_[False, self.known, False])).reshape(-1, 2)
        lengths = edges[:, 1] - edges[:, 0]
        if lengths.max(initial=0) < FEWEST_POINTS:
            raise refuse(
                f"HSVD needs {FEWEST_POINTS} or more points in a row that are not missing."
            )
        # The first that is long enough to matter has the most signal.
        enough = lengths >= max(FEWEST_POINTS, min(lengths.max(), 8 * most))
        run = self.values[:, slice(*edges[enough.argmax()])]
        run = run[:, : max(int(share * run.shape[1]), FEWEST_POINTS, 4 * most)]
        points, rows = run.shape[1], run.shape[1] // 2
        spectra = np.fft.fft(run / (np.abs(run).max() or 1.0))[:, None, :]

        def times_matrix(vectors: Array) -> Array:
            products = spectra * np.fft.ifft(vectors, points) * points
            return np.fft.ifft(products.sum(axis=0))[:, :rows]

        def times_adjoint(vectors: Array) -> Array:
            products = spectra * np.fft.fft(vectors, points).conj()
            return np.fft.ifft(products)[..., : points - rows + 1].conj()

        count = min(most + _SPARE, rows)
        left = np.exp(1j * np.outer(np.arange(1, count + 1), np.arange(1, rows + 1)) ** 1.5)
        for _ in range(_PASSES):
            left = np.linalg.qr(times_matrix(times_adjoint(left)).T)[0].T
        right = times_adjoint(left).swapaxes(0, 1).reshape(count, -1)
        mixes, self.strengths, _ = np.linalg.svd(np.asarray(np.linalg.qr(right.conj().T, "r")).T)
        self.left = left.T @ mixes
        self.most = min(most, rows - 1)
        # Lines hardly move the median of a spectrum once a window has taken away their tails.
        window = np.hanning(points + 2)[1:-1]
        power = np.abs(np.fft.fft(run / (np.abs(run).max() or 1.0) * window)) ** 2
        noise = np.median(power, axis=1).sum() / math.log(2) / (window @ window)
        bar = max(
            _NOISE_EDGE * math.sqrt(noise * points * math.log(points)), 1e-7 * self.strengths[0]
        )
        self.above_noise = min(int((self.strengths > bar).sum()), self.most)

    def lines(self, count: int) -> Lines:
        """By the shift from one point to the next of the first `count` vectors (Barkhuijsen)."""
        left = self.left[:, : min(count, self.most)]
        poles = np.linalg.eigvals(np.linalg.lstsq(left[:-1], left[1:])[0])
        step = self.times[1] - self.times[0]
        # A line that grows is noise, and is taken as one that lasts.
        widths = -np.log(np.abs(poles).clip(1e-3, 1)) / (math.pi * step)
        return self.sized(
            Lines(np.angle(poles) / (2 * math.pi * step), widths, poles, self.times[0])
        )

    def misfit(self, found: Lines) -> float:
        fitted = found.amplitudes @ found.curves(self.times[self.known])
        return float(np.linalg.norm(self.values[:, self.known] - fitted))

    def sized(self, found: Lines) -> Lines:
        """With the amplitudes that fit all points best."""
        curves = found.curves(self.times[self.known])
        amplitudes = np.linalg.lstsq(curves.T, self.values[:, self.known].T)[0].T
        power = (np.abs(amplitudes) ** 2).sum(axis=0) * (np.abs(curves) ** 2).sum(axis=1)
        return replace(found, amplitudes=amplitudes).only(np.argsort(-power))


def common_phase(
    frequencies: Array, phases: Array, weights: Array, step: float = 0.0
) -> tuple[float, float]:
    """The phase that some lines share; and given a step of time, the delay that parts them."""
    delays = step * np.linspace(-_MOST_DELAY, _MOST_DELAY, 161)
    sums = np.exp(1j * (phases - 2 * math.pi * np.outer(delays, frequencies))) @ weights
    scatter, none = weights.sum() - np.abs(sums), len(delays) // 2
    best = int(scatter.argmin())
    if (
        len(phases) < 3
        or not scatter[best] < (1 - _EXPLAINED) * scatter[none] - 1e-9 * weights.sum()
    ):
        best = none
    return float(np.angle(sums[best])), float(delays[best])


class SpectrometerKeys(Spec):
    mhz: Annotated[Number, Field(gt=0)] | None = None
    carrier: Number | None = None


class Spectrometer(Step):
    """State the spectrometer's frequency in MHz, and the shift in ppm at the frequency 0."""

    takes_complex = True

    spectrometer: SpectrometerKeys

    def apply(self, array: xr.DataArray) -> xr.DataArray:
        given = {MHZ: self.spectrometer.mhz, CARRIER: self.spectrometer.carrier}
        array = array.assign_attrs({key: own for key, own in given.items() if own is not None})
        if MHZ not in array.attrs:
            raise refuse("The data do not state the spectrometer's frequency. Give `mhz`.")
        return array


class Water(Spec):
    ppm: Interval | None = None
    frequency: Interval | None = None
    lines: Count = 25

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.ppm is None) == (self.frequency is None):
            raise refuse("Give an interval either as 'ppm' or as 'frequency'.")
        return self


class RemoveWater(Step):
    """Describe each decay by up to so many `lines` from HSVD, and subtract those in an interval."""

    takes_complex = True

    remove_water: Water

    def apply(self, array: xr.DataArray) -> xr.DataArray:
        times, water = coordinate_of(array, "time").astype(float), self.remove_water
        if array.dtype.kind != "c":
            raise refuse("It needs complex data. Read a table with the option `complex`.")
        check_finite(array)
        low, high = self._frequencies(array, times)
        values = np.moveaxis(array.to_numpy().astype(complex), array.get_axis_num("time"), -1)
        for index in np.ndindex(values.shape[:-1]):
            if np.nan_to_num(decay := values[index]).any():
                # Further lines would fit noise, and trade some of the water with those removed.
                hankel = Hankel(times, decay, water.lines)
                found = hankel.lines(hankel.above_noise)
                found = found.only((low <= found.frequencies) & (found.frequencies <= high))
                decay -= found.amplitudes[0] @ found.curves(times)
        return array.copy(deep=False, data=np.moveaxis(values, -1, array.get_axis_num("time")))

    def _frequencies(self, array: xr.DataArray, times: Array) -> Array:
        water, ppm = self.remove_water, Ppm.of(array)
        if water.ppm is not None and ppm is None:
            raise refuse(
                "It needs the spectrometer's frequency and a unit of time. Put the step "
                "{spectrometer: {mhz: ...}} before this one, or give a 'frequency'.",
                "ppm",
            )
        ends = np.array(water.ppm or water.frequency)
        ends = ppm.frequency(ends) if ppm and water.ppm else ends
        reach = 0.5 / np.diff(on_even_times(times, times)[0][:2])[0]
        if ends[0] > reach or ends[1] < -reach:
            span = ppm.shift(np.array([-reach, reach])) if ppm and water.ppm else (-reach, reach)
            raise refuse(
                f"The spectrum runs from {span[0]:.4g} to {span[1]:.4g}. Move the interval."
            )
        return ends
