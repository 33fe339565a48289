"""The lines of a fitted dataset as a table, and its figures."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import xarray as xr

from varpro_workbench.exchange.export import Section
from varpro_workbench.exchange.fits import section_of_parts
from varpro_workbench.exchange.page import Page, Plot
from varpro_workbench.exchange.spreadsheets import Table
from varpro_workbench.exchange.tables import by_position
from varpro_workbench.nmr import figures
from varpro_workbench.nmr.quantities import has_lines, lines_of
from varpro_workbench.plots import legends
from varpro_workbench.plots.overview import Panel, shown
from varpro_workbench.plots.parts import framed, panels_of
from varpro_workbench.plots.request import Request
from varpro_workbench.results.result import Result
from varpro_workbench.results.summary import rounded
from varpro_workbench.text import significant, with_unit

_WIDE = (820, 340)  # pixels
_HEADS = {"gaussian_width": "Gaussian width", "crlb": "CRLB"}


def as_text(lines: xr.Dataset) -> tuple[list[str], list[list[str]]]:
    """The heads and the rows of one decay's lines, each value with its error."""
    keys = [key for key in map(str, lines) if not key.endswith("_stderr")]
    keys = [key for key in keys if key != "frequency" or "shift" not in keys]

    def cell(key: str, at: int) -> str:
        value = float(lines[key][at])
        if key == "crlb":
            return f"{significant(value, 2):g}" if value < 999 else "> 999" * (value == value)
        text, error = rounded(value, float(lines[f"{key}_stderr"][at]))
        return f"{text} ± {'∞' if error.isalpha() else error}" if error else text

    heads = [with_unit(_HEADS.get(key, key), lines[key].attrs.get("units")) for key in keys]
    names = enumerate(lines["line"].values.tolist())
    return ["line", *heads], [[name, *(cell(key, at) for key in keys)] for at, name in names]


def _table(result: Result, dataset: str) -> Table:
    lines = lines_of(result, dataset)
    return by_position(
        {with_unit(str(key), own.attrs.get("units")): own for key, own in lines.items()}
    )


def _row(request: Request) -> tuple[int, str]:
    """The decay that was chosen, or else the strongest, and the words for it."""
    data = request.data
    chosen = [] if data.single or data.image else request.cuts(data.across)
    row = data.across.nearest(chosen[0]) if chosen else figures.strongest_row(data)
    where = f", {data.across.name} {data.across.label(data.across.points[row])}"
    return row, where * (not data.single)


def _spectrum(request: Request) -> list[Panel]:
    data, (row, where) = request.data, _row(request)
    window = request.window(data.along)
    if data.along.name not in (request.options.limits or {}):
        window = list(figures.peaks_window(data))
    chart = figures.spectrum(data, row, window, request.chosen(legends.components(data)))
    axis = dict(chart["layout"]["xaxis"])
    chart = framed(request, chart, [data.along], "signal", request.name("signal", data.signal))
    if data.along.name not in (request.options.limits or {}):
        chart["layout"]["xaxis"] = axis
    return [Panel(f"Spectrum{where}", chart, bool(where))]


def _decay(request: Request) -> list[Panel]:
    data, (row, where) = request.data, _row(request)
    scales, title = [figures.time_scale(data)[1]], request.name("signal")
    chart = framed(request, figures.decay(data, row), scales, "signal", title)
    return [Panel(f"Free induction decay{where}", chart, bool(where))]


def _overview(request: Request) -> list[Panel]:
    others = ["spectra"] if request.data.single else ["spectra", "residual"]
    more = [panel for name in others for panel in panels_of(name, request)]
    return [*_spectrum(request), *_decay(request), *more]


def section_of(result: Result, dataset: str) -> Section | None:
    if not has_lines(result, dataset):
        return None
    usual, general = Request(result, dataset), section_of_parts(result, dataset).plots

    def plot(caption: str, panels: Callable[[Request], list[Panel]]) -> Plot:
        def chart() -> object:
            first, *rest = every = panels(usual)
            return shown(every, usual.data.heading) if rest else first.chart

        return Plot(caption, chart, _WIDE, panels)

    def introduce(page: Page) -> None:
        lines, (row, where) = lines_of(result, dataset), _row(usual)
        heads, rows = as_text(lines.isel(usual.data.place(row)))
        page.paragraph(f"The lines{where}. CRLB is the amplitude's Cramér-Rao lower bound.")
        page.table(heads, rows, "<" + ">" * len(heads[1:]))

    plots = {
        "spectrum": plot(
            "The real part of the phased spectrum, its lines and the residual.", _spectrum
        ),
        "fid": plot("Both parts of the signal (faint), the fit (bold) and the residual.", _decay),
        "overview": plot("", _overview),
    }
    if not usual.data.single:
        plots |= {name: general[name] for name in ("spectra", "data", "residual")}
    return Section({"lines": partial(_table, result, dataset)}, plots, introduce=introduce)
