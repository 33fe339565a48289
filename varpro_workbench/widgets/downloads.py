"""What the Download menu offers, and a plot's lines as a table."""

from __future__ import annotations

import csv
import html
import io
import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path
from tempfile import TemporaryDirectory

from varpro_workbench import flim
from varpro_workbench.analysis.analysis import Analysis
from varpro_workbench.errors import refuse
from varpro_workbench.exchange.data_files import write_data
from varpro_workbench.exchange.export import FIGURES
from varpro_workbench.flim.resolved import unpooled
from varpro_workbench.gcms.view import gcms_download
from varpro_workbench.gcms.work import has_no_model
from varpro_workbench.plots.sheet import Sheet
from varpro_workbench.plots.style import Chart
from varpro_workbench.results.storage import save_history
from varpro_workbench.widgets.code import as_python, as_yaml
from varpro_workbench.widgets.session import Session


@dataclass(frozen=True)
class Download:
    """`write` puts the file at the path that it is given. It is offered if it `suits` the data."""

    title: str
    write: Callable[[Session, Path], object]
    suits: Callable[[Sheet], bool] = lambda sheet: True


def save_session(session: Session, path: str | Path) -> None:
    save_history(str(path), session.now.result, session.history)


def _export(session: Session, path: Path) -> None:
    """A figure is of the dataset on screen."""
    shown = session.dataset if path.suffix in FIGURES else None
    session.now.result.export(path, dataset=shown)


def _is_image(sheet: Sheet) -> bool:
    return sheet.image


def _is_matrix(sheet: Sheet) -> bool:
    return len(sheet.scales) == 2


def _data(title: str, suits: Callable[[Sheet], bool], format: str | None = None) -> Download:
    """Of the dataset on screen, as prepared. An image's pixels are not pooled."""

    def write(session: Session, path: Path) -> None:
        source = unpooled(session.now.analysis.datasets[session.dataset])
        write_data(source.prepared(), path, format)

    return Download(f"Data as {title}", write, suits)


# By the name of the file.
DOWNLOADS = {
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
    "data.csv": _data("CSV", lambda sheet: len(sheet.scales) <= 2),
    "data.nc": _data("netCDF", lambda sheet: True),
    "data.ascii": _data("Time explicit", _is_matrix),
    "data.wavelengths.ascii": _data("Wavelength explicit", _is_matrix, "Wavelength explicit"),
    "image.txt": _data("FLIM Image", _is_image, "FLIM Image"),
    "maps.tif": Download(
        "Lifetime maps as TIFF",
        lambda s, p: flim.write_tiff(flim.maps(s.now.result, dataset=s.dataset), p),
        _is_image,
    ),
}


# For GC/MS runs, these are of the table of compounds.
_OF_COMPOUNDS = ("report.html", "tables.xlsx", "everything.zip")


def offered(analysis: Analysis, sheet: Sheet) -> list[tuple[str, str]]:
    """The menu: each file's name and its title."""
    titles = {name: each.title for name, each in DOWNLOADS.items() if each.suits(sheet)}
    if has_no_model(analysis):
        titles = {n: t for n, t in titles.items() if n in _OF_COMPOUNDS or n.startswith("data.")}
        titles["workbench.nc"] = "The runs, without the compounds"
    return list(titles.items())


def content_of(session: Session, name: str) -> bytes:
    if name in _OF_COMPOUNDS and has_no_model(session.now.analysis):
        return gcms_download(session, name.rpartition(".")[2])
    with TemporaryDirectory() as folder:
        DOWNLOADS[name].write(session, Path(folder, name))
        return Path(folder, name).read_bytes()


def _heading(text: str) -> str:
    """A spreadsheet would run a name that starts like a formula."""
    text = html.unescape(text)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def as_csv(chart: Chart) -> bytes:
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
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(_heading(name) for name, _ in columns)
    for row in zip_longest(*(values for _, values in columns), fillvalue=math.nan):
        writer.writerow("" if math.isnan(value) else repr(value) for value in row)
    return text.getvalue().encode("utf-8-sig")
