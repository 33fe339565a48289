"""A study in the panel: its form, its tables and its two plots. None needs an open analysis.

Its public functions are the commands.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from varpro_workbench.errors import WorkbenchError, refuse
from varpro_workbench.exchange.export import write
from varpro_workbench.exchange.spreadsheets import as_csv
from varpro_workbench.flim import study_table as tables
from varpro_workbench.flim.map_controls import looks_controls, looks_from, pixel_size_from
from varpro_workbench.flim.map_figures import gallery
from varpro_workbench.flim.mapping import with_pixel_size
from varpro_workbench.flim.study_table import Study
from varpro_workbench.flim.study_work import SHEETS, Work, files_in, work_of
from varpro_workbench.plots import style
from varpro_workbench.results.summary import rounded
from varpro_workbench.text import plural
from varpro_workbench.widgets.field import Part, control
from varpro_workbench.widgets.files.transfers import Outgoing
from varpro_workbench.widgets.session import Session

_MOST_ROWS = 500  # of the table on screen
_GALLERY_WIDTH = 440  # in pixels, in a notebook's usual column
_MOST_LISTED = 300  # files to choose a response from
_NOT_COMPARED = ("dose", "replicate", "x", "y", "cell")
_CHOICES = {
    "lifetimes": {"": "2", "1": "1", "3": "3", "auto": "as many as the data support"},
    "share": {
        "": "the study (one lifetime: cell)",
        **{each: f"the {each}" for each in ("study", "condition", "image", "cell")},
    },
    "cells": {"": "find the cells", "whole": "take the whole image"},
}


def _files(work: Work, key: str, none: str, fits: Callable[[Path], bool]) -> dict[str, str]:
    folder = work.folder
    listed = work.cached("files", (folder, work.files), lambda: files_in(folder) if folder else [])
    own = [Path(work.entries[key])] if work.entries.get(key) else []
    found = [*own, *[*filter(fits, listed)][:_MOST_LISTED]]
    return {"": none} | {each.as_posix(): each.name for each in found}


def _about_samples(work: Work) -> tuple[str, bool]:
    """What the sheet lists, or else what is wrong with it."""
    try:
        samples = work.samples()
    except WorkbenchError as error:
        return str(error), True
    conditions = plural(samples["condition"].nunique(), "condition")
    return f"{plural(len(samples), 'image')} in {conditions}.", False


def _form(session: Session) -> Part:
    work, job = work_of(session), work_of(session).job
    choices = _CHOICES | {
        "sheet": _files(work, "sheet", "none", lambda file: file.suffix.lower() in SHEETS),
        "irf": _files(work, "irf", "a fitted Gaussian", lambda file: file.suffix != ".xlsx"),
    }
    about, faulty, state = "", False, ""
    if work.folder:
        about, faulty = work.cached("about", work.arguments(), lambda: _about_samples(work))
    if job:
        state = "Stopping" if job.stopped else (job.note or "reading the images").capitalize()
    elif work.stopped:
        state = "Stopped. The images that were read are kept."
    elif work.study and work.fitted_with != work.arguments():
        state = "The form has changed since this table was made. Press Run."
    elif work.study:
        state = f"{tables.headline(work.study)}."
    return {
        "folder": work.folder and work.folder.as_posix(),
        "entries": work.entries,
        "choices": {key: list(each.items()) for key, each in choices.items()},
        "about": about,
        "faulty": faulty,
        "action": "Stop" if job else "Resume" if work.stopped else "Run",
        "progress": job and {"share": job.share},
        "state": state,
        "failure": work.ended.replace("`", ""),
        "controls": [_quantity_control(work, work.study)] if work.study else [],
        "downloads": [(name, title) for name, (title, _) in _downloads(work).items()],
    }


def _quantities(study: Study) -> list[str]:
    return [each for each in tables.numbers_in(study.table) if each not in _NOT_COMPARED]


def _quantity(work: Work) -> str:
    name = work.shown.get("quantity", "")
    return name if work.study and name in _quantities(work.study) else "mean_lifetime"


def _quantity_control(work: Work, study: Study) -> Part:
    choices, name = [(n, n.replace("_", " ")) for n in _quantities(study)], _quantity(work)
    return control("choice", "quantity", "Quantity", name, choices=choices, command="study_show")


def _of_study(make: Callable[[Work, Study], Part], empty: Part) -> Callable[[Session], Part]:
    def part(session: Session) -> Part:
        work = work_of(session)
        if (study := work.study) is None:
            return empty
        return work.cached(make.__name__, (study, dict(work.shown)), lambda: make(work, study))

    return part


def _plot(make: Callable[[Work, Study], Part], title: str, note: str) -> Callable[[Session], Part]:
    return _of_study(make, style.nothing(note) | {"title": title, "controls": []})


def _conditions(work: Work, study: Study) -> Part:
    name, chart = _quantity(work), tables.condition_chart(study, _quantity(work))
    # The card offers the numbers of a line with `customdata`, which here are only places.
    data = [{k: v for k, v in each.items() if k != "customdata"} for each in chart["data"]]
    frame = f"{id(study)} {name}"
    return chart | {"data": data, "title": "By condition", "controls": [], "frame": frame}


def _gallery(work: Work, study: Study) -> Part:
    name = _quantity(work)
    maps = work.cached("painted", (study, name), lambda: tables.painted(study, name))
    maps = {key: with_pixel_size(each, pixel_size_from(work.shown)) for key, each in maps.items()}
    chart = gallery(maps, name, looks_from(work.shown), width=_GALLERY_WIDTH)
    controls = looks_controls(work.shown, "study_show")
    return chart | {"title": "Gallery", "controls": [], "footer": controls, "frame": str(id(study))}


def _summary(work: Work, study: Study) -> Part:
    head, *rows = tables.summary_rows(study, _quantity(work))
    notes = [f"Passed over: {file}. {reason}" for file, reason in study.failures.items()]
    head = [each.replace("_", " ") for each in head]
    return {"head": head, "rows": rows, "warnings": notes + study.warnings}


def _cells(work: Work, study: Study) -> Part:
    name, table = _quantity(work), study.table.head(_MOST_ROWS)
    errors = table.get(f"{name}_stderr", table[name] * float("nan"))
    values = [
        " ± ".join(rounded(value, error)) if error > 0 else "" if pd.isna(value) else f"{value:.4g}"
        for value, error in zip(table[name], errors, strict=True)
    ]
    columns = [table[key].astype(str) for key in ("file", "condition", "cell")]
    rows = zip(*columns, table["photons"].map("{:,.0f}".format), values, strict=True)
    more = len(study.table) - len(table)
    return {
        "head": [
            "file",
            "condition",
            "cell",
            "photons",
            tables.titled(study, name).replace("_", " "),
        ],
        "rows": list(rows),
        "note": f"Download the table for the other {plural(more, 'cell')}." * bool(more),
    }


PARTS: dict[str, Callable[[Session], Part]] = {
    "study": _form,
    "study_conditions": _plot(_conditions, "By condition", "Each cell is shown here after a run."),
    "study_gallery": _plot(_gallery, "Gallery", "Each image is shown here with its cells."),
    "study_summary": _of_study(_summary, {"rows": []}),
    "study_cells": _of_study(_cells, {"rows": []}),
}


def _blank_sheet(work: Work, path: Path) -> None:
    samples = work.samples()
    if not work.entries.get("sheet"):
        samples = samples.assign(condition=None, replicate=None, dose=None, well=None, mask=None)
    path.write_bytes(as_csv(tables.as_table(samples)))


def _downloads(work: Work) -> dict[str, tuple[str, Callable[[Path], object]]]:
    menu: dict[str, tuple[str, Callable[[Path], object]]] = {}
    if (study := work.study) is not None:
        name = _quantity(work)
        looks: dict[str, Any] = {"pixel_size_um": pixel_size_from(work.shown)}
        looks |= vars(looks_from(work.shown))
        menu["cells.xlsx"] = "The cells, conditions and notes", study.export
        menu["cells.csv"] = "The cells", study.export
        menu["conditions.pdf"] = "Plot by condition", lambda path: write(study.plot(name), path)
        for ending in "pdf", "png":
            menu[f"gallery.{ending}"] = (
                f"Gallery as {ending.upper()}",
                lambda path: write(study.gallery(name, **looks), path),
            )
    if work.folder and not work.entries.get("sheet"):
        menu["sheet.csv"] = "A sample sheet to fill in", partial(_blank_sheet, work)
    return menu


def study_images(session: Session, paths: Sequence[str]) -> None:
    work_of(session).take(paths)
    session.changed()


def study_entry(session: Session, key: str, value: str) -> None:
    work_of(session).enter(key, value)
    session.changed()


def study_file(session: Session, key: str, paths: Sequence[str]) -> None:
    if len(paths) != 1 or Path(paths[0]).is_dir():
        raise refuse("Choose one file.")
    study_entry(session, key, paths[0])


def study_show(session: Session, key: str, value: str) -> None:
    """A colour range is that of one quantity."""
    work = work_of(session)
    shown = work.shown | {key: value} | ({"low": "", "high": ""} if key == "quantity" else {})
    for check in looks_from, pixel_size_from:
        check(shown)
    work.shown = shown
    session.changed()


def study_run(session: Session) -> None:
    work_of(session).run()


def study_download(session: Session, name: str) -> Outgoing:
    if (entry := _downloads(work_of(session)).get(name)) is None:
        raise refuse(f"This study has no '{name}'. Open the Download menu again.")
    return Outgoing(name, entry[1])


def study_python(session: Session) -> str:
    keys: dict[str, Any] = {key: repr(each) for key, each in work_of(session).arguments().items()}
    head = "import varpro_workbench as vw\n"
    if keys.get("sheet", "").startswith("{"):
        head, keys["sheet"] = f"import pandas as pd\n{head}", f"pd.DataFrame({keys['sheet']})"
    lines = "".join(f"    {key}={text},\n" for key, text in keys.items())
    return f"{head}\nstudy = vw.flim.study(\n{lines})\nstudy\n"
