"""The screening of repeat scans on the page: its table in the Data tab, and its plots."""

from __future__ import annotations

from contextlib import suppress

from varpro_workbench.analysis.dataset import Dataset
from varpro_workbench.analysis.editing.conversion import with_steps
from varpro_workbench.data.repeats import mean_step
from varpro_workbench.discovery import screening
from varpro_workbench.discovery.screening import Screening
from varpro_workbench.errors import WorkbenchError, refuse
from varpro_workbench.plots import style
from varpro_workbench.plots.style import Chart
from varpro_workbench.widgets.field import Part, Plot, View
from varpro_workbench.widgets.session import Screen, Session


def _source(screen: Screen) -> tuple[Dataset, str]:
    return screen.analysis.datasets[screen.dataset], screen.analysis.model_of(screen.dataset).along


def _screening(screen: Screen) -> Screening | None:
    """None for data without repeats. It is kept until the dataset changes."""
    (dataset, along), kept = _source(screen), screen.session.screened
    if kept is None or kept[0] is not dataset or kept[1] != along:
        found, averaged = None, dataset.errors == "scans" or mean_step(dataset.prepare) is not None
        if averaged or "scan" in dataset.prepared().dims:
            with suppress(WorkbenchError):
                found = Screening(dataset, along)
        kept = screen.session.screened = dataset, along, found
    return kept[2]


def table(screen: Screen) -> Part | None:
    if (found := _screening(screen)) is None:
        return None
    heads, *rows = screening.rows_of(found)
    files = screening.files_of(_source(screen)[0])
    return {
        "heads": heads[:-1],
        "rows": [
            {"scan": scan, "cells": row[:-1], "flag": row[-1], "file": files.get(scan, "")}
            for scan, row in zip(found.table.index.tolist(), rows, strict=True)
        ],
        "flagged": found.flagged,
        "findings": screening.findings_of(found),
    }


def drop(session: Session, scans: list[float]) -> None:
    if (found := _screening(Screen.of(session))) is None:
        raise refuse("These data have no repeat scans.")
    steps = found.drop(scans).prepare
    session.edit(lambda analysis: with_steps(analysis, session.dataset, list(steps)))


def _plot(key: str) -> Plot:
    def draw(screen: Screen) -> Chart:
        found = _screening(screen)
        return screening.chart_of(found, key) if found else style.nothing("There are no repeats.")

    return Plot(screening.TITLES[key], draw, depends=_source)


PLOTS = {f"scan_{key}": _plot(key) for key in screening.TITLES}
VIEW = View("Scans", (*PLOTS, "map"), lambda screen: _screening(screen) is not None)
