"""The settings that `resolve` and `fit_window` share."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Annotated, Literal, TypedDict

import numpy as np
from pydantic import Field, field_validator

from varpro_workbench.analysis.dataset import Weight
from varpro_workbench.core.problem import Array
from varpro_workbench.data.axes import inside
from varpro_workbench.errors import refuse
from varpro_workbench.spec.base import Keys, Spec
from varpro_workbench.spec.fields import Number

Positive = Annotated[Number, Field(gt=0)]


class WindowKeys(TypedDict, total=False):
    threshold: float
    max_shift: float | None
    max_compounds: int
    weights: Sequence[Keys | Weight]
    saturation: float | None
    outliers: float | None
    baseline: bool
    skew: Literal["auto"] | float


class Options(Spec):
    """The settings of a window's fit. Times are in the unit of the first run.

    Parameters
    ----------
    threshold : float
        The least ratio of signal to noise of a compound, over all its ions and scans.
    max_shift : float
        How far a run may lie from the first, in the unit of its times. If left out, ten peak
        widths. 0 turns alignment off.
    max_compounds : int
        The most compounds in one window.
    weights : list of dict
        Factors by mass, such as ``{"mz": [73, 73], "factor": 0.1}``. 0 leaves masses out.
    saturation : float
        The count from which the detector reads low. If left out, it is found where a run's highest
        value occurs three times.
    outliers : float or None
        Tukey's fence, in spreads between the quartiles. None keeps all but spikes of one scan.
    baseline : bool
        Whether each mass has a straight baseline in each window.
    skew : "auto" or float
        The scans by which an ion one mass heavier seems later. "auto" measures it.
    """

    threshold: Positive = 10.0
    max_shift: Annotated[Number, Field(ge=0)] | None = None
    max_compounds: int = Field(default=10, ge=1)
    weights: tuple[Weight, ...] = ()
    saturation: Positive | None = None
    outliers: Positive | None = 5.0
    baseline: bool = True
    skew: Annotated[Number, Field(ge=-1, le=1)] | Literal["auto"] = "auto"

    @field_validator("weights")
    @classmethod
    def _by_mass(cls, rules: tuple[Weight, ...]) -> tuple[Weight, ...]:
        if any(list(rule.region) != ["mz"] for rule in rules):
            raise refuse("Weigh masses only, as in [{'mz': [73, 73], 'factor': 0.1}].")
        return rules

    def mass_weights(self, mz: Array) -> Array:
        factors = np.ones(len(mz))
        for rule in self.weights:
            factors[inside(mz, rule.region["mz"])] *= rule.factor
        return factors
