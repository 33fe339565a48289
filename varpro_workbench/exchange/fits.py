"""The tables, figures and report of a fit."""

from __future__ import annotations

import json
import os
from collections.abc import Callable, Sequence
from functools import cache, partial

from varpro_workbench.analysis.dataset import sources_in
from varpro_workbench.analysis.storage import save_with_data, spare_inputs, with_portable_paths
from varpro_workbench.data.axes import unit_of
from varpro_workbench.exchange import tables
from varpro_workbench.exchange.export import Contents, Section, check_ending, write_contents
from varpro_workbench.exchange.page import Page, Plot
from varpro_workbench.exchange.scheme import scheme_of
from varpro_workbench.exchange.spreadsheets import write_file
from varpro_workbench.plots import diagnostics
from varpro_workbench.plots.scheme_layout import Places
from varpro_workbench.results import summary
from varpro_workbench.results.result import Result

_MOST_CELLS = 500_000  # of a matrix in a workbook, which takes about 5 s to write
_MOST_REPORTED = 12  # datasets with figures
SectionOf = Callable[[Result, str], Section | None]  # a field's tables and figures of a dataset


def export_fit(
    result: Result,
    fields: Sequence[SectionOf],
    path: str | os.PathLike[str],
    part: str | None = None,
    dataset: str | None = None,
    places: Places | None = None,
) -> None:
    """Each dataset is shown as the first of `fields` that knows it shows it.

    `places` are those that compartments were given in the panel.
    """
    check_ending(path)
    spare_inputs(result.analysis, path)
    write_contents(Fit(result, fields, places), path, part, dataset)


class Fit(Contents):
    usual_table, usual_figure = "parameters", "overview"

    def __init__(
        self, result: Result, fields: Sequence[SectionOf], places: Places | None = None
    ) -> None:
        self._places = places
        self.result, self.datasets, self._fields = result, list(result.datasets), fields

    def whole(self) -> Section:
        section = Section(tables.of_result(self.result))
        if "correlations" in section.tables:
            chart = partial(diagnostics.correlations, self.result)
            section.plots["correlations"] = Plot("Correlations of the free parameters.", chart)
        return section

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
        shown = datasets[:_MOST_REPORTED]
        self._schemes(page, {name: sections(name) for name in shown})
        if rows := summary.parameter_rows(result):
            page.heading("Parameters")
            page.table(("parameter", "value", "standard error", "unit", "note"), rows, "<>><<")
        for name in shown:
            page.heading(f"Dataset: {name}" if len(self.datasets) > 1 else "Data and fit")
            page.facts(self._about(name))
            sections(name).introduce(page)
            page.plots(plot for plot in sections(name).plots.values() if plot.caption)
        if len(datasets) > len(shown):
            page.paragraph(
                f"These are {len(shown)} of {len(datasets)} datasets. "
                "For the figures of another, name it as `dataset` in the export."
            )
        if plots := self.whole().plots:
            page.heading("Correlations")
            page.plots(plots.values())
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
