"""The GC/MS view: chromatograms, a window's profiles, a mirrored spectrum and the compounds.

Its public functions are the commands.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from varpro_workbench.data.source import Source
from varpro_workbench.errors import refuse
from varpro_workbench.gcms import figures as charts
from varpro_workbench.gcms import listing, work
from varpro_workbench.gcms.ladder import Ladder
from varpro_workbench.gcms.library import as_library
from varpro_workbench.gcms.whole import resolve_batch
from varpro_workbench.gcms.window import Window
from varpro_workbench.gcms.work import change, in_background, shown_in, window_in
from varpro_workbench.plots import style
from varpro_workbench.plots.style import Chart
from varpro_workbench.widgets.editors.forms import number_in
from varpro_workbench.widgets.field import Part, Plot, control
from varpro_workbench.widgets.files.downloads import on_disk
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


def _profiles(screen: Screen) -> Chart:
    shown = shown_in(screen.session)
    if shown.window is None or shown.in_window is None:
        return style.nothing(work.NO_WINDOW)
    sample = _sample(screen.session, shown.window)
    title = f"{sample}: click to add or remove a peak"
    return charts.profiles(shown.window, shown.in_window, sample) | {"title": title}


def _spectrum(screen: Screen) -> Chart:
    shown = shown_in(screen.session)
    if not shown.in_window:
        return style.nothing("Each compound's spectrum is shown here, against its library hit.")
    return charts.mirror(shown.in_window, min(shown.compound, len(shown.in_window)), shown.hit)


def _log_flag(screen: Screen) -> Part:
    return control("flag", "log", "Log", shown_in(screen.session).log, command="gcms_choose")


def _numbered(key: str, label: str, number: int, labels: Sequence[str]) -> Part:
    choices = [(str(at), text) for at, text in enumerate(labels, 1)]
    chosen = str(min(number, len(labels)))
    return control("choice", key, label, chosen, choices=choices, command="gcms_choose")


def _compound_control(screen: Screen) -> Part | None:
    shown = shown_in(screen.session)
    if not (found := shown.in_window):
        return None
    labels = [charts.label_of(found, number + 1) for number in range(len(found))]
    return _numbered("compound", "Compound", shown.compound, labels)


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
    is_kept = (autosave := screen.session.autosave) is not None and autosave.is_working
    return {
        "heads": heads,
        "rows": rows,
        "about": work.NO_WINDOW if found is None else listing.caption(found.table),
        "warnings": [] if found is None else found.warnings,
        "unsaved": _NOT_KEPT * (shown.unsaved and not is_kept),
        "current": min(shown.compound, len(rows)) if shown.scope == "window" else shown.row,
        "scope": shown.scope,
        "scopes": [("window", "Window")] + [("runs", "Whole runs")] * (whole is not None),
        "window": shown.window is not None,
        "back": len(shown.windows) > 1,
        "library": len(shown.library or ()),
        "ladder": len(shown.ladder.times) if shown.ladder else 0,
        "threshold": f"{shown.runs.options.threshold:g}",
        "blank": shown.blank,
        "blanks": [("", "No blank"), *((name, name) for name in shown.runs.datasets)],
        "standard": "" if shown.standard is None else repr(shown.standard),
        "standards": [("", "No standard"), *zip(map(repr, times), names, strict=True)],
    }


def _show(session: Session, fitted: Callable[[], Window], near: float | None = None) -> None:
    """Fit a window, and turn to the compound nearest a time, or else to its strongest."""
    earlier = shown_in(session).windows[-work.STEPS_BACK :]

    def find(job: Job) -> dict[str, Any]:
        window = fitted()
        own = window.compounds.table
        merit = own["signal_to_noise"] if near is None else -abs(own["retention_time"] - near)
        number = int(np.argmax(merit.to_numpy())) + 1 if merit.size else 1
        return {"windows": (*earlier, window), "compound": number, "hit": 1}

    in_background(session, "Resolving", find)


def gcms_window(session: Session, tool: str, x: Sequence[float] | None, y: object) -> None:
    if x is not None:
        section = shown_in(session).runs.batch.section(*sorted(map(float, x)))
        change(session, scope="window")
        _show(session, lambda: Window(section))


def gcms_peak(session: Session, x: float, y: float) -> None:
    """A click among the markers removes a peak, and any other adds one."""
    window = window_in(session)
    apart = np.abs(window.compounds.table["retention_time"].to_numpy() - x)
    high = y > charts.highest(window.samples[_sample(session, window)])
    change(session, scope="window")
    if high and apart.min(initial=np.inf) < 0.04 * (window.end - window.start):
        _show(session, lambda: window.without_peak(int(apart.argmin()) + 1))
    else:
        _show(session, lambda: window.with_peak(x), x)


def gcms_row(session: Session, number: int) -> None:
    """A compound of the whole runs is shown in the window that it came from."""
    shown = shown_in(session)
    if shown.scope == "window" or shown.whole is None:
        change(session, compound=int(number), hit=1)
        return
    own = shown.whole.table.sel(compound=int(number))
    section = shown.runs.batch.section(float(own["window_start"]), float(own["window_end"]))
    change(session, row=int(number))
    session.choose(dataset=str(own["area"].idxmax().item()))
    _show(session, lambda: Window(section), float(own["retention_time"]))


def gcms_resolve(session: Session) -> None:
    batch = shown_in(session).runs.batch

    def find(job: Job) -> dict[str, Any]:
        def report(done: int, total: int) -> None:
            if job.stopped:
                raise StopIteration
            job.note = f"window {done} of {total}"
            session.changed()

        whole = resolve_batch(batch, report=report)
        return {"whole": whole, "scope": "runs", "standard": None, "row": 0}

    in_background(session, "Resolving the runs", find)


def gcms_choose(session: Session, key: str, value: Any) -> None:
    if key == "threshold":
        work.with_options(session, threshold=number_in(value))
        return
    kinds: dict[str, Callable[[Any], Any]] = {
        "compound": int,
        "hit": int,
        "log": bool,
        "scope": str,
        "blank": str,
        "standard": lambda text: float(text) if text else None,
    }
    shown, chosen = shown_in(session), {key: kinds[key](value)}
    if key in ("blank", "standard") and shown.in_runs is not None:
        wanted = replace(shown, **chosen)
        shown.in_runs.corrected(blank=wanted.blank or None, standard=wanted.standard)  # may refuse
    change(session, **{"hit": 1} | chosen if key == "compound" else chosen)


def gcms_back(session: Session) -> None:
    windows = shown_in(session).windows
    change(session, windows=windows[:-1] or windows, scope="window")


def gcms_library(session: Session, paths: list[str]) -> None:
    change(session, library=as_library(paths), library_files=tuple(paths), hit=1)


def gcms_ladder(session: Session, paths: list[str]) -> None:
    if len(paths) != 1:
        raise refuse("Choose one run of n-alkanes.")
    in_background(session, "Finding the alkanes", lambda job: {"ladder": Ladder.of(paths[0])})


def gcms_edit(session: Session) -> None:
    """The window's fit becomes the analysis on screen. Undo leads back to the runs."""
    session.show(window_in(session).result)


