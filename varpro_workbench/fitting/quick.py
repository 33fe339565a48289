"""From data and a scheme in one line to an analysis with estimated starts."""

from __future__ import annotations

import os
import re
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from varpro_workbench.errors import refuse, within
from varpro_workbench.fitting.analysis import Analysis
from varpro_workbench.fitting.dataset import Dataset, as_dataset_keys
from varpro_workbench.fitting.layout import SPECTRAL_AXES
from varpro_workbench.fitting.result import Result
from varpro_workbench.fitting.sources import opened
from varpro_workbench.fitting.starts import onset_of
from varpro_workbench.fitting.traces import arrange
from varpro_workbench.model.reactions import parse_reaction
from varpro_workbench.spec.fields import describe

Data = xr.DataArray | Dataset | str | os.PathLike[str]


def reactions_in(text: str) -> list[str]:
    """The single reactions in chains such as `A -> B <-> C; B -> ground`."""
    if not isinstance(text, str):
        raise refuse(f"Expected a scheme such as 'A -> B -> ground' but found {describe(text)}.")
    reactions = []
    for chain in filter(str.strip, re.split(r"[;,\n]", text)):
        pieces = [piece.strip() for piece in re.split(r"(<->|->|→|⇌)", chain)]
        if len(pieces) < 3:
            raise refuse(f"'{chain.strip()}' has no arrow. Write a scheme as 'A -> B -> ground'.")
        for (before, after), arrow in zip(pairwise(pieces[::2]), pieces[1::2], strict=True):
            reactions.append(f"{before} -> {after}")
            if arrow in ("<->", "⇌"):
                reactions.append(f"{after} -> {before}")
    if not reactions:
        raise refuse("The scheme is empty. Write one such as 'A -> B -> ground'.")
    for reaction in reactions:
        with within(reaction):
            parse_reaction(reaction)
    return list(dict.fromkeys(reactions))


def response_for(dataset: Dataset) -> tuple[dict[str, Any] | None, dict[str, Any]]:
    """A Gaussian response and its parameters, with dispersion if the data show some."""
    traces = arrange(dataset, "time", {})
    onset = onset_of(traces)
    if not onset.rises:
        return None, {}
    center, parameters = "t0", dict[str, Any](t0="auto", fwhm="auto")
    drift = np.ptp(onset.times) / onset.fwhm
    if drift > 0.3:
        axis = next(axis for axis in traces.axes if axis in SPECTRAL_AXES)
        positions = traces.positions(axis)
        unit = float(f"{np.ptp(positions) / 2:.1g}")
        middle = round((positions.min() + positions.max()) / 2 / unit * 10) * unit / 10
        names = [f"chirp{n}" for n in range(1, 2 + (drift > 1) + (drift > 3))]
        powers = ["detuning", "detuning**2", "detuning**3"]
        center = " + ".join([center, *(f"{n} * {p}" for n, p in zip(names, powers, strict=False))])
        parameters |= dict.fromkeys(names, "auto")
        parameters["detuning"] = {"expression": f"({axis} - {middle:.10g}) / {unit:g}"}
    return {"type": "gaussian", "center": center, "fwhm": "fwhm"}, parameters


def propose(data: Data, scheme: str, name: str = "data") -> Analysis:
    """The pulse fills the first compartment. Every start is `auto`."""
    keys = as_dataset_keys(data)
    dataset = opened(keys if isinstance(keys, Dataset) else Dataset(**keys))
    assert isinstance(dataset, Dataset)
    reactions = {text: f"k{number + 1}" for number, text in enumerate(reactions_in(scheme))}
    first = parse_reaction(next(iter(reactions))).reactants
    irf, parameters = response_for(dataset)
    term = {"type": "scheme", "initial": dict.fromkeys(first, 1), "reactions": reactions}
    return Analysis(
        datasets={name: dataset},
        model={"irf": irf, "terms": [term]},
        parameters=dict.fromkeys(reactions.values(), "auto") | parameters,
    )


def fit(data: Data, scheme: str, **options: Any) -> Result:
    """Fit a kinetic scheme, such as "A -> B -> C -> ground", with no start values.

    A Gaussian response is added if the data show a rise, with dispersion if its time varies with
    the wavelength. Chains can be joined with `;`, and `<->` is an equilibrium. `options` are those
    of `Analysis.fit`. The result's dataset is named "data".
    """
    return propose(data, scheme).fit(**options)
