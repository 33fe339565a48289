"""The shape of a compound's peak in each run, and its slopes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from varpro_workbench.core.problem import Array
from varpro_workbench.model.shapes import FWHM_PER_SIGMA, tailed_gaussian
from varpro_workbench.spec.dual import Dual

# A form is a peak's mean time, the logarithm of its standard deviation, and half its skewness; then
# the logarithm of a second, slow tail and that tail's share of the area. Unlike a center, a width
# and a tail, these moments each do something of their own, so a search needs few steps.
MEAN, SIZE, SKEW, SLOW, SHARE = range(5)
OWN = 3  # the first of them may differ in a run
SKEWS = -0.9, 0.97  # 1 is an exponential with no Gaussian
_LEAST_TAIL = 0.03  # of the standard deviation. At 0 the slope by the skewness is 0 / 0


@dataclass(frozen=True)
class Peak:
    """Its `form` is on the first run's time, and is held loosely near the `expected` one.

    All runs have that form, except those marked `own`, to which their `changes` are added. A
    compound from a `row` of an earlier table keeps its `spectrum`.
    """

    form: Array
    expected: Array
    areas: Array
    own: Array
    changes: Array
    slow: bool = False
    leeway: float = np.inf  # by which a run may move it
    row: int = -1
    spectrum: Array | None = None

    @classmethod
    def near(cls, time: float, before: float, after: float, amounts: Array) -> Self:
        """From an apex and the distances to half height."""
        # A tail widens both sides, so the Gaussian is narrower than twice the steeper one.
        fwhm = 1.8 * min(before, after)
        tail = 1.5 * (after - before) if before > 1.5 * after else max(after - before, fwhm / 5)
        center = time - np.sign(tail) * min(abs(tail), fwhm / 2) * 0.7
        return cls.of(center, fwhm, tail, np.maximum(amounts / (amounts.max() or 1), 1e-3))

    @classmethod
    def of(cls, center: float, fwhm: float, tail: float, areas: Array) -> Self:
        shape = moments(center, fwhm, tail)
        form = np.r_[shape, shape[SIZE] + np.log(3), 0]
        return cls(form, form, areas, np.zeros(len(areas), bool), np.zeros((len(areas), OWN)))

    @classmethod
    def from_plain(cls, keys: Mapping[str, Any]) -> Self:
        """From `dataclasses.asdict` with lists for arrays, in either layout that files have."""
        given: dict[str, Any] = {
            key: np.array(own) if isinstance(own, list) else own for key, own in keys.items()
        }
        if "form" in given:
            return cls(**given)
        center, fwhm, tail = (given[k][given["areas"].argmax()] for k in ("center", "fwhm", "tail"))
        return cls.of(center, fwhm, tail, given["areas"])

    def with_slow_tail(self, *start: float) -> Self:
        """From the last two entries of a form."""
        form, expected = (np.r_[own[:OWN], start] for own in (self.form, self.expected))
        return replace(self, slow=True, form=form, expected=expected)

    @property
    def best_run(self) -> int:
        """The run that has most of it."""
        return int(self.areas.argmax())

    @property
    def forms(self) -> Array:
        """For each run."""
        return np.asarray(self.form + np.pad(self.changes, ((0, 0), (0, len(self.form) - OWN))))


def forms_of(peaks: Sequence[Peak], runs: int) -> Array:
    """As (runs, peaks, 5)."""
    return np.reshape([peak.forms for peak in peaks], (len(peaks), runs, 5)).swapaxes(0, 1)


def moments(center: Array | float, fwhm: Array | float, tail: Array | float) -> Array:
    """The parameters of a `peak` term as the first entries of a form."""
    size = np.hypot(fwhm / FWHM_PER_SIGMA, tail)
    return np.stack([center + tail, np.log(size), (tail / size) ** 3], axis=-1)


def center_fwhm_tail(forms: Array) -> tuple[Dual, Dual, Dual]:
    """Forms as the parameters of a `peak` term."""
    ratio = np.cbrt(np.clip(forms[..., SKEW], *SKEWS))
    ratio = np.copysign(np.maximum(np.abs(ratio), _LEAST_TAIL), ratio)
    share, size = Dual(ratio, {"skew": 1 / (3 * ratio**2)}), np.exp(forms[..., SIZE])
    spread, rest = Dual(size, {"size": size}), np.sqrt(1 - ratio**2)
    tail, fwhm = spread * share, spread * share.through(rest, -ratio / rest) * FWHM_PER_SIGMA
    return Dual(forms[..., MEAN], {"mean": 1.0}) - tail, fwhm, tail


def curves(time: Array, forms: Array, slow: bool = False) -> Array:
    """Shapes of unit area and their slopes by a form's entries, as (..., 1 + entries, time).

    The slow tail's two entries are left out unless a form has one, or `slow` asks for them.
    """
    forms = forms[..., None, :]
    center, fwhm, tail = center_fwhm_tail(forms)
    keys = ["mean", "size", "skew"]
    with np.errstate(all="ignore"):
        curve = tailed_gaussian(time, center, fwhm, tail)
        if slow or forms[..., SHARE].any():
            long = np.exp(forms[..., SLOW])
            second = tailed_gaussian(time, center, fwhm, Dual(long, {"slow": long}))
            curve = curve + Dual(forms[..., SHARE], {"share": 1.0}) * (second - curve)
            keys += ["slow", "share"]
    return np.stack([curve.value, *(curve.slopes[key] for key in keys)], axis=-2)


def outlines(forms: Array) -> tuple[Array, Array]:
    """The time of each form's apex, and its width at half height."""
    step = np.exp(forms[..., SIZE, None]) / 10
    time = forms[..., MEAN, None] + step * np.arange(-35, 36)
    curve = curves(time, forms)[..., 0, :]
    at = curve[..., 1:-1].argmax(axis=-1)[..., None] + 1
    left, top, right = (np.take_along_axis(curve, at + side, -1) for side in (-1, 0, 1))
    apex = np.take_along_axis(time, at, -1) + step * (right - left) / (4 * top - 2 * (left + right))
    # The part of each step that lies above half height.
    high, low = (
        np.maximum(curve[..., 1:], curve[..., :-1]),
        np.minimum(curve[..., 1:], curve[..., :-1]),
    )
    above = np.clip((high - top / 2) / np.maximum(high - low, 1e-12 * top), 0, 1)
    return apex[..., 0], above.sum(axis=-1) * step[..., 0]
