"""The GC/MS view's tables and settings as text, for a saved or autosaved workbench."""

from __future__ import annotations

import json
from dataclasses import asdict, replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import xarray as xr

from varpro_workbench.analysis.analysis import Analysis
from varpro_workbench.errors import WorkbenchError
from varpro_workbench.gcms.compounds import TEXTS, Compounds, Origin
from varpro_workbench.gcms.ladder import Ladder
from varpro_workbench.gcms.library import as_library
from varpro_workbench.gcms.options import Options
from varpro_workbench.gcms.peaks import Peak
from varpro_workbench.gcms.window import Window
from varpro_workbench.gcms.work import Runs, Shown, change, is_unresolved, shown_in
from varpro_workbench.widgets.files.saved import analysis_of
from varpro_workbench.widgets.session import Session

_CHOICES = ("scope", "blank", "standard")
_TEXTS = WeakKeyDictionary[Shown, str]()


def kept(session: Session) -> str:
    if (shown := shown_in(session)) not in _TEXTS:
        _TEXTS[shown] = _as_text(shown)
    return _TEXTS[shown]


def _as_text(shown: Shown) -> str:
    if not (shown.has_fits or shown.library_files or shown.ladder):
        return ""
    keys: dict[str, Any] = {key: getattr(shown, key) for key in _CHOICES}
    keys |= {"runs": shown.runs.fingerprints, "options": shown.runs.options.to_dict()}
    keys["library"] = shown.library_files
    keys["ladder"] = shown.ladder and [list(shown.ladder.times.items()), shown.ladder.unit]
    if shown.whole is not None:
        keys["whole"] = _plain(shown.whole.table) | {"failures": shown.whole.failures}
    if (window := shown.window) is not None:
        peaks = list(map(asdict, window._trial.peaks))
        own = {"ends": [window.start, window.end], "peaks": peaks}
        keys["window"] = _plain(window.compounds.table) | own
    return json.dumps(keys, default=lambda value: value.tolist())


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
    if keys["ladder"]:
        change(session, ladder=Ladder(dict(keys["ladder"][0]), unit=keys["ladder"][1]))
    if files := tuple(keys["library"]):
        try:
            change(session, library=as_library(list(files)), library_files=files)
        except WorkbenchError as error:
            raise WorkbenchError(f"For the compounds' names, open the library: {error}") from None


def _fits(keys: dict[str, Any], runs: Runs) -> dict[str, Any]:
    batch, found = runs.batch, dict[str, Any](whole=None, windows=(), row=0, compound=1, hit=1)
    if own := keys.get("whole"):
        origin = Origin(batch.totals(), batch.options, batch.files, batch.notes)
        found["whole"] = Compounds(_table(own), origin, list(map(tuple, own["failures"])))
    if own := keys.get("window"):
        arrays = ("center", "fwhm", "tail", "areas", "located")
        peaks = [Peak(**p | {key: np.array(p[key]) for key in arrays}) for p in own["peaks"]]
        window, table = Window(batch.section(*own["ends"]), peaks), _table(own)
        if table.sizes["compound"] == len(window.compounds):
            window.compounds = replace(window.compounds, table=table)
        found["windows"] = (window,)
    return found


def not_saved(session: Session) -> str:
    shown, analysis = shown_in(session), session.now.analysis
    if shown.has_fits and not _are_on_screen(shown, analysis):
        return "the table of compounds, whose runs are not on screen. Undo leads back to them."
    return (shown.library is not None and not shown.library_files) * (
        "the library, which came from no file. Set workbench.gcms.library again for the names."
    )


def _are_on_screen(shown: Shown, analysis: Analysis) -> bool:
    return is_unresolved(analysis) and analysis.datasets == shown.runs.datasets
