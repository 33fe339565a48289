"""The GC/MS view: chromatograms, a window's profiles, a mirrored spectrum and the compounds.

Its public functions whose names start with gcms are the commands.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from varpro_workbench.errors import refuse
from varpro_workbench.gcms import batches, code, listing, work
from varpro_workbench.gcms import figures as charts
from varpro_workbench.gcms.compounds import Compounds
from varpro_workbench.gcms.edits import pairs
from varpro_workbench.gcms.ladder import Ladder
from varpro_workbench.gcms.library import as_library
from varpro_workbench.gcms.refitting import with_result
from varpro_workbench.gcms.window import Window
from varpro_workbench.gcms.work import (
    change,
    in_background,
    shown_in,
    step,
    whole_in,
    window_in,
    with_table,
)
from varpro_workbench.plots import style
from varpro_workbench.plots.style import Chart
from varpro_workbench.widgets.editors.forms import number_in
from varpro_workbench.widgets.field import Part, Plot, control
from varpro_workbench.widgets.files.transfers import Outgoing
from varpro_workbench.widgets.session import Job, Screen, Session

_NOT_KEPT = "Autosave is not keeping this table. Export it, or download the workbench."


def _depends(screen: Screen) -> object:
    return shown_in(screen.session), screen.dataset


def _chromatograms(screen: Screen) -> Chart:
    shown = shown_in(screen.session)
    batch, window = shown.runs.batch, shown.window
    ends = None if window is None else (window.start, window.end)
    return charts.chromatograms(batch.totals(), batch.unit, ends, shown.log)


def _sample(session: Session, window: Window) -> str:
    return session.dataset if session.dataset in window.samples else next(iter(window.samples))


def _labels(shown: work.Shown) -> list[str]:
    """Of the window's compounds: their numbers and names in the table that is on screen."""
    own, whole = shown.in_window, shown.in_runs
    assert own is not None
    if shown.scope == "window" or whole is None:
        return [charts.label_of(own, number + 1) for number in range(len(own))]
    places, times = dict(pairs(own.table, whole.table)), own.table["retention_time"].to_numpy()
    return [
        charts.label_of(whole, places[at] + 1) if at in places else f"{time:.5g}, with no row"
        for at, time in enumerate(times)
    ]


def _profiles(screen: Screen) -> Chart:
    shown = shown_in(screen.session)
    if shown.window is None or shown.in_window is None:
        return style.nothing(work.NO_WINDOW)
    sample = _sample(screen.session, shown.window)
    title = f"{sample}: click to add or remove a peak"
    return charts.profiles(shown.window, shown.in_window, sample, _labels(shown)) | {"title": title}


def _spectrum(screen: Screen) -> Chart:
    shown = shown_in(screen.session)
    if not shown.in_window:
        return style.nothing("Each compound's spectrum is shown here, against its library hit.")
    number = min(shown.compound, len(shown.in_window))
    return charts.mirror(shown.in_window, number, shown.hit, _labels(shown)[number - 1])


def _log_flag(screen: Screen) -> Part:
    return control("flag", "log", "Log", shown_in(screen.session).log, command="gcms_choose")


def _numbered(key: str, label: str, number: int, labels: Sequence[str]) -> Part:
    choices = [(str(at), text) for at, text in enumerate(labels, 1)]
    chosen = str(min(number, len(labels)))
    return control("choice", key, label, chosen, choices=choices, command="gcms_choose")


def _compound_control(screen: Screen) -> Part | None:
    shown = shown_in(screen.session)
    if not shown.in_window:
        return None
    return _numbered("compound", "Compound", shown.compound, _labels(shown))


def _hit_control(screen: Screen) -> Part | None:
    shown = shown_in(screen.session)
    if not (found := shown.in_window) or "hit" not in found.table.dims:
        return None
    names = found.table["hit_name"].sel(compound=min(shown.compound, len(found))).to_numpy()
    return _numbered("hit", "Library hit", shown.hit, names.tolist())


