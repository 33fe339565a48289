"""The door through which a `Result`'s methods reach the packages above it.

It is for users. The library itself calls the functions behind it.
"""

from __future__ import annotations

import os
from collections.abc import Mapping
from concurrent.futures import Executor
from typing import Any

from varpro_workbench.analysis.editing.structure import models_of
from varpro_workbench.discovery.density import lifetime_density
from varpro_workbench.discovery.identifiability import identifiability
from varpro_workbench.discovery.line_ranking import revised_lines
from varpro_workbench.discovery.schemes import compare_schemes
from varpro_workbench.discovery.what_next import Revisions
from varpro_workbench.discovery.what_next import what_next as revised_kinetics
from varpro_workbench.exchange.fits import SectionOf, export_fit, plot_fit
from varpro_workbench.model.model import resonances
from varpro_workbench.plots.corner import corner
from varpro_workbench.results.plot_options import Parts
from varpro_workbench.results.result import Result

__all__ = [
    "compare_schemes",
    "corner",
    "identifiability",
    "lifetime_density",
    "what_next",
]


def _sections() -> list[SectionOf]:
    from varpro_workbench.fields import FIELDS  # only now, since they bring all their views

    return [each.section for each in FIELDS]


def what_next(result: Result, executor: Executor | None) -> Revisions:
    return (revised_lines if _has_lines(result) else revised_kinetics)(result, executor)


def _has_lines(result: Result) -> bool:
    return any(map(resonances, models_of(result.analysis).values()))


def export(
    result: Result,
    path: str | os.PathLike[str],
    part: Parts | None,
    dataset: str | None,
    options: Mapping[str, Any],
) -> None:
    export_fit(result, _sections(), path, part, dataset, options=options)


def plot(
    result: Result, part: Parts | None, dataset: str | None, axes: Any, options: Mapping[str, Any]
) -> Any:
    part = "overview" if part is None and _has_lines(result) else part
    return plot_fit(result, [] if part is None else _sections(), part, dataset, axes, options)
