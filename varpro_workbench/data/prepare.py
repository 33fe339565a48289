"""The steps that prepare data for a fit, by their keys in the analysis file."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from varpro_workbench.data.averaging import Average, Bin
from varpro_workbench.data.calibration import Calibrate, Convert, Multiply
from varpro_workbench.data.combining import Join, RemoveSingular, Subtract
from varpro_workbench.data.fid import RemoveWater, Spectrometer
from varpro_workbench.data.pixels import Pixels, Pool
from varpro_workbench.data.selection import (
    Every,
    Exclude,
    Mask,
    MaskSpikes,
    Select,
    SubtractBackground,
    SubtractBaseline,
)
from varpro_workbench.data.step import Step
from varpro_workbench.errors import refuse, suggest
from varpro_workbench.spec.fields import describe

STEPS: dict[str, type[Step]] = {
    step.key(): step
    for step in (
        Calibrate,
        Convert,
        Multiply,
        Select,
        Exclude,
        Every,
        SubtractBaseline,
        SubtractBackground,
        Average,
        Bin,
        Mask,
        MaskSpikes,
        Pixels,
        Pool,
        Join,
        Subtract,
        RemoveSingular,
        Spectrometer,
        RemoveWater,
    )
}


def to_step(value: Any) -> Step:
    """The step that a one-key mapping describes."""
    if isinstance(value, Step):
        return value
    if not isinstance(value, Mapping) or not value:
        example = "{select: {time: [0, 100]}}"
        raise refuse(f"Expected a step such as {example} but found {describe(value)}.")
    if len(value) > 1:
        keys = ", ".join(map(str, value))
        raise refuse(f"A step has one key, but this has {keys}. Make each an item of the list.")
    ((key, settings),) = value.items()
    if key not in STEPS:
        raise refuse(f"Unknown step '{key}'. {suggest(str(key), STEPS)}", str(key))
    return STEPS[key](**{key: settings})
