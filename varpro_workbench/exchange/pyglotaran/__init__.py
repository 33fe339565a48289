"""Reads pyglotaran's models, schemes and saved results into an ordinary analysis."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import xarray as xr

from varpro_workbench.analysis import yaml_text
from varpro_workbench.analysis.analysis import Analysis, usage_of
from varpro_workbench.analysis.yaml_text import Lines
from varpro_workbench.data.source import Labelled
from varpro_workbench.errors import AnalysisError, Place, refuse, suggest
from varpro_workbench.exchange.pyglotaran import schema
from varpro_workbench.exchange.pyglotaran.datasets import Translation, share_model
from varpro_workbench.exchange.pyglotaran.findings import Findings
from varpro_workbench.exchange.pyglotaran.linking import families_of
from varpro_workbench.exchange.pyglotaran.measurements import Measurement
from varpro_workbench.exchange.pyglotaran.model_file import ModelFile
from varpro_workbench.exchange.pyglotaran.parameters import Parameters
from varpro_workbench.exchange.pyglotaran.project import Project, project_at
from varpro_workbench.exchange.pyglotaran.rules import Rules, amplitudes, report_unused_rules
from varpro_workbench.model.amplitudes import Amplitudes
from varpro_workbench.spec.fields import Role, describe


def from_pyglotaran(
    model: str | os.PathLike[str],
    parameters: str | os.PathLike[str] | None = None,
    data: Mapping[str, str | os.PathLike[str] | Labelled | xr.Dataset] | None = None,
    *,
    exact: bool = False,
    tolerance: float | None = None,
) -> Analysis:
    """Translate a model, a scheme or a saved result of pyglotaran 0.7.

    A label such as `rates.k1` becomes the name `rates_k1`. All that cannot be translated is refused
    at once, and a `UserWarning` tells of each place where the fit will not be pyglotaran's.

    Parameters
    ----------
    model : str or path
        The model file. Or a `scheme.yml`, or the folder of a saved result, which name the rest.
    parameters : str or path
        The parameter file. If left out, it is the scheme's, or the result's optimized parameters.
    data : dict
        For each of the model's datasets: a file, an array, or pyglotaran's `xarray.Dataset`.
        These take the place of those that a scheme or a result names.
    exact : bool
        Whether to keep pyglotaran's slips, and so have its own sum of squares at the same
        parameters. Use this to reproduce a published fit.
    tolerance : float
        The `clp_link_tolerance` of pyglotaran's scheme, in the unit of the spectral axis. If left
        out, it is that of the scheme's file, or else 0.

    Returns
    -------
    Analysis

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("model.yml").write_text('''
    ... megacomplex:
    ...   chain: {type: decay-sequential, compartments: [a, b], rates: [rates.1, rates.2]}
    ... dataset:
    ...   late: {megacomplex: [chain]}
    ... ''')
    >>> _ = Path("parameters.yml").write_text("rates: [0.05, 0.002]")
    >>> late = vw.examples.transient_absorption().sel(time=slice(10, None)).fillna(0)
    >>> list(vw.from_pyglotaran("model.yml", "parameters.yml", {"late": late}).parameters)
    ['rates_1', 'rates_2']
    """
    project = _project(model, parameters, data, tolerance)
    if not isinstance(exact, bool):
        raise refuse(f"Expected true or false but found {describe(exact)}.", "exact")
    of_data, measurements = Findings(Lines("")), {}
    for name, given in project.data.items():
        with of_data.at("data", str(name)):
            measurements[str(name)] = Measurement.of(given)
    axes = {str(name) for each in measurements.values() for name in each.array.coords}
    table = Parameters(str(project.parameters), axes | {"wavenumber"})
    file = ModelFile(project.model, table, exact)
    _match_datasets(file, [str(name) for name in project.data], of_data)
    keys = _translate(file, measurements, project)

    everything = (file.findings, table.findings, of_data)
    if faults := [fault for findings in everything for fault in findings.faults]:
        raise AnalysisError(*dict.fromkeys(faults))
    keys["model"] = share_model(keys["datasets"])
    # Which bounds need stating depends on what each parameter turns out to be used as.
    draft = Analysis(**keys, parameters=table.keys(lambda name: Role.PLAIN))
    analysis = draft.replace(parameters=table.keys(usage_of(draft).role))
    for difference in dict.fromkeys(d for findings in everything for d in findings.differences):
        warnings.warn(str(difference), stacklevel=2)
    return analysis


def _project(model: object, parameters: object, data: object, tolerance: float | None) -> Project:
    """What the first file names, with the other arguments in its place."""
    if not isinstance(model, str | os.PathLike):
        raise refuse(f"Expected the name of a file but found {describe(model)}.", "model")
    project = project_at(os.fspath(model))
    if isinstance(parameters, str | os.PathLike):
        project = replace(project, parameters=os.fspath(parameters))
    elif parameters is not None:
        raise refuse(f"Expected the name of a file but found {describe(parameters)}.", "parameters")
    if project.parameters is None:
        yaml_text.read_text(project.model)  # a file that is missing is the likelier fault
        message = "This is no scheme or saved result. With a model file, give its parameters too."
        raise refuse(f"{project.model}: {message}")
    if not isinstance(data, Mapping) and (data is not None or not project.data):
        raise refuse("Give the data by dataset, as in {'dataset1': 'data.ascii'}.", "data")
    if tolerance is not None:
        project = replace(project, stated_tolerance=Amplitudes(tolerance=tolerance).tolerance)
    return replace(project, data={**project.data, **(data or {})})


def _match_datasets(file: ModelFile, given: list[str], of_data: Findings) -> None:
    labels = file.labels("dataset")
    for label in labels:
        if label not in given:
            file.findings.fault(("dataset", label), f"It has no data. Add '{label}' to `data`.")
    for name in given:
        if labels and name not in labels:
            of_data.fault(("data", name), f"The model has no such dataset. {suggest(name, labels)}")
    for place, weight in file.all(schema.Weight):
        for name in weight.datasets:
            if name not in labels:
                message = f"There is no dataset '{name}'. {suggest(name, labels)}"
                file.findings.fault((*place, "datasets"), message)


def _translate(
    file: ModelFile, measurements: Mapping[str, Measurement], project: Project
) -> dict[str, Any]:
    used = {label for _, dataset in file.all(schema.Dataset) for label in dataset.megacomplex}
    if any(item.type == "pfid" and at[1] in used for at, item in file.all(schema.Oscillations)):
        for measurement in measurements.values():
            measurement.take_as_wavenumber()
    members = {}
    for place, item in file.all(schema.Dataset):
        if (label := str(place[1])) in measurements:
            with file.findings.at():
                members[label] = Translation(file, label, item, measurements[label])
    families = families_of(file, members, project)
    shared = any(len(family.datasets) > 1 for family in families)
    # Shared amplitudes and shapes go by name alone, so each family then needs names of its own.
    if shared or any(member.outer for member in members.values()):
        for family in families:
            family.taken = families[0].taken
    datasets, applied = {}, set[Place]()
    for family in families:
        for label in family.datasets:
            with file.findings.at():
                datasets[label] = members[label].keys(family)
        own = [members[label] for label in family.datasets]
        applied |= Rules(file, family, own, datasets).applied
    report_unused_rules(file, families, applied)
    in_order = {label: datasets[label] for label in members if label in datasets}
    return {"datasets": in_order, "amplitudes": amplitudes(families, shared, project.tolerance)}
