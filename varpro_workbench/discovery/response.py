"""The instrument response that some data call for, with the starts of its parameters."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar, cast

import numpy as np

from varpro_workbench.analysis.dataset import Dataset, as_dataset_keys, opened
from varpro_workbench.core.problem import Array
from varpro_workbench.data.axes import require_real, unit_of
from varpro_workbench.data.histogram import Histogram
from varpro_workbench.data.selection import SubtractBackground, SubtractBaseline
from varpro_workbench.data.source import Source
from varpro_workbench.data.units import convert, same_unit
from varpro_workbench.errors import refuse
from varpro_workbench.fitting.traces import Traces
from varpro_workbench.model.irf import MeasuredIRF, Repeating
from varpro_workbench.spec.base import Spec, keys_of
from varpro_workbench.text import significant

Keys = dict[str, Any]
S = TypeVar("S", bound=Source)
PERIODS = ("period", "backsweep_period")
# The laser periods that files state for one laser differ by no more than this share.
_SAME_PERIOD = 1e-3
_SUBTRACTING = (SubtractBaseline, SubtractBackground)
# A dye's record begins in its last pulse's tail if it starts at this share of where it ends.
_WRAPPED = 0.3
# Straight lines between bins widen a response that rises to its peak in fewer bins than this.
_COARSE = 4


def response_for(
    datasets: Mapping[str, Dataset],
    traces: Sequence[Traces],
    histogram: Histogram | None,
    irf: Any = None,
    background: bool | Sequence[float] = True,
) -> tuple[Keys | None, Keys]:
    """The model's `irf`, and its parameters with time zero first.

    `histogram` is the first dataset's, if it is one of photons that follow a pulse. `irf` is a
    measured response, or keys such as `period`. Of a Gaussian one only the period is taken.
    """
    keys = keys_of(irf) if isinstance(irf, Spec) else as_dataset_keys(irf)
    if not isinstance(keys, Mapping):
        raise refuse("Give a measured response as an array or a file, or keys such as 'period'.")
    periods = {key: keys[key] for key in PERIODS if not isinstance(keys.get(key, ""), str)}
    if "file" in keys or "data" in keys:
        own = {key: each for key, each in keys.items() if key not in ("shift", *PERIODS)}
        if isinstance(own.get("reference_lifetime"), str):
            raise refuse("Give it as a number.", "reference_lifetime")
        first = next(iter(datasets.values()))
        measured, shift = _measured(MeasuredIRF(**own | periods), first, histogram, background)
        measured = measured.replace(smooth=own.get("smooth", measured.smooth))
        return keys_of(measured) | {"shift": "shift"}, {"shift": shift}
    if not isinstance(irf, Repeating):
        Repeating(**{key: each for key, each in keys.items() if key != "type"})
    if histogram is not None and not histogram.rises:
        return _sudden(histogram.times - histogram.step / 2), {}
    if histogram is not None:
        zeros, fwhm = [histogram.zero], histogram.fwhm
    elif traces[0].onset.rises:
        onsets = [each.onset if each.onset.rises else traces[0].onset for each in traces]
        zeros, fwhm = [float(np.median(each.times)) for each in onsets], onsets[0].fwhm
    else:
        return _sudden(np.concatenate([each.grid.points for each in traces])), {}
    irf, starts = gaussian(dict(zip(datasets, zeros, strict=False)), fwhm)
    return irf | periods, starts


def gaussian(zeros: Mapping[str, float], fwhm: float) -> tuple[Keys, Keys]:
    """A Gaussian response and its parameters, with a time zero for each dataset."""
    copies = {"per": "dataset", "copies": zeros} if len(zeros) > 1 else {}
    starts = {"t0": {"value": next(iter(zeros.values())), **copies}, "fwhm": fwhm}
    return {"type": "gaussian", "center": "t0", "fwhm": "fwhm"}, starts


def _sudden(times: Array) -> Keys | None:
    """For data with no rise. Populations start at 0, unless that is not just before the data."""
    times = np.unique(times)
    if len(times) < 2 or 0 <= times[0] <= (times[-1] - times[0]) / 2:
        return None
    step = 10.0 ** np.floor(np.log10(times[1] - times[0]) - 1)
    center = significant((np.floor(times[0] / step) - 1) * step, 12)
    return {"type": "gaussian", "center": center, "fwhm": significant(step / 10, 1)}


def period_of(datasets: Mapping[str, Dataset]) -> float | None:
    """The laser period that the files state, in the unit of the first one's times."""
    arrays = [each.prepared() for each in datasets.values()]
    periods = [float(each.attrs["period_ns"]) for each in arrays if each.attrs.get("period_ns")]
    if not periods or not (unit := unit_of(arrays[0], "time")):
        return None
    if np.ptp(periods) > _SAME_PERIOD * periods[0]:
        raise refuse(
            f"The files have laser periods from {min(periods):.5g} to {max(periods):.5g} ns. "
            "Fit them apart."
        )
    return significant(float(convert(np.array(periods[0]), "ns", unit)), 7)


