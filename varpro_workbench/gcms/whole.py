"""Whole runs in, a table of compounds out."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Unpack

import numpy as np
import xarray as xr

from varpro_workbench.core.threads import single_blas_thread
from varpro_workbench.discovery.runs import OneRun, Runs
from varpro_workbench.errors import WorkbenchError, refuse, within
from varpro_workbench.fitting.progress import each_result, progress_bar
from varpro_workbench.fitting.resuming import kept_or_made
from varpro_workbench.gcms.adding import added, as_earlier, span_of
from varpro_workbench.gcms.apexes import similarity
from varpro_workbench.gcms.batch import Batch, Cut, Section
from varpro_workbench.gcms.compounds import Compounds, Origin, table_of
from varpro_workbench.gcms.ladder import Ladder, as_ladder
from varpro_workbench.gcms.library import Libraries, as_library
from varpro_workbench.gcms.options import Options, WindowKeys
from varpro_workbench.gcms.overload import joined
from varpro_workbench.gcms.stored import with_plain_text
from varpro_workbench.gcms.window import Window
from varpro_workbench.spec.fields import describe, to_interval
from varpro_workbench.spec.signatures import takes

_METHOD = 1  # raised with each change of a window's numbers, so that kept ones are fitted again


@takes(WindowKeys, Options)
def resolve(
    data: Runs,
    *,
    library: Libraries | None = None,
    ladder: Ladder | OneRun | None = None,
    time: Sequence[float | None] | None = None,
    add_to: Compounds | str | os.PathLike[str] | None = None,
    resume: str | os.PathLike[str] | None = None,
    progress: Callable[[int, int], None] | None = None,
    executor: Executor | None = None,
    **options: Unpack[WindowKeys],
) -> Compounds:
    """Align whole runs, cut them into windows, and resolve the compounds of each.

    All runs are fitted at once, with one spectrum for each compound. All times are those of the
    first run, in its unit. A run that cannot be read is listed in `failed_runs` and passed over.

    Parameters
    ----------
    data : array, str, path, Dataset, list or dict
        The runs, with the axes time and mz: one, a list, or a dict by name.
    library : Library, str, path or list
        Known spectra or their files, which give the compounds their names.
    ladder : Ladder, array, str or path
        A ladder or a run of n-alkanes, which gives them their retention indices.
    time : pair of float
        The part of the runs to resolve. If left out, all.
    add_to : Compounds, str or path
        A finished table, or its .nc file. The runs that it lacks are measured against its spectra
        and added. Its areas and edits stay, and its times and options hold.
    resume : str or path
        A folder that keeps each window's table, so that a call that was stopped goes on from there.
    progress : callable
        Called after each window with the number that are done and their total, in place of a bar.
    executor : concurrent.futures.Executor
        Runs the windows. Anything with `submit` will do. If left out, local threads do.
    **options
        The keys of `gcms.options.Options`.

    Returns
    -------
    Compounds
        It prints as a table, and has that as `table`. A window that fails is listed in `failures`.

    Examples
    --------
    >>> example = vw.examples.gcms_runs()
    >>> compounds = vw.gcms.resolve(example.runs, library=example.library, time=(4.5, 5.5))
    >>> compounds.table["name"].values.tolist()
    ['leaf aldehyde', 'apple ester', 'pear ester']
    """
    with within("add_to"):
        earlier = None if add_to is None else as_earlier(add_to)
    settings = (Options() if earlier is None else earlier._origin.options).replace(**options)
    with within("time"):
        usual = (-np.inf, np.inf) if earlier is None else span_of(earlier)
        span = usual if time is None else to_interval(time)
    if progress is not None and not callable(progress):
        raise refuse("Give a function that takes two numbers, such as print.", "progress")
    folder = None if resume is None else _folder(resume)
    known = None if library is None else as_library(library)
    steps = None if ladder is None else as_ladder(ladder, executor)
    batch = Batch(data, settings, None if earlier is None else earlier._ledger.peaks, tolerant=True)
    found = resolve_batch(batch, span, executor, progress, folder)
    if earlier is None:
        return found.identified(library=known, ladder=steps)
    if "hit" in earlier.table.dims and known is None and earlier._origin.library is None:
        batch.notes.append("A table's file does not hold its library. For names, give that again.")
    return added(earlier, found).identified(library=known, ladder=steps, **earlier._origin.search)


def _folder(given: object) -> Path:
    if not isinstance(given, str | os.PathLike):
        raise refuse(f"Expected the name of a folder but found {describe(given)}.", "resume")
    try:
        (folder := Path(given).expanduser()).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise refuse(
            f"{given} cannot be a folder ({error.strerror}). Choose another.", "resume"
        ) from None
    return folder


def resolve_batch(
    batch: Batch,
    span: tuple[float, float] = (-np.inf, np.inf),
    executor: Executor | None = None,
    report: Callable[[int, int], None] | None = None,
    folder: Path | None = None,
) -> Compounds:
    """`report` takes the place of the progress bar. It gets the windows done, and their total."""
    first, last = min(own[0] for own in batch.times), max(own[-1] for own in batch.times)
    low, high = max(span[0], first), min(span[1], last)
    if not low < high:
        raise WorkbenchError(f"The runs go from {first:g} to {last:g}. Choose a `time` in there.")
    cuts = [cut for cut in batch.cuts() if cut.start < high and cut.end > low]
    tasks = [_section(batch, cut) for cut in cuts]
    outcomes = []
    task = partial(_fitted, folder)
    with single_blas_thread(), closing(each_result(task, tasks, executor)) as results:
        for outcome in progress_bar(results, "Windows", report is None, len(tasks)):
            outcomes.append(outcome)
            if report is not None:
                report(len(outcomes), len(tasks))
    tables, failures = [], []
    for cut, outcome in zip(cuts, outcomes, strict=True):
        if isinstance(outcome, str):
            failures.append((cut.start, cut.end, outcome))
            continue
        # The cores overlap a little, or two fits could each leave a compound to the other.
        start = max(cut.core[0] - batch.width / 2, low)
        end = min(cut.core[1] + batch.width / 2, high)
        times, width = (outcome[key].to_numpy() for key in ("retention_time", "width"))
        # What peaks at a window's edge is the flank of something outside.
        margin = np.minimum(width, batch.width) / 2
        whole = (times - margin >= cut.start) & (times + margin <= cut.end)
        own = whole & (times >= start) & (times <= end)
        tables.append(outcome.isel(compound=own | (outcome["row"].to_numpy() >= 0)))
    origin = Origin(
        batch.totals(low, high),
        batch.options,
        batch.files,
        batch.notes,
        failed_runs=batch.failed,
        batch=batch,
    )
    table = _merged(batch, tables)
    return Compounds(table if batch.is_added else table.drop_vars("row"), origin, failures)


def _section(batch: Batch, cut: Cut) -> Section | str:
    try:
        return batch.section(cut.start, cut.end)
    except WorkbenchError as error:
        return str(error)


def _fitted(folder: Path | None, section: Section | str) -> xr.Dataset | str:
    """The table of a window, or why there is none."""
    if isinstance(section, str):
        return section
    try:
        if folder is None:
            return _table(section)
        about = [_METHOD, *section.fingerprint()]
        return with_plain_text(kept_or_made(folder, "window", about, partial(_table, section)))
    except Exception as error:  # whatever goes wrong here must not cost the other windows
        return str(error) if isinstance(error, WorkbenchError) else repr(error)


def _table(section: Section) -> xr.Dataset:
    window = Window(section)
    return window.compounds.table.assign(row=("compound", np.array(window.rows, int)))


def _merged(batch: Batch, tables: Sequence[xr.Dataset]) -> xr.Dataset:
    """A compound that two windows report is kept from the one that it lies deeper in."""
    empty = table_of(batch.names, batch.mz, batch.unit).assign(row=("compound", np.zeros(0, int)))
    whole = [
        own.drop_vars("upper_limit").reindex(sample=batch.names, fill_value={"detected": False})
        for own in tables
    ]
    table = xr.concat([empty, *whole], "compound", join="exact")
    time, width = table["retention_time"].to_numpy(), table["width"].to_numpy()
    start, end = table["window_start"].to_numpy(), table["window_end"].to_numpy()
    spectra, kept = table["spectrum"].to_numpy(), list[int]()
    rows = table["row"].to_numpy()
    for at in np.lexsort([-np.minimum(time - start, end - time), rows < 0]).tolist():
        elsewhere = (start != start[at]) | (end != end[at])
        near = elsewhere & (np.abs(time - time[at]) < np.maximum(width, width[at]) / 2)
        rivals = [other for other in kept if near[other]]
        if rows[at] >= 0:
            kept += [at] * (rows[at] not in rows[kept])
        elif not (rivals and similarity(spectra[at], spectra[rivals]).max() > 0.7):
            kept.append(at)
    table = table.isel(compound=sorted(kept, key=lambda at: time[at]))
    table = table if batch.is_added else joined(table, batch.overloads)
    return table.assign_coords(compound=np.arange(1, table.sizes["compound"] + 1))
