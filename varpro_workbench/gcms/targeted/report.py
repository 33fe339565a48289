"""The tables, figures and report of a quantification."""

from __future__ import annotations

import os
from functools import partial

import numpy as np

from varpro_workbench.exchange.export import Contents, Section
from varpro_workbench.exchange.page import Page, Plot
from varpro_workbench.exchange.spreadsheets import Table
from varpro_workbench.gcms import listing
from varpro_workbench.gcms.report import Resolved, long_columns, write_sparing
from varpro_workbench.gcms.targeted import rows
from varpro_workbench.gcms.targeted.plan import Plan, folded, spectrum_text
from varpro_workbench.gcms.targeted.quantities import Quantities
from varpro_workbench.plots import style
from varpro_workbench.plots.style import Chart
from varpro_workbench.text import with_unit

_OF_A_RUN = (
    *("type", "concentration", "stderr", "low", "high", "detected", "upper_limit", "flags"),
    *("nominal", "recovery", "dilution", "response", "response_stderr", "note"),
)
_MARKERS = {"standard": ("circle", 8), "QC": ("diamond", 7), "sample": ("square", 6)}


def export(quantities: Quantities, path: str | os.PathLike[str], part: str | None) -> None:
    read = [*quantities.compounds._origin.files, *quantities._files]
    write_sparing(read, Quantified(quantities), path, part)


def calibration(quantities: Quantities, target: str, log: bool = False) -> Chart:
    """Amounts are those in the vial. Standards and QCs stand at their nominal ones."""
    own, curve = quantities.table.sel(target=target), quantities._curves.get(target)
    if not np.isfinite(own["response"]).any():
        return style.nothing(f"{target} has no responses.")
    x = (
        own["nominal"].fillna(own["concentration"].where(own["detected"])) / own["dilution"]
    ).values
    y, traces = own["response"].to_numpy(), []
    if curve is not None:
        along = np.geomspace(curve.lowest / 2, 1.05 * curve.highest, 100)
        along = along if log else np.r_[0, along]
        traces.append(style.line(along, curve.response(along), "curve", style.GREY))
    for (kind, (symbol, size)), colour in zip(
        _MARKERS.items(), style.COMPONENT_COLOURS, strict=False
    ):
        if (shown := (own["type"].to_numpy() == kind) & np.isfinite(x + y)).any():
            names = [style.text(name) for name in own["sample"].to_numpy()[shown]]
            more = {"text": names, "hovertemplate": "%{text}<br>%{x:.4~g}, %{y:.4~g}"}
            points = style.line(x[shown], y[shown], kind, colour)
            traces.append(points | style.dots(colour, size, symbol=symbol) | more)
    standard, scale = own["standard"].item(), {"type": "log", "dtick": 1} if log else {}
    across = with_unit("amount in the vial", own["concentration"].attrs.get("units"))
    up = f"area over that of {standard}" if standard else "area"
    return style.chart(traces, style.axis(across, **scale), style.axis(up, **scale))


def targets_table(plan: Plan) -> Table:
    """As a list of targets that can be read again."""
    unit = next((each.unit for each in plan.targets if each.unit), "")
    head = ["name", with_unit("time", unit), "index", "window", "standard", "spectrum"]
    # The internal standard of all is written beside each, so that the list stands by itself.
    common = plan.settings.standard or ""
    standards = [t.standard or common * (folded(t.name) != folded(common)) for t in plan.targets]
    cells = [
        [t.name, t.time, t.index, t.window, standard, spectrum_text(t)]
        for t, standard in zip(plan.targets, standards, strict=True)
    ]
    return Table(head, cells)


def sheet_table(plan: Plan) -> Table:
    """As a sample sheet that can be read again."""
    titles = plan.titles or ["amount"]
    head = ["sample", "type", *(with_unit(title, plan.unit) for title in titles), "dilution"]
    return Table(
        head, [[s.name, s.kind, *map(s.amounts.get, titles), s.dilution] for s in plan.samples]
    )


