"""The tables, figures and report of resolved GC/MS runs."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr

from varpro_workbench.exchange.contents import Contents, Section
from varpro_workbench.exchange.figures import Plot
from varpro_workbench.exchange.page import Page
from varpro_workbench.exchange.spreadsheets import Table
from varpro_workbench.gcms import listing
from varpro_workbench.gcms.compounds import Compounds
from varpro_workbench.plots import gcms as plots

_MOST_SPECTRA = 24  # in a report
_OF_A_COMPOUND = ("name", "retention_time", "retention_index", "width", "signal_to_noise", "note")
_OF_A_SAMPLE = ("name", "retention_time", "area", "area_stderr", "detected")
_OF_A_HIT = ("hit_name", "hit_match", "hit_reverse_match", "hit_score", "hit_retention_index")


class Resolved(Contents):
    usual_table, usual_figure = "areas", "areas"

    def __init__(self, compounds: Compounds) -> None:
        self.compounds, self.table, self.datasets = compounds, compounds.table, []

    def whole(self) -> Section:
        section = Section({"summary": self._summary})
        section.tables["compounds"] = partial(self._listed, _OF_A_COMPOUND, "compound")
        section.tables["areas"] = partial(self._listed, _OF_A_SAMPLE, "compound", "sample")
        if "hit" in self.table.dims:
            section.tables["hits"] = partial(self._listed, _OF_A_HIT, "compound", "hit")
        section.tables["spectra"] = self._spectra
        areas = Plot("The area of each compound.", partial(plots.areas, self.compounds), (880, 260))
        section.plots["areas"] = areas
        numbers = self.table["compound"].values
        sizes = np.nan_to_num(self.table["area"].values).max(axis=1)
        largest = numbers[np.argsort(-sizes, kind="stable")[:_MOST_SPECTRA]]
        against = ", over that of its best hit" * ("hit" in self.table.dims)
        for number in numbers.tolist():
            caption = f"The spectrum of compound {number}{against}." if number in largest else ""
            chart = partial(plots.mirror, self.compounds, number)
            section.plots[f"spectrum_{number}"] = Plot(caption, chart, (400, 190))
        return section

    def own_files(self) -> dict[str, Callable[[str], None]]:
        return {"spectra.msp": self.compounds.to_msp}

    def _summary(self) -> Table:
        rows = [["Outcome", listing.caption(self.table)]]
        rows += [["Warning", warning] for warning in self.compounds.warnings or ["None."]]
        return Table(["entry", "value"], rows)

    def _listed(self, keys: tuple[str, ...], *dims: str) -> Table:
        """A row for each place on `dims`. A failed window has one, or it would seem empty."""
        names = [*dims, *keys]
        arrays = xr.broadcast(*(self.table[name] for name in names))
        columns = [array.transpose(*dims).values.ravel().tolist() for array in arrays]
        units = {name: self.table[name].attrs.get("units") for name in names}
        units |= dict.fromkeys(("area", "area_stderr"), self.table.attrs["areas"])
        head = [f"{name} ({units[name]})" if units[name] else name for name in names]
        rows: list[tuple[object, ...]] = list(zip(*columns, strict=True))
        for start, end, why in self.compounds.failures if "name" in keys else ():
            said = f"No fit from {start:g} to {end:g}: {why}"
            rows.append(tuple(said if name == "name" else None for name in names))
        return Table(head, rows)

    def _spectra(self) -> Table:
        spectra = self.table["spectrum"].transpose("mz", "compound")
        rows = zip(spectra["mz"].values.tolist(), spectra.values.tolist(), strict=True)
        head = ["mz", *(f"compound {number}" for number in spectra["compound"].values)]
        return Table(head, [[mass, *row] for mass, row in rows])

    def report(self, path: str, datasets: list[str]) -> Page:
        samples = [str(name) for name in self.table["sample"].values]
        page = Page(f"Compounds in {', '.join(samples[:4])}{' and others' * (len(samples) > 4)}")
        doubts = self.compounds.warnings
        mood = "bad" if self.compounds.failures else "doubtful" if doubts else "good"
        page.verdict(mood, listing.caption(self.table), doubts)
        if not len(self.compounds):
            return page
        areas, *spectra = (plot for plot in self.whole().plots.values() if plot.caption)
        page.plots([areas])
        page.heading("Compounds")
        head, *rows = listing.shown_rows(self.table)
        sides = "".join("<" if title in ("name", "ions", "note") else ">" for title in head)
        page.table(head, rows, sides)
        page.heading("Spectra")
        if len(spectra) < len(self.compounds):
            page.paragraph(f"These are the {len(spectra)} compounds with the largest areas.")
        page.plots(spectra)
        return page
