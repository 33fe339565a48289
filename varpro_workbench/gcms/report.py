"""The tables, figures and report of resolved GC/MS runs."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from varpro_workbench.analysis.storage import same_file
from varpro_workbench.errors import refuse
from varpro_workbench.exchange.export import Contents, Section, write_contents
from varpro_workbench.exchange.page import Page, Plot
from varpro_workbench.exchange.spreadsheets import Table, write_file
from varpro_workbench.gcms import figures as plots
from varpro_workbench.gcms import listing
from varpro_workbench.gcms.compounds import Compounds
from varpro_workbench.gcms.stored import write_table
from varpro_workbench.spec.fields import file_name
from varpro_workbench.text import with_unit

_WORTH_SHOWING = 0.4  # a hit with a lower score is unrelated, and its name would mislead
_MOST_SPECTRA = 24  # in a report
_WIDE = (880, 260)
_OF_A_COMPOUND = ("name", "retention_time", "retention_index", "width", "signal_to_noise")
_OF_A_SAMPLE = ("area", "area_stderr", "detected", "upper_limit")
_OF_A_HIT = ("hit_name", "hit_match", "hit_reverse_match", "hit_score", "hit_retention_index")


def export(compounds: Compounds, path: str | os.PathLike[str], part: str | None) -> None:
    write_sparing(compounds._origin.files, Resolved(compounds), path, part)


def write_sparing(
    read: Sequence[str], contents: Contents, path: str | os.PathLike[str], part: str | None
) -> None:
    if any(same_file(file, file_name(path)) for file in read):
        raise refuse(
            f"{os.fspath(path)} holds one of these runs or their lists. Write to another name."
        )
    write_contents(contents, path, part, None)


def long_columns(table: xr.Dataset, keys: Sequence[str], dims: Sequence[str]) -> dict[str, Any]:
    """For a table with a row for each place on `dims`."""
    names = [*dims, *keys]
    arrays = xr.broadcast(*(table[name] for name in names))
    return {name: own.transpose(*dims) for name, own in zip(names, arrays, strict=True)}


class Resolved(Contents):
    usual_table, usual_figure = "compounds", "chromatograms"

    def __init__(self, compounds: Compounds) -> None:
        self.compounds, self.table, self.datasets = compounds, compounds.table, []

    def whole(self) -> Section:
        section = Section({"summary": self._summary, "compounds": self._compounds})
        keys: tuple[str, ...] = ("name", "retention_time", *_OF_A_SAMPLE, "note", "edited")
        section.tables["areas"] = partial(self._listed, keys, "compound", "sample")
        if "hit" in self.table.dims:
            keys = (*_OF_A_HIT, "name_note")
            section.tables["hits"] = partial(self._listed, keys, "compound", "hit")
        if edits := self.compounds.edits:
            section.tables["edits"] = partial(Table, ["step", "edit"], list(enumerate(edits, 1)))
        section.tables["spectra"] = self._spectra
        drawn = partial(plots.numbered, self.compounds)
        about = "The aligned chromatograms, with the number of each compound that has room for it."
        section.plots["chromatograms"] = Plot(about, drawn, _WIDE)
        about = "The same on a logarithmic scale, which shows the small peaks."
        section.plots["log_chromatograms"] = Plot(about, partial(drawn, log=True), _WIDE)
        about = "The area of each compound in each sample."
        section.plots["areas"] = Plot(about, partial(plots.areas, self.compounds), _WIDE)
        numbers = self.table["compound"].values
        sizes = np.nan_to_num(self.table["area"].values).max(axis=1)
        largest = numbers[np.argsort(-sizes, kind="stable")[:_MOST_SPECTRA]]
        scores = self.table["hit_score"].isel(hit=0).values if "hit" in self.table.dims else None
        for at, number in enumerate(numbers.tolist()):
            named = bool(self.table["name"].values[at])
            near = scores is not None and (named or bool(scores[at] >= _WORTH_SHOWING))
            against = ", over that of its best hit" * near
            caption = f"The spectrum of compound {number}{against}." if number in largest else ""
            chart = partial(plots.mirror, self.compounds, number, int(near))
            section.plots[f"spectrum_{number}"] = Plot(caption, chart, (400, 190))
        return section

    def own_files(self) -> dict[str, Callable[[str], None]]:
        return {
            "spectra.msp": self._write_library,
            "table.nc": partial(write_table, self.compounds),
        }

    def _write_library(self, path: str) -> None:
        write_file(path, listing.as_msp(self.table).encode(errors="replace"))

    def _summary(self) -> Table:
        rows = [["Outcome", listing.caption(self.table)]]
        rows += [["Warning", warning] for warning in self.compounds.warnings or ["None."]]
        return Table(["entry", "value"], [*rows, *self.settings()])

    def settings(self) -> list[tuple[str, str]]:
        origin = self.compounds._origin
        options = ", ".join(f"{key}={value!r}" for key, value in origin.options.to_dict().items())
        library, ladder = origin.library, origin.ladder
        steps = ladder and ", ".join(f"C{n}: {t:.5g}" for n, t in ladder.times.items())
        return [
            ("Samples", ", ".join(map(str, self.table["sample"].values))),
            ("Edits", str(len(self.compounds.edits) or "None")),
            ("Options", options or "The defaults"),
            ("Library", f"{len(library)} spectra" if library else "None"),
            ("Alkanes", f"{steps} {ladder.unit}".strip() if ladder else "None"),
        ]

    def _title(self, key: str, more: str = "") -> str:
        is_area = key in ("area", "area_stderr", "upper_limit")
        unit = self.table.attrs["areas"] if is_area else self.table[key].attrs.get("units")
        return with_unit(key + more, unit)

    def _with_failures(self, columns: dict[str, Any]) -> Table:
        """A failed window has a row, or its compounds would seem to be absent."""
        rows = list(zip(*(np.ravel(each).tolist() for each in columns.values()), strict=True))
        for start, end, why in self.compounds.failures if "note" in columns else ():
            said = f"No fit from {start:g} to {end:g}: {why}"
            rows.append(tuple(said if title == "note" else None for title in columns))
        return Table(list(columns), rows)

    def _compounds(self) -> Table:
        table = self.table
        columns: dict[str, Any] = {self._title(k): table[k] for k in ("compound", *_OF_A_COMPOUND)}
        columns["main_ions"] = listing.main_ions(table)
        for sample in table["sample"].values:
            for key in _OF_A_SAMPLE:
                columns[self._title(key, f" in {sample}")] = table[key].sel(sample=sample)
        if "hit" in table.dims:
            columns |= {key: table[key].isel(hit=0) for key in _OF_A_HIT}
        return self._with_failures(columns | {key: table[key] for key in ("note", "edited")})

    def _listed(self, keys: tuple[str, ...], *dims: str) -> Table:
        columns = long_columns(self.table, keys, dims)
        return self._with_failures({self._title(key): own for key, own in columns.items()})

    def _spectra(self) -> Table:
        spectra = self.table["spectrum"].transpose("mz", "compound")
        rows = zip(spectra["mz"].values.tolist(), spectra.values.tolist(), strict=True)
        head = ["mz", *(f"compound {number}" for number in spectra["compound"].values)]
        return Table(head, [[mass, *row] for mass, row in rows])

    def _show_table(self, page: Page) -> None:
        """In pieces that fit a printed page, with the notes below."""
        notes = self.table["note"].values
        empty = "compound", np.full(len(notes), "", object)
        bare = self.table.assign(note=empty, edited=empty)
        head, *rows = listing.shown_rows(bare)
        first = len(head) - self.table.sizes["sample"]
        about = [at for at in range(first) if head[at] != "reverse"]
        pieces = [[*about, *range(first, len(head))[:3]]]
        pieces += [[0, 1, *range(at, len(head))[:6]] for at in range(first + 3, len(head), 6)]
        for piece in pieces:
            sides = "".join("<" if head[at] in ("name", "ions") else ">" for at in piece)
            titles, *cells = ([row[at] for at in piece] for row in (head, *rows))
            page.table(titles, cells, sides)
        page.paragraph(f"An area is given with its standard error. {listing.LIMITS}")
        if self.table["name_note"].values.any():
            page.paragraph("A name with a question mark is doubtful, for the reason in its note.")
        if noted := [[row[0], note] for row, note in zip(rows, notes, strict=True) if note]:
            page.table(["#", "note"], noted, "><")

    def show_edits(self, page: Page) -> None:
        if edits := self.compounds.edits:
            page.heading("Edits of the table of compounds")
            page.table(["step", "edit"], [[str(n), e] for n, e in enumerate(edits, 1)], "><")

    def report(self, path: str, datasets: list[str]) -> Page:
        samples = [str(name) for name in self.table["sample"].values]
        more = f" and {len(samples) - 1} more" * (len(samples) > 1)
        page, doubts = Page(f"Compounds in {samples[0]}{more}"), self.compounds.warnings
        if noted := self.table["compound"].values[self.table["note"].values != ""].tolist():
            doubts.append(f"These compounds have a note, below the table: {str(noted)[1:-1]}.")
        mood = "bad" if self.compounds.failures else "doubtful" if doubts else "good"
        page.verdict(mood, listing.caption(self.table), doubts)
        page.facts(self.settings())
        linear, log, areas, *spectra = (p for p in self.whole().plots.values() if p.caption)
        page.plots([linear, log])
        if not len(self.compounds):
            return page
        page.heading("Compounds")
        self._show_table(page)
        self.show_edits(page)
        page.plots([areas])
        page.heading("Spectra")
        if len(spectra) < len(self.compounds):
            page.paragraph(f"These are the {len(spectra)} compounds with the largest areas.")
        page.plots(spectra)
        return page
