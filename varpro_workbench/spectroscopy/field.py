"""Spectroscopy as a field of the workbench. It takes whatever data no other field claims."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

from varpro_workbench.analysis.analysis import Analysis
from varpro_workbench.analysis.dataset import Dataset
from varpro_workbench.discovery.first_model import FirstModel, Measurement
from varpro_workbench.discovery.quick import propose, with_estimates
from varpro_workbench.errors import WorkbenchError
from varpro_workbench.spectroscopy import report, view
from varpro_workbench.spectroscopy.simulated import fluorescence_decay, transient_absorption
from varpro_workbench.widgets.field import Example, Field


def first_analysis(dataset: Dataset, name: str) -> Analysis:
    """Two decays in a chain for data along time, and one band for others."""
    dims = dataset.prepared().dims
    if "time" in dims:
        analysis = propose(FirstModel.of({name: dataset}), "A -> B -> ground")
    else:
        band = {"type": "band", "name": "band", "center": "center", "width": "width"}
        model, starts = {"along": dims[0], "terms": [band]}, {"center": "auto", "width": "auto"}
        analysis = Analysis(datasets={name: dataset}, model=model, parameters=starts)
    return with_estimates(analysis)


def prepared_like(added: Dataset, shown: Dataset) -> Dataset:
    """Without its dead traces, as the first dataset is."""
    dims = added.prepared().dims
    if len(dims) == 2 and "time" in dims:
        with suppress(WorkbenchError):
            return Measurement.of(added).dataset
    return added


def _one_dye() -> Analysis:
    return propose(FirstModel.of({"dye": transient_absorption()}), "A -> B -> ground")


def _two_solvents() -> Analysis:
    first = propose(FirstModel.of({"water": transient_absorption()}), "A -> B -> C -> ground")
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


SPECTROSCOPY = Field(
    "spectroscopy",
    claims=lambda dataset: True,
    first_analysis=first_analysis,
    prepared_like=prepared_like,
    examples={
        "Transient absorption": Example(
            "A chirped probe. The first model is one state short.", _one_dye
        ),
        "Two solvents": Example("One rate differs between two datasets. Which?", _two_solvents),
        "Fluorescence decay": Example("One histogram of photons, with two lifetimes.", _one_decay),
    },
    views=view.VIEWS,
    plots=view.PLOTS,
    section=report.section_of,
)
