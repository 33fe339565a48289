"""Reads pyglotaran's model and parameter files into an ordinary analysis."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping
from typing import Any

import xarray as xr

from varpro_workbench.analysis.analysis import Analysis, usage_of
from varpro_workbench.analysis.yaml_text import Lines
from varpro_workbench.data.source import Labelled
from varpro_workbench.errors import AnalysisError, Place, refuse, suggest
from varpro_workbench.exchange.pyglotaran import schema
from varpro_workbench.exchange.pyglotaran.datasets import Translation, share_model
from varpro_workbench.exchange.pyglotaran.findings import Findings
from varpro_workbench.exchange.pyglotaran.measurements import Measurement
from varpro_workbench.exchange.pyglotaran.model_file import ModelFile
from varpro_workbench.exchange.pyglotaran.parameters import Parameters
from varpro_workbench.exchange.pyglotaran.rules import Rules, amplitudes, report_unused_rules
from varpro_workbench.exchange.pyglotaran.terms import Family
from varpro_workbench.spec.fields import Role, describe


def from_pyglotaran(
    model: str | os.PathLike[str],
    parameters: str | os.PathLike[str],
    data: Mapping[str, str | os.PathLike[str] | Labelled | xr.Dataset],
) -> Analysis:
    """Translate a model file and a parameter file of pyglotaran 0.7.

    A label such as `rates.k1` becomes the name `rates_k1`. All that cannot be translated is refused
    at once, and a `UserWarning` tells of each place where the fit will not be pyglotaran's.

    Parameters
    ----------
    model : str or path
        The model file.
    parameters : str or path
        The parameter file.
    data : dict
        For each of the model's datasets: a file, an array, or pyglotaran's `xarray.Dataset`.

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
    for key, path in [("model", model), ("parameters", parameters)]:
        if not isinstance(path, str | os.PathLike):
            raise refuse(f"Expected the name of a file but found {describe(path)}.", key)
    if not isinstance(data, Mapping):
        raise refuse("Give the data by dataset, as in {'dataset1': 'data.ascii'}.", "data")
    of_data, measurements = Findings(Lines("")), {}
    for name, given in data.items():
        with of_data.at("data", str(name)):
            measurements[str(name)] = Measurement.of(given)
    axes = {str(name) for each in measurements.values() for name in each.array.coords}
    table = Parameters(os.fspath(parameters), axes | {"wavenumber"})
    file = ModelFile(os.fspath(model), table)
    _match_datasets(file, [str(name) for name in data], of_data)
    keys = _translate(file, measurements)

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


def _translate(file: ModelFile, measurements: Mapping[str, Measurement]) -> dict[str, Any]:
    used = {label for _, dataset in file.all(schema.Dataset) for label in dataset.megacomplex}
    if any(item.type == "pfid" and at[1] in used for at, item in file.all(schema.Oscillations)):
        for measurement in measurements.values():
            measurement.take_as_wavenumber()
    members = {}
    for place, item in file.all(schema.Dataset):
        if (label := str(place[1])) in measurements:
            with file.findings.at():
                members[label] = Translation(file, label, item, measurements[label])
    families = _families(file, members)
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
        applied |= Rules(file, family, [members[label] for label in family.datasets]).applied
    report_unused_rules(file, families, applied)
    in_order = {label: datasets[label] for label in members if label in datasets}
    return {"datasets": in_order, "amplitudes": amplitudes(families, shared)}


def _families(file: ModelFile, members: Mapping[str, Translation]) -> list[Family]:
    groups: dict[str, list[Translation]] = {}
    for member in members.values():
        groups.setdefault(member.item.group, []).append(member)
    families = []
    for label, own in groups.items():
        group = schema.Group()
        with file.findings.at():
            group = file.get(schema.Group, "dataset_groups", label, (*own[0].place, "group"))
        alike = len({(m.along, m.across) for m in own}) == 1 and not any(m.outer for m in own)
        if group.link_clp and not alike:
            said = "Linked datasets need the same two axes and no global_megacomplex. Unlink them."
            file.findings.fault(("dataset_groups", label, "link_clp"), said)
        names = [member.label for member in own]
        linked = alike and group.link_clp is not False
        nonnegative = group.residual_function == "non_negative_least_squares"
        for name, datasets in ({label: names} if linked else {n: [n] for n in names}).items():
            families.append(Family(name, linked, nonnegative, datasets, set()))
    return families
