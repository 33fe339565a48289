"""GC/MS as a field of the workbench. It takes runs of mass spectra."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from zipfile import ZIP_DEFLATED, ZipFile

from varpro_workbench.gcms import batches, command, kept, view, work
from varpro_workbench.gcms.example import gcms_calibration, gcms_runs
from varpro_workbench.gcms.targeted import command as quantify_command
from varpro_workbench.gcms.targeted import view as quantify_view
from varpro_workbench.gcms.targeted.plan import Plan
from varpro_workbench.widgets.field import Example, Field, Menu, View, commands_in
from varpro_workbench.widgets.files.saved import save_session
from varpro_workbench.widgets.session import Screen, Session

_OF_COMPOUNDS = ("report.html", "tables.xlsx", "everything.zip")
_FOUR_RUNS = "Four runs, in which some peaks hide several compounds."
_CALIBRATION = "Standards at five levels, blanks, QCs, and samples with an interferent."


def _with_its_lists(session: Session) -> None:
    example = gcms_calibration()
    work.change(session, plan=Plan().with_targets(example.targets).with_sheet(example.sheet))
    session.notices = ["Its targets and its sample sheet are under the tab Quantify."]
    session.changed()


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
    opens=batches.opened,
    examples={
        "GC/MS": Example(_FOUR_RUNS, lambda: batches.unresolved(gcms_runs().runs)),
        "Calibration by GC/MS": Example(
            _CALIBRATION, lambda: batches.unresolved(gcms_calibration().runs), _with_its_lists
        ),
    },
    views={
        "gcms": View("GC/MS", (*view.PLOTS, *view.PARTS), _applies),
        "gcms_quantify": View("Quantify", (*quantify_view.PARTS, *quantify_view.PLOTS), _applies),
    },
    plots=view.PLOTS | quantify_view.PLOTS,
    parts=view.PARTS | quantify_view.PARTS,
    notices={"gcms_editing": view.editing},
    commands={
        name: command
        for name, command in (commands_in(view) | commands_in(quantify_view)).items()
        if name.startswith("gcms_")
    },
    downloads=_downloads,
    static=Path(__file__).with_name("static"),
    work=work.Work,
    kept=kept.kept,
    take_up=kept.take_up,
    not_saved=kept.not_saved,
    shell_commands={"gcms": command, "quantify": quantify_command},
)
