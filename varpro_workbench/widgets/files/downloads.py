"""What leaves a session: downloads, and the state as code."""

from __future__ import annotations

import html
import json
import math
import os
import secrets
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from itertools import zip_longest
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from zipfile import ZipFile

from varpro_workbench.analysis.analysis import Analysis
from varpro_workbench.analysis.dataset import unpooled
from varpro_workbench.analysis.storage import save_with_data
from varpro_workbench.errors import refuse
from varpro_workbench.exchange.data_files import write_data
from varpro_workbench.exchange.export import FIGURES
from varpro_workbench.exchange.fits import export_fit
from varpro_workbench.exchange.spreadsheets import Table, as_csv
from varpro_workbench.model.terms.decays import as_scheme
from varpro_workbench.plots.style import Chart
from varpro_workbench.widgets.field import Download, Menu
from varpro_workbench.widgets.files.bundles import data_checks
from varpro_workbench.widgets.files.figures import options_of
from varpro_workbench.widgets.files.folder import own_folder
from varpro_workbench.widgets.files.saved import save_session
from varpro_workbench.widgets.files.transfers import Outgoing
from varpro_workbench.widgets.session import Screen, Session, State


def _export(session: Session, path: Path, options: Mapping[str, Any] | None = None) -> None:
    """A figure is of the dataset on screen."""
    shown = session.dataset if path.suffix in FIGURES else None
    chosen = {key: value for key, value in (options or {}).items() if key != "dataset"}
    sections, part = [each.section for each in session.fields], chosen.pop("part", None)
    export_fit(session.now.result, sections, path, part, shown, session.choices.places, chosen)


def _overview(session: Session, path: Path) -> None:
    """With the cuts and choices on screen, unless the field has an overview of its own."""
    screen = Screen.of(session)
    section = next(
        filter(None, (each.section(screen.state.result, screen.dataset) for each in session.fields))
    )
    _export(session, path, section.plots["overview"].panels and options_of(screen, "overview"))


def figure_file(options: Mapping[str, Any], session: Session, kind: str) -> Outgoing:
    """One plot, for a journal's single column."""
    if f".{kind}" not in FIGURES:
        raise refuse(f"A figure's file ends in one of {', '.join(FIGURES)}.")
    return Outgoing(f"{options['part']}.{kind}", partial(_export, session, options=options))


def as_call(options: Mapping[str, Any]) -> str:
    """The Python that draws it."""
    keys = [f"{k}={_literal(v, 4, len(k) + 1)}" for k, v in options.items() if k != "part"]
    lines = "".join(f"    {each},\n" for each in [_literal(options["part"], 0), *keys])
    return (
        f"# The result is workbench.result, or what Copy as Python gives.\nresult.plot(\n{lines})\n"
    )


def data_download(title: str, format: str | None = None) -> Download:
    """Of the dataset on screen, as prepared. An image's pixels are not pooled."""

    def write(session: Session, path: Path) -> None:
        source = unpooled(session.now.analysis.datasets[session.dataset])
        write_data(source.prepared(), path, format)

    return Download(f"Data as {title}", write)


def _text_download(title: str, text_of: Callable[[Analysis, State], str]) -> Download:
    def write(session: Session, path: Path) -> None:
        filed = on_disk((state := session.now).analysis)
        path.write_text(f"{text_of(filed, state)}\n{data_checks(filed)}", "utf-8")

    return Download(title, write)


def _write_analysis_and_data(session: Session, path: Path) -> None:
    with TemporaryDirectory() as folder, ZipFile(path, "w") as archive:
        save_with_data(session.now.analysis, os.path.join(folder, "analysis.yaml"))
        for file in sorted(Path(folder).iterdir()):
            archive.write(file, file.name)


