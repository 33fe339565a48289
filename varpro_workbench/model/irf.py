"""The instrument response: its description, and what it does to the modes of a model."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import PlainValidator, StrictBool, model_validator

from varpro_workbench.core.problem import Array
from varpro_workbench.data.source import Source
from varpro_workbench.errors import refuse, within
from varpro_workbench.model.modes import Modes
from varpro_workbench.model.parts import Part
from varpro_workbench.model.pulses import (
    BarePulse,
    GaussianPulse,
    MeasuredPulse,
    Pulse,
    convolve,
)
from varpro_workbench.model.scope import Grid, Scope
from varpro_workbench.model.shapes import FWHM_PER_SIGMA
from varpro_workbench.spec.base import Spec, by_type
from varpro_workbench.spec.dual import Dual
from varpro_workbench.spec.fields import Lifetime, Position, Quantity, Width

# Each that overlaps the window is convolved singly. More suggest a period in the wrong unit.
_MOST_EARLIER_PULSES = 20
# Rate x period, up to which pyglotaran leaves the backsweep of an exponential out.
SLOWEST_SWEPT = 1e-3
# Straight lines add a sixth of a step's square to a response's variance. A smooth one has so many
# knots a step, which leaves a sixteenth of that.
_FINER = 4


def positive(scope: Scope, quantity: float | str, key: str) -> Dual:
    number = scope.value(quantity)
    value = number.value
    if not (((value > 0) & (value < np.inf)).all() if value.ndim else 0 < value < np.inf):
        message = f"It must be above 0, but is {number.value.min():g}. Change its start value."
        raise refuse(message, key)
    return number


def finite(scope: Scope, quantity: float | str, key: str) -> Dual:
    number = scope.value(quantity)
    if not (np.isfinite(number.value).all() if number.value.ndim else math.isfinite(number.value)):
        raise refuse("It is not a finite number. Check its expression and start values.", key)
    return number


def either(first: str, second: str, *, required: bool = True) -> Any:
    """The check of a description that takes one of two keys."""

    def check(spec: Spec) -> Spec:
        given = sum(getattr(spec, key) is not None for key in (first, second))
        if given == 2 or (required and not given):
            raise refuse(f"Give either '{first}' or '{second}'{'' if required else ', not both'}.")
        return spec

    return model_validator(mode="after")(check)


class HasWidth(Spec):
    """A Gaussian's width, given either way."""

    sigma: Width | None = None
    fwhm: Width | None = None

    _one_width = either("sigma", "fwhm", required=False)

    def own_sigma(self, scope: Scope) -> Dual | None:
        if self.sigma is not None:
            return positive(scope, self.sigma, "sigma")
        return None if self.fwhm is None else positive(scope, self.fwhm, "fwhm") / FWHM_PER_SIGMA


class Repeating(Spec):
    """The keys for light from earlier pulses."""

    period: Lifetime | None = None
    backsweep_period: Lifetime | None = None

    _one_period = either("period", "backsweep_period", required=False)

    def _response(self, scope: Scope, pulses: Sequence[Pulse], origin: Dual) -> Response:
        period, backsweep = (
            None if value is None else positive(scope, value, key)
            for key, value in [("period", self.period), ("backsweep_period", self.backsweep_period)]
        )
        return Response(scope.grid, pulses, origin, period, backsweep)


class ExtraGaussian(HasWidth):
    """One more Gaussian in a response: its area relative to the first, and its shift from it."""

    area: Quantity
    shift: Position = 0.0


class GaussianIRF(HasWidth, Repeating):
    """A Gaussian of unit area. `center` and the width may depend on the other axes."""

    type: Literal["gaussian"] = "gaussian"
    center: Position
    extra: tuple[ExtraGaussian, ...] = ()
    backsweep_as_pyglotaran: bool = False

    @model_validator(mode="after")
    def _has_width(self) -> Self:
        if self.sigma is None and self.fwhm is None:
            raise refuse("The width is missing. Add 'sigma' or 'fwhm'.")
        return self

    def response(self, scope: Scope, shape: object) -> Response:
        response = self._gaussians(scope)
        return replace(response, as_pyglotaran=True) if self.backsweep_as_pyglotaran else response

    def _gaussians(self, scope: Scope) -> Response:
        center, sigma = finite(scope, self.center, "center"), self.own_sigma(scope)
        if not self.extra:
            return self._response(scope, [GaussianPulse(center, None, sigma)], center)
        areas = [scope.value(extra.area) for extra in self.extra]
        total = sum(areas, Dual(1.0))
        if not ((total.value > 0) & (total.value < np.inf)).all():
            raise refuse("The areas must add up to more than -1. Change their starts.", "extra")
        pulses = [GaussianPulse(center, 1 / total, sigma)]
        for number, extra in enumerate(self.extra):
            with within("extra", number):
                shifted = center + finite(scope, extra.shift, "shift")
                width = extra.own_sigma(scope) or sigma
            pulses.append(GaussianPulse(shifted, areas[number] / total, width))
        return self._response(scope, pulses, center)


class MeasuredIRF(Source, Repeating):
    """A measured response, scaled to unit area. A positive `shift` makes it later.

    With `reference_lifetime`, the measurement is the decay of a dye of that lifetime. With
    `smooth`, it is a curve between its points, and not straight lines.
    """

    type: Literal["measured"] = "measured"
    shift: Position = 0.0
    reference_lifetime: Lifetime | None = None
    smooth: StrictBool = False

    def shape(self, times: Array, values: Array) -> tuple[Array, Array]:
        return measured_shape(times, values, _FINER if self.smooth else 1)

    def response(self, scope: Scope, shape: tuple[Array, Array] | None) -> Response:
        assert shape is not None
        knots, values = shape
        shift, lifetime = finite(scope, self.shift, "shift"), None
        if self.reference_lifetime is not None:
            lifetime = positive(scope, self.reference_lifetime, "reference_lifetime")
        pulse = MeasuredPulse(
            shift,
            None,
            None,
            lifetime,
            knots=knots,
            values=values,
            finer=_FINER if self.smooth else 1,
        )
        return self._response(scope, [pulse], shift + knots[values.argmax()])


