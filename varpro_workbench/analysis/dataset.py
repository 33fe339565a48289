"""One dataset of an analysis: its source, its weights, and how the model applies to it."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Annotated, Any, Literal

import xarray as xr
from pydantic import BeforeValidator, PlainValidator, PrivateAttr, field_validator

from varpro_workbench.data.pooling import Pool
from varpro_workbench.data.source import Source
from varpro_workbench.errors import refuse
from varpro_workbench.model.model import Model
from varpro_workbench.spec.base import Regional, Spec, text_keys
from varpro_workbench.spec.fields import FrozenDict, Interval, Number, Quantity, Table, describe

_ANGLES = {"parallel": 0.0, "perpendicular": 90.0, "magic": 54.735610317245346}


class Weight(Regional):
    """Multiplies the residual by `factor` on the intervals given, or everywhere."""

    factor: Number

    @field_validator("factor")
    @classmethod
    def _not_negative(cls, factor: float) -> float:
        if factor < 0:
            raise refuse(f"A weight cannot be negative, but is {factor:g}. 0 leaves points out.")
        return factor


class BaselineErrors(Spec):
    """Each trace's error is its standard deviation over an interval with no signal."""

    baseline: Table[Interval]


def _errors(value: Any) -> Any:
    if value is None or isinstance(value, Source | BaselineErrors):
        return value
    if isinstance(value, str) and value in ("counts", "traces"):
        return value
    if isinstance(value, Mapping):
        return (BaselineErrors if "baseline" in value else Source)(**text_keys(value))
    if hasattr(value, "shape"):
        return Source(data=value)
    raise refuse(
        "Expected 'counts', 'traces', {baseline: {time: [-5, -1]}}, {file: ...} or an array "
        f"but found {describe(value)}."
    )


class Dataset(Source):
    """Data, and what the fit needs to know of them alone.

    `scale` multiplies the whole basis. `use` reads another name, or an expression, wherever a
    name stands. `errors` divides each residual by its point's standard error.
    """

    weights: tuple[Weight, ...] = ()
    errors: Annotated[
        Literal["counts", "traces"] | BaselineErrors | Source | None, PlainValidator(_errors)
    ] = None
    sampling: Literal["points", "bins"] | None = None
    polarization: Literal["parallel", "perpendicular", "magic"] | Number | None = None
    scale: Quantity = 1.0
    use: Table[Quantity] = FrozenDict()
    model: Model | None = None

    # The latest arrangement of the data for a fit, which an edit of the parameters can reuse.
    _arranged: dict[Any, Any] = PrivateAttr(default_factory=dict)

    @field_validator("polarization", mode="before")
    @classmethod
    def _known_angle(cls, value: Any) -> Any:
        if isinstance(value, str) and value not in _ANGLES:
            raise refuse(f"Expected {', '.join(_ANGLES)} or an angle but found {describe(value)}.")
        return value


def arrangements_of(dataset: Dataset) -> dict[Any, Any]:
    return dataset._arranged


def angle_of(dataset: Dataset) -> float | None:
    """Between pump and probe, in degrees."""
    given = dataset.polarization
    return _ANGLES[given] if isinstance(given, str) else given


def as_dataset_keys(value: Any) -> Any:
    if isinstance(value, str | os.PathLike):
        return {"file": value}
    if isinstance(value, xr.DataArray | xr.Dataset) or hasattr(value, "shape"):
        return {"data": value}
    return {} if value is None else value


AnyDataset = Annotated[Dataset, BeforeValidator(as_dataset_keys)]


def unpooled(dataset: Dataset) -> Dataset:
    steps = [step for step in dataset.prepare if not isinstance(step, Pool)]
    return dataset if len(steps) == len(dataset.prepare) else dataset.replace(prepare=steps)