def gcms_python(session: Session) -> str:
    """The table on screen. A window starts from the peaks as they now lie."""
    work.listed_in(session)
    shown = shown_in(session)
    datasets = on_disk(session.now.analysis).datasets
    lines = ["import varpro_workbench as vw", "", "runs = {"]
    for name, own in datasets.items():
        keys = {key: value for key, value in own.to_dict().items() if key in Source.model_fields}
        lines.append(f"    {name!r}: vw.Dataset(**{keys!r}),")
    options = "".join(f", {key}={value!r}" for key, value in shown.runs.options.to_dict().items())
    if shown.scope == "window":
        window = window_in(session)
        times = window.compounds.table["retention_time"].to_numpy().round(6)
        times = times.clip(window.start, window.end).tolist()
        given = f"runs, ({window.start!r}, {window.end!r}), peaks={times}{options}"
        lines += ["}", f"compounds = vw.gcms.fit_window({given}).compounds"]
    else:
        lines += ["}", f"compounds = vw.gcms.resolve(runs{options})"]
    if shown.library or shown.ladder:
        library = repr(shown.library_files) if shown.library_files else "workbench.gcms.library"
        ladder = shown.ladder and f"vw.gcms.{shown.ladder!r}"
        given = f"library={shown.library and library}, ladder={ladder}"
        lines.append(f"compounds = compounds.identified({given})")
    if shown.scope != "window" and (shown.blank or shown.standard is not None):
        given = f"blank={shown.blank or None!r}, standard={shown.standard!r}"
        lines.append(f"compounds = compounds.corrected({given})")
    return "\n".join([*lines, "compounds", ""])


def gcms_download(session: Session, kind: str) -> Outgoing:
    return Outgoing(f"compounds.{kind}", lambda path: work.write_compounds(session, path))


PARTS = {"compounds": _table}
PLOTS = {
    "gcms_runs": Plot("Chromatograms", _chromatograms, (_log_flag,), _depends, drag="gcms_window"),
    "gcms_profiles": Plot("Profiles", _profiles, (), _depends, click="gcms_peak"),
    "gcms_spectrum": Plot("Spectrum", _spectrum, (_compound_control, _hit_control), _depends),
}