def with_more_steps(source: S, *steps: Mapping[str, Any]) -> S:
    return source.replace(prepare=[*source.prepare, *steps])


def in_time_unit(source: S, unit: str) -> S:
    own = unit_of(source.prepared(), "time")
    differs = own and unit and not same_unit(own, unit)
    return with_more_steps(source, {"convert": {"time": unit}}) if differs else source


def _measured(
    irf: MeasuredIRF, dataset: Dataset, decay: Histogram | None, background: bool | Sequence[float]
) -> tuple[MeasuredIRF, float]:
    """On the data's time axis, and the start of its shift.

    One of photons loses its dead bins and its background, unless its own steps subtract one.
    """
    irf = cast(MeasuredIRF, opened(irf))
    require_real(irf.prepared(), "A response")
    if decay is None:
        return irf, 0.0
    if (array := irf.prepared()).dims == ("bin",):
        irf = with_more_steps(irf.replace(axes=["time"]), _placing(dataset, len(array)))
    elif "time" not in array.dims:
        raise refuse("A response needs the axis time. Name it with `axes` when you read the file.")
    elif others := [str(axis) for axis in array.dims if axis != "time"]:
        irf = with_more_steps(irf, {"average": dict.fromkeys(others, "all")})
    irf, dye = in_time_unit(irf, unit_of(dataset.prepared(), "time")), irf.reference_lifetime
    # A mean over an image would hide how many photons there were.
    own = Histogram.of(irf.prepared() * (array.size // array.sizes.get("time", array.size)))
    live, step = {"select": {"time": own.interval(*own.live())}}, None
    if background is True and not any(isinstance(s, _SUBTRACTING) for s in irf.prepare):
        step = _background_of(irf, own)
    elif not isinstance(background, bool):
        step = {"subtract_baseline": {"time": background}}
    if step:
        irf = with_more_steps(irf, step, live)
    if own.fwhm < _COARSE * own.step:
        irf = irf.replace(smooth=True)
    return irf, decay.zero - float(own.times[own.counts.argmax()] if dye is None else own.zero)


def _background_of(irf: MeasuredIRF, own: Histogram) -> Keys | None:
    """The step that takes it off. Ahead of a dye's rise lies the tail of its last pulse too."""
    quiet, tail = own.quiet(after=irf.reference_lifetime is None), own.tail()
    plain = {"subtract_baseline": {"time": quiet}} if quiet else None
    if irf.reference_lifetime is None or not tail:
        return plain
    under = {"subtract_background": {"time": tail, "lifetime": irf.reference_lifetime}}
    left = with_more_steps(irf, under).prepared().sortby("time").to_numpy()
    first, last = own.live()
    early, late = left[first : first + 4].mean(), left[last - 3 : last + 1].mean()
    return under if early > _WRAPPED * late > 0 and late > 1e-3 * left.max() else plain


def _placing(dataset: Dataset, bins: int) -> Keys:
    """The step that gives bare counts the times that the data had when they had as many bins."""
    for done in range(len(dataset.prepare), -1, -1):
        array = dataset.replace(prepare=dataset.prepare[:done]).prepared()
        if array.sizes.get("time") == bins:
            first, last = np.asarray(array["time"], float)[[0, -1]]
            return {
                "calibrate": {"time": f"{first:.9g} + {(last - first) / (bins - 1):.9g} * time"}
            }
    raise refuse(
        f"It has {bins} bins and no times, and the data have {array.sizes.get('time')} bins. "
        "Read it with the option `bin_width`."
    )