def measured_shape(times: Array, values: Array, finer: int = 1) -> tuple[Array, Array]:
    """Knots and values of unit area, with a zero one step beyond each end."""
    known = np.isfinite(values)
    order = np.argsort(times[known])
    times, values = times[known][order], values[known][order].astype(float)
    if len(times) < 2 or not (np.diff(times) > 0).all():
        raise refuse("A measured response needs two or more points, all at different times.")
    knots = np.concatenate([[2 * times[0] - times[1]], times, [2 * times[-1] - times[-2]]])
    values = np.pad(values, 1)
    if finer > 1 and values.max() > 0:
        knots, values = _refined(knots, values, finer)
    area = np.trapezoid(values, knots)
    if not area > 0:
        raise refuse(f"Its area is {area:g}, not above 0. Check the file and its baseline.")
    return knots, values / area


def _refined(knots: Array, values: Array, finer: int) -> tuple[Array, Array]:
    """A pulse's logarithm is nearly a parabola, which Akima's curve follows with no ringing.

    The ramps at the two ends stay straight.
    """
    from scipy.interpolate import Akima1DInterpolator  # slow to import

    count, linear = len(knots) - 1, 1e-3 * values.max()
    fine = np.interp(np.arange(count * finer + 1) / finer, np.arange(count + 1), knots)
    found, inner = np.interp(fine, knots, values), slice(finer, -finer)
    if count > 3:
        curve = Akima1DInterpolator(knots[1:-1], np.arcsinh(values[1:-1] / linear), method="makima")
        found[inner] = linear * np.sinh(curve(fine[inner]))
    return fine, found


RESPONSES: dict[str, type[Spec]] = {"gaussian": GaussianIRF, "measured": MeasuredIRF}
IRF = Annotated[GaussianIRF | MeasuredIRF, PlainValidator(lambda value: by_type(value, RESPONSES))]


@dataclass(frozen=True)
class Response:
    """The instrument response at one set of parameters."""

    grid: Grid
    pulses: Sequence[Pulse]
    origin: Dual  # time zero
    period: Dual | None = None
    backsweep_period: Dual | None = None
    as_pyglotaran: bool = False  # of the backsweep

    @cached_property
    def span(self) -> float:
        """The longest time after the pulse that matters."""
        first, last = self.grid.ends
        span = max(last - float(self.origin.value.min()), last - first) or 1.0
        repeat = self.period or self.backsweep_period
        return span if repeat is None else 1e6 * max(span, float(repeat.value.max()))

    def apply(self, modes: Modes) -> list[Part]:
        parts = [convolve(modes, pulse, self.grid) for pulse in self.pulses]
        if self.period is not None and not modes.mirrored:
            with within("irf", "period"):
                parts += self._earlier_pulses(modes, self.period)
        if self.backsweep_period is not None and not modes.mirrored:
            with within("irf", "backsweep_period"):
                parts += self._backsweep(modes, self.backsweep_period)
        return parts

    def train(self, pulse: Pulse) -> list[Pulse]:
        """A pulse, and the earlier ones that reach into the window."""
        if (period := self.period) is None:
            return [pulse]
        count = _periods(pulse.end - self.grid.ends[0], period)
        return [pulse, *(replace(pulse, center=pulse.center - period * n) for n in range(1, count))]

    def _earlier_pulses(self, modes: Modes, period: Dual) -> list[Part]:
        """Those that overlap the window are convolved singly; the rest are a geometric series."""
        shortest, parts = float(period.value.min()), []
        delay = 0.0 if modes.delay is None else float(modes.delay.value.max())
        for pulse in self.pulses:
            overlap = pulse.end + delay - self.grid.ends[0]
            count = _periods(overlap, period)
            for number in range(1, count + 1):
                earlier = modes.repeated(period) if number == count else modes
                if surviving := earlier.surviving(number * shortest - overlap):
                    parts.append(convolve(surviving.delayed(period * -number), pulse, self.grid))
        return parts

    def _backsweep(self, modes: Modes, period: Dual) -> list[Part]:
        sweeps, parts = [BarePulse(self.origin)], list[Part]()
        if self.as_pyglotaran:
            if modes.vibration:
                return parts
            modes = modes.faster_than(SLOWEST_SWEPT / period.value)
            sweeps = [BarePulse(pulse.center, pulse.area) for pulse in self.pulses]
        repeated = replace(modes.repeated(period), width=None)
        first, last = self.grid.ends
        for delay, mirrored in [(-period, False), (period * 0.5, True)]:
            moved = replace(repeated.delayed(delay), mirrored=mirrored)
            assert moved.delay is not None
            for sweep in sweeps:
                origin = sweep.center.value + moved.delay.value
                elapsed = origin - last if mirrored else first - origin
                if surviving := moved.surviving(float(elapsed.min())):
                    parts.append(convolve(surviving, sweep, self.grid))
        return parts


def _periods(time: float, period: Dual) -> int:
    shortest = float(period.value.min())
    if time > _MOST_EARLIER_PULSES * shortest:
        raise refuse(f"A period of {shortest:g} is far shorter than the response. Check its unit.")
    return max(1, math.ceil(time / shortest))
