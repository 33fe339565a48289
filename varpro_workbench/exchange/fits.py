"""The tables, figures and report of a fit."""

from __future__ import annotations

import json
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

from varpro_workbench.analysis.analysis import dataset_named
from varpro_workbench.analysis.dataset import sources_in
from varpro_workbench.analysis.storage import save_with_data, spare_inputs, with_portable_paths
from varpro_workbench.data.axes import unit_of
from varpro_workbench.errors import refuse
from varpro_workbench.exchange import tables
from varpro_workbench.exchange.export import (
    FIGURES,
    TEXTS,
    Contents,
    Section,
    check_ending,
    write_contents,
)
from varpro_workbench.exchange.figures import sheet_of
from varpro_workbench.exchange.methods import methods
from varpro_workbench.exchange.page import Page, Plot
from varpro_workbench.exchange.scheme import scheme_of
from varpro_workbench.exchange.spreadsheets import write_file
from varpro_workbench.exchange.writeup import texts_of
from varpro_workbench.plots import diagnostics
from varpro_workbench.plots.overview import shown
from varpro_workbench.plots.parts import PARTS, panels_of
from varpro_workbench.plots.request import Request
from varpro_workbench.plots.scheme_layout import Places
from varpro_workbench.results import summary
from varpro_workbench.results.plot_options import Parts, PlotOptions
from varpro_workbench.results.result import Result
from varpro_workbench.spec.base import keys_of

_MOST_CELLS = 500_000  # of a matrix in a workbook, which takes about 5 s to write
_MOST_REPORTED = 12  # datasets with figures
SectionOf = Callable[[Result, str], Section | None]  # a field's tables and figures of a dataset


def export_fit(
    result: Result,
    fields: Sequence[SectionOf],
    path: str | os.PathLike[str],
    part: Parts | None = None,
    dataset: str | None = None,
    places: Places | None = None,
    options: Mapping[str, Any] | None = None,
) -> None:
    """Each dataset is shown as the first of `fields` that knows it shows it.

    `places` are those that compartments were given in the panel. `options` are for a figure.
    """
    ending, fit, options = check_ending(path), Fit(result, fields, places), options or {}
    spare_inputs(result.analysis, path)
    if ending in FIGURES:
        if part is None:
            section = fit.figures(dataset_named(result.analysis, dataset))
            stem = Path(path).stem
            part = stem if stem in section.pictures else fit.usual_figure
        sheet = sheet_of(result, fit.figures, part, dataset, options, guess=False)
        write_file(os.fspath(path), sheet.file(ending[1:]))
    elif chosen := [
        *keys_of(PlotOptions(**options)),
        *["part"] * (not isinstance(part, str | None)),
    ]:
        raise refuse(
            f"This is for a figure ({', '.join(FIGURES)}), not a {ending} file.", chosen[0]
        )
    elif ending in TEXTS:
        write_file(os.fspath(path), _text(result, Path(path).stem, ending, part, dataset))
    else:
        assert isinstance(part, str | None)
        write_contents(fit, path, part, dataset)


def _text(result: Result, stem: str, ending: str, part: object, dataset: str | None) -> bytes:
    texts = texts_of(result)
    name = (stem if stem in texts else Fit.usual_table) if part is None else str(part)
    if name not in texts:
        raise refuse(f"A {ending} file cannot hold '{name}'. Choose from: {', '.join(texts)}.")
    if dataset is not None:
        raise refuse(f"A {ending} file is of all datasets. Leave out the dataset '{dataset}'.")
    return f"{texts[name](ending)}\n".encode()


def plot_fit(
    result: Result,
    fields: Sequence[SectionOf],
    part: Parts | None,
    dataset: str | None,
    axes: Any,
    options: Mapping[str, Any],
) -> Any:
    """With no part, the overview that any fit has, whatever its field shows under that name."""
    figures = Fit(result, fields).figures if part is not None else partial(section_of_parts, result)
    part = "overview" if part is None else part
    sheet = sheet_of(result, figures, part, dataset, options, guess=True, on_screen=axes is None)
    return sheet.figure(axes)


def section_of_parts(result: Result, dataset: str) -> Section:
    """The figures that these data have, of all that `plots.parts` knows."""
    section, usual = Section(), Request(result, dataset)

    def chart(name: str) -> Any:
        first, *more = panels = panels_of(name, usual)
        return shown(panels, usual.data.heading) if more else first.chart

    for name, part in PARTS.items():
        if lack := part.lacks(usual.data):
            section.lacking[name] = lack
        else:
            caption = part.caption(usual.data) if callable(part.caption) else part.caption
            own = partial(panels_of, name)
            section.plots[name] = Plot(
                caption, partial(chart, name), panels=own, of_all=part.of_all
            )
    return section


