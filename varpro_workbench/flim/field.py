"""FLIM as a field of the workbench. It takes images of photon counts."""

from __future__ import annotations

from pathlib import Path

from varpro_workbench.analysis.dataset import Dataset
from varpro_workbench.core.noise import NOISES
from varpro_workbench.discovery.first_model import assumption, with_response
from varpro_workbench.flim import command, edits, report, study_command, study_view, view
from varpro_workbench.flim.responses import is_response
from varpro_workbench.flim.study_work import Work, work_of
from varpro_workbench.flim.workflow import STAND_IN, has_stand_in
from varpro_workbench.widgets.field import Field, Menu, View, commands_in
from varpro_workbench.widgets.files.downloads import data_download
from varpro_workbench.widgets.files.opening import open_data
from varpro_workbench.widgets.session import Screen, Session


def _applies(screen: Screen) -> bool:
    dataset = screen.analysis.datasets[screen.dataset]
    counted = NOISES[screen.analysis.options.noise].counts or edits.is_counted_image(dataset)
    return counted and edits.has_maps(screen.state.shown, screen.dataset)


def _stand_in(screen: Screen) -> str:
    return STAND_IN * (has_stand_in(screen.analysis, screen.dataset) and _applies(screen))


def _takes_response(session: Session, added: Dataset, name: str) -> bool:
    """A response that is opened with a sample, before or after it, becomes that sample's."""
    analysis, own = session.now.analysis, session.dataset
    shown = analysis.datasets[own].replace(prepare=())
    if not all(edits.holds_decays(each.prepared()) for each in (added, shown)):
        return False
    untouched = session.guessed is session.now and len(analysis.datasets) == 1
    if untouched and edits.claims(added) and is_response(shown.prepared(), own, added.prepared()):
        open_data(session, added, name)
        response, name, own = shown, own, name
    elif has_stand_in(analysis, own) and is_response(added.prepared(), name, shown.prepared()):
        response = added
    else:
        return False
    keys = {key: getattr(response, key) for key in ("file", "read", "axes", "units")}
    session.edit(lambda old: with_response(old, own, {k: v for k, v in keys.items() if v}))
    told = assumption(session.now.analysis)
    session.remarks[own] = f"{name} is taken for the instrument response. {told}"
    session.choose(dataset=own)
    return True


def _not_saved(session: Session) -> str:
    return "the FLIM study. Download its table." * (work_of(session).study is not None)


def _downloads(screen: Screen, menu: Menu) -> Menu:
    if edits.holds_image(screen.analysis.datasets[screen.dataset]):
        menu["image.txt"] = data_download("FLIM Image", "FLIM Image")
    if edits.has_maps(screen.state.shown, screen.dataset):
        menu |= view.DOWNLOADS(screen)
    return menu


FLIM = Field(
    "flim",
    claims=edits.claims,
    first_analysis=edits.first_analysis,
    prepared_like=edits.prepared_like,
    takes_in=_takes_response,
    views={"flim": View("FLIM", tuple(view.PLOTS), _applies)},
    plots=view.PLOTS,
    notices={"stand_in": _stand_in},
    free_parts=study_view.PARTS,
    commands=commands_in(view) | commands_in(study_view),
    downloads=_downloads,
    static=Path(__file__).with_name("static"),
    work=Work,
    not_saved=_not_saved,
    section=report.section_of,
    shell_commands={"flim": command, "study": study_command},
)
