"""Later runs added to a finished table, whose areas and edits stay as they are."""

from __future__ import annotations

import os
import re
from dataclasses import replace

import numpy as np
import xarray as xr

from varpro_workbench.errors import refuse
from varpro_workbench.gcms.compounds import Compounds
from varpro_workbench.gcms.edits import Ledger
from varpro_workbench.gcms.stored import read_table
from varpro_workbench.spec.fields import describe

_BY_RUN = ["area", "area_stderr", "detected", "apex_time"]
_UNSOUGHT = "It was not sought in the earlier runs. Give those too."


def as_earlier(given: object) -> Compounds:
    if isinstance(given, str | os.PathLike):
        given = read_table(given)
    if not isinstance(given, Compounds):
        raise refuse(f"Expected a table of compounds or its .nc file but found {describe(given)}.")
    if given._origin.corrected:
        raise refuse("These areas are corrected. Add runs to the table from before `corrected`.")
    return given


def span_of(earlier: Compounds) -> tuple[float, float]:
    """The part of the runs that was resolved, with half a scan to spare."""
    times = [time for time, _ in earlier._origin.totals.values() if len(time) > 1]
    starts = [1.5 * time[0] - 0.5 * time[1] for time in times]
    ends = [1.5 * time[-1] - 0.5 * time[-2] for time in times]
    return min(starts, default=-np.inf), max(ends, default=np.inf)


def added(earlier: Compounds, found: Compounds) -> Compounds:
    """`found` has the `row` of each compound among the earlier peaks, or -1 for a new one."""
    ledger, old, new = earlier._ledger, earlier._origin, found._origin
    table, samples = found.table, ledger.pool["sample"].to_numpy().tolist()
    fresh = [name for name in table["sample"].to_numpy().tolist() if name not in samples]
    is_whole = set(samples) <= set(table["sample"].to_numpy())
    pool = _filled(ledger, table, fresh)
    rows = table["row"].to_numpy()
    more = Ledger.of(table.isel(compound=rows < 0).drop_vars("row")).pool
    if not is_whole:
        more["note"] = more["note"].copy(
            data=[_joined(own, _UNSOUGHT) for own in more["note"].values]
        )
    mz, fill = np.union1d(pool["mz"], more["mz"]), {"detected": False, "spectrum": 0}
    parts = [own.reindex(sample=samples + fresh, mz=mz, fill_value=fill) for own in (pool, more)]
    pool = xr.concat(parts, "compound", join="exact")
    # The new compounds stand at every step, so that undoing an edit keeps them.
    times, places = (
        pool["retention_time"].to_numpy(),
        range(ledger.pool.sizes["compound"], pool.sizes["compound"]),
    )
    steps = [
        replace(step, rows=tuple(sorted([*step.rows, *places], key=times.__getitem__)))
        for step in ledger.steps
    ]
    failed = {name: why for name, why in old.failed_runs.items() if name not in fresh}
    origin = replace(
        old,
        totals={**new.totals, **old.totals},
        files=list(dict.fromkeys([*old.files, *new.files])),
        notes=list(dict.fromkeys([*old.notes, *new.notes])),
        failed_runs={**failed, **new.failed_runs},
        batch=new.batch.unheld() if new.batch and is_whole else None,
    )
    failures = list(dict.fromkeys([*earlier.failures, *found.failures]))
    return replace(earlier, _origin=origin, failures=failures)._edited(Ledger(pool, tuple(steps)))


def _filled(ledger: Ledger, table: xr.Dataset, fresh: list[str]) -> xr.Dataset:
    """Each earlier state of a peak gets its areas in the `fresh` runs, and their notes."""
    samples = [*ledger.pool["sample"].to_numpy().tolist(), *fresh]
    pool = ledger.pool.reindex(sample=samples, fill_value={"detected": False}).copy(deep=True)
    times, first = pool["retention_time"].to_numpy(), len(samples) - len(fresh)
    sizes, errors = (pool[key].fillna(0).to_numpy() for key in ("area", "area_stderr"))
    values = {key: table[key].sel(sample=fresh).to_numpy() for key in _BY_RUN}
    for at, row in enumerate(table["row"].to_numpy().tolist()):
        if row < 0 or not fresh:
            continue
        place = ledger.steps[-1].rows[row]
        # A held spectrum has the error of the largest earlier area, less that run's own noise.
        error, best = values["area_stderr"][at], sizes[place].argmax()
        if sizes[place, best] > 0:
            ratio = values["area"][at] / sizes[place, best]
            error[:] = np.sqrt(
                error**2 + np.maximum((ratio * errors[place, best]) ** 2 - ratio * error**2, 0)
            )
        for state in np.flatnonzero(times == times[place]):
            for key in _BY_RUN:
                pool[key].values[state, first:] = values[key][at]
            pool["note"].values[state] = _joined(
                pool["note"].values[state], table["note"].values[at]
            )
    return pool


def _joined(*notes: str) -> str:
    """Each sentence once."""
    return " ".join(dict.fromkeys(re.split(r"(?<=\.) ", " ".join(filter(None, notes)))))
