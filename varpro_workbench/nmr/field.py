"""NMR as a field of the workbench. It takes complex signals."""

from __future__ import annotations

from pathlib import Path

from varpro_workbench.analysis.analysis import Analysis
from varpro_workbench.analysis.dataset import Dataset
from varpro_workbench.discovery.lines import as_fid, first_lines
from varpro_workbench.exchange.fits import export_fit
from varpro_workbench.nmr import command, report, view
from varpro_workbench.nmr.example import phosphorus_fid
from varpro_workbench.nmr.quantities import has_lines
from varpro_workbench.widgets.field import Download, Example, Field, Menu, View, commands_in
from varpro_workbench.widgets.session import Screen, Session

_FIRST_LINES = 12  # more would bury the first look


def _first_analysis(dataset: Dataset, name: str) -> Analysis:
    return first_lines({name: as_fid(dataset) or dataset}, None, _FIRST_LINES)


def _applies(screen: Screen) -> bool:
    return has_lines(screen.state.shown, screen.dataset)


def _write(session: Session, path: Path) -> None:
    export_fit(session.now.result, [report.section_of], path, None, session.dataset)


def _downloads(screen: Screen, menu: Menu) -> Menu:
    if not _applies(screen):
        return menu
    own = {
        "lines.csv": Download("Lines", _write),
        "spectrum.svg": Download("Spectrum as SVG", _write),
    }
    return {name: each for name, each in menu.items() if not name.endswith(".ascii")} | own


NMR = Field(
    "nmr",
    claims=lambda dataset: as_fid(dataset) is not None,
    first_analysis=_first_analysis,
    prepared_like=lambda added, shown: as_fid(added) or added,
    examples={
        "Phosphorus FID": Example(
            "A brain at 7 T. The first model has four of its lines.",
            lambda: first_lines({"brain": Dataset(data=phosphorus_fid())}, 4),
        )
    },
    views={
        "nmr": View("NMR", ("nmr_spectrum", "lines", "nmr_decay"), _applies),
        "series": View(
            "Series",
            ("map", "spectra", "nmr_spectrum", "residual"),
            lambda s: _applies(s) and not s.data.single,
        ),
    },
    plots=view.PLOTS,
    parts=view.PARTS,
    commands=commands_in(view),
    downloads=_downloads,
    static=Path(__file__).with_name("static"),
    section=report.section_of,
    shell_commands={"nmr": command},
)