def _table(screen: Screen) -> Part:
    shown = shown_in(screen.session)
    found, whole = shown.listed, shown.in_runs
    heads, *rows = [[]] if found is None else listing.shown_rows(found.table)
    times = [] if whole is None else whole.table["retention_time"].to_numpy().tolist()
    names = [charts.label_of(whole, at + 1) for at in range(len(times)) if whole]
    samples = [] if whole is None else whole.table["sample"].to_numpy().tolist()
    is_kept = (autosave := screen.session.autosave) is not None and autosave.is_working
    warnings = batches.warnings(shown)
    return batches.part(screen.session) | {
        "heads": heads,
        "rows": rows,
        "about": work.NO_WINDOW if found is None else listing.caption(found.table),
        "warnings": list(dict.fromkeys(warnings + ([] if found is None else found.warnings))),
        "unsaved": _NOT_KEPT * (shown.unsaved and not is_kept),
        "current": min(shown.compound, len(rows)) if shown.scope == "window" else shown.row,
        "picked": shown.picked,
        "names": [] if whole is None else whole.table["name"].to_numpy().tolist(),
        "edits": [] if whole is None else whole.edits,
        "scope": shown.scope,
        "scopes": [("window", "Window")] + [("runs", "Whole runs")] * (whole is not None),
        "window": shown.window is not None,
        "libraries": [(each.title, len(each.library)) for each in shown.libraries],
        "ladder": len(shown.ladder.times) if shown.ladder else 0,
        "threshold": f"{shown.runs.options.threshold:g}",
        "blank": shown.blank,
        "blanks": [("", "No blank"), *((name, name) for name in samples)],
        "standard": "" if shown.standard is None else repr(shown.standard),
        "standards": [("", "No standard"), *zip(map(repr, times), names, strict=True)],
    }


# The window


def _turned_to(window: Window, near: float | None = None) -> dict[str, Any]:
    """To the compound nearest a time, or else to its strongest."""
    own = window.compounds.table
    merit = own["signal_to_noise"] if near is None else -abs(own["retention_time"] - near)
    number = int(np.argmax(merit.to_numpy())) + 1 if merit.size else 1
    return {"window": window, "compound": number, "hit": 1}


def _with_edited_window(session: Session, window: Window, near: float | None = None) -> None:
    """The table of the whole runs follows."""
    if (shown := shown_in(session)).whole is None:
        step(session, **_turned_to(window, near))
    else:
        whole = shown.whole.refitted(window)
        with_table(session, whole, scope=shown.scope, **_turned_to(window, near))


def gcms_window(session: Session, tool: str, x: Sequence[float] | None, y: object) -> None:
    def find(job: Job) -> Callable[[], object]:
        return partial(step, session, scope="window", **_turned_to(Window(section)))

    if x is not None:
        section = shown_in(session).runs.batch.section(*sorted(map(float, x)))
        in_background(session, "Resolving", find)


def gcms_peak(session: Session, x: float, y: float) -> None:
    """A click among the markers removes a peak, and any other adds one."""
    window = window_in(session)
    apart = np.abs(window.compounds.table["retention_time"].to_numpy() - x)
    high = y > charts.highest(window.samples[_sample(session, window)])
    if high and apart.min(initial=np.inf) < 0.04 * (window.end - window.start):
        _with_edited_window(session, window.without_peak(int(apart.argmin()) + 1))
    else:
        _with_edited_window(session, window.with_peak(x), x)


def gcms_use_window(session: Session) -> None:
    """Its compounds take the place of the table's in that stretch, or start a table."""
    shown = shown_in(session)
    whole = batches.empty_table(shown.runs.batch) if shown.whole is None else shown.whole
    stages = ((len(shown.runs.datasets), 0),) if shown.whole is None else shown.stages
    with_table(session, whole.refitted(window_in(session)), stages=stages)


def gcms_edit(session: Session) -> None:
    """The window's fit becomes the analysis on screen, until `gcms_return`."""
    result, runs = window_in(session).result, session.now.analysis
    session.show(result)
    work.work_of(session)._left = session.opened, runs
    session.changed()


def editing(screen: Screen) -> str:
    """The notice over a window's fit."""
    session, left = screen.session, work.work_of(screen.session)._left
    window = shown_in(session).window
    if not (left and window and left[0] == session.opened) or work.is_unresolved(screen.analysis):
        return ""
    return f"This is the fit of the window from {window.start:.5g} to {window.end:.5g}."


