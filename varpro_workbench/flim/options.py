"""The options of a lifetime fit."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Integral
from typing import Annotated, Any, Literal, Self, TypeAlias, TypedDict

import numpy as np
from numpy.typing import ArrayLike
from pydantic import PlainValidator, StrictBool, model_validator

from varpro_workbench.analysis.analysis import SearchKeys
from varpro_workbench.analysis.dataset import Data
from varpro_workbench.data.pixels import POOLED_PHOTONS
from varpro_workbench.data.step import Count
from varpro_workbench.errors import refuse, within
from varpro_workbench.model.parameter import Parameter
from varpro_workbench.results.result import Result
from varpro_workbench.spec.base import Keys, Spec
from varpro_workbench.spec.fields import Interval, Number, describe, to_float, to_interval

Images: TypeAlias = Data | Keys | Sequence[Data | Keys]
Lifetimes = int | Literal["auto"] | Sequence[float | str | Parameter | Keys] | np.ndarray

_MOST_DECAYS = 6


def _lifetimes(value: Any) -> tuple[Parameter, ...]:
    if isinstance(value, Integral) and not isinstance(value, bool):
        value = ["auto"] * min(int(value), _MOST_DECAYS + 1)
    if hasattr(value, "tolist"):
        value = value.tolist()
    if not isinstance(value, list | tuple) or not 1 <= len(value) <= _MOST_DECAYS:
        raise refuse(
            f"Expected a number of decays from 1 to {_MOST_DECAYS}, or their start values as in "
            f"[0.5, 2.5], or 'auto', but found {describe(value)}."
        )
    found = []
    for number, each in enumerate(value):
        with within(number):
            keys = each if isinstance(each, dict) else {"value": each}
            found.append(each if isinstance(each, Parameter) else Parameter(**keys))
    return tuple(found)


def _shift(value: Any) -> float | str:
    if not isinstance(value, str):
        return to_float(value)
    if value not in ("free", "image", "ramp"):
        raise refuse(f"Expected a number, 'free', 'image' or 'ramp' but found {describe(value)}.")
    return value


def _period(value: Any) -> float | str | None:
    if value is None or (isinstance(value, str) and value == "file"):
        return value
    if to_float(value) <= 0:
        raise refuse("A period is above 0. Give None to leave out earlier pulses.")
    return to_float(value)


def _switch_or_interval(value: Any) -> Any:
    return value if isinstance(value, bool) else to_interval(value)


class CellKeys(TypedDict, total=False):
    """Those that do not choose or sum pixels."""

    irf: Data | Keys | None
    irf_background: bool | Sequence[float | None]
    reference_lifetime: float | None
    shift: Literal["free", "image", "ramp"] | float
    period: Literal["file"] | float | None
    scatter: bool
    background: bool
    nonnegative: bool
    noise: Literal["poisson", "gaussian"]
    donor: Result | float | None
    window: Sequence[float | None] | None
    time_binning: int


class ImageKeys(CellKeys, total=False):
    per_pixel: bool
    binning: int
    min_photons: float
    max_photons: float | None
    region: ArrayLike | Keys | None
    mask: ArrayLike | Data | Keys | None
    labels: Sequence[int] | Keys | None
    pool: int | None


class ImageFitKeys(ImageKeys, SearchKeys):
    pass


class Options(Spec):
    """The options of a lifetime fit. Times are in the unit of the first image.

    Parameters
    ----------
    lifetimes : int or list
        The number of decays, or their starts, as in ``[0.5, {"value": 2.5, "fixed": True}]``. They
        become the parameters `tau1`, `tau2`, ... If left out, there are two.
    irf : array, str, path or dict
        The measured instrument response. If left out, a Gaussian is fitted in its place.
    irf_background : bool or pair of float
        Whether the response's mean over its longest quiet stretch is subtracted, or the interval
        of time to take that mean over.
    reference_lifetime : float
        Says that `irf` is the decay of a dye with this lifetime, in the unit of the times.
    shift : {"free", "image", "ramp"} or float
        The shift of the response: one for all, one for each image, or with a slope in x and y. A
        number, in the unit of the times, fixes it.
    period : "file", float or None
        The laser's period, in the unit of the times, for the light of earlier pulses. "file" takes
        the one that the file states, if any. None leaves that light out.
    scatter : bool
        Whether the response's own shape is a component.
    background : bool
        Whether each pixel has a constant.
    nonnegative : bool
        Whether no amplitude is below zero.
    noise : {"poisson", "gaussian"}
        The likelihood of counts, or unweighted least squares without pools.
    per_pixel : bool
        Whether each pixel of a single image has its own lifetimes.
    donor : Result or float
        A donor-only fit, or the donor's lifetime, for a model of free and bound donors (FRET).
    window : pair of float
        The interval of time to fit. If left out, all but the empty and distorted bins at the ends.
    binning : int
        Sums n x n pixels.
    time_binning : int
        Sums n time bins.
    min_photons : float
        Leaves out pixels with fewer photons within the window, after binning.
    max_photons : float
        Leaves out pixels with more.
    region : list of [x, y] or dict
        A polygon to keep, in the image's own coordinates. A dict has one for each image.
    mask : array, str, path or dict
        A mask or a label image: pixels that are 0 are left out. A dict has one for each image.
    labels : list of int or dict
        The labels of the mask to keep. A dict has them for each image.
    pool : int or None
        Neighbouring pixels are summed to this many photons, so that dim pixels do not bias the
        lifetimes. `maps` still gives each pixel. None turns it off.
    """

    lifetimes: Annotated[tuple[Parameter, ...], PlainValidator(_lifetimes)] | None = None
    donor: Any = None
    per_pixel: StrictBool = False
    irf: Any = None
    irf_background: Annotated[Any, PlainValidator(_switch_or_interval)] = True
    reference_lifetime: Number | None = None
    shift: Annotated[float | str, PlainValidator(_shift)] = "free"
    period: Annotated[float | str | None, PlainValidator(_period)] = "file"
    scatter: StrictBool = False
    background: StrictBool = True
    nonnegative: StrictBool = True
    noise: Literal["poisson", "gaussian"] = "poisson"
    window: Interval | None = None
    binning: Count = 1
    time_binning: Count = 1
    min_photons: Number = 1.0
    max_photons: Number | None = None
    region: Any = None
    mask: Any = None
    labels: Any = None
    pool: Count | None = POOLED_PHOTONS

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.reference_lifetime is not None and self.irf is None:
            raise refuse("Give the dye's decay as `irf`.", "reference_lifetime")
        if self.irf is None and not isinstance(self.shift, str):
            message = "Without a measured `irf`, time zero is fitted. Leave this out."
            raise refuse(message, "shift")
        if self.donor is not None and (self.lifetimes or self.per_pixel):
            raise refuse("The donor sets the lifetimes. Leave out `lifetimes` and `per_pixel`.")
        if self.per_pixel and self.shift == "ramp":
            raise refuse("A ramp is fitted with global lifetimes. Leave out `per_pixel`.", "shift")
        return self