class Fit(Contents):
    usual_table, usual_figure = "parameters", "overview"

    def __init__(
        self, result: Result, fields: Sequence[SectionOf], places: Places | None = None
    ) -> None:
        self._places = places
        self.result, self.datasets, self._fields = result, list(result.datasets), fields
        self.figures = cache(self._figures)

    def whole(self) -> Section:
        section = Section(tables.of_result(self.result))
        if "correlations" in section.tables:
            chart = partial(diagnostics.correlations, self.result)
            section.plots["correlations"] = Plot(
                "Correlations of the free parameters.", chart, of_all=True
            )
        return section

    def _figures(self, dataset: str) -> Section:
        """Those of the whole, those that any fit has, and the field's own for a dataset."""
        section, usual = self.section(dataset), section_of_parts(self.result, dataset)
        plots = self.whole().plots | usual.plots | section.plots
        return replace(section, plots=plots, lacking=usual.lacking)

    def section(self, dataset: str) -> Section:
        result, arrays = self.result, self.result.datasets[dataset]
        section = next(filter(None, (own(result, dataset) for own in self._fields)), Section())
        section.tables |= tables.of_dataset(arrays)
        section.scheme = scheme_of(result, dataset, self._places)
        if arrays["data"].ndim > 2 or arrays["data"].size > _MOST_CELLS:
            section.bulky |= tables.MATRICES.keys()
        return section

    def own_files(self) -> dict[str, Callable[[str], None]]:
        text = json.dumps(self.result.to_dict(), indent=2) + "\n"
        return {
            "result.nc": self.result.save,
            "analysis.yaml": self.result.analysis.save,
            "summary.json": lambda path: write_file(path, text.encode()),
        }

    def fill(self, folder: str, datasets: list[str]) -> None:
        super().fill(folder, datasets)
        save_with_data(self.result.analysis, os.path.join(folder, "analysis.yaml"))

    def report(self, path: str, datasets: list[str]) -> Page:
        result, sections = self.result, cache(self.section)
        sources = result.analysis.datasets.items()
        names = [os.path.basename(each.file or "") or name for name, each in sources]
        more = " and others" * (len(names) > 4)
        page = Page(result.analysis.title or f"Fit of {', '.join(names[:4])}{more}")
        mood = "bad" if not result.converged else "doubtful" if result.warnings else "good"
        page.verdict(mood, summary.headline(result), result.warnings)
        page.facts(summary.facts(result))
        reported = datasets[:_MOST_REPORTED]
        self._schemes(page, {name: sections(name) for name in reported})
        if rows := summary.parameter_rows(result):
            page.heading("Parameters")
            page.table(("parameter", "value", "standard error", "unit", "note"), rows, "<>><<")
        for name in reported:
            page.heading(f"Dataset: {name}" if len(self.datasets) > 1 else "Data and fit")
            page.facts(self._about(name))
            sections(name).introduce(page)
            page.plots(plot for plot in sections(name).plots.values() if plot.caption)
        if len(datasets) > len(reported):
            page.paragraph(
                f"These are {len(reported)} of {len(datasets)} datasets. "
                "For the figures of another, name it as `dataset` in the export."
            )
        if plots := self.whole().plots:
            page.heading("Correlations")
            page.plots(plots.values())
        page.heading("Methods")
        page.paragraph(methods(result))
        self._analysis(page, path)
        return page

    def _schemes(self, page: Page, sections: dict[str, Section]) -> None:
        """Datasets with the same scheme at the same rates share a picture."""
        alike: dict[str, list[str]] = {}
        for name, section in sections.items():
            if section.scheme is not None:
                alike.setdefault(repr(section.scheme), []).append(name)
        if alike:
            page.heading("Scheme")
        for names in alike.values():
            whose = f" of {', '.join(names)}" if len(self.datasets) > 1 else ""
            about = f"The scheme{whose}. A time beside an arrow is the inverse of its rate."
            page.picture(sections[names[0]].picture("scheme"), about)

    def _about(self, name: str) -> list[tuple[str, str]]:
        source, data = self.result.analysis.datasets[name], self.result.datasets[name]["data"]
        lines = []
        for dim, size in data.sizes.items():
            ends = f"{data[dim].min().item():.6g} to {data[dim].max().item():.6g}"
            about = f"{size:,} points, {ends} {unit_of(data, dim)}"
            lines.append((str(dim), f"{size:,} sums of nearby pixels" if dim == "pool" else about))
        if source.data is not None and (assumed := source.data.attrs.get("assumed")):
            lines.append(("Assumed in reading", str(assumed).replace("`", "")))
        return lines

    def _analysis(self, page: Page, path: str) -> None:
        analysis = with_portable_paths(self.result.analysis, path)
        sources = sources_in(analysis).items()
        unfiled = [".".join(map(str, place)) for place, each in sources if each.file is None]
        page.heading("The analysis")
        page.paragraph(
            "To redo the fit, save this text with the data files that it names, and run: "
            "varpro-workbench fit analysis.yaml. Its start values are the fitted ones."
        )
        if unfiled:
            page.paragraph(
                f"The data of {', '.join(unfiled[:12])} came from no file, so a key `file` must be "
                "added there. A saved result (.nc) holds them."
            )
        page.listing(analysis.to_yaml(), "analysis.yaml")
