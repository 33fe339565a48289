"""Telling a measured response from a sample, where both are opened together."""

from __future__ import annotations

import re

import xarray as xr

from varpro_workbench.data.histogram import Histogram
from varpro_workbench.errors import WorkbenchError

_NAMED = re.compile(r"(?<![a-z])(irf|prompt|response|scatter|ludox)(?![a-z])", re.IGNORECASE)
# A response falls to a tenth within a few times its rise: 3.5 for the slow tail of a photodiode.
_LONGEST_FALL = 6
# And a sample that it is of use for takes this much longer to fall.
_SLOWER = 2


def is_named_as_response(name: str) -> bool:
    return bool(_NAMED.search(name))


def _sides(array: xr.DataArray) -> tuple[float, float]:
    """How long it is over a tenth of its height, before and after its peak."""
    decay = Histogram.of(array)
    (first, last), peak = decay.live(), int(decay.counts.argmax())
    counts = decay.counts - decay.counts[first : last + 1].min()
    high = counts > counts[peak] / 10
    return decay.step * max(high[:peak].sum(), 1), decay.step * high[peak:].sum()


def is_response(array: xr.DataArray, name: str, sample: xr.DataArray) -> bool:
    """A fast decay looks like one too. So it must be named so, or be one curve by an image."""
    if not (is_named_as_response(name) or array.ndim == 1 < sample.ndim):
        return False
    try:
        (rise, fall), (_, slow) = _sides(array), _sides(sample)
    except WorkbenchError:  # one of them is empty, or too short to have a shape
        return False
    return _SLOWER * fall < slow and (is_named_as_response(name) or fall < _LONGEST_FALL * rise)
