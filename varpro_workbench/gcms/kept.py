"""The GC/MS view's tables, edits, libraries and lists as text, for a saved workbench."""

from __future__ import annotations

import base64
import json
import zlib
from collections.abc import Iterable
from dataclasses import asdict, astuple, replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import xarray as xr

from varpro_workbench.errors import WorkbenchError
from varpro_workbench.gcms.batches import empty_table
from varpro_workbench.gcms.compounds import TEXTS, Compounds
from varpro_workbench.gcms.edits import Ledger, Step
from varpro_workbench.gcms.ladder import Ladder
from varpro_workbench.gcms.library import Library, as_library, records_of
from varpro_workbench.gcms.options import Options
from varpro_workbench.gcms.peaks import Peak
from varpro_workbench.gcms.targeted.plan import Plan, Sample, Settings, Target
from varpro_workbench.gcms.window import Window
from varpro_workbench.gcms.work import (
    Runs,
    Shelved,
    Shown,
    change,
    is_unresolved,
    remember_edits,
    shown_in,
)
from varpro_workbench.readers.mass_spectra.text import Record
from varpro_workbench.widgets.files.saved import analysis_of
from varpro_workbench.widgets.session import Session

MOST_RECORDS = 5000  # of a library that is saved whole. More would slow every autosave
_CHOICES = ("scope", "blank", "standard")
_TEXTS = WeakKeyDictionary[Shown | Compounds | Library, str]()


def kept(session: Session) -> str:
    if (shown := shown_in(session)) not in _TEXTS:
        _TEXTS[shown] = _as_text(shown)
    return _TEXTS[shown]


def _as_text(shown: Shown) -> str:
    plan = shown.plan
    if not (shown.has_fits or shown.libraries or shown.ladder or plan.targets or plan.samples):
        return ""
    keys: dict[str, Any] = {
        key: getattr(shown, key) for key in (*_CHOICES, "passed_over", "stages")
    }
    keys |= {"runs": shown.runs.fingerprints, "options": shown.runs.options.to_dict()}
    keys["libraries"] = [_of_library(each, shown) for each in shown.libraries]
    keys["ladder"] = shown.ladder and [list(shown.ladder.times.items()), shown.ladder.unit]
    keys["plan"] = {key: list(map(asdict, getattr(plan, key))) for key in ("targets", "samples")}
    keys["plan"] |= {"unit": plan.unit, "settings": plan.settings.to_dict()}
    if (whole := shown.whole) is not None:
        if whole not in _TEXTS:
            _TEXTS[whole] = _packed(_of_whole(whole))
        keys["compounds"] = _TEXTS[whole]
    if (window := shown.window) is not None:
        peaks = list(map(asdict, window._trial.peaks))
        own = {"ends": [window.start, window.end], "peaks": peaks}
        keys["window"] = _plain(window.compounds.table) | own
    return _json(keys)


def _json(value: Any) -> str:
    return json.dumps(value, default=lambda array: array.tolist())


def _packed(value: Any) -> str:
    return base64.b64encode(zlib.compress(_json(value).encode(), 1)).decode()


def _unpacked(text: str) -> Any:
    return json.loads(zlib.decompress(base64.b64decode(text)))


def _of_whole(whole: Compounds) -> dict[str, Any]:
    keys: dict[str, Any] = {"failures": whole.failures, "failed_runs": whole.failed_runs}
    keys["notes"] = whole._origin.notes
    if (ledger := whole._origin.ledger) is None:
        return keys | _plain(whole.table)
    return keys | _plain(ledger.pool) | {"steps": list(map(astuple, ledger.steps))}


def _of_library(shelved: Shelved, shown: Shown) -> dict[str, Any]:
    """Of a large one, only the records that the tables and the targets use."""
    library, records = shelved.library, records_of(shelved.library)
    if len(library) <= MOST_RECORDS:
        if library not in _TEXTS:
            _TEXTS[library] = _packed(list(map(astuple, records)))
        return {"files": shelved.files, "records": _TEXTS[library], "whole": True}
    tables = [each.table for each in (shown.in_runs, shown.in_window) if each]
    names = {name for table in tables for name in table["hit_name"].to_numpy().ravel()}
    names = {name.casefold() for name in (*names, *(each.name for each in shown.plan.targets))}
    used = [astuple(each) for each in records if each.name.casefold() in names]
    return {"files": shelved.files, "records": _packed(used), "whole": False}


def _plain(table: xr.Dataset) -> dict[str, Any]:
    types = {name: (each.dtype.str, each.shape) for name, each in table.variables.items()}
    return {"table": table.to_dict(), "types": types}


