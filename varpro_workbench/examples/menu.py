"""The analyses that an empty workbench offers."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from varpro_workbench.analysis.analysis import Analysis
from varpro_workbench.discovery.quick import propose
from varpro_workbench.gcms.example import gcms_runs
from varpro_workbench.spectroscopy.simulated import fluorescence_decay, transient_absorption


def _one_dye() -> Analysis:
    return propose(transient_absorption(), "A -> B -> ground", "dye")


def _two_solvents() -> Analysis:
    first = propose(transient_absorption(), "A -> B -> C -> ground", "water")
    heavy = transient_absorption(lifetimes=(1.5, 55, 600), seed=1)
    return first.replace(datasets={**first.datasets, "heavy water": heavy})


def _one_decay() -> Analysis:
    model: Any = {
        "irf": {"type": "gaussian", "center": "t0", "fwhm": "fwhm"},
        "terms": [{"type": "parallel", "rates": ["k1", "k2"]}, {"type": "offset"}],
    }
    return Analysis(
        datasets={"decay": fluorescence_decay()},
        model=model,
        parameters={"k1": 3, "k2": 0.3, "t0": 1.15, "fwhm": 0.25},
        fit={"noise": "poisson"},
    )


def _four_runs() -> Analysis:
    """With no peaks in its model, it opens in the GC/MS view."""
    model: Any = {"terms": [{"type": "offset"}]}
    return Analysis(datasets=gcms_runs().runs, model=model)


@dataclass(frozen=True)
class Example:
    about: str
    analysis: Callable[[], Analysis]


EXAMPLES = {
    "Transient absorption": Example(
        "A chirped probe. The first model is one state short.", _one_dye
    ),
    "Two solvents": Example("One rate differs between two datasets. Which?", _two_solvents),
    "Fluorescence decay": Example("One histogram of photons, with two lifetimes.", _one_decay),
    "GC/MS": Example("Four runs, in which some peaks hide several compounds.", _four_runs),
}
