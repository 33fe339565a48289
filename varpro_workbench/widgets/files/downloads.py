"""What the Download menu offers, and a plot's lines as a table."""

from __future__ import annotations

import html
import math
from collections.abc import Callable
from itertools import zip_longest
from pathlib import Path
from tempfile import TemporaryDirectory

from varpro_workbench.analysis.dataset import unpooled
from varpro_workbench.errors import refuse
from varpro_workbench.exchange.data_files import write_data
from varpro_workbench.exchange.export import FIGURES
from varpro_workbench.exchange.fits import export_fit
from varpro_workbench.exchange.spreadsheets import Table, as_csv
from varpro_workbench.plots.style import Chart
from varpro_workbench.results.storage import save_history
from varpro_workbench.widgets.field import Download, Menu
from varpro_workbench.widgets.files.code import as_python, as_yaml
from varpro_workbench.widgets.screen import Screen
from varpro_workbench.widgets.session import Session


def save_session(session: Session, path: str | Path) -> None:
    save_history(str(path), session.now.result, session.history)


def _export(session: Session, path: Path) -> None:
    """A figure is of the dataset on screen."""
    shown = session.dataset if path.suffix in FIGURES else None
    export_fit(session.now.result, [each.section for each in session.fields], path, None, shown)


def data_download(title: str, format: str | None = None) -> Download:
    """Of the dataset on screen, as prepared. An image's pixels are not pooled."""

    def write(session: Session, path: Path) -> None:
        source = unpooled(session.now.analysis.datasets[session.dataset])
        write_data(source.prepared(), path, format)

    return Download(f"Data as {title}", write)


_OF_ANY_FIT = {
    "report.html": Download("Report", _export),
    "tables.xlsx": Download("All tables", _export),
    "parameters.csv": Download("Parameters", _export),
    "overview.svg": Download("Overview as SVG", _export),
    "overview.png": Download("Overview as PNG", _export),
    "everything.zip": Download("Report, tables and figures", _export),
    "result.nc": Download("Result, with its data", lambda s, path: s.now.result.save(path)),
    "workbench.nc": Download("Result and history", save_session),
    "analysis.yaml": Download("Analysis", lambda s, p: p.write_text(as_yaml(s.now), "utf-8")),
    "analysis.py": Download("Python script", lambda s, p: p.write_text(as_python(s.now), "utf-8")),
}


def menu_of(screen: Screen) -> Menu:
    menu, axes = dict(_OF_ANY_FIT), len(screen.data.scales)
    if axes <= 2:
        menu["data.csv"] = data_download("CSV")
    menu["data.nc"] = data_download("netCDF")
    if axes == 2:
        menu["data.ascii"] = data_download("Time explicit")
        menu["data.wavelengths.ascii"] = data_download("Wavelength explicit", "Wavelength explicit")
    for each in screen.session.fields:
        menu = each.downloads(screen, menu)
    return menu


def content_of(session: Session, name: str) -> bytes:
    if (download := menu_of(Screen.of(session)).get(name)) is None:
        raise refuse(f"The data on screen have no '{name}'. Open the Download menu again.")
    return written_by(download.write, session, name)


def written_by(write: Callable[[Session, Path], object], session: Session, name: str) -> bytes:
    with TemporaryDirectory() as folder:
        write(session, Path(folder, name))
        return Path(folder, name).read_bytes()


def lines_as_csv(chart: Chart) -> bytes:
    """A column for each line, after one with its positions wherever they change."""
    columns: list[tuple[str, list[float]]] = []
    positions: list[float] = []
    for line in (trace for trace in chart["data"] if "customdata" in trace):
        real = line["meta"].get("real", slice(None))
        if (own := line["customdata"][real].tolist()) != positions:
            positions = own
            columns.append((chart["layout"]["xaxis"]["title"]["text"], positions))
        name, factor = line["meta"].get("column", line["name"]), line["meta"].get("factor", 1)
        columns.append((name, (line["y"][real] / factor).tolist()))
        if "stderr" in line["meta"]:
            columns.append((f"{name} error", (line["meta"]["stderr"][real] / factor).tolist()))
    if not columns:
        raise refuse("This plot has no lines. Download the result for its numbers.")
    rows = zip_longest(*(values for _, values in columns), fillvalue=math.nan)
    known = [[None if math.isnan(value) else value for value in row] for row in rows]
    return as_csv(Table([html.unescape(name) for name, _ in columns], known))