def _table(keys: dict[str, Any]) -> xr.Dataset:
    """Lists alone would lose the type of text, and the shape of a table with no rows."""
    plain = keys["table"]
    for name, each in (plain["coords"] | plain["data_vars"]).items():
        kind, shape = keys["types"][name]
        each["data"] = np.array(each["data"], kind).reshape(shape)
    table = xr.Dataset.from_dict(plain)
    empty = "compound", np.full(table.sizes["compound"], "", object)
    return table.assign({key: empty for key in TEXTS if key not in table})


def take_up(session: Session, text: str) -> None:
    """The tables come back as they were. The window is fitted again from its peaks, to be drawn."""
    keys = json.loads(text)
    options = Options(**keys["options"])
    steps = [session.now.analysis, *map(analysis_of, session.done[::-1])]
    every = (Runs(options, each.datasets) for each in steps if is_unresolved(each))
    if runs := next((each for each in every if each.fingerprints == keys["runs"]), None):
        change(session, runs=runs, **_fits(keys, runs), **{key: keys[key] for key in _CHOICES})
        stages = tuple(map(tuple, keys.get("stages", [(len(runs.datasets), 0)])))
        change(session, passed_over=keys.get("passed_over", {}), stages=stages)
        if runs.datasets == session.now.analysis.datasets:  # else Undo must first lead to them
            remember_edits(session)
    if keys["ladder"]:
        change(session, ladder=Ladder(dict(keys["ladder"][0]), unit=keys["ladder"][1]))
    if own := keys.get("plan"):
        targets, samples = (
            (Target(**t) for t in own["targets"]),
            (Sample(**s) for s in own["samples"]),
        )
        plan = Plan(tuple(targets), tuple(samples), own["unit"], Settings(**own["settings"]))
        change(session, plan=plan)
    files_alone = [{"files": keys["library"], "whole": False}] if keys.get("library") else []
    _take_up_libraries(session, keys.get("libraries", files_alone))


def _take_up_libraries(session: Session, saved: Iterable[dict[str, Any]]) -> None:
    libraries, lacking = [], ""
    for own in saved:
        files, library = tuple(own["files"]), None
        if files and not own["whole"]:
            try:
                library = as_library(list(files))
            except WorkbenchError as error:
                lacking = str(error)
        if library is None and "records" in own and (rows := _unpacked(own["records"])):
            library = Library(
                Record(name, np.array(mz, int), np.array(heights), *rest)
                for name, mz, heights, *rest in rows
            )
        libraries += [] if library is None else [Shelved(library, files)]
    if libraries:
        change(session, libraries=tuple(libraries))
    if lacking:
        raise WorkbenchError(f"To name more than the saved compounds, open the library: {lacking}")


def _fits(keys: dict[str, Any], runs: Runs) -> dict[str, Any]:
    found = dict[str, Any](whole=None, window=None, row=0, picked=(), compound=1, hit=1)
    if own := _unpacked(keys["compounds"]) if "compounds" in keys else keys.get("whole"):
        whole = empty_table(runs.batch)
        samples = own["table"]["coords"]["sample"]["data"]
        origin = replace(
            whole._origin,
            totals={name: each for name, each in whole._origin.totals.items() if name in samples},
            notes=own.get("notes", whole._origin.notes),
            failed_runs=own.get("failed_runs", {}),
        )
        whole = replace(whole, _origin=origin, failures=list(map(tuple, own["failures"])))
        if steps := [Step(told, call, tuple(rows)) for told, call, rows in own.get("steps", ())]:
            found["whole"] = whole._edited(Ledger(_table(own), tuple(steps)))
        else:
            found["whole"] = replace(whole, table=_table(own))
    if own := keys.get("window"):
        peaks = list(map(Peak.from_plain, own["peaks"]))
        window, table = Window(runs.batch.section(*own["ends"]), peaks), _table(own)
        if table.sizes["compound"] == len(window.compounds):
            window.compounds = replace(window.compounds, table=table)
        found["window"] = window
    return found


def not_saved(session: Session) -> str:
    shown, analysis = shown_in(session), session.now.analysis
    if shown.has_fits and not (
        is_unresolved(analysis) and analysis.datasets == shown.runs.datasets
    ):
        return "the table of compounds, whose runs are not on screen. Undo leads back to them."
    return any(len(each.library) > MOST_RECORDS and not each.files for each in shown.libraries) * (
        "the library, which is large and came from no file, but only its hits. To name other "
        "compounds, set workbench.gcms.library again."
    )
