"""FLIM as a field of the workbench. It takes images of photon counts."""

from __future__ import annotations

from pathlib import Path

from varpro_workbench.core.noise import NOISES
from varpro_workbench.flim import command, edits, maps, report, study_command, view, write_tiff
from varpro_workbench.flim.workflow import STAND_IN, has_stand_in
from varpro_workbench.widgets.field import Download, Field, Menu, View, commands_in
from varpro_workbench.widgets.files.downloads import data_download
from varpro_workbench.widgets.session import Screen, Session


def _applies(screen: Screen) -> bool:
    dataset = screen.analysis.datasets[screen.dataset]
    counted = NOISES[screen.analysis.options.noise].counts or edits.is_counted_image(dataset)
    return counted and edits.has_maps(screen.state.shown, screen.dataset)


def _stand_in(screen: Screen) -> str:
    return STAND_IN * (has_stand_in(screen.analysis, screen.dataset) and _applies(screen))


def _write_maps(session: Session, path: Path) -> None:
    write_tiff(maps(session.now.result, dataset=session.dataset), path)


def _downloads(screen: Screen, menu: Menu) -> Menu:
    if edits.holds_image(screen.analysis.datasets[screen.dataset]):
        menu["image.txt"] = data_download("FLIM Image", "FLIM Image")
    if edits.has_maps(screen.state.shown, screen.dataset):
        menu["maps.tif"] = Download("Lifetime maps as TIFF", _write_maps)
    return menu


FLIM = Field(
    "flim",
    claims=edits.claims,
    first_analysis=edits.first_analysis,
    prepared_like=edits.prepared_like,
    views={"flim": View("FLIM", tuple(view.PLOTS), _applies)},
    plots=view.PLOTS,
    notices={"stand_in": _stand_in},
    commands=commands_in(view),
    downloads=_downloads,
    static=Path(__file__).with_name("static"),
    section=report.section_of,
    shell_commands={"flim": command, "study": study_command},
)
