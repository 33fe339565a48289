"""A look at repeat scans before they are averaged: a table, a plot, and dropping the bad ones."""

from __future__ import annotations

from collections.abc import Sequence
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from varpro_workbench.analysis.dataset import Data, Dataset, as_dataset
from varpro_workbench.data.axes import coordinate_of, require_real, unit_of
from varpro_workbench.data.combining import Join
from varpro_workbench.data.repeats import HOW_TO_GET, mean_step, repeats_of
from varpro_workbench.data.screening import compared
from varpro_workbench.data.source import prepared
from varpro_workbench.errors import refuse, within
from varpro_workbench.plots import style
from varpro_workbench.plots.overview import page_of
from varpro_workbench.plots.style import Chart
from varpro_workbench.text import html_block, html_table, listed, text_table, with_unit

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

TITLES = {"amplitude": "Amplitude", "time_zero": "Time zero", "distance": "Distance from the rest"}


class Screening:
    """`table` has a row for each scan. `flagged` lists the bad ones, and `drift` what drifts."""

    def __init__(self, dataset: Dataset, along: str) -> None:
        if (repeats := repeats_of(dataset, True)) is None:
            raise refuse(f"There are no two scans along an axis 'scan' to compare. {HOW_TO_GET}")
        mean = require_real(prepared(dataset, True), "Screening")
        with within("along"):
            positions = coordinate_of(mean, along).astype(float)
        traces = mean.transpose(..., along).to_numpy().reshape(-1, len(positions))
        found = compared(traces, repeats.as_traces(mean.dims.index(along)), positions)
        whole = (repeats.scans == repeats.scans.round()).all()
        self.table = pd.DataFrame(
            {key: getattr(found, key) for key in TITLES} | {"flag": map(", ".join, found.flags)},
            pd.Index(repeats.scans.astype(int if whole else float), name="scan"),
        )
        self.flagged: list[float] = self.table.index[self.table["flag"] != ""].tolist()
        self.drift, self.unit, self._dataset = found.drift, unit_of(mean, along), dataset

    def drop(self, scans: Sequence[float] | None = None) -> Dataset:
        """Give the dataset with a step `exclude` for each of some scans, ahead of their mean.

        Parameters
        ----------
        scans : list of float
            Their positions on the axis `scan`, as in the table. If left out, the flagged ones.

        Returns
        -------
        Dataset
            A copy. The original and its raw data are unchanged.

        Examples
        --------
        >>> import xarray as xr
        >>> scans = [vw.examples.transient_absorption(seed=seed) for seed in range(3)]
        >>> vw.screen_scans(xr.concat(scans, "scan")).drop([1]).to_dict()["prepare"]
        [{'exclude': {'scan': [1, 1]}}]
        """
        known = self.table.index.tolist()
        chosen = dict.fromkeys(self.flagged if scans is None else np.ravel(scans).tolist())
        if unknown := [scan for scan in chosen if scan not in known]:
            raise refuse(f"There is no scan {unknown[0]!r}. They are {listed(map(str, known))}.")
        if (left := sum(scan not in chosen for scan in known)) < 1 + (
            self._dataset.errors == "scans"
        ):
            remedy = "Keep two, or choose other `errors` than 'scans'" if left else "Keep some"
            raise refuse(f"This leaves {'one' if left else 'no'} scan. {remedy}.")
        steps = self._dataset.prepare
        at = len(steps) if (mean := mean_step(steps)) is None else mean
        added = [{"exclude": {"scan": [scan, scan]}} for scan in chosen]
        return self._dataset.replace(prepare=[*steps[:at], *added, *steps[at:]])

    def plot(self) -> Figure:
        """Draw each scan's amplitude, time zero and distance, with the flagged scans crossed.

        Returns
        -------
        plotly.graph_objects.Figure

        Examples
        --------
        >>> import xarray as xr
        >>> scans = [vw.examples.transient_absorption(seed=seed) for seed in range(3)]
        >>> figure = vw.screen_scans(xr.concat(scans, "scan")).plot()
        """
        return page_of({title: chart_of(self, key) for key, title in TITLES.items()})

    def __repr__(self) -> str:
        return "\n".join([*text_table(rows_of(self), ">>>><"), "", *findings_of(self)])

    def _repr_html_(self) -> str:
        head, *rows = rows_of(self)
        lines = "".join(f"<div>{escape(line)}</div>" for line in findings_of(self))
        return html_block(html_table(head, rows, ">>>><") + lines)