def gcms_return(session: Session, use: bool) -> None:
    """To the runs. With `use`, the table takes the fit on screen."""
    if not (editing(Screen.of(session)) and (left := work.work_of(session)._left)):
        raise refuse("No window's fit is on screen.")
    window = window_in(session)
    if use and not session.now.fitted:
        raise refuse("This has changed since it was fitted. Press Fit first.")
    edited = with_result(window, session.now.result) if use else None
    session.show(left[1])
    session.notices = []
    if edited is not None:
        _with_edited_window(session, edited)
    session.changed()


# The table of the whole runs


def gcms_row(session: Session, number: int) -> None:
    """A compound of the whole runs is shown in the window that it came from."""
    shown = shown_in(session)
    if shown.scope == "window" or shown.whole is None:
        change(session, compound=int(number), hit=1)
    else:
        change(session, row=int(number), picked=(int(number),))
        own = shown.whole.table.sel(compound=int(number))
        session.choose(dataset=str(own["area"].idxmax().item()))
        _look_at(session, shown.whole, int(number))


def _look_at(session: Session, whole: Compounds, number: int) -> None:
    def find(job: Job) -> Callable[[], object]:
        time = float(whole.table["retention_time"].sel(compound=number))
        changes = _turned_to(whole.window(number), time)
        return lambda: shown_in(session).whole is whole and change(session, **changes)

    in_background(session, "Resolving", find)


def gcms_pick(session: Session, number: int, ticked: bool) -> None:
    others = set(shown_in(session).picked) - {int(number)}
    change(session, picked=tuple(sorted(others | {int(number)} if ticked else others)))


def gcms_rename(session: Session, number: int, name: str) -> None:
    shown = shown_in(session)
    whole = whole_in(session).renamed(int(number), name)
    with_table(session, whole, row=shown.row, picked=shown.picked)


def gcms_merge(session: Session, numbers: list[int]) -> None:
    with_table(session, whole_in(session).merged(*numbers))


def gcms_delete(session: Session, numbers: list[int]) -> None:
    with_table(session, whole_in(session).without(*numbers))


def gcms_split(session: Session, number: int) -> None:
    with_table(session, whole := whole_in(session).split(int(number)), row=int(number))
    _look_at(session, whole, int(number))


def gcms_resolve(session: Session, afresh: bool = False) -> None:
    batches.resolve(session, afresh)


# What holds for both tables


def gcms_choose(session: Session, key: str, value: Any) -> None:
    looks: dict[str, Callable[[Any], Any]] = {"compound": int, "hit": int, "scope": str}
    looks |= {"log": bool, "log_curve": bool, "target": str}
    if key == "threshold":
        work.with_options(session, threshold=number_in(value))
    elif key in looks:
        change(session, **{"hit": 1} if key == "compound" else {}, **{key: looks[key](value)})
    else:
        chosen = (
            {"blank": value} if key == "blank" else {"standard": float(value) if value else None}
        )
        shown_in(session).but(**chosen).corrected  # noqa: B018 (it may refuse)
        step(session, **chosen)


def gcms_library(session: Session, paths: list[str]) -> None:
    """It is searched together with those that are open, but for an earlier copy of itself."""
    others = [each for each in shown_in(session).libraries if each.files != tuple(paths)]
    step(session, libraries=(*others, work.Shelved(as_library(paths), tuple(paths))), hit=1)


def gcms_close_library(session: Session, number: int) -> None:
    libraries = shown_in(session).libraries
    step(session, libraries=libraries[:number] + libraries[number + 1 :], hit=1)


def gcms_ladder(session: Session, paths: list[str]) -> None:
    """No paths take the ladder away."""
    if len(paths) > 1:
        raise refuse("Choose one run of n-alkanes.")
    step(session, ladder=Ladder.of(paths[0]) if paths else None)


def gcms_python(session: Session) -> str:
    work.listed_in(session)
    return code.of_compounds(session)


def gcms_download(session: Session, kind: str) -> Outgoing:
    return Outgoing(f"compounds.{kind}", lambda path: work.write_compounds(session, path))


PARTS = {"compounds": _table}
PLOTS = {
    "gcms_runs": Plot("Chromatograms", _chromatograms, (_log_flag,), _depends, drag="gcms_window"),
    "gcms_profiles": Plot("Profiles", _profiles, (), _depends, click="gcms_peak"),
    "gcms_spectrum": Plot("Spectrum", _spectrum, (_compound_control, _hit_control), _depends),
}