_OF_ANY_FIT = {
    "report.html": Download("Report", _export),
    "tables.xlsx": Download("All tables", _export),
    "parameters.csv": Download("Parameters", _export),
    "overview.svg": Download("Overview as SVG", _overview),
    "overview.png": Download("Overview as PNG", _overview),
    "parameters.tex": Download("Parameters as LaTeX", _export),
    "methods.md": Download("Methods paragraph", _export),
    "everything.zip": Download("Report, tables and figures", _export),
    "result.nc": Download("Result, with its data", lambda s, path: s.now.result.save(path)),
    "workbench.nc": Download("Result and history", save_session),
    "analysis.yaml": _text_download("Analysis", lambda filed, state: filed.to_yaml()),
    "analysis.zip": Download("Analysis with its data", _write_analysis_and_data),
    "analysis.py": _text_download("Python script", lambda filed, state: _script(filed, state)),
}


def menu_of(screen: Screen) -> Menu:
    menu, axes = dict(_OF_ANY_FIT), len(screen.data.scales)
    if any(map(as_scheme, screen.analysis.model_of(screen.dataset).terms)):
        menu["scheme.svg"] = Download("Scheme as SVG", _export)
    if axes <= 2:
        menu["data.csv"] = data_download("CSV")
    menu["data.nc"] = data_download("netCDF")
    if axes == 2:
        menu["data.ascii"] = data_download("Time explicit")
        menu["data.wavelengths.ascii"] = data_download("Wavelength explicit", "Wavelength explicit")
    for each in screen.session.fields:
        menu = each.downloads(screen, menu)
    return menu


def file_of(session: Session, name: str) -> Outgoing:
    if (download := menu_of(Screen.of(session)).get(name)) is None:
        raise refuse(f"The data on screen have no '{name}'. Open the Download menu again.")
    return Outgoing(name, partial(download.write, session))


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


# The state as text that makes it again.

_WIDTH = 88


def on_disk(analysis: Analysis) -> Analysis:
    """The same analysis with a file for all its data. Those that had none get one."""
    folder = own_folder()
    path = folder / "copied.yaml"
    if path.exists():
        path = folder / f"copied-{secrets.token_hex(4)}.yaml"
    try:
        analysis.save(path)
        return Analysis.load(path)
    finally:
        with suppress(OSError):
            os.remove(path)
            folder.rmdir()  # only if it is empty


def as_yaml(state: State) -> str:
    return on_disk(state.analysis).to_yaml()


def as_python(state: State) -> str:
    return _script(on_disk(state.analysis), state)


def _script(filed: Analysis, state: State) -> str:
    keys = filed.to_dict()
    del keys["format"]
    lines = [f"    {key}={_literal(value, 4, len(key) + 1)}," for key, value in keys.items()]
    last = "result = analysis.fit(max_iterations=0)  # as on screen; fit() goes on from here"
    if state.fitted and state.result.converged:
        last = "result = analysis.fit()"
    head = ["import varpro_workbench as vw", "", "analysis = vw.Analysis("]
    return "\n".join([*head, *lines, ")", last, "result", ""])


def _literal(value: Any, indent: int, lead: int = 0, wrap: bool = True) -> str:
    """Python for what JSON knows, on one line if that fits."""
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False)
    if isinstance(value, float) and not math.isfinite(value):
        return f'float("{value}")'
    if not isinstance(value, dict | list):
        return repr(value)
    opening, closing = "{}" if isinstance(value, dict) else "[]"
    pairs = (
        [(f"{_literal(key, 0)}: ", item) for key, item in value.items()]
        if isinstance(value, dict)
        else [("", item) for item in value]
    )
    flat = ", ".join(key + _literal(item, 0, wrap=False) for key, item in pairs)
    if not wrap or indent + lead + len(flat) + 3 <= _WIDTH:
        return opening + flat + closing
    inner = " " * (indent + 4)
    lines = [f"{inner}{key}{_literal(item, indent + 4, len(key))},\n" for key, item in pairs]
    return f"{opening}\n{''.join(lines)}{' ' * indent}{closing}"