class Quantified(Contents):
    usual_table, usual_figure = "concentrations", "curve_1"

    def __init__(self, quantities: Quantities) -> None:
        self.quantities, self.table, self.datasets = quantities, quantities.table, []
        self.resolved = Resolved(quantities.compounds)

    def whole(self) -> Section:
        of_targets = [str(k) for k, own in self.table.data_vars.items() if own.dims == ("target",)]
        plan, theirs = self.quantities._plan, self.resolved.whole().tables
        section = Section(
            {
                "summary": self._summary,
                "concentrations": partial(self._listed, _OF_A_RUN, "target", "sample"),
                "curves": partial(self._listed, of_targets, "target"),
                "targets": partial(targets_table, plan),
                "sheet": partial(sheet_table, plan),
            }
        )
        section.tables |= {key: theirs[key] for key in ("compounds", "edits") if key in theirs}
        for number, name in enumerate(self.table["target"].values.tolist(), 1):
            chart = partial(calibration, self.quantities, name)
            section.plots[f"curve_{number}"] = Plot(f"The calibration of {name}.", chart)
        return section

    def _listed(self, keys: tuple[str, ...] | list[str], *dims: str) -> Table:
        columns = long_columns(self.table, keys, dims)
        head = [with_unit(key, self.table[key].attrs.get("units")) for key in columns]
        return Table(
            head, list(zip(*(np.ravel(own).tolist() for own in columns.values()), strict=True))
        )

    def _settings(self) -> list[tuple[str, str]]:
        settings = self.quantities._plan.settings
        return [
            ("Curves", f"{settings.curve}, with the weighting {settings.weighting}"),
            ("Tolerance", f"{100 * settings.tolerance:g} %"),
            *self.resolved.settings(),
        ]

    def _summary(self) -> Table:
        told = [["Warning", warning] for warning in self.quantities.warnings or ["None."]]
        outcome = ["Outcome", rows.caption(self.table)]
        return Table(["entry", "value"], [outcome, *told, *self._settings()])

    def report(self, path: str, datasets: list[str]) -> Page:
        page, doubts = Page("Concentrations"), self.quantities.warnings
        flagged = self.table["flags"].values[:, self.table["type"].values == "sample"]
        if count := sum(each not in ("", "not detected") for each in flagged.ravel()):
            doubts.append(f"Of the samples' {flagged.size} values, {count} are flagged below.")
        lacking = len(self.quantities._curves) < self.table.sizes["target"]
        page.verdict(
            "bad" if lacking else "doubtful" if doubts else "good", rows.caption(self.table), doubts
        )
        page.facts(self._settings())
        head, *cells = rows.of_targets(self.table)
        page.table(
            head, cells, "".join("<" if t in ("target", "internal standard") else ">" for t in head)
        )
        page.paragraph(f"A concentration is given with its standard error. {listing.LIMITS}")
        for name, plot in zip(
            self.table["target"].values, self.whole().plots.values(), strict=True
        ):
            page.heading(str(name))
            self._show_target(page, str(name))
            page.plots([plot])
        self.resolved.show_edits(page)
        return page

    def _show_target(self, page: Page, name: str) -> None:
        own = self.table.sel(target=name)
        columns = [
            map(str, own["sample"].values),
            own["type"].values,
            map(rows.shown, own["dilution"].values),
            rows.cells_of(own),
            (
                f"{rows.shown(a, '.4g')} to {rows.shown(b, '.4g')}" * bool(seen and a < b)
                for a, b, seen in zip(
                    own["low"].values, own["high"].values, own["detected"].values, strict=True
                )
            ),
            (rows.shown(value, "g") for value in own["nominal"].values),
            (rows.shown(value, ".1f", 100) for value in own["recovery"].values),
            own["flags"].values,
        ]
        head = ["run", "type", "dilution", "concentration", "95 % interval", "nominal"]
        page.table([*head, "recovery (%)", "flags"], list(zip(*columns, strict=True)), "<<>>>>><")
