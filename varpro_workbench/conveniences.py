"""The door through which a `Result`'s methods reach the packages above it.

It is for users. The library itself calls the functions behind it.
"""

from __future__ import annotations

import os

from varpro_workbench.discovery.density import lifetime_density
from varpro_workbench.discovery.identifiability import identifiability
from varpro_workbench.discovery.schemes import compare_schemes
from varpro_workbench.discovery.what_next import what_next
from varpro_workbench.exchange.fits import export_fit
from varpro_workbench.plots.corner import corner
from varpro_workbench.plots.overview import overview
from varpro_workbench.results.result import Result

__all__ = [
    "compare_schemes",
    "corner",
    "identifiability",
    "lifetime_density",
    "overview",
    "what_next",
]


def export(
    result: Result, path: str | os.PathLike[str], part: str | None, dataset: str | None
) -> None:
    from varpro_workbench.fields import FIELDS  # only now, since they bring all their views

    export_fit(result, [each.section for each in FIELDS], path, part, dataset)
