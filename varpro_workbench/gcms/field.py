"""GC/MS as a field of the workbench. It takes runs of mass spectra."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from zipfile import ZIP_DEFLATED, ZipFile

from varpro_workbench.analysis.analysis import Analysis
from varpro_workbench.gcms import command, kept, view, work
from varpro_workbench.gcms.example import gcms_runs
from varpro_workbench.gcms.targeted import command as quantify_command
from varpro_workbench.widgets.field import Example, Field, Menu, View, commands_in
from varpro_workbench.widgets.files.saved import save_session
from varpro_workbench.widgets.session import Screen, Session

_OF_COMPOUNDS = ("report.html", "tables.xlsx", "everything.zip")
_FOUR_RUNS = "Four runs, in which some peaks hide several compounds."


def _four_runs() -> Analysis:
    return Analysis(datasets=gcms_runs().runs, model={"terms": [{"type": "offset"}]})


def _applies(screen: Screen) -> bool:
    return work.is_unresolved(screen.analysis)


def _downloads(screen: Screen, menu: Menu) -> Menu:
    """Runs with no model offer their compounds in place of their fit."""
    if not work.has_no_model(screen.analysis):
        return menu
    own = {name: replace(menu[name], write=work.write_compounds) for name in _OF_COMPOUNDS}
    own |= {name: each for name, each in menu.items() if name.startswith("data.")}
    own["everything.zip"] = replace(menu["everything.zip"], write=_write_everything)
    own["workbench.nc"] = replace(menu["workbench.nc"], title="The runs and their compounds")
    return own


def _write_everything(session: Session, path: Path) -> None:
    """With the runs, so that Open takes it."""
    work.write_compounds(session, path)
    with TemporaryDirectory() as folder, ZipFile(path, "a", ZIP_DEFLATED) as archive:
        save_session(session, saved := Path(folder, "workbench.nc"))
        archive.write(saved, saved.name)


GCMS = Field(
    "gcms",
    claims=work.is_run,
    examples={"GC/MS": Example(_FOUR_RUNS, _four_runs)},
    views={"gcms": View("GC/MS", (*view.PLOTS, *view.PARTS), _applies)},
    plots=view.PLOTS,
    parts=view.PARTS,
    commands=commands_in(view),
    downloads=_downloads,
    static=Path(__file__).with_name("static"),
    work=work.Work,
    kept=kept.kept,
    take_up=kept.take_up,
    not_saved=kept.not_saved,
    shell_commands={"gcms": command, "quantify": quantify_command},
)
