"""The settings that `resolve` and `fit_window` share."""

from __future__ import annotations

from typing import Annotated, Literal

import numpy as np
from pydantic import Field, field_validator

from varpro_workbench.analysis.dataset import Weight
from varpro_workbench.core.problem import Array
from varpro_workbench.data.axes import inside
from varpro_workbench.errors import refuse
from varpro_workbench.spec.base import Spec
from varpro_workbench.spec.fields import Number

Positive = Annotated[Number, Field(gt=0)]


class Options(Spec):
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
