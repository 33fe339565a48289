"""The keys of pyglotaran 0.7's model file."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, PlainValidator

from varpro_workbench.errors import refuse
from varpro_workbench.spec.base import Spec
from varpro_workbench.spec.fields import Label, Number, Table, describe, to_interval

Span = tuple[float, float]


def _spans(value: Any) -> tuple[Span, ...]:
    """`[1, 2]`, `[[1, 2], [3, 4]]` or `[(1, 2), (3, 4)]`, which YAML splits at every comma."""
    items = value if isinstance(value, list) else [value]
    if any(isinstance(item, list) and len(item) > 2 for item in items):
        raise refuse("An interval has two ends, as in [400, 600].")
    try:
        ends = [float(word) for word in re.findall(r"[^\s,'()\[\]]+", str(value))]
    except ValueError:
        ends = []
    if len(ends) % 2 or (items and not ends):
        raise refuse(f"Expected intervals such as [[400, 600]] but found {describe(value)}.")
    return tuple(to_interval(ends[n : n + 2]) for n in range(0, len(ends), 2))


def _span(value: Any) -> Span:
    if len(spans := _spans(value)) != 1:
        raise refuse("Give one interval, such as [400, 600].")
    return spans[0]


Spans = Annotated[tuple[Span, ...], PlainValidator(_spans)]
OneSpan = Annotated[Span, PlainValidator(_span)]
Labels = Annotated[
    tuple[Label, ...], BeforeValidator(lambda value: value if isinstance(value, list) else [value])
]
SomeLabels = Annotated[Labels, Field(min_length=1)]


class Item(Spec):
    """Files that pyglotaran saved repeat each item's label, and hold null for an unused key."""

    label: Label | None = None
    type: str = ""


class Megacomplex(Item):
    dimension: Label = "time"


class Decay(Megacomplex):
    k_matrix: SomeLabels


class Decays(Megacomplex):
    compartments: SomeLabels
    rates: SomeLabels


class Artifact(Megacomplex):
    order: Literal[1, 2, 3]
    width: Label | None = None


class Oscillations(Megacomplex):
    labels: SomeLabels
    frequencies: SomeLabels
    rates: SomeLabels


class Baseline(Megacomplex):
    pass


class Guide(Megacomplex):
    target: Label


class Spectral(Megacomplex):
    dimension: Label = "spectral"
    shape: Table[Label]


class Gaussian(Item):
    amplitude: Label | None = None
    location: Label
    width: Label


class SkewedGaussian(Gaussian):
    skewness: Label


class KMatrix(Item):
    matrix: Table[Label]


class InitialConcentration(Item):
    compartments: SomeLabels
    parameters: SomeLabels
    exclude_from_normalize: Labels = ()


class Irf(Item):
    center: SomeLabels
    width: SomeLabels
    scale: Labels = ()
    shift: Labels = ()
    normalize: bool = True
    backsweep: bool = False
    backsweep_period: Label | None = None


class DispersedIrf(Irf):
    dispersion_center: Label
    center_dispersion_coefficients: Labels = ()
    width_dispersion_coefficients: Labels = ()
    model_dispersion_with_wavenumber: bool = False


class Dataset(Item):
    group: Label = "default"
    megacomplex: SomeLabels
    megacomplex_scale: Labels = ()
    global_megacomplex: Labels = ()
    global_megacomplex_scale: Labels = ()
    scale: Label | None = None
    initial_concentration: Label | None = None
    irf: Label | None = None
    spectral_axis_inverted: bool = False
    spectral_axis_scale: Annotated[Number, Field(gt=0)] = 1.0
    force_index_dependent: bool = False  # changes how pyglotaran computes, not what


class Group(Item):
    residual_function: Literal["variable_projection", "non_negative_least_squares"] = (
        "variable_projection"
    )
    link_clp: bool | None = None


class Constraint(Item):
    target: Label
    interval: Spans | None = None


class Relation(Constraint):
    source: Label
    parameter: Label


class Penalty(Item):
    source: Label
    source_intervals: Spans
    target: Label
    target_intervals: Spans
    parameter: Label
    weight: Number


class Weight(Item):
    datasets: Labels
    global_interval: OneSpan | None = None
    model_interval: OneSpan | None = None
    value: Annotated[Number, Field(ge=0)]


# A section holds items of one class, or of the class that each one's `type` names.
Kinds = type[Item] | Mapping[str, type[Item]]

NAMED: dict[str, Kinds] = {
    "dataset": Dataset,
    "dataset_groups": Group,
    "initial_concentration": InitialConcentration,
    "irf": {
        "gaussian": Irf,
        "multi-gaussian": Irf,
        "spectral-gaussian": DispersedIrf,
        "spectral-multi-gaussian": DispersedIrf,
    },
    "k_matrix": KMatrix,
    "megacomplex": {
        "baseline": Baseline,
        "clp-guide": Guide,
        "coherent-artifact": Artifact,
        "damped-oscillation": Oscillations,
        "decay": Decay,
        "decay-parallel": Decays,
        "decay-sequential": Decays,
        "pfid": Oscillations,
        "spectral": Spectral,
    },
    "shape": {"gaussian": Gaussian, "skewed-gaussian": SkewedGaussian, "one": Item, "zero": Item},
}
LISTED: dict[str, Kinds] = {
    "clp_constraints": {"zero": Constraint, "only": Constraint},
    "clp_relations": Relation,
    "clp_penalties": {"equal_area": Penalty},
    "clp_area_penalties": {"equal_area": Penalty},
    "weights": Weight,
}