def screen_scans(data: Data, *, along: str = "time") -> Screening:
    """Compare repeat scans with each other, to find bad ones and drift. It needs no model.

    Parameters
    ----------
    data : xarray.DataArray, Dataset, str or path
        Data with an axis `scan`, or a folder with one scan in each file. The steps of a `Dataset`
        apply, also those after ``{"average": {"scan": "all"}}``.
    along : str
        The axis along which time zero is sought.

    Returns
    -------
    Screening
        It has `table`, `flagged`, `drift`, `unit`, `plot()` and `drop()`.

    Examples
    --------
    >>> import xarray as xr
    >>> scans = [vw.examples.transient_absorption(seed=seed) for seed in range(5)]
    >>> scans[3] = 0.8 * scans[3]
    >>> vw.screen_scans(xr.concat(scans, "scan")).flagged
    [3]
    """
    return Screening(as_dataset(data), along)


def files_of(dataset: Dataset) -> dict[float, str]:
    """Of scans that one step has joined, whose count from 0 says nothing of their files."""
    joins = [s.join["scan"] for s in dataset.prepare if isinstance(s, Join) and "scan" in s.join]
    if len(joins) != 1 or dataset.data is None or "scan" in (dataset.axes or dataset.data.dims):
        return {}
    return {at: Path(each.file).stem for at, each in enumerate((dataset, *joins[0])) if each.file}


def rows_of(screening: Screening) -> list[list[str]]:
    """The table as text, with its heads first."""
    table = screening.table
    size = table["time_zero"].abs().median()
    shift = f"+.{max(1 - int(np.floor(np.log10(size))), 0) if size > 0 else 3}f"
    rows = [["scan", "amplitude", with_unit("time zero", screening.unit), "distance", "flag"]]
    for scan, *values, flag in table.itertuples():
        pairs = zip(values, (".3f", shift, ".2f"), strict=True)
        rows.append([f"{scan:g}", *("" if np.isnan(v) else format(v, f) for v, f in pairs), flag])
    return rows


def findings_of(screening: Screening) -> list[str]:
    flagged, drift = [f"{scan:g}" for scan in screening.flagged], screening.drift
    lines = ["No scan stands out."]
    if len(screening.table) < 3:
        lines = ["Of two scans, neither can be told to be the bad one."]
    elif flagged:
        words = ("Scans", "stand") if flagged[1:] else ("Scan", "stands")
        lines = [f"{words[0]} {listed(flagged)} {words[1]} out from the rest."]
    if "amplitude" in drift:
        lines.append(
            f"The amplitude drifts by {100 * drift['amplitude']:+.2g} % from the first scan to the "
            "last. If the sample decays, keep the early scans."
        )
    if "time_zero" in drift:
        amount = f"{drift['time_zero']:+.2g} {screening.unit}".strip()
        lines.append(
            f"Time zero drifts by {amount} from the first scan to the last, which widens the "
            "mean's response."
        )
    return lines


def chart_of(screening: Screening, key: str) -> Chart:
    table = screening.table
    if table[key].isna().all():
        return style.nothing("The data do not show this.")
    scans, values, bad = (
        table.index.to_numpy(),
        table[key].to_numpy(),
        table["flag"].to_numpy() != "",
    )
    every = style.line(scans, values, "scans", style.cut_colour(0), width=1)
    traces = [every | {"mode": "lines+markers", "showlegend": False}]
    if bad.any():
        crosses = style.dots(style.cut_colour(1), 11, symbol="x")
        traces.append(style.line(scans[bad], values[bad], "flagged", style.GREY) | crosses)
    shift = key == "time_zero"
    title = with_unit("after the median", screening.unit) if shift else "over the median"
    rule = style.rule(style.GREY, y=0.0 if shift else 1.0)
    ticks = {"tickvals": scans} if len(scans) < 13 else {}
    return style.chart(traces, style.axis("scan", **ticks), style.axis(title), shapes=[rule])
